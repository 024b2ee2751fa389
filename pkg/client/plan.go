package client

import (
	"context"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// plan is a transaction whose tables have been looked up, and whose steps are encoded.
type plan struct {
	c     *Client
	steps []Step
	// tables has each step's table, or nil. missing names those that do not exist.
	tables  []*ring.Table
	missing []string
	overlay ring.Overlay
	// sent has the index in steps of each of the transaction's steps. Those on missing tables are left out.
	sent []int
	// unmet is the step on a missing table whose condition fails, if there is one.
	unmet *int
	txn   requester.Txn
	// events gets nil when the keys are locked, if that was asked for, and then the outcome.
	events chan *protocol.Failure
	// locked has the results as of the moment at which the keys were locked.
	locked []txn.Result
}

// recordName names a record.
type recordName struct{ table, key string }

func (c *Client) plan(ctx context.Context, steps []Step, fresh bool) (*plan, *protocol.Failure) {
	if err := ctx.Err(); err != nil {
		return nil, protocol.AsFailure(err, protocol.Timeout)
	}
	if len(steps) > protocol.MaxTxnKeys {
		return nil, protocol.Failf(protocol.TooLarge, "the transaction has %d keys, and the limit is %d", len(steps), protocol.MaxTxnKeys)
	}
	p := &plan{c: c, steps: steps, tables: make([]*ring.Table, len(steps)), sent: make([]int, 0, len(steps))}
	p.txn.Steps, p.txn.Patience = make([]txn.Step, 0, len(steps)), c.timeout
	if failure := p.findTables(ctx, fresh); failure != nil {
		return nil, failure
	}
	return p, p.encode()
}

// findTables looks each table up once, and makes it if one of its steps makes a record.
func (p *plan) findTables(ctx context.Context, fresh bool) *protocol.Failure {
	found := map[Table]*ring.Table{}
	for i, first := range p.steps {
		table, known := found[first.Table]
		if known {
			p.tables[i] = table
			continue
		}
		if first.Table.c != p.c {
			return protocol.Failf(protocol.BadRequest, "step %d of the transaction has no table of this client", i+1)
		}
		if failure := first.Table.check(); failure != nil {
			return failure
		}
		var makers []Op
		for _, step := range p.steps[i:] {
			if step.Table == first.Table && step.Op.makes() && makers == nil {
				makers = []Op{step.Op}
			}
		}
		view, table, failure := first.Table.find(ctx, makers, fresh)
		switch {
		case failure != nil && failure.Reason == protocol.NotFound:
			p.missing = append(p.missing, first.Table.name)
		case failure != nil:
			return failure
		case p.txn.DHT != 0 && view.DHT != p.txn.DHT:
			return protocol.Failf(protocol.Outdated, "the DHT has been replaced by another")
		default:
			p.txn.DHT, p.overlay = view.DHT, view.Overlay
		}
		p.tables[i], found[first.Table] = table, table
	}
	return nil
}

func (p *plan) encode() *protocol.Failure {
	seen, keyBytes, valueBytes := make(map[recordName]bool, len(p.steps)), 0, 0
	for i, table := range p.tables {
		if table == nil {
			continue
		}
		step, failure := p.steps[i].Op.step(table)
		if failure != nil {
			return failure
		}
		if p.steps[i].lockOnly {
			step = step.Named()
		}
		name := recordName{table.Name, string(step.Key)}
		keyBytes, valueBytes = keyBytes+len(step.Key), valueBytes+len(step.Value)
		switch {
		case seen[name]:
			return protocol.Failf(protocol.BadRequest, "the transaction has the key %q of table %q twice", name.key, name.table)
		case keyBytes > protocol.MaxTxnKeyBytes:
			return protocol.Failf(protocol.TooLarge, "the keys of a transaction may have %d bytes together", protocol.MaxTxnKeyBytes)
		case valueBytes > protocol.MaxTxnBytes:
			return protocol.TxnTooLarge("writes")
		}
		seen[name], p.sent, p.txn.Steps = true, append(p.sent, i), append(p.txn.Steps, step)
	}
	return nil
}

// step checks the operation, and returns it as owners take it.
func (op *Op) step(table *ring.Table) (txn.Step, *protocol.Failure) {
	key, value, failure := op.encode(table, nil)
	s := txn.Step{Table: table.ID, Key: []byte(key), Expect: op.If.expect, IfVersion: op.If.version}
	switch {
	case op.Verb == OpGet && op.If == Condition{}:
		s.Verb = txn.Get
	case op.Verb == OpGet:
		s.Verb = txn.Check
	case op.Verb == OpDelete:
		s.Verb = txn.Delete
	default:
		terms := op.terms(table)
		s.Verb, s.Value, s.TTL = txn.Put, value, protocol.MillisUp(op.TTL)
		s.Action, s.Column, s.By = terms.Action, terms.Column, terms.By
	}
	return s, failure
}

// checkMissing judges the conditions of the steps whose tables do not exist.
func (p *plan) checkMissing() *protocol.Failure {
	for i, step := range p.steps {
		if p.tables[i] == nil && step.Op.If != (Condition{}) && step.Op.If != IfAbsent() {
			p.unmet = &i
			return step.Op.If.unmet(step.Op.Key, 0)
		}
	}
	return nil
}

// results decodes what a transaction found. There are none after any failure but a conflict.
func (p *plan) results(failure *protocol.Failure) ([]Result, *protocol.Failure) {
	if failure != nil && failure.Reason != protocol.Unmet {
		return nil, failure
	}
	results := make([]Result, len(p.steps))
	for i := range results {
		results[i].Key = p.steps[i].Op.Key
	}
	switch {
	case p.unmet != nil:
		results[*p.unmet].Err = failure
	case failure != nil:
		i, found := p.sent[p.txn.Unmet], &p.txn.Results[p.txn.Unmet]
		failure = p.steps[i].Op.If.unmet(results[i].Key, found.Version)
		results[i].Found, results[i].Version, results[i].Err = found.Found, found.Version, failure
	default:
		for n, i := range p.sent {
			results[i] = p.result(n, &p.txn.Results[n])
		}
	}
	return results, failure
}

// result decodes what the transaction's nth step found.
func (p *plan) result(n int, found *txn.Result) Result {
	step := &p.txn.Steps[n]
	r := Result{Record: Record{Key: string(step.Key), Version: found.Version}, Found: found.Found, Sum: found.Sum}
	r.Overlay, r.Pos = p.overlay, p.overlay.Place(step.Key)
	if step.Verb != txn.Get {
		return r
	}
	if r.Columns, r.TTL = p.tables[p.sent[n]].Columns, found.TTL.Duration(); r.Found {
		if failure := r.decodeAll(nil, string(found.Value)); failure != nil {
			r.Err = failure
		}
		if len(r.Values) > len(r.Columns) {
			r.Columns = p.c.widened(p.tables[p.sent[n]], len(r.Values)).Columns
		}
		r.fitColumns()
	}
	return r
}
