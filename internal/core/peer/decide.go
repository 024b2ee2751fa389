package peer

import (
	"maps"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// This file ends transactions. A decision is stored as open before any other owner has
// an intent, and is forgotten after a commit only once every intent has been applied.
// So an intent whose transaction has no decision can always be discarded.

const (
	// abandonAfter is the silence after which the client of an open transaction counts
	// as dead. With two rounds of settleEvery and a lockWait, it stays below 2 s.
	abandonAfter = time.Second
	settleEvery  = 200 * time.Millisecond
)

// openTxn is what a primary remembers of a transaction. A new primary starts afresh.
type openTxn struct {
	// heard is when its client last showed a sign of life.
	heard    transport.Time
	settling bool
}

func appendPending(dst protocol.Entries, table ring.TableID, key, value []byte) protocol.Entries {
	return dst.Append(protocol.Entry{Kind: protocol.EntryPending, Table: table, Key: key, Value: value})
}

// decision returns a transaction's status, which is Aborted unless it is stored here.
func (tx *transactions) decision(id txn.ID) (status txn.Status, stored bool) {
	value, stored := tx.membership.store().Pending.Find(txn.Decisions, id[:])
	if !stored {
		return txn.Aborted, false
	}
	return txn.StatusOf(value), true
}

// decide is the one write that commits a transaction. It aborts one whose table has been
// dropped or replaced, or part of it would be lost.
func (tx *transactions) decide(r *txnRequest) {
	entries, receipt := tx.entries[:0], protocol.Receipt{Outcome: protocol.Found}
	dropped := slices.ContainsFunc(r.Steps, func(s txn.Step) bool { return !isOpen(r.share.view, s.Table) })
	switch status, _ := tx.decision(r.ID); {
	case status == txn.Committed:
	case status == txn.Aborted || dropped:
		entries, receipt.Outcome = memtable.AppendResolved(entries, txn.Decisions, r.ID[:]), protocol.Missing
	default:
		var applied int
		entries, applied = tx.resolve(r, true)
		tx.value = txn.Decision{Unapplied: r.Steps[applied:]}.Append(tx.value[:0])
		if len(tx.value) > 0 {
			entries = appendPending(entries, txn.Decisions, r.ID[:], tx.value)
		} else {
			entries = memtable.AppendResolved(entries, txn.Decisions, r.ID[:])
		}
		receipt.Sum = int64(applied)
	}
	tx.store(r, entries, receipt)
	tx.replyFromReceipt(r, receipt)
}

// resolve returns the entries that apply or discard the transaction's intents for the
// first steps of a request, and how many steps those are.
func (tx *transactions) resolve(r *txnRequest, apply bool) (entries protocol.Entries, steps int) {
	own := tx.membership.store()
	for entries = tx.entries[:0]; steps < len(r.Steps) && len(entries) < txn.MessageBytes && r.has(&r.Steps[steps]); steps++ {
		step := &r.Steps[steps]
		value, locked := own.Pending.Find(step.Table, step.Key)
		intent := txn.ParseIntent(value)
		if !locked || intent.ID != r.ID || step.Table == txn.Decisions {
			continue
		}
		write, size := intent.Write.First()
		write.Deadline = write.Deadline.Moved(0, tx.clock())
		if intent.KeepsDeadline {
			old, found := own.Find(own.KeyOf(step.Table, step.Key), step.Table, step.Key)
			write.Deadline = old.Deadline
			if !found { // the put would have expired with it
				size = 0
			}
		}
		if apply && size > 0 && r.share.view.HasTable(step.Table) {
			entries = entries.Append(write)
		}
		entries = memtable.AppendResolved(entries, step.Table, step.Key)
	}
	tx.entries = entries
	return entries, steps
}

func (tx *transactions) forget(r *txnRequest) {
	if _, stored := tx.decision(r.ID); stored {
		tx.entries = memtable.AppendResolved(tx.entries[:0], txn.Decisions, r.ID[:])
		tx.service.apply(r.copy, tx.entries)
	}
}

// inquire answers with the decision. It takes a keep-alive, or else aborts an open
// transaction whose client has fallen silent.
func (tx *transactions) inquire(r *txnRequest) {
	status, _ := tx.decision(r.ID)
	if status == txn.Open {
		switch o := tx.remember(r.ID); {
		case r.Phase == txn.KeepAlive:
			o.heard = tx.now()
		case tx.now()-o.heard >= abandonAfter && tx.may.write(r.copy) == nil:
			tx.ep.Trace.Notef("the client of transaction %x has been silent for %s; I abort it", r.ID[:4], abandonAfter)
			tx.forget(r)
			status = txn.Aborted
		}
	}
	tx.reply(r, txn.Reply{Status: status})
}

func (tx *transactions) remember(id txn.ID) *openTxn {
	if tx.open[id] == nil {
		tx.open[id] = &openTxn{heard: tx.now()}
	}
	return tx.open[id]
}

// unsettled is what the spans that the peer serves have of one transaction.
type unsettled struct {
	id                 txn.ID
	intents, unapplied []txn.Step
}

// advance settles the transactions that were pending a round ago, and still are. So
// neither a client that has died nor one that meets its locks has to do anything.
func (tx *transactions) advance() transport.Time {
	share := tx.membership.activeShare()
	if share == nil || !tx.may.sweep() || tx.membership.store().Pending.Len() == 0 {
		clear(tx.open)
		return transport.Never
	}
	if tx.now() < tx.nextSettle {
		return tx.nextSettle
	}
	tx.nextSettle = tx.now() + settleEvery
	all, indexes := tx.unsettled(share)
	maps.DeleteFunc(tx.open, func(id txn.ID, _ *openTxn) bool { return indexes[id] == 0 })
	for _, u := range all {
		seen := tx.open[u.id] != nil
		if o := tx.remember(u.id); seen && !o.settling {
			o.settling = true
			tx.requester.Settle(share.ref(), u.id, u.intents, u.unapplied, func() { o.settling = false })
		}
	}
	return tx.nextSettle
}

// unsettled sorts what is pending by transaction. indexes has the index of each, plus one.
func (tx *transactions) unsettled(share *share) (all []unsettled, indexes map[txn.ID]int) {
	indexes = map[txn.ID]int{}
	tx.membership.store().Pending.Each(func(e protocol.Entry, _ protocol.Entries) {
		if !share.serves(e.Place(share.view.Overlay)) {
			return
		}
		id := txn.ParseIntent(e.Value).ID
		if e.Table == txn.Decisions {
			copy(id[:], e.Key)
		}
		if indexes[id] == 0 {
			all = append(all, unsettled{id: id})
			indexes[id] = len(all)
		}
		if u := &all[indexes[id]-1]; e.Table == txn.Decisions {
			u.unapplied = txn.ParseDecision(e.Value).Unapplied
		} else {
			u.intents = append(u.intents, txn.Step{Table: e.Table, Key: slices.Clone(e.Key)})
		}
	})
	return all, indexes
}
