package resp

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
)

const (
	// A wave is at most so many commands, with so many bytes of arguments.
	waveTasks, waveBytes = 64, 1 << 20
	// A task that others came between waits for a random time, whose bound doubles
	// from firstPause to lastPause. After contendFor it gives up.
	firstPause, lastPause = 100 * time.Microsecond, 25 * time.Millisecond
	contendFor            = client.DefaultTimeout
)

// stage is what a task asks of the DHT next.
type stage uint8

const (
	// waiting is for an earlier task on the same key.
	waiting stage = iota
	// direct is one operation that the owner decides.
	direct
	// reading fetches the record, to which the command is then applied. If that
	// changes it, writing stores it, provided that its version is still the same.
	reading
	writing
	done
)

// task is one command on one key, or a transaction.
type task struct {
	command *command
	args    []string
	key     string

	stage stage
	// after is the last earlier task on the same key, if any.
	after *task
	// slot is where the result of its operation is in this round.
	slot int
	op   client.Op
	// trouble is a failure that the tasks after it would only wait for again.
	trouble error
	out     writer
}

// wave is the commands of a pipeline that are carried out together. In each round
// every task that may goes one stage on, all in one batch.
type wave struct {
	tasks   []task
	bytes   int
	ops     []client.Op
	results []client.Result
	// item is the one that a command is being applied to.
	item item
}

func (w *wave) add(t task, resp3 bool) {
	if n := len(w.tasks); n < cap(w.tasks) {
		t.out = w.tasks[:n+1][n].out
	}
	t.out.resp3 = resp3
	w.tasks = append(w.tasks, t)
	for _, arg := range t.args {
		w.bytes += len(arg)
	}
}

func (w *wave) full() bool { return len(w.tasks) == waveTasks || w.bytes >= waveBytes }

// run carries the tasks out, shows their replies in order, and empties the wave.
func (w *wave) run(ctx context.Context, db *database, show func(reply []byte)) {
	if len(w.tasks) == 0 {
		return
	}
	for i := range w.tasks {
		t := &w.tasks[i]
		for j := i - 1; j >= 0 && t.after == nil; j-- {
			if w.tasks[j].key == t.key {
				t.after = &w.tasks[j]
			}
		}
	}
	var giveUp time.Time
	table, err := db.open(ctx)
	for i := 0; i < len(w.tasks) && err != nil; i++ {
		w.tasks[i].fail(err)
	}
	for pause := firstPause; w.plan(table); {
		w.results, err = table.Batch(ctx, w.results[:0], w.ops...)
		db.note(err)
		late := !giveUp.IsZero() && time.Now().After(giveUp)
		if w.advance(table, late) {
			if giveUp.IsZero() {
				giveUp = time.Now().Add(contendFor)
			}
			time.Sleep(rand.N(pause))
			pause = min(2*pause, lastPause)
		}
		clear(w.ops)
		clear(w.results)
	}
	for i := range w.tasks {
		t := &w.tasks[i]
		show(t.out.buf)
		t.out.reset(smallBytes / waveTasks)
		*t = task{out: t.out}
	}
	w.tasks, w.bytes, w.item = w.tasks[:0], 0, item{}
}

// plan collects the operations of a round, and reports whether there are any.
func (w *wave) plan(table table) bool {
	w.ops = w.ops[:0]
	for i := range w.tasks {
		t := &w.tasks[i]
		before := t.after
		switch {
		case t.stage != waiting:
		case before != nil && before.trouble != nil:
			t.fail(before.trouble)
		case t.command.flags&writes != 0 && table.text:
			t.finish(table.readOnly())
		case before == nil || before.stage == done:
			t.begin()
		case before.stage == reading && before.command.flags&writes == 0 && t.command.flags&writes == 0:
			// Both had arrived before the read began, so one read serves them.
			t.stage, t.slot = reading, before.slot
			continue
		}
		if t.stage != waiting && t.stage != done {
			t.slot, w.ops = len(w.ops), append(w.ops, t.op)
		}
	}
	return len(w.ops) > 0
}

func (t *task) begin() {
	if t.command.direct != nil {
		var ok bool
		if t.op, ok = t.command.direct(t.args); ok {
			t.stage, t.op.Key = direct, t.key
			return
		}
	}
	t.read()
}

func (t *task) read() {
	t.stage, t.op, t.out.buf = reading, client.Op{Verb: client.OpGet, Key: t.key}, t.out.buf[:0]
}

func (t *task) finish(r refusal) {
	t.stage, t.out.buf = done, t.out.buf[:0]
	t.out.refuse(r)
}

func (t *task) fail(err error) {
	if errors.Is(err, client.ErrUnavailable) || errors.Is(err, client.ErrTimeout) {
		t.trouble = err
	}
	t.finish(refusalOf(err))
}

// advance gives each task its result, and reports whether one has to start over
// because another writer came between. If it is late, that one fails instead.
func (w *wave) advance(table table, late bool) (contended bool) {
	for i := range w.tasks {
		t := &w.tasks[i]
		if t.stage == waiting || t.stage == done {
			continue
		}
		r := &w.results[t.slot]
		// A table that is missing is empty, and a text table has no key that it would refuse.
		missing := r.Err != nil && (errors.Is(r.Err, client.ErrNotFound) || table.text && errors.Is(r.Err, client.ErrBadRequest))
		conflict := r.Err != nil && errors.Is(r.Err, client.ErrConflict)
		switch {
		case t.stage == writing && (conflict || missing) && late:
			t.finish("TRYAGAIN other clients kept changing the key, and the command had no effect")
		case t.stage == writing && (conflict || missing):
			t.read()
			contended = true
		case t.stage == direct && r.Err != nil && errors.Is(r.Err, client.ErrBadData):
			t.read() // to tell what is wrong with the value
		case r.Err != nil && !conflict && (!missing || t.op.Verb == client.OpPut || t.op.Verb == client.OpIncr):
			t.fail(r.Err)
		case t.stage == reading:
			w.item.load(r, table.text)
			t.command.apply(&w.item, t.args, &t.out)
			t.stage = done
			if op, changed := w.item.store(); changed {
				t.stage, t.op = writing, op
				t.op.Key = t.key
			}
		case t.stage == direct:
			t.command.told(r, &t.out)
			t.stage = done
		default:
			t.stage = done
		}
	}
	return contended
}
