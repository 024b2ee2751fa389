package client

import (
	"context"
	"slices"
	"time"

	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// maxHold bounds how long a caller's function keeps others from its keys.
	maxHold = 5 * time.Second
	// maxExtensions bounds the keys that one run locks one by one, as it comes to read them.
	maxExtensions = 32
)

// CommitLocked is Commit for keys that are too busy to be read first and checked later.
// It locks the keys of reads, in turn with other clients, and gives decide a result for
// each. Then it commits the steps that decide returns, or nothing if that fails.
//
// The steps need their conditions as for Commit. They are committed without the locks if
// decide takes over 5 s, or if another transaction has a further key that they name.
// decide must read and write nothing by itself, or two clients could wait for each other.
func (c *Client) CommitLocked(ctx context.Context, reads []Step, decide func([]Result) ([]Step, error)) error {
	tx := &Txn{ctx: ctx, c: c, index: map[recordName]int{}}
	again, err := tx.lockAndRun(reads, func(tx *Txn) error {
		results := make([]Result, len(reads))
		for i, read := range reads {
			key, _ := read.Table.keyFor(ctx, read.Op.Key) // a key that is refused has no record
			results[i].Record = tx.locked[recordName{read.Table.name, key}]
			results[i].Found = results[i].Values != nil
		}
		steps, err := decide(results)
		for i := 0; i < len(steps) && err == nil; i++ {
			u, failure := tx.use(steps[i].Table, steps[i].Op.Key)
			if failure != nil {
				tx.uses = nil
				return public(ctx, failure)
			}
			key := u.Op.Key
			u.Op = steps[i].Op
			u.Op.Key = key
		}
		return err
	})
	if again {
		return protocol.Failf(protocol.Unmet, "a record has changed since it was read; nothing changed")
	}
	return err
}

// errUnlocked ends a transaction that has locks, so that it can go on without them.
var errUnlocked = protocol.Failf(protocol.Outdated, "the transaction has given up its locks")

// lockAndRun runs do while some keys are locked, and commits. If it cannot keep the locks,
// it commits as if it had had none.
func (tx *Txn) lockAndRun(keys []Step, do func(*Txn) error) (again bool, err error) {
	p, failure := tx.c.plan(tx.ctx, keys, false)
	if failure == nil && len(p.sent) == 0 {
		return tx.runAndValidate(do)
	}
	if failure == nil {
		failure = p.lock(tx.ctx)
	}
	if failure != nil {
		return outdated(failure), public(tx.ctx, failure)
	}
	tx.holding = p
	tx.noteLocked()
	defer tx.unlock() // the locks must not outlive a panic in do

	if err = tx.runBounded(do); err != nil || tx.holding == nil {
		tx.unlock()
		return tx.validate(err)
	}
	steps, failure := p.replace(tx.ctx, tx.finalSteps())
	if failure == nil {
		failure = p.resume(tx.ctx, steps)
	}
	if outdated(failure) {
		return tx.validate(nil)
	}
	return failure != nil && failure.Reason == protocol.Unmet, public(tx.ctx, failure)
}

// runBounded ends the locks if do outlasts the context or maxHold.
func (tx *Txn) runBounded(do func(*Txn) error) error {
	p, ended := tx.holding, make(chan struct{})
	ctx, cancel := context.WithTimeout(tx.ctx, maxHold)
	defer cancel()
	stop := context.AfterFunc(ctx, func() {
		p.c.loop.Do(func() { p.c.requester.CancelTxn(&p.txn, errUnlocked) })
		close(ended)
	})
	err := do(tx)
	if !stop() {
		<-ended
		tx.unlock()
	}
	return err
}

func (tx *Txn) unlock() {
	if tx.holding != nil {
		_ = tx.holding.cancel(errUnlocked)
		tx.holding = nil
	}
}

// noteLocked keeps the records that were read under the locks.
func (tx *Txn) noteLocked() {
	p := tx.holding
	tx.locked = map[recordName]Record{}
	for n, i := range p.sent {
		if r := p.result(n, &p.locked[n]); r.Err == nil && !p.steps[i].lockOnly {
			tx.locked[recordName{p.tables[i].Name, r.Key}] = r.Record
		}
	}
}

// readLocked returns a record under a lock, which it takes if need be. If it cannot, it
// gives up all the locks, because waiting for the key with them could deadlock.
func (tx *Txn) readLocked(key Step) (Record, bool) {
	if r, locked := tx.locked[key.name()]; locked || tx.holding == nil {
		return r, locked
	}
	steps := slices.Clone(tx.holding.steps)
	if i := slices.IndexFunc(steps, func(s Step) bool { return s.name() == key.name() }); i >= 0 {
		steps[i].lockOnly = false
	} else {
		steps = append(steps, Step{Table: key.Table, Op: Op{Key: key.Op.Key}})
	}
	if tx.extensions++; tx.extensions > maxExtensions || tx.holding.extend(tx.ctx, steps) != nil {
		tx.unlock()
		return Record{}, false
	}
	tx.noteLocked()
	if slices.Contains(tx.holding.missing, key.Table.name) { // the commit checks that again
		return Record{Key: key.Op.Key}, true
	}
	r, locked := tx.locked[key.name()]
	if !locked {
		tx.unlock()
	}
	return r, locked
}

// finalSteps returns a step for each locked key, and then one for each other key that was used.
func (tx *Txn) finalSteps() []Step {
	steps, placed := slices.Clone(tx.holding.steps), map[int]bool{}
	for i := range steps {
		key, _ := steps[i].Table.keyFor(tx.ctx, steps[i].Op.Key) // planning has checked it
		at, used := tx.index[recordName{steps[i].Table.name, key}]
		if steps[i].lockOnly = true; used {
			steps[i], placed[at] = tx.uses[at].Step, true
		}
	}
	for at, u := range tx.uses {
		if !placed[at] {
			steps = append(steps, u.Step)
		}
	}
	return steps
}
