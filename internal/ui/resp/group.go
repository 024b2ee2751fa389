package resp

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
)

const (
	// A round takes no further job once its jobs have run for roundTime, or once
	// their replies have roundBytes.
	roundTime, roundBytes = 20 * time.Millisecond, 1 << 20
	// commitGrace is how long a round may go on after the deadline of its oldest job.
	commitGrace = 2 * time.Second
	// maxPause bounds the pause after a conflict, for a group that cannot lock.
	maxPause = 25 * time.Millisecond
)

const errLate refusal = "TRYAGAIN the command's keys stayed busy or out of reach until its timeout, and it had no effect"

// group is jobs that have the turn on their keys. In a round it reads the records once,
// applies the jobs to them in order, and commits all their changes together.
//
// If another process writes between the read and the commit, the group starts over. It
// then locks the records in the DHT before it reads them, so that it cannot lose for ever.
type group struct {
	// jobs are those that are not done yet, of taken in all.
	jobs   []*job
	taken  int
	queues []*queue
	view   view

	conflicts           int
	locking, cannotLock bool
	// applied is set once a round has got as far as its commit.
	applied bool
}

// runGroup finishes every job of a group, and then starts the groups that waited for it.
func (gw *Gateway) runGroup(ctx context.Context, g *group) {
	g.view = view{g: gw, memory: account{budget: &gw.records, awaited: g.awaited}}
	for size := groupJobs; len(g.jobs) > 0; {
		n, err := g.timedRound(ctx, size)
		switch {
		case err == nil:
			g.finish(n, nil)
			size = min(2*size, groupJobs)
		case errors.Is(err, errStartOver):
			g.startOver()
		case isUncertain(err): // the others would only wait for the same failure
			g.finish(len(g.jobs), err)
		case n > 1: // it may be the fault of one job, such as a value that grew too large
			size = n / 2
		default:
			g.finish(n, err)
		}
	}
	g.view.memory.close()
	for _, next := range gw.queues.leave(g) {
		gw.work.Go(func() { gw.runGroup(ctx, next) })
	}
}

// awaited is asked only while the group waits for memory.
func (g *group) awaited() bool {
	return slices.ContainsFunc(g.jobs, func(j *job) bool { return j.awaited.Load() })
}

func (g *group) startOver() {
	g.conflicts++
	g.cannotLock = g.cannotLock || g.view.scanned
	if g.locking {
		time.Sleep(rand.N(min(100*time.Microsecond<<min(g.conflicts, 10), maxPause)))
	}
	g.view.g.queues.extend(g, groupKeys)
	g.locking = true
}

// timedRound gives up the jobs that are late, and runs a round for at most size of the others.
func (g *group) timedRound(ctx context.Context, size int) (n int, err error) {
	now := time.Now()
	g.jobs = slices.DeleteFunc(g.jobs, func(j *job) bool {
		late := j.isLate(now)
		if late {
			j.fail(errLate)
			j.done <- struct{}{}
		}
		return late
	})
	if len(g.jobs) == 0 {
		return 0, nil
	}
	if deadline := g.jobs[0].deadline; !deadline.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(commitGrace))
		defer cancel()
	}
	g.view.ctx, g.applied = ctx, false
	n, err = g.round(g.jobs[:min(size, len(g.jobs))])
	if err != nil && !g.applied && ctx.Err() != nil { // nothing has changed, and younger jobs have time left
		return 0, nil
	}
	return n, err
}

// round tries to carry out the first of some jobs, and returns how many the outcome is for.
func (g *group) round(jobs []*job) (n int, err error) {
	v := &g.view
	writing := func(j *job) bool { return j.writes }
	if g.locking && !g.cannotLock && (g.conflicts > 0 || slices.ContainsFunc(jobs, writing)) {
		return g.lockedRound(jobs)
	}
	v.reset()
	v.prefetch(jobs)
	n, err = g.apply(jobs)
	if err != nil || n == 0 {
		return n, err
	}
	return n, v.commit()
}

// lockedRound locks the keys that the jobs name, and those that the last round came upon.
func (g *group) lockedRound(jobs []*job) (n int, err error) {
	v := &g.view
	earlier := slices.Clone(v.entries)
	v.reset()
	include := func(id keyID) {
		if len(v.entries) < maxKeys && v.find(id) == nil {
			v.add(id)
		}
	}
	for _, j := range jobs {
		for _, k := range j.keys {
			include(k.id)
		}
	}
	for _, e := range earlier {
		if e.used {
			include(e.id)
		}
	}
	reads := v.reads()
	if v.err != nil {
		return len(jobs), v.err
	}
	err = v.g.client.CommitLocked(v.ctx, reads, func(results []client.Result) ([]client.Step, error) {
		v.locked = true
		v.keep(v.entries, results)
		if len(jobs) == len(g.jobs) { // more have come during the wait for the locks
			v.g.queues.extend(g, len(g.queues))
			jobs = g.jobs
		}
		n, err = g.apply(jobs)
		if err != nil || n == 0 {
			return nil, err
		}
		steps := v.steps()
		return steps, v.err
	})
	switch {
	case v.locked:
		return n, v.judge(err)
	case isUncertain(err) || errors.Is(err, client.ErrBusy):
		return len(jobs), err
	case errors.Is(err, client.ErrConflict):
		return 0, errStartOver
	}
	g.cannotLock = true // as on a DHT without transactions
	return 0, nil
}

// apply runs jobs on the view, and returns how many. If that is none, the view is spoiled.
func (g *group) apply(jobs []*job) (n int, _ error) {
	v := &g.view
	if v.err != nil {
		return len(jobs), v.err
	}
	began := time.Now()
	for replies := 0; n < len(jobs) && replies < roundBytes && (n == 0 || time.Since(began) < roundTime); n++ {
		j := jobs[n]
		j.run(v)
		if v.err != nil && v.guessed { // the guess may be the cause
			return n + 1, errStartOver
		}
		if stopped, ok := errors.AsType[scriptStopped](v.err); ok {
			// The view has a part of its changes, so the others start over without it.
			g.jobs = slices.Delete(g.jobs, n, n+1)
			j.fail(refusal(stopped))
			j.done <- struct{}{}
			return 0, nil
		}
		if v.err != nil {
			return n + 1, v.err
		}
		replies += len(j.out.buf)
	}
	if now := time.Now(); slices.ContainsFunc(jobs[:n], func(j *job) bool { return j.isLate(now) }) {
		return 0, nil
	}
	v.trim()
	g.applied = true
	return n, nil
}

// finish hands the first n jobs back to their sessions, with their replies or an error.
func (g *group) finish(n int, err error) {
	for _, j := range g.jobs[:n] {
		if err != nil {
			j.fail(err)
		} else if size := cap(j.out.buf); size > keptReplyBytes {
			j.memory = g.view.memory.split(size)
		}
		j.done <- struct{}{}
	}
	g.jobs = g.jobs[n:]
}
