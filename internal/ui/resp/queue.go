package resp

import (
	"hash/maphash"
	"slices"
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
	size      atomic.Int64
	contended contention
}

// contention remembers the keys that another process has lately written too. For each
// hash of a key it counts the groups that are still to lock. Keys that share a hash only
// lock when they need not.
type contention [1 << 12]uint8

var contentionSeed = maphash.MakeSeed()

func (c *contention) of(id keyID) *uint8 {
	return &c[maphash.Comparable(contentionSeed, id)%uint64(len(c))]
}

func (c *contention) note(id keyID) { *c.of(id) = lockedGroups }

// lately reports whether a group that starts now is to lock the key.
func (c *contention) lately(id keyID) bool {
	left := c.of(id)
	if *left == 0 {
		return false
	}
	*left--
	return true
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
		ready = qs.start(ready, j)
	}
	return ready
}

// extend lets a group take in the jobs that have come since it began, if it then has at most so many keys.
func (qs *queues) extend(g *group, keys int) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	g.gather(keys)
}

// leave frees the keys of a group that has ended, and returns the groups that can start now.
func (qs *queues) leave(g *group) (ready []*group) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	for _, q := range g.queues {
		q.running, q.rewriting = nil, false
		if g.conflicts > 0 {
			qs.contended.note(q.id)
		}
	}
	for _, q := range g.queues {
		if len(q.waiting) > 0 {
			ready = qs.start(ready, q.waiting[0])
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
func (qs *queues) start(ready []*group, j *job) []*group {
	if j.grouped || !j.isNext(nil) {
		return ready
	}
	g := new(group)
	g.take(j)
	g.gather(groupKeys)
	g.locking = slices.ContainsFunc(g.queues, func(q *queue) bool { return qs.contended.lately(q.id) })
	return append(ready, g)
}

func (g *group) gather(keys int) {
	for i := 0; i < len(g.queues); i++ {
		for q := g.queues[i]; len(q.waiting) > 0 && g.hasRoom(q.waiting[0], keys) && q.waiting[0].isNext(g); {
			g.take(q.waiting[0])
		}
	}
}

func (g *group) hasRoom(j *job, keys int) bool {
	further := 0
	for _, k := range j.keys {
		if k.queue.running != g {
			further++
		}
	}
	return g.taken < groupJobs && (further == 0 || len(g.queues)+further <= keys)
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
		}
	}
}
