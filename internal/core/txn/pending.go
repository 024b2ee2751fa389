package txn

import (
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// This file encodes the values of pending entries, which belong to the folder's format.

// Decisions is the table of the pending entries that are decisions. No real table has its id.
const Decisions ring.TableID = 0

// Intent locks a key for a transaction, and holds what a commit will write there.
type Intent struct {
	ID ID
	// Write is one put or delete, or empty. A put has its version already, and its
	// deadline is a time to live, which counts from the commit.
	Write protocol.Entries
	// KeepsDeadline gives the put the deadline of the record that it replaces instead.
	KeepsDeadline bool
}

const intentHeadBytes = len(ID{}) + 1

// Append appends the intent's value to dst.
func (in Intent) Append(dst []byte) []byte {
	var flag byte
	if in.KeepsDeadline {
		flag = 1
	}
	return append(append(append(dst, in.ID[:]...), flag), in.Write...)
}

// ParseIntent reads what Append wrote. The result points into value.
func ParseIntent(value []byte) Intent {
	if len(value) < intentHeadBytes {
		return Intent{}
	}
	return Intent{ID: ID(value), KeepsDeadline: value[intentHeadBytes-1] == 1, Write: value[intentHeadBytes:]}
}

// Decision says that a transaction is open, or that it has committed.
type Decision struct {
	// Unapplied names the keys of a committed transaction that may still have intents.
	// It is empty while the transaction is open.
	Unapplied []Step
}

// Append appends the decision's value to dst: a delete entry for each key.
func (d Decision) Append(dst []byte) []byte {
	for i := range d.Unapplied {
		dst = protocol.Entries(dst).Append(protocol.Entry{Kind: protocol.EntryDelete, Table: d.Unapplied[i].Table, Key: d.Unapplied[i].Key})
	}
	return dst
}

// ParseDecision reads what Append wrote, and copies it.
func ParseDecision(value []byte) (d Decision) {
	for e := range protocol.Entries(slices.Clone(value)).All() {
		d.Unapplied = append(d.Unapplied, Step{Table: e.Table, Key: e.Key})
	}
	return d
}

// StatusOf returns Open or Committed for the value of a decision.
func StatusOf(value []byte) Status {
	if len(value) == 0 {
		return Open
	}
	return Committed
}
