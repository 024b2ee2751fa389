package protocol

import (
	"encoding/binary"
	"iter"
	"math"

	"github.com/ringdht/ringdht/pkg/ring"
)

// Entries is a run of entries: the one form in which records are written,
// replicated, handed over and kept on disk.
type Entries []byte

// EntryKind says what an entry does.
type EntryKind uint8

// The kinds of entry.
const (
	EntryPut EntryKind = iota + 1
	EntryDelete
	// EntryReceipt has no key. Its value is a Receipt.
	EntryReceipt
)

// Entry is a kind, then as varints the table and the lengths of key and value,
// then the key and the value.
type Entry struct {
	Kind  EntryKind
	Table ring.TableID
	Key   []byte
	Value []byte
}

// Append adds an entry to the run.
func (es Entries) Append(e Entry) Entries {
	es = append(es, byte(e.Kind))
	es = binary.AppendUvarint(es, uint64(e.Table))
	es = binary.AppendUvarint(es, uint64(len(e.Key)))
	es = binary.AppendUvarint(es, uint64(len(e.Value)))
	return append(append(es, e.Key...), e.Value...)
}

// First returns the first entry, pointing into the run, and its encoded size.
// The size is zero if the run is empty or malformed.
func (es Entries) First() (Entry, int) {
	if len(es) < 4 {
		return Entry{}, 0
	}
	var fields [3]uint64
	at := 1
	for i := range fields {
		n, size := binary.Uvarint(es[at:])
		if size <= 0 {
			return Entry{}, 0
		}
		fields[i], at = n, at+size
	}
	table, keySize, valueSize := fields[0], fields[1], fields[2]
	if table > math.MaxUint32 || keySize > MaxKeyBytes || valueSize > MaxValueBytes {
		return Entry{}, 0
	}
	mid := at + int(keySize)
	end := mid + int(valueSize)
	if end > len(es) {
		return Entry{}, 0
	}
	return Entry{Kind: EntryKind(es[0]), Table: ring.TableID(table), Key: es[at:mid:mid], Value: es[mid:end:end]}, end
}

// All yields each entry with its encoding, up to the first malformed one.
func (es Entries) All() iter.Seq2[Entry, Entries] {
	return func(yield func(Entry, Entries) bool) {
		for {
			e, size := es.First()
			if size == 0 || !yield(e, es[:size]) {
				return
			}
			es = es[size:]
		}
	}
}

// Valid reports whether the whole run is well formed.
func (es Entries) Valid() bool {
	size := 0
	for e, raw := range es.All() {
		if e.Kind < EntryPut || e.Kind > EntryReceipt || e.Kind == EntryReceipt && len(e.Value) != receiptBytes {
			return false
		}
		size += len(raw)
	}
	return size == len(es)
}

// Place returns where an entry belongs. A receipt goes where its write went.
func (e Entry) Place(overlay ring.Overlay) ring.Place {
	if e.Kind == EntryReceipt {
		return e.Receipt().Place
	}
	return overlay.Place(e.Key)
}

// Session identifies one client's run of writes.
type Session uint64

// WriteID identifies a write across retries and changes of owner.
type WriteID struct {
	Session Session
	Seq     uint64
	// Floor is the lowest Seq for which the client still waits. Holders forget
	// the receipts below it, and ignore late copies of those writes.
	Floor uint64
}

// Receipt records that a write was carried out. It travels with the records, so
// that a retry gets the first outcome from whichever peer owns the key by then.
type Receipt struct {
	WriteID
	Place   ring.Place
	Outcome Outcome
}

const receiptBytes = 4*8 + 1

// AppendReceipt adds a receipt to the run.
func (es Entries) AppendReceipt(r Receipt) Entries {
	es = append(es, byte(EntryReceipt), 0, 0, receiptBytes)
	for _, n := range [...]uint64{uint64(r.Session), r.Seq, r.Floor, uint64(r.Place)} {
		es = binary.BigEndian.AppendUint64(es, n)
	}
	return append(es, byte(r.Outcome))
}

// Receipt decodes a valid entry of kind EntryReceipt.
func (e Entry) Receipt() Receipt {
	word := func(i int) uint64 { return binary.BigEndian.Uint64(e.Value[8*i:]) }
	return Receipt{
		WriteID: WriteID{Session: Session(word(0)), Seq: word(1), Floor: word(2)},
		Place:   ring.Place(word(3)),
		Outcome: Outcome(e.Value[32]),
	}
}
