package resp

import (
	"context"
	"errors"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
)

const (
	// pipelineTasks bounds the commands that are carried out together.
	pipelineTasks = 64
	// keptReplyBytes is the size up to which a task keeps its buffer, and does not count it.
	keptReplyBytes = 512
)

// stage is how far a task has come.
type stage uint8

const (
	// waiting is for an earlier task on the same key.
	waiting stage = iota
	// direct is one operation that the owner decides, and reading one read.
	direct
	reading
	// deferred tasks are carried out as jobs, after the others.
	deferred
	done
)

// task is one command of a pipeline.
type task struct {
	job
	stage stage
	// after is the last earlier task on the same key, if any.
	after *task
	// slot is where the result of its operation is in this round.
	slot int
	// trailer has the replies that follow it and needed no work, such as QUEUED.
	trailer writer
}

// pipeline is the commands that a client has sent without waiting for a reply. Plain commands,
// which are one operation on one key, go in rounds: one batch has every such task
// that waits for no other. The rest are jobs.
type pipeline struct {
	g     *Gateway
	tasks []*task
	// memory is for the reads, and then for their replies.
	memory account

	// These are kept from one pipeline to the next.
	ops     []client.Op
	results []client.Result
	jobs    []*job
	groups  []*group
	item    item
}

// add appends a task, which its caller may go on to fill in.
func (w *pipeline) add(c *command, db *database, args []string, resp3 bool) *task {
	var t *task
	if n := len(w.tasks); n < cap(w.tasks) {
		t = w.tasks[:n+1][n]
	}
	if t == nil {
		t = &task{job: job{done: make(chan struct{}, 1)}}
	}
	t.command, t.db, t.args, t.out.resp3, t.trailer.resp3 = c, db, args, resp3, resp3
	if c.flags&plain == 0 || c.fold != single && len(args) != 1+c.step() {
		t.stage = deferred
	}
	w.tasks = append(w.tasks, t)
	return t
}

func (w *pipeline) full() bool { return len(w.tasks) == pipelineTasks }

// run carries the tasks out, shows each in order, and empties the pipeline.
func (w *pipeline) run(ctx context.Context, show func(*task)) {
	if len(w.tasks) == 0 {
		return
	}
	began := time.Now()
	w.link()
	w.runPlain(ctx, w.tasks[0].db)
	w.startJobs(ctx, began.Add(w.g.timeout))
	took := time.Since(began)
	for _, t := range w.tasks {
		if t.stage == deferred {
			w.await(t)
			took = time.Since(began)
		}
		w.g.stats.count(&t.job, took)
		show(t)
		t.recycle()
	}
	w.memory.resize(0)
	w.tasks, w.item = w.tasks[:0], item{}
}

func (w *pipeline) await(t *task) {
	if len(t.done) == 0 {
		t.awaited.Store(true)
		w.g.records.review()
	}
	<-t.done
}

func (t *task) recycle() {
	t.memory.resize(0)
	t.out.reset(keptReplyBytes)
	t.trailer.reset(keptReplyBytes)
	*t = task{job: job{done: t.done, out: t.out}, trailer: t.trailer}
}

// link finds for each plain task the one that it has to wait for.
func (w *pipeline) link() {
	for i, t := range w.tasks {
		if t.stage == deferred {
			t.becomeJob()
			continue
		}
		for j := i - 1; j >= 0 && t.after == nil; j-- {
			if before := w.tasks[j]; before.uses(keyID{t.db, t.args[1]}) || before.stage == waiting && before.args[1] == t.args[1] {
				t.after = before
			}
		}
	}
}

func (t *task) becomeJob() {
	t.stage = deferred
	if t.tx != nil {
		t.tx.nameKeys(&t.job)
	} else {
		t.nameKeys(t.command, t.db, t.args)
	}
}

func (w *pipeline) runPlain(ctx context.Context, db *database) {
	for replies := 0; w.hasPlain(); {
		table, err := db.open(ctx)
		reads := 0
		if err == nil {
			reads = w.plan(table)
		}
		if !w.memory.resize(replies + reads*readBytes) {
			err = errNoMemory
		}
		if err != nil {
			w.failPlain(err)
			break
		}
		if len(w.ops) == 0 {
			break
		}
		w.results, err = table.Batch(ctx, w.results[:0], w.ops...)
		replies += w.advance(table, db.wasReplaced(ctx, table, err))
		clear(w.ops)
		clear(w.results)
		w.memory.resize(min(replies, w.memory.held))
	}
}

