package resp

import (
	"sync"
	"sync/atomic"
)

const (
	// A group has at most groupJobs jobs. It takes one with further keys only up to groupKeys.
	groupJobs, groupKeys = 1024, 64
	// After a conflict, so many groups in a row lock the key before one tries without.
	lockedGroups = 32
)

// queues makes the jobs of one gateway take turns on each key, so that they never make
// each other start over. Those that have waited for a key go on together, as a group.
//
// A job enters the queues of all its keys in one step. So the oldest job is first in
// all of them, and there is no deadlock.
type queues struct {
	mu    sync.Mutex
	byKey map[keyID]*queue
	// size is that of byKey, to be read without the mutex.
	size atomic.Int64
}

// queue exists while a job uses its key, or waits to.
type queue struct {
	id      keyID
	running *group
	waiting []*job
	// rewriters counts the waiting jobs that write after a read, and did not merely
	// join. rewriting says that the running group has one.
	rewriters int
	rewriting bool
	// lockedGroups is how many of the next groups are to lock the key at once, because
	// another process has lately written it too.
	lockedGroups int
}

// isRewritten reports whether a direct write of the key would make a job start over.
func (qs *queues) isRewritten(id keyID) bool {
	if qs.size.Load() == 0 {
		return false
	}
	qs.mu.Lock()
	defer qs.mu.Unlock()
	q := qs.byKey[id]
	return q != nil && (q.rewriting || q.rewriters > 0)
}

// enter queues jobs, and appends the groups that can start at once to ready.
func (qs *queues) enter(ready []*group, jobs []*job) []*group {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	for _, j := range jobs {
		for i, k := range j.keys {
			q := qs.byKey[k.id]
			if q == nil {
				q = &queue{id: k.id}
				qs.byKey[k.id] = q
			}
			j.keys[i].queue, q.waiting = q, append(q.waiting, j)
			if j.rewrites() {
				q.rewriters++
			}
		}
	}
	qs.size.Store(int64(len(qs.byKey)))
	for _, j := range jobs {
		ready = start(ready, j)
	}
	return ready
}

// extend lets a group take in the jobs that have come since it began.
func (qs *queues) extend(g *group) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	g.gather()
}

// leave frees the keys of a group that has ended, and returns the groups that can start now.
func (qs *queues) leave(g *group) (ready []*group) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	for _, q := range g.queues {
		q.running, q.rewriting = nil, false
		q.lockedGroups = max(q.lockedGroups-1, 0)
		if g.conflicts > 0 {
			q.lockedGroups = lockedGroups
		}
	}
	for _, q := range g.queues {
		if len(q.waiting) > 0 {
			ready = start(ready, q.waiting[0])
		} else if q.running == nil {
			delete(qs.byKey, q.id)
		}
	}
	qs.size.Store(int64(len(qs.byKey)))
	return ready
}

func (j *job) rewrites() bool { return j.writes && !j.joined }

// isNext reports whether each of the job's keys is free, or the group's, and nobody has waited longer.
func (j *job) isNext(g *group) bool {
	for _, k := range j.keys {
		if k.queue.running != nil && k.queue.running != g || k.queue.waiting[0] != j {
			return false
		}
	}
	return true
}

// start appends a new group to ready, if it is the job's turn.
func start(ready []*group, j *job) []*group {
	if j.grouped || !j.isNext(nil) {
		return ready
	}
	g := new(group)
	g.take(j)
	g.gather()
	return append(ready, g)
}

func (g *group) gather() {
	for i := 0; i < len(g.queues); i++ {
		for q := g.queues[i]; len(q.waiting) > 0 && g.hasRoom(q.waiting[0]) && q.waiting[0].isNext(g); {
			g.take(q.waiting[0])
		}
	}
}

func (g *group) hasRoom(j *job) bool {
	further := 0
	for _, k := range j.keys {
		if k.queue.running != g {
			further++
		}
	}
	return g.taken < groupJobs && (further == 0 || len(g.queues)+further <= groupKeys)
}

func (g *group) take(j *job) {
	j.grouped, g.jobs, g.taken = true, append(g.jobs, j), g.taken+1
	for _, k := range j.keys {
		q := k.queue
		q.waiting[0], q.waiting = nil, q.waiting[1:]
		if j.rewrites() {
			q.rewriters, q.rewriting = q.rewriters-1, true
		}
		if q.running != g {
			q.running, g.queues = g, append(g.queues, q)
			g.locking = g.locking || q.lockedGroups > 0
		}
	}
}
