package client

import (
	"context"
	"time"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Verb says what an Op does. Each is described at the method of Table with its name.
type Verb uint8

// The verbs.
const (
	OpGet Verb = iota
	OpPut
	OpDelete
	OpExpire
	OpPersist
	OpIncr
)

// Op is one operation on one key, for Batch.
type Op struct {
	Verb Verb
	Key  string
	// If is the condition of any write.
	If Condition
	// Values are those of OpPut. If they are nil, Value is put in the table's one
	// column that is not its key.
	Values map[string]string
	Value  string
	// TTL is the time to live for OpPut and OpExpire, and for a record that OpIncr makes.
	TTL time.Duration
	// KeepTTL makes OpPut keep the time to live of the record that it replaces.
	KeepTTL bool
	// Column and By are those of OpIncr.
	Column string
	By     int64
}

// Result is what came of an operation.
type Result struct {
	// Record has Values and a TTL only after OpGet. Its Version is the one that the
	// key is left with, also after a conflict, and zero if it has no record.
	Record
	// Found says whether the key had a record when the operation took effect.
	Found bool
	// Sum is the result of OpIncr.
	Sum int64
	// Err is the operation's own failure. A missing record is none.
	Err error
}

// Batch carries out operations at once, so that they share datagrams, and appends
// a result for each to dst. They take effect one by one, in no promised order,
// even on one key. The error says that the table could not be used, and is also in
// the result of each operation that was not carried out for that reason.
func (t Table) Batch(ctx context.Context, dst []Result, ops ...Op) ([]Result, error) {
	start := len(dst)
	dst = append(dst, make([]Result, len(ops))...)
	failure := t.check()
	for at := 0; at < len(ops); at += manyAtOnce {
		end := min(at+manyAtOnce, len(ops))
		results := dst[start+at : start+end]
		if failure == nil {
			_, failure = t.carryOut(ctx, ops[at:end], results)
			continue
		}
		for i := range results {
			results[i].Err = public(ctx, failure)
		}
	}
	return dst, public(ctx, failure)
}

// do is Batch for one operation, which may need a record.
func (t Table) do(ctx context.Context, op Op) (Result, error) {
	var results [1]Result
	r := &results[0]
	if failure := t.check(); failure != nil {
		return *r, failure
	}
	_, _ = t.carryOut(ctx, []Op{op}, results[:]) // the result has the failure too
	if r.Err == nil && !r.Found && !op.makes() {
		r.Err = notFound(r.Key)
	}
	return *r, r.Err
}

// carryOut makes operations anew for as long as their table turns out to have been
// replaced. It returns the table of its last attempt.
func (t Table) carryOut(ctx context.Context, ops []Op, results []Result) (*ring.Table, *protocol.Failure) {
	for try := 0; ; try++ {
		view, table, failure := t.find(ctx, ops, try > 0)
		if failure == nil && ctx.Err() != nil {
			failure = protocol.AsFailure(ctx.Err(), protocol.Timeout)
		}
		a := attempt{view: view, table: table, fresh: try > 0, last: try == anewTries}
		// Those of a few operations stay on the stack.
		calls, open := make([]*call, 0, fewOps), make([]int, 0, fewOps)
		for i := range ops {
			switch r := &results[i]; {
			case try > 0 && r.Err != errAnew: //nolint:errorlint // it is never wrapped
			case failure != nil:
				r.Key, r.Err = ops[i].Key, public(ctx, failure)
			default:
				if k := t.c.newCall(); a.prepare(k, &ops[i], r) {
					calls, open = append(calls, k), append(open, i)
				}
			}
		}
		if len(calls) > 0 {
			t.c.finish(ctx, calls...)
		}
		d := newDecoder(calls, table)
		for n, k := range calls {
			a.conclude(ctx, k, &d, &ops[open[n]], &results[open[n]])
			t.c.recycle(k)
		}
		if !a.again {
			return table, failure
		}
	}
}

const fewOps = 16

// errAnew marks the result of an operation that the next attempt has to make.
const errAnew = protocol.Outdated

// find looks the table up, and makes it if an operation is to make a record.
func (t Table) find(ctx context.Context, ops []Op, fresh bool) (*ring.View, *ring.Table, *protocol.Failure) {
	view, table, failure := t.c.lookUp(ctx, t.name, fresh)
	if failure == nil && t.fits(table) != nil && !fresh {
		view, table, failure = t.c.lookUp(ctx, t.name, true)
	}
	if failure != nil && failure.Reason == protocol.NotFound {
		like := ring.Table{Name: t.name, Columns: byteColumns(), Key: []int{0}, Bytes: t.bytes}
		if failure = whyNotMake(&like, ops, failure); failure == nil {
			view, table, failure = t.c.ensure(ctx, like, false)
		}
	}
	if failure == nil {
		failure = t.fits(table)
	}
	return view, table, failure
}

// whyNotMake returns nil if some operation would put a record in a new table like this.
func whyNotMake(like *ring.Table, ops []Op, missing *protocol.Failure) *protocol.Failure {
	why := missing
	for i := range ops {
		if op := &ops[i]; op.makes() {
			if _, _, why = op.encode(like, nil); why == nil {
				return nil
			}
			if _, badKey := op.key(like); badKey == nil && op.checkTTL() == nil && why.Reason == protocol.BadRequest {
				why.Message = "this would make a new table, but " + why.Message + "; for other columns, use create-table or load a CSV file"
			}
		}
	}
	return why
}

// attempt is one round of a batch, under one view.
type attempt struct {
	view        *ring.View
	table       *ring.Table
	fresh, last bool
	// again is set when an operation has to be made anew.
	again bool
}

// prepare fills in a call, and reports whether it is to be sent.
func (a *attempt) prepare(k *call, op *Op, r *Result) bool {
	key, value, failure := op.encode(a.table, k.value[:0])
	if *r = (Result{Record: Record{Key: key}}); failure != nil {
		// The columns may be those of a table that has been replaced.
		if r.Err = failure; failure.Reason == protocol.BadRequest && !a.fresh {
			r.Err, a.again = errAnew, true
		}
		return false
	}
	k.setKey(key)
	if k.op.DHT, k.op.Table, k.value = a.view.DHT, a.table.ID, value; op.Verb == OpGet {
		return true
	}
	e := protocol.Entry{Kind: protocol.EntryPut, Table: a.table.ID, Key: k.key, Value: value}
	e.Deadline = protocol.MillisUp(op.TTL)
	k.op.Expect, k.op.Terms = op.If.expect, op.terms(a.table)
	if op.Verb == OpDelete {
		e.Kind = protocol.EntryDelete
	}
	k.entries = k.entries.Append(e)
	k.op.Entries = k.entries
	return true
}

// terms returns what a write that encode has checked asks for beyond storing its entry.
func (op *Op) terms(table *ring.Table) protocol.Terms {
	terms := protocol.Terms{IfVersion: op.If.version}
	switch {
	case op.Verb == OpDelete:
	case op.Verb == OpExpire || op.Verb == OpPersist:
		terms.Action = protocol.ActionExpire
	case op.Verb == OpIncr:
		terms.Column, _ = valueColumn(table, op.Column)
		terms.Action, terms.By = protocol.ActionIncr, op.By
	case op.KeepTTL:
		terms.Action = protocol.ActionKeepTTL
	}
	return terms
}

func (a *attempt) conclude(ctx context.Context, k *call, d *decoder, op *Op, r *Result) {
	failure := k.failure
	switch {
	case outdated(failure) && !a.last:
		r.Err, a.again = errAnew, true
		return
	case failure != nil:
	case op.Verb == OpGet:
		failure = d.next(&r.Record, k, a.view.Overlay)
		r.Found = r.Values != nil
	default:
		r.Location, r.Version, r.Sum = k.location(a.view.Overlay), k.op.Answer.Version, k.op.Answer.Sum
		if r.Found = k.op.Answer.Outcome == protocol.Found; k.op.Answer.Outcome == protocol.Conflict {
			r.Found, failure = r.Version != 0, op.If.unmet(r.Key, r.Version)
		}
	}
	if failure != nil {
		r.Err = public(ctx, failure)
	}
}

// makes reports whether the operation makes a record where there is none.
func (op *Op) makes() bool { return op.Verb == OpPut || op.Verb == OpIncr }

func (op *Op) key(table *ring.Table) (string, *protocol.Failure) {
	key, failure := keyIn(table, op.Key)
	if failure == nil && op.makes() && !table.Bytes {
		failure = checkNewKey(op.Key)
	}
	return key, failure
}

// encode checks the operation, and returns its key and the value of its entry.
func (op *Op) encode(table *ring.Table, dst []byte) (key string, value []byte, failure *protocol.Failure) {
	if key, failure = op.key(table); failure != nil || op.Verb == OpGet {
		return key, dst, failure
	}
	if failure = op.checkTTL(); failure != nil || !op.makes() {
		return key, dst, failure
	}
	values := op.Values
	switch {
	case op.Verb == OpPut && values == nil && table.Bytes:
		cells := []string{key, op.Value}
		return key, protocol.AppendRecord(dst, key, cells), checkSize(key, cells)
	case op.Verb == OpIncr || values == nil && op.Value != "":
		name, cell := "", op.Value
		if op.Verb == OpIncr {
			name, cell = op.Column, "0"
		}
		column, failure := valueColumn(table, name)
		if failure != nil {
			return key, dst, failure
		}
		values = map[string]string{table.Columns[column]: cell}
	}
	value, failure = arrange(dst, table, key, values)
	return key, value, failure
}

func (op *Op) checkTTL() *protocol.Failure {
	switch {
	case op.Verb > OpIncr:
		return protocol.Failf(protocol.BadRequest, "there is no verb %d", op.Verb)
	case op.TTL < 0 || op.TTL == 0 && op.Verb == OpExpire:
		return protocol.Failf(protocol.BadRequest, "a time to live must be positive, not %s", op.TTL)
	case op.TTL > protocol.MaxTTL:
		return protocol.Failf(protocol.TooLarge, "a time to live may be 290 years at most, not %s", op.TTL)
	case op.TTL != 0 && (op.KeepTTL || op.Verb == OpPersist):
		return protocol.Failf(protocol.BadRequest, "a write cannot both set a time to live, and keep or lift it")
	}
	return nil
}

// valueColumn finds a column outside the key: the named one, or else the only one.
func valueColumn(table *ring.Table, name string) (int, *protocol.Failure) {
	if name != "" {
		i, ok := text.MatchColumn(table.Columns, name)
		if !ok {
			return 0, noColumn(table, name)
		}
		if table.IsKey(i) {
			return 0, protocol.Failf(protocol.BadRequest, "column %q is the key of table %q, or a part of it", table.Columns[i], table.Name)
		}
		return i, nil
	}
	for i := range table.Columns {
		if !table.IsKey(i) && len(table.Columns) == len(table.Key)+1 {
			return i, nil
		}
	}
	return 0, protocol.Failf(protocol.BadRequest, "name a column of table %q; it has %s", table.Name, list(table.Columns))
}
