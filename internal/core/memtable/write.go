package memtable

import (
	"strconv"
	"unicode/utf8"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// What a write does to a record, as pure functions. The owner calls them once;
// the other holders apply the entries that come of it.

// Versions gives out an owner's versions. A key has one owner in an epoch, and an
// owner that restarts gets a new epoch, so they need not be stored.
type Versions struct{ last protocol.Version }

// Next returns a version above all that were given out up to this epoch. It is
// false once the epoch's are used up, after 2⁴⁰ writes.
func (v *Versions) Next(epoch ring.Epoch) (protocol.Version, bool) {
	next := max(v.last, protocol.VersionAt(epoch)) + 1
	if next.Epoch() != epoch {
		return 0, false
	}
	v.last = next
	return next, true
}

// CheckEntry refuses a client's put or delete that does not fit its table.
// The verdict is the same on every try, so it needs no receipt.
func CheckEntry(table *ring.Table, e protocol.Entry, action protocol.Action) *protocol.Failure {
	switch {
	case len(e.Key) == 0 && !table.Bytes:
		return protocol.Failf(protocol.BadRequest, "the key is empty")
	case e.Kind == protocol.EntryDelete || action == protocol.ActionExpire || table.Hidden():
		return nil
	case !table.Bytes && !ring.IsNormalKey(e.Key):
		return protocol.Failf(protocol.BadRequest, "the key %q is not trimmed UTF-8 in NFC, as those of table %q are", e.Key, table.Name)
	}
	count, size, text := 0, 0, true
	err := protocol.EachCell(e.Key, e.Value, func(cell []byte) {
		count, size, text = count+1, size+len(cell), text && (table.Bytes || utf8.Valid(cell))
	})
	switch {
	case err != nil:
		return protocol.Failf(protocol.BadData, "the value for %q is not an array of cells", e.Key)
	case count > len(table.Columns) || count < len(table.Columns)-len(table.Aliases):
		return protocol.Failf(protocol.BadData, "the record for %q has %d cells for the %d columns of table %q", e.Key, count, len(table.Columns), table.Name)
	case size > protocol.MaxRecordBytes:
		return protocol.RecordTooLarge(string(e.Key), size)
	case !text:
		return protocol.Failf(protocol.BadData, "the record for %q is not UTF-8; keep binary data in a byte table", e.Key)
	}
	return nil
}

// CheckTerms refuses terms that make no sense for a write, whose first entry is of this table.
func CheckTerms(table *ring.Table, w *protocol.Write) *protocol.Failure {
	if w.Terms == (protocol.Terms{}) {
		return nil
	}
	switch first, size := w.Entries.First(); {
	case w.Terms.Action > protocol.ActionExpire:
		return protocol.Failf(protocol.BadRequest, "this peer knows no action %d", w.Terms.Action)
	case size < len(w.Entries) || w.Terms.Action != protocol.ActionStore && (first.Kind != protocol.EntryPut || table.Hidden()):
		return protocol.Failf(protocol.BadRequest, "a write with terms has one entry, and one with an action puts a record")
	case w.Terms.Action == protocol.ActionIncr && (w.Terms.Column >= len(table.Columns) || table.IsKey(w.Terms.Column)):
		return protocol.Failf(protocol.BadRequest, "incr needs a column of table %q that is not part of its key", table.Name)
	}
	return nil
}

// Situation is what an owner knows when a write that has passed the checks comes.
type Situation struct {
	// Table is that of the write's first entry, and Old the record under its key,
	// if Found. It may be due.
	Table *ring.Table
	Old   protocol.Entry
	Found bool
	// Version is the one for what the write puts.
	Version protocol.Version
	Now     protocol.Millis
}

// Decide appends to dst the entries that every holder is to apply, and returns the
// write's receipt but for its place. A record that is due counts as missing, and
// is deleted even by a write that does nothing else.
func Decide(dst protocol.Entries, w *protocol.Write, s Situation) (protocol.Entries, protocol.Receipt) {
	receipt := protocol.Receipt{WriteID: w.WriteID, Outcome: protocol.Missing}
	if s.Found && s.Old.Due(s.Now) {
		dst, s.Found = AppendDelete(dst, s.Old), false
	}
	if s.Found {
		receipt.Outcome, receipt.Version = protocol.Found, s.Old.Shown(s.Now).Version
	}
	if !met(w.Expect, s) || w.Terms.IfVersion != 0 && w.Terms.IfVersion != receipt.Version {
		receipt.Outcome = protocol.Conflict
		return dst, receipt
	}
	first, size := w.Entries.First()
	first = s.stamped(first)
	switch action := w.Terms.Action; {
	case action == protocol.ActionExpire && !s.Found:
		return dst, receipt
	case action == protocol.ActionExpire:
		first.Value = s.Old.Value
	case action == protocol.ActionKeepTTL && s.Found:
		first.Deadline = s.Old.Deadline
	case action == protocol.ActionIncr:
		if s.Found {
			first.Value, first.Deadline = s.Old.Value, s.Old.Deadline
		}
		var refusal protocol.Outcome
		first.Value, receipt.Sum, refusal = add(s.Table, first, w.Terms)
		if first.Value == nil {
			receipt.Outcome = refusal
			return dst, receipt
		}
	}
	dst, receipt.Version = dst.Append(first), first.Version
	for e := range w.Entries[size:].All() {
		dst = dst.Append(s.stamped(e))
	}
	return dst, receipt
}

func (s Situation) stamped(e protocol.Entry) protocol.Entry {
	if e.Kind == protocol.EntryPut {
		e.Stamp = protocol.Stamp{Version: s.Version, Deadline: e.Deadline.Moved(0, s.Now)}
	}
	return e
}

func met(expect protocol.Expectation, s Situation) bool {
	switch expect {
	case protocol.ExpectAnything:
		return true
	case protocol.ExpectAbsent:
		return !s.Found
	case protocol.ExpectPresent:
		return s.Found
	}
	return s.Found && expect == protocol.ExpectValue(s.Old.Value)
}

// add returns a record's value with a cell increased, or else nil and the reason.
// An empty cell of a text table counts as zero: it is a column that was left out.
func add(table *ring.Table, record protocol.Entry, terms protocol.Terms) (value []byte, sum int64, refusal protocol.Outcome) {
	var cells [][]byte
	size := 0
	err := protocol.EachCell(record.Key, record.Value, func(cell []byte) { cells, size = append(cells, cell), size+len(cell) })
	if err != nil {
		return nil, 0, protocol.NotNumber
	}
	for len(cells) <= terms.Column { // the column was added after the record was put
		cells = append(cells, nil)
	}
	old := cells[terms.Column]
	n, err := strconv.ParseInt(string(old), 10, 64)
	if blank := len(old) == 0 && !table.Bytes; !blank && (err != nil || strconv.FormatInt(n, 10) != string(old)) {
		return nil, 0, protocol.NotNumber
	}
	sum = n + terms.By
	cells[terms.Column] = strconv.AppendInt(nil, sum, 10)
	if (sum < n) != (terms.By < 0) || size-len(old)+len(cells[terms.Column]) > protocol.MaxRecordBytes {
		return nil, 0, protocol.Overflow
	}
	return protocol.AppendRecord(nil, record.Key, cells), sum, 0
}

// Spent reports whether half of an epoch's versions are used up.
func (v *Versions) Spent(epoch ring.Epoch) bool {
	return v.last > protocol.VersionAt(epoch)+protocol.VersionAt(1)/2
}
