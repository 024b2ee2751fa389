package client

import (
	"context"
	"slices"

	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Step is one operation of a transaction.
type Step struct {
	Table Table
	// Op may have a condition whatever its verb. An OpGet that has one only checks it,
	// and reads no values.
	Op Op
	// lockOnly keeps an OpGet from reading.
	lockOnly bool
}

// Commit carries out steps on any keys and tables, all or nothing and as of one moment,
// and returns a result for each. Transactions and single operations together are
// strictly serializable. Steps that only get are a consistent read of several keys.
//
// A key may appear once. There may be protocol.MaxTxnKeys steps, which write and read
// protocol.MaxTxnBytes each. A table that does not exist is made if a step puts to it,
// even if the transaction then fails. Otherwise it counts as empty.
//
// If a condition does not hold, nothing changes, and the error is ErrConflict. That
// step's result then has the error too, with the key's version. After ErrUnavailable
// or ErrTimeout the transaction may have happened, but not in part.
func (c *Client) Commit(ctx context.Context, steps ...Step) ([]Result, error) {
	for try := 0; ; try++ {
		p, failure := c.plan(ctx, steps, try > 0)
		if failure == nil {
			failure = p.commit(ctx)
		}
		// The columns or the table may be those of one that has been replaced.
		stale := outdated(failure) && try < anewTries || failure != nil && failure.Reason == protocol.BadRequest && try == 0
		if !stale {
			results, failure := p.results(failure)
			return results, public(ctx, failure)
		}
	}
}

func (p *plan) commit(ctx context.Context) *protocol.Failure {
	switch failure := p.checkMissing(); {
	case failure != nil || len(p.sent) == 0:
		return failure
	case len(p.sent) == len(p.steps):
		p.start()
		return p.wait(ctx)
	}
	if failure := p.lock(ctx); failure != nil {
		return failure
	}
	return p.resume(ctx, p.txn.Steps)
}

// lock starts the transaction, and returns once its keys are locked.
func (p *plan) lock(ctx context.Context) *protocol.Failure {
	p.txn.Locked = p.noteLocked
	p.start()
	return p.wait(ctx)
}

func (p *plan) noteLocked() {
	p.locked = slices.Clone(p.txn.Results)
	p.events <- nil
}

// replace gives a transaction whose keys are locked other steps: one for each of those
// keys, in their order, and then any others. It returns them as the requester takes them.
func (p *plan) replace(ctx context.Context, steps []Step) ([]txn.Step, *protocol.Failure) {
	next, failure := p.c.plan(ctx, steps, false)
	if failure == nil {
		failure = next.checkMissing()
	}
	if failure != nil {
		return nil, p.cancel(failure)
	}
	for n, i := range p.sent {
		if n >= len(next.sent) || next.sent[n] != i || next.tables[i].ID != p.tables[i].ID {
			return nil, p.cancel(protocol.Failf(protocol.Outdated, "a table has been made or replaced meanwhile"))
		}
	}
	p.steps, p.tables, p.missing, p.sent = next.steps, next.tables, next.missing, next.sent
	return next.txn.Steps, nil
}

// extend is replace that locks and reads what is new, and commits nothing yet.
func (p *plan) extend(ctx context.Context, steps []Step) *protocol.Failure {
	encoded, failure := p.replace(ctx, steps)
	if failure != nil {
		return failure
	}
	p.c.loop.Do(func() {
		p.txn.Locked = p.noteLocked
		p.c.requester.Resume(&p.txn, encoded)
	})
	return p.wait(ctx)
}

// start hands the transaction to the requester.
func (p *plan) start() {
	p.events = make(chan *protocol.Failure, 2)
	p.txn.Done = func(failure *protocol.Failure) { p.events <- failure }
	p.c.loop.Do(func() {
		if p.c.requester.StartTxn(&p.txn); p.c.closed.Load() {
			p.c.requester.CancelTxn(&p.txn, conn.Closed())
		}
	})
}

// resume commits a transaction whose keys are locked. No lock keeps a table from being
// made, so it first makes sure that those which were missing still are.
func (p *plan) resume(ctx context.Context, steps []txn.Step) *protocol.Failure {
	for _, name := range p.missing {
		_, _, failure := p.c.lookUp(ctx, name, false)
		if failure == nil {
			failure = protocol.Failf(protocol.Outdated, "table %q has been made meanwhile", name)
		}
		if failure.Reason != protocol.NotFound {
			return p.cancel(failure)
		}
	}
	p.c.loop.Do(func() { p.c.requester.Resume(&p.txn, steps) })
	return p.wait(ctx)
}

// wait returns the next event. If the context ends first, so does the transaction.
func (p *plan) wait(ctx context.Context) *protocol.Failure {
	select {
	case failure := <-p.events:
		return failure
	case <-ctx.Done():
		return p.cancel(protocol.AsFailure(ctx.Err(), protocol.Timeout))
	case <-p.c.loop.Done():
		return p.cancel(conn.Closed())
	}
}

// cancel ends the transaction, and returns its outcome.
func (p *plan) cancel(failure *protocol.Failure) *protocol.Failure {
	p.c.loop.Do(func() { p.c.requester.CancelTxn(&p.txn, failure) })
	for len(p.events) > 0 {
		failure = <-p.events
	}
	return failure
}
