package memtable

import (
	"math"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// Never is the Earliest of a table in which nothing expires.
const Never = protocol.Millis(math.MaxInt64)

// groupSlots is how many neighbouring slots share a bound. A sweep reads the
// records of a group only when its bound has come.
const groupSlots = 64

// deadlines bounds the deadlines of a table's records from below. A bound stays
// when its record is renewed or deleted, until a sweep finds that out.
type deadlines struct {
	// groups reaches to the last group that has had a deadline.
	groups   []protocol.Millis
	earliest protocol.Millis
}

func (d *deadlines) note(slot uint32, deadline protocol.Millis) {
	if deadline == 0 {
		return
	}
	if d.groups == nil {
		d.earliest = Never
	}
	group := int(slot / groupSlots)
	for len(d.groups) <= group {
		d.groups = append(d.groups, Never)
	}
	d.groups[group], d.earliest = min(d.groups[group], deadline), min(d.earliest, deadline)
}

// Earliest is a time before which no record is due.
func (t *Table) Earliest() protocol.Millis {
	if t.deadlines.groups == nil {
		return Never
	}
	return t.deadlines.earliest
}

// Sweep deletes records that are due, and appends a delete entry for each to dst.
// It reads about limit records at most; if Earliest is then not past now, there
// is more to do.
func (t *Table) Sweep(dst protocol.Entries, now protocol.Millis, limit int) protocol.Entries {
	if t.Earliest() > now {
		return dst
	}
	start, earliest := len(dst), Never
	for group, bound := range t.deadlines.groups {
		if bound <= now && limit > 0 {
			dst, bound = t.appendDue(dst, group, now)
			t.deadlines.groups[group], limit = bound, limit-groupSlots
		}
		earliest = min(earliest, bound)
	}
	t.deadlines.earliest = earliest
	if earliest == Never {
		t.deadlines = deadlines{}
	}
	for e := range dst[start:].All() {
		t.Delete(Hash(e.Table, e.Key), e.Table, e.Key)
	}
	return dst
}

// appendDue appends deletes for a group's due records, and bounds the others.
func (t *Table) appendDue(dst protocol.Entries, group int, now protocol.Millis) (protocol.Entries, protocol.Millis) {
	bound := Never
	for _, l := range t.slots[group*groupSlots : min((group+1)*groupSlots, len(t.slots))] {
		if l == 0 {
			continue
		}
		if e, _ := t.arena.at(l).First(); e.Due(now) {
			dst = AppendDelete(dst, e)
		} else if e.Deadline != 0 {
			bound = min(bound, e.Deadline)
		}
	}
	return dst, bound
}

// AppendDelete appends the entry that deletes a record.
func AppendDelete(dst protocol.Entries, record protocol.Entry) protocol.Entries {
	return dst.Append(protocol.Entry{Kind: protocol.EntryDelete, Table: record.Table, Key: record.Key})
}