func (w *pipeline) hasPlain() bool {
	for _, t := range w.tasks {
		if t.stage < deferred {
			return true
		}
	}
	return false
}

func (w *pipeline) failPlain(err error) {
	for _, t := range w.tasks {
		if t.stage < deferred {
			t.fail(err)
			t.stage = done
		}
	}
}

// plan collects the operations of a round, and returns how many tasks read.
func (w *pipeline) plan(table table) (reads int) {
	w.ops = w.ops[:0]
	for _, t := range w.tasks {
		before, writing := t.after, t.command.flags&writes != 0
		switch {
		case t.stage != waiting:
		case before != nil && before.stage == deferred:
			t.joined = true
			t.becomeJob()
		case before != nil && isUncertain(before.err): // it would only wait for the same failure
			t.fail(before.err)
			t.stage = done
		case writing && table.text:
			t.fail(table.readOnly())
			t.stage = done
		case before != nil && before.stage == reading && !writing:
			// Both had arrived before the read began, so one read serves them.
			t.stage, t.slot = reading, before.slot
			reads++
		case before != nil && before.stage != done:
		case writing:
			w.planWrite(t)
		default:
			t.stage, t.slot, w.ops = reading, len(w.ops), append(w.ops, client.Op{Verb: client.OpGet, Key: t.args[1]})
			reads++
		}
	}
	return reads
}

func (w *pipeline) planWrite(t *task) {
	op, ok := t.command.direct(t.args)
	t.joined = ok && w.g.queues.isRewritten(keyID{t.db, t.args[1]})
	if !ok || t.joined {
		t.becomeJob()
		return
	}
	op.Key = t.args[1]
	t.stage, t.slot, w.ops = direct, len(w.ops), append(w.ops, op)
}

// advance gives each task of the round its result, and returns the size of the large replies.
func (w *pipeline) advance(table table, replaced bool) (replies int) {
	for _, t := range w.tasks {
		if t.stage != direct && t.stage != reading {
			continue
		}
		r, verb := &w.results[t.slot], w.ops[t.slot].Verb
		switch {
		case r.Err != nil && (replaced || errors.Is(r.Err, client.ErrBadData)):
			t.becomeJob() // which sees the new table, or what is wrong with the value
			continue
		case r.Err != nil && !errors.Is(r.Err, client.ErrConflict) && (!table.lacks(r.Err) || verb == client.OpPut || verb == client.OpIncr):
			t.fail(r.Err)
		case t.stage == direct:
			t.command.directReply(r, &t.out)
		default:
			w.item.load(r, table.text)
			t.tally.lookedUp(r.Found)
			if t.command.fold == list {
				t.out.array(1)
			}
			t.command.apply(&w.item, t.args, &t.out)
		}
		t.stage = done
		if size := cap(t.out.buf); size > keptReplyBytes {
			replies += size
		}
	}
	return replies
}

// startJobs queues the deferred tasks. If there is only one and it can start, it runs that itself.
func (w *pipeline) startJobs(ctx context.Context, deadline time.Time) {
	for _, t := range w.tasks {
		switch {
		case t.stage != deferred:
		case len(t.keys) > maxKeys:
			t.fail(errTooManyKeys)
			t.stage = done
		default:
			if t.writes || t.keys != nil {
				t.deadline = deadline
			}
			w.jobs = append(w.jobs, &t.job)
		}
	}
	if len(w.jobs) == 0 {
		return
	}
	w.groups = w.g.queues.enter(w.groups, w.jobs)
	for _, g := range w.groups {
		if len(w.jobs) == 1 {
			g.jobs[0].awaited.Store(true)
			w.g.runGroup(ctx, g)
		} else {
			w.g.work.Go(func() { w.g.runGroup(ctx, g) })
		}
	}
	clear(w.groups)
	w.jobs, w.groups = w.jobs[:0], w.groups[:0]
}
