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
}

// Commit carries out steps on any keys and tables, all or nothing and as of one moment,
// and returns a result for each. Transactions and single operations together are
// strictly serializable. Steps that only get are a consistent read of several keys.
//
// A key may appear once. There may be protocol.MaxTxnKeys steps, which write and read
// protocol.MaxTxnBytes each. A table that does not exist is made if a step puts to it,
// and otherwise counts as empty.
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
		p.start(false)
		return p.wait(ctx)
	}
	p.start(true)
	if failure := p.wait(ctx); failure != nil {
		return failure
	}
	return p.resume(ctx, p.txn.Steps)
}

// start hands the transaction to the requester. With hold, it stops once its keys are locked.
func (p *plan) start(hold bool) {
	p.events = make(chan *protocol.Failure, 2)
	p.txn.Done = func(failure *protocol.Failure) { p.events <- failure }
	if hold {
		p.txn.Locked = func() {
			p.locked = slices.Clone(p.txn.Results)
			p.events <- nil
		}
	}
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
