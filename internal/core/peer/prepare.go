package peer

import (
	"cmp"
	"slices"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// This file has the phases of a transaction that look at records: read, commit and prepare.

// evaluation is what a step finds, and what it would do.
type evaluation struct {
	txn.Result
	outcome protocol.Outcome
	// effect is a put, a delete or nothing. It is valid until the next evaluation.
	effect protocol.Entries
}

// stops reports whether the step ends its transaction.
func (ev *evaluation) stops() bool { return ev.outcome >= protocol.Conflict }

// evaluate judges a step as a single write would be judged. It changes nothing, but
// for deleting a record whose time is up.
func (tx *transactions) evaluate(r *txnRequest, step *txn.Step, version protocol.Version) (ev evaluation, failure *protocol.Failure) {
	s := memtable.Situation{Table: r.share.view.TableByID(step.Table), Version: version, Now: tx.clock()}
	if s.Table == nil || s.Table.Replaced {
		return ev, protocol.Failf(protocol.Outdated, "the table has been dropped or replaced")
	}
	w := step.AsWrite(tx.entry[:0])
	tx.entry = w.Entries
	entry, _ := w.Entries.First()
	if failure = cmp.Or(memtable.CheckTerms(s.Table, &w), memtable.CheckEntry(s.Table, entry, step.Action)); failure != nil {
		return ev, failure
	}
	at := tx.membership.store().KeyOf(step.Table, step.Key)
	s.Old, s.Found, failure = tx.service.find(r.copy, at, step.Table, step.Key)
	if failure != nil {
		return ev, failure
	}
	if step.Verb == txn.Get {
		tx.evictor.noteRead(r.share, at, step.Table, step.Key, s.Found)
	}
	var receipt protocol.Receipt
	tx.effect, receipt = memtable.Decide(tx.effect[:0], &w, s)
	ev = evaluation{Result: txn.Result{Found: s.Found, Version: receipt.Version, Sum: receipt.Sum}, outcome: receipt.Outcome}
	switch stamp := s.Old.Shown(s.Now); {
	case step.Verb.Writes():
		ev.effect = tx.effect
	case !s.Found && r.Phase == txn.Read:
		ev.Absence = uint64(r.Epoch)<<32 | uint64(tx.membership.store().Creations(at))
	case s.Found && step.Verb == txn.Get:
		ev.Version, ev.Value, ev.TTL = stamp.Version, slices.Clone(s.Old.Value), stamp.Deadline
	case s.Found:
		ev.Version = stamp.Version
	}
	return ev, nil
}

// takes reports whether a request that has come to a size goes on with its nth step.
func (tx *transactions) takes(r *txnRequest, n, size int) bool {
	return n < len(r.Steps) && size < txn.MessageBytes && r.has(&r.Steps[n]) && !tx.lockedByOther(r, &r.Steps[n])
}

func conflict(step int, result txn.Result) txn.Reply {
	return txn.Reply{Status: txn.Conflict, Steps: step, Results: []txn.Result{{Found: result.Found, Version: result.Version}}}
}

func (tx *transactions) read(r *txnRequest) *protocol.Failure {
	if tx.lockedByOther(r, &r.Steps[0]) {
		tx.wait(r)
		return nil
	}
	var reply txn.Reply
	unsafe := false
	for size := 0; reply.Status == txn.Done && tx.takes(r, reply.Steps, size); {
		step := &r.Steps[reply.Steps]
		ev, failure := tx.evaluate(r, step, 0)
		if failure != nil {
			return failure
		}
		unsafe = unsafe || r.copy.unsafe(memtable.Hash(step.Table, step.Key))
		if ev.stops() {
			reply = conflict(reply.Steps, ev.Result)
		} else {
			reply.Steps, reply.Results, size = reply.Steps+1, append(reply.Results, ev.Result), size+len(ev.Value)
		}
	}
	if unsafe {
		tx.reply(r, reply)
	} else {
		tx.ep.Reply(r.from, r.answer(reply))
	}
	return nil
}

// commit carries out a whole transaction in one write. With several keys it cannot wait
// its turn for each, so it declines if one is locked. Even that leaves a receipt: the
// client goes another way, and a late copy of the request must not commit as well.
func (tx *transactions) commit(r *txnRequest) *protocol.Failure {
	if len(r.Steps) == 1 && tx.lockedByOther(r, &r.Steps[0]) {
		tx.wait(r)
		return nil
	}
	version, failure := tx.service.nextVersion(r.share)
	if failure != nil {
		return failure
	}
	entries, receipt := tx.entries[:0], protocol.Receipt{Outcome: protocol.Found, Version: version}
	for n := 0; n < len(r.Steps) && receipt.Outcome == protocol.Found; n++ {
		if !tx.takes(r, n, len(entries)) {
			receipt = protocol.Receipt{Outcome: protocol.Missing}
			break
		}
		ev, failure := tx.evaluate(r, &r.Steps[n], version)
		switch {
		case failure != nil:
			return failure
		case ev.stops():
			receipt = protocol.Receipt{Outcome: ev.outcome, Version: ev.Version, Sum: int64(n)}
		case ev.Found:
			receipt.Sum |= 1 << n
		}
		entries = append(entries, ev.effect...)
	}
	if receipt.Outcome != protocol.Found {
		entries = entries[:0]
	}
	if failure := tx.service.checkFit(r.share, r.copy, entries, false); failure != nil {
		return tx.refuse(r, protocol.NoRoom, failure)
	}
	tx.store(r, entries, receipt)
	tx.replyFromReceipt(r, receipt)
	return nil
}

// commitReply decodes a Commit's receipt. Its sum has a bit for each key that had a
// record, or after a conflict the step that stopped it.
func commitReply(steps []txn.Step, receipt protocol.Receipt) txn.Reply {
	switch receipt.Outcome {
	case protocol.Missing:
		return txn.Reply{Status: txn.Declined}
	case protocol.Conflict:
		return conflict(int(receipt.Sum), txn.Result{Found: receipt.Version != 0, Version: receipt.Version})
	}
	reply := txn.Reply{Steps: len(steps), Results: make([]txn.Result, len(steps))}
	for n := range steps {
		result, step := &reply.Results[n], &steps[n]
		result.Found = receipt.Sum>>n&1 != 0
		switch {
		case step.Verb == txn.Check:
			result.Version = step.IfVersion
		case step.Verb == txn.Put && (result.Found || step.Action != protocol.ActionExpire):
			result.Version = receipt.Version
		}
	}
	return reply
}

// refuse makes a refusal final with a receipt, unless it is BUSY.
func (tx *transactions) refuse(r *txnRequest, outcome protocol.Outcome, refusal *protocol.Failure) *protocol.Failure {
	if refusal.Reason == protocol.Busy {
		return refusal
	}
	if outcome == protocol.NoRoom {
		tx.space.noteRefusal()
	}
	tx.store(r, tx.entries[:0], protocol.Receipt{Outcome: outcome})
	tx.replicas.hold(r.copy, heldReply{to: r.from, refusal: refusal})
	return nil
}

// prepare locks keys by storing an intent for each. A put gets its version now, for no
// other write can come between.
func (tx *transactions) prepare(r *txnRequest) *protocol.Failure {
	if len(r.Steps) > 0 && r.has(&r.Steps[0]) && tx.lockedByOther(r, &r.Steps[0]) {
		if r.NoWait {
			tx.store(r, tx.entries[:0], protocol.Receipt{})
			tx.reply(r, txn.Reply{Status: txn.Declined})
		} else {
			tx.wait(r)
		}
		return nil
	}
	version, failure := tx.service.nextVersion(r.share)
	if failure != nil {
		return failure
	}
	entries := tx.entries[:0]
	if _, begun := tx.decision(r.ID); r.Phase == txn.Begin && !begun {
		entries = appendPending(entries, txn.Decisions, r.ID[:], nil)
	}
	var reply txn.Reply
	// growth is the room that the intents take, and net what is left of that after the commit.
	var growth, net int64
	for read := 0; tx.takes(r, reply.Steps, len(entries)+read); reply.Steps++ {
		step := &r.Steps[reply.Steps]
		ev, failure := tx.evaluate(r, step, version)
		switch {
		case failure != nil:
			return failure
		case ev.outcome == protocol.Conflict:
			tx.store(r, entries[:0], protocol.Receipt{})
			tx.reply(r, conflict(reply.Steps, ev.Result))
			return nil
		case ev.stops():
			return tx.refuse(r, ev.outcome, ev.outcome.Refusal())
		}
		tx.value = tx.intentOf(r.ID, step, &ev).Append(tx.value[:0])
		if len(tx.value) > protocol.MaxValueBytes {
			return protocol.RecordTooLarge(string(step.Key), len(tx.value))
		}
		if step.Verb == txn.Put { // a full peer must still take reads and deletes
			growth, net = growth+footprint(step.Key, tx.value), net+tx.space.growth(ev.effect)
		}
		entries = appendPending(entries, step.Table, step.Key, tx.value)
		reply.Results, read = append(reply.Results, ev.Result), read+len(ev.Value)
	}
	logged := 2 * int(growth)          // a value is logged in its intent, and again as a record
	if growth <= maxBookkeepingWrite { // a full peer takes small overwrites, as it does outside a transaction
		growth = net
	}
	if failure := cmp.Or(tx.space.checkLogBytes(r.copy, logged), tx.space.checkRoom(r.copy, growth)); failure != nil {
		return tx.refuse(r, protocol.NoRoom, tx.evictor.insteadOf(failure, r.share, r.copy, growth))
	}
	tx.store(r, entries, protocol.Receipt{})
	tx.reply(r, reply)
	return nil
}

// intentOf gives a put its time to live back, because holders' clocks differ.
func (tx *transactions) intentOf(id txn.ID, step *txn.Step, ev *evaluation) txn.Intent {
	intent := txn.Intent{ID: id, Write: ev.effect}
	if put, _ := ev.effect.First(); put.Kind == protocol.EntryPut {
		put.Deadline = step.TTL
		intent.KeepsDeadline = ev.Found && (step.Action == protocol.ActionKeepTTL || step.Action == protocol.ActionIncr)
		tx.entry = tx.entry[:0].Append(put)
		intent.Write = tx.entry
	}
	return intent
}
