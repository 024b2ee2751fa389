package client

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// optimisticTries is how often Txn runs its function before it locks the keys first.
	optimisticTries = 2
	// conflictPause is the longest pause before a try, which keeps rivals out of step.
	conflictPause = time.Millisecond
)

// Txn reads and writes records for the function that Client.Txn runs. Its writes wait
// for the commit, and its reads see them. It is not safe for concurrent use.
type Txn struct {
	ctx context.Context
	c   *Client
	// uses are in the order of the first use, and index finds them.
	uses  []use
	index map[recordName]int
	// holding is the transaction that has locks, if there is one, and locked what it has read.
	holding *plan
	locked  map[recordName]Record
	// extensions counts the keys that were locked while the function ran.
	extensions int
}

// use is what a transaction has done with one key.
type use struct {
	Step
	// record is what a Get returns now, if known is set.
	record Record
	known  bool
}

// Txn runs do, and commits its writes if nothing that it read has changed. Otherwise it
// runs do again, so do should have no other effect. It may see records that never held
// together, but then its outcome is dropped, even an error. Any other error of do ends
// the transaction with no change, and is returned.
//
// After two conflicts, Txn locks the keys of the last run before the next one, so that
// the transaction gets through in its turn. A key that is new in that run is locked too,
// unless another transaction has it. do must therefore reach records only through its Txn,
// and must be brief: the locks end after 5 s. The limits and errors are those of Commit.
func (c *Client) Txn(ctx context.Context, do func(*Txn) error) error {
	var keys []Step
	for try := 1; ; try++ {
		tx := &Txn{ctx: ctx, c: c, index: map[recordName]int{}}
		var again bool
		var err error
		if try <= optimisticTries {
			again, err = tx.runAndValidate(do)
		} else {
			again, err = tx.lockAndRun(keys, do)
		}
		if !again {
			return err
		}
		keys = tx.keysWith(keys)
		select {
		case <-ctx.Done():
			return public(ctx, protocol.AsFailure(ctx.Err(), protocol.Timeout))
		case <-time.After(rand.N(conflictPause)):
		}
	}
}

func (tx *Txn) runAndValidate(do func(*Txn) error) (again bool, err error) {
	err = do(tx)
	return tx.validate(err)
}

// validate commits what a function did that ended with err, and says whether to run it again.
func (tx *Txn) validate(err error) (again bool, _ error) {
	var steps []Step
	for _, u := range tx.uses {
		if err != nil {
			u.Op = Op{Key: u.Op.Key, If: u.Op.If}
		}
		if u.Op.Verb != OpGet || u.Op.If != (Condition{}) {
			steps = append(steps, u.Step)
		}
	}
	_, failed := tx.c.Commit(tx.ctx, steps...)
	if errors.Is(failed, ErrConflict) {
		return true, nil
	}
	if err == nil {
		err = failed
	}
	return false, err
}

// keysWith returns the keys of this run, and as many earlier ones as fit. Only those that were read are to be read.
func (tx *Txn) keysWith(earlier []Step) (keys []Step) {
	for _, u := range tx.uses {
		keys = append(keys, Step{Table: u.Table, Op: Op{Key: u.Op.Key}, lockOnly: u.Op.If == Condition{}})
	}
	for _, step := range earlier {
		if _, again := tx.index[step.name()]; !again && len(keys) < 2*len(tx.uses) {
			keys = append(keys, step)
		}
	}
	return keys[:min(len(keys), protocol.MaxTxnKeys)]
}

func (s Step) name() recordName { return recordName{s.Table.name, s.Op.Key} }

// use returns what has been done with a key so far.
func (tx *Txn) use(t Table, key string) (*use, *protocol.Failure) {
	if failure := t.check(); failure != nil {
		return nil, failure
	}
	key, failure := t.keyFor(tx.ctx, key)
	if failure != nil && failure.Reason != protocol.NotFound {
		return nil, failure
	}
	name := recordName{t.name, key}
	if _, ok := tx.index[name]; !ok {
		tx.index[name], tx.uses = len(tx.uses), append(tx.uses, use{Step: Step{Table: t, Op: Op{Key: key}}})
	}
	return &tx.uses[tx.index[name]], nil
}

// Get returns a record, or ErrNotFound. A record that the transaction has put has no version yet.
func (tx *Txn) Get(t Table, key string) (Record, error) {
	u, failure := tx.use(t, key)
	if failure != nil {
		return Record{Key: key}, public(tx.ctx, failure)
	}
	if !u.known {
		r, locked := tx.readLocked(u.Step)
		if !locked {
			var err error
			if r, err = t.Get(tx.ctx, u.Op.Key); err != nil && !errors.Is(err, ErrNotFound) {
				return r, err
			}
		}
		u.record, u.known, u.Op.If = r, true, IfVersion(r.Version)
	}
	switch {
	case u.record.Values != nil:
	case u.record.Columns == nil && u.Op.Verb == OpGet:
		return u.record, public(tx.ctx, noTable(t.name))
	default:
		return u.record, notFound(u.Op.Key)
	}
	r := u.record
	r.Values = slices.Clone(r.Values)
	return r, nil
}

// Put replaces a record at the commit, as Table.Put does. A ttl of zero is none.
func (tx *Txn) Put(t Table, key string, values map[string]string, ttl time.Duration) error {
	op := Op{Verb: OpPut, Key: key, Values: values, TTL: ttl}
	failure := t.check()
	var table *ring.Table
	if failure == nil {
		_, table, failure = t.find(tx.ctx, []Op{op}, false)
	}
	if failure != nil {
		return public(tx.ctx, failure)
	}
	r := Record{Columns: table.Columns, TTL: ttl}
	key, value, failure := op.encode(table, nil)
	if r.Key = key; failure == nil {
		failure = r.decode(nil, string(value))
	}
	if failure != nil {
		return public(tx.ctx, failure)
	}
	op.Values = r.Map() // the caller may reuse its map
	return tx.write(t, op, r)
}

// Delete removes a record at the commit, if there is one.
func (tx *Txn) Delete(t Table, key string) error {
	return tx.write(t, Op{Verb: OpDelete, Key: key}, Record{Key: key})
}

func (tx *Txn) write(t Table, op Op, after Record) error {
	u, failure := tx.use(t, op.Key)
	if failure != nil {
		return public(tx.ctx, failure)
	}
	op.Key, op.If = u.Op.Key, u.Op.If
	u.Op, u.record, u.known = op, after, true
	return nil
}
