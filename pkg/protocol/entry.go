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
	// A put that has a stamp is encoded as one of these two. Its value then opens
	// with the deadline, if there is one, and the version.
	entryVersioned
	entryExpiring
	// EntryPending stores what a transaction in progress keeps beside a key's record,
	// and EntryResolved removes that.
	EntryPending
	EntryResolved
)

// Entry is a kind, then as varints the table and the lengths of key and value,
// then the key and the value.
type Entry struct {
	Kind  EntryKind
	Table ring.TableID
	Key   []byte
	Value []byte
	// Stamp is zero unless the entry is a put.
	Stamp
}

// Append adds an entry to the run.
func (es Entries) Append(e Entry) Entries {
	var space [maxStampBytes]byte
	kind, stamp := e.Kind, space[:0]
	if kind == EntryPut && e.Stamp != (Stamp{}) {
		kind, stamp = e.encode(stamp)
	}
	es = append(es, byte(kind))
	es = binary.AppendUvarint(es, uint64(e.Table))
	es = binary.AppendUvarint(es, uint64(len(e.Key)))
	es = binary.AppendUvarint(es, uint64(len(stamp)+len(e.Value)))
	return append(append(append(es, e.Key...), stamp...), e.Value...)
}

// frame finds where the first entry's key and value start, and where it ends. The
// end is zero if the run is empty or malformed.
func (es Entries) frame() (table ring.TableID, key, value, end int) {
	if len(es) < 4 {
		return 0, 0, 0, 0
	}
	var fields [3]uint64
	key = 1
	for i := range fields {
		n, size := binary.Uvarint(es[key:])
		if size <= 0 {
			return 0, 0, 0, 0
		}
		fields[i], key = n, key+size
	}
	if fields[0] > math.MaxUint32 || max(fields[1], fields[2]) > MaxMessageBytes {
		return 0, 0, 0, 0
	}
	value = key + int(fields[1])
	if end = value + int(fields[2]); end > len(es) {
		return 0, 0, 0, 0
	}
	return ring.TableID(fields[0]), key, value, end
}

// First returns the first entry, pointing into the run, and its encoded size.
// The size is zero if the run is empty or malformed.
func (es Entries) First() (e Entry, size int) {
	table, key, value, end := es.frame()
	if end == 0 {
		return Entry{}, 0
	}
	e.Kind, e.Table, e.Key, e.Value = EntryKind(es[0]), table, es[key:value:value], es[value:end:end]
	if e.Kind == entryVersioned || e.Kind == entryExpiring {
		stamp := e.decode(e.Kind, e.Value)
		if stamp == 0 {
			return Entry{}, 0
		}
		e.Kind, e.Value = EntryPut, e.Value[stamp:]
	}
	return e, end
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

// Valid reports whether the whole run is well formed, and within the limits.
func (es Entries) Valid() bool { return es.check() == nil }

// check returns ErrMalformed, a Failure that names a limit, or nil.
func (es Entries) check() error {
	size := 0
	for e, raw := range es.All() {
		switch {
		case e.Kind < EntryPut || e.Kind > EntryResolved, e.Kind == EntryReceipt && !validReceipt(len(e.Value)):
			return ErrMalformed
		case len(e.Key) > MaxKeyBytes:
			return KeyTooLarge(len(e.Key))
		case len(e.Value) > MaxValueBytes:
			return RecordTooLarge(string(e.Key), len(e.Value))
		}
		size += len(raw)
	}
	if size != len(es) {
		return ErrMalformed
	}
	return nil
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

// Receipt records that a write was carried out, or refused for good. It travels
// with the records, so that a retry gets the first outcome from whichever peer
// owns the key by then.
type Receipt struct {
	WriteID
	Place   ring.Place
	Outcome Outcome
	// Version and Sum are those of the Answer.
	Version Version
	Sum     int64
}

// receiptBytes is the size of a receipt up to its outcome. The version and the sum
// follow, eight bytes each, unless they are zero.
const receiptBytes = 4*8 + 1

func validReceipt(size int) bool {
	return size == receiptBytes || size == receiptBytes+8 || size == receiptBytes+16
}

// AppendReceipt adds a receipt to the run.
func (es Entries) AppendReceipt(r Receipt) Entries {
	es = append(es, byte(EntryReceipt), 0, 0, 0)
	start := len(es)
	for _, n := range [...]uint64{uint64(r.Session), r.Seq, r.Floor, uint64(r.Place)} {
		es = binary.BigEndian.AppendUint64(es, n)
	}
	es = append(es, byte(r.Outcome))
	if r.Version != 0 || r.Sum != 0 {
		es = binary.BigEndian.AppendUint64(es, uint64(r.Version))
	}
	if r.Sum != 0 {
		es = binary.BigEndian.AppendUint64(es, uint64(r.Sum))
	}
	es[start-1] = byte(len(es) - start)
	return es
}

// Receipt decodes a valid entry of kind EntryReceipt.
func (e Entry) Receipt() Receipt {
	word := func(at int) uint64 {
		if at >= len(e.Value) {
			return 0
		}
		return binary.BigEndian.Uint64(e.Value[at:])
	}
	return Receipt{
		WriteID: WriteID{Session: Session(word(0)), Seq: word(8), Floor: word(16)},
		Place:   ring.Place(word(24)),
		Outcome: Outcome(e.Value[32]),
		Version: Version(word(receiptBytes)),
		Sum:     int64(word(receiptBytes + 8)),
	}
}
