package memtable

import (
	"iter"
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// cellBits makes 128 cells of Chord's circle. More would make a cut shorter, and
// leave more blocks half empty.
const cellBits = 7

// Store is all that a peer holds, in pieces by place: a Table for each position on
// Ring, and for each cell of the circle on Chord. A cell is cut where a span ends,
// so every piece lies in one span, and a span is counted, scanned or dropped by its
// pieces. They are merged again once no span ends between them. Only a cut or a merge
// walks records, those of one piece, and it can be made in slices.
type Store struct {
	Receipts Receipts
	Pending  Pending
	overlay  ring.Overlay
	prefault Prefault
	// pieces ascend by place. Each cell starts one.
	pieces []piece
	lastID pieceID
	counts counts
	cut    cut
	floors map[ring.TableID]protocol.Version
	bytes  int64
	length int
	// creations is nil until Creations is called.
	creations *[creationBuckets]uint32
	// changes and their keys are Apply's. prefetched keeps the compiler from dropping the
	// reads of Prefetch.
	changes    []change
	keys       []Key
	prefetched byte
}

type piece struct {
	first ring.Place
	// id tells the pieces of a cell apart. A cell starts out as piece zero.
	id pieceID
	// table is nil while the piece is empty.
	table *Table
}

// Places chooses pieces by their first place.
type Places func(ring.Place) bool

// Everywhere chooses every piece.
func Everywhere(ring.Place) bool { return true }

// NewStore makes an empty store. prefault may be nil.
func NewStore(overlay ring.Overlay, prefault Prefault) *Store {
	count, shift := ring.Positions, 0
	if overlay == ring.Chord {
		count, shift = 1<<cellBits, 64-cellBits
	}
	s := &Store{overlay: overlay, prefault: prefault, pieces: make([]piece, count)}
	for i := range s.pieces {
		s.pieces[i].first = ring.Place(i) << shift
	}
	return s
}

func (s *Store) newTable() *Table {
	return &Table{totals: &s.counts, arena: arena{prefault: s.prefault}}
}

// Bytes is the memory that the records take.
func (s *Store) Bytes() int64 { return s.bytes + s.Pending.table.Bytes() }

// EntryBytes is the size of the records as entries.
func (s *Store) EntryBytes() int64 { return s.Bytes() - int64(s.length+s.Pending.Len())*RecordOverhead }

func (s *Store) index(place ring.Place) int {
	if s.overlay == ring.Ring {
		return int(place)
	}
	i := cellOf(s.overlay, place)
	for i+1 < len(s.pieces) && s.pieces[i+1].first <= place {
		i++
	}
	return i
}

// firstOf returns the index of a cell's first piece, or the number of pieces after the last cell.
func (s *Store) firstOf(cell int) int {
	i := min(cell, len(s.pieces))
	for i < len(s.pieces) && cellOf(s.overlay, s.pieces[i].first) < cell {
		i++
	}
	return i
}

func (s *Store) piecesOf(cell int) []piece { return s.pieces[s.firstOf(cell):s.firstOf(cell+1)] }

// Pieces is the number of pieces, empty or not.
func (s *Store) Pieces() int { return len(s.pieces) }

// Key is a record's address, worked out once.
type Key struct {
	Place ring.Place
	Hash  uint32
}

// KeyOf hashes a key.
func KeyOf(overlay ring.Overlay, table ring.TableID, key []byte) Key {
	place := overlay.Place(key)
	if overlay == ring.Chord {
		return Key{Place: place, Hash: mix(table, uint64(place))}
	}
	return Key{Place: place, Hash: Hash(table, key)}
}

// KeyOf hashes a key for the store's overlay.
func (s *Store) KeyOf(table ring.TableID, key []byte) Key { return KeyOf(s.overlay, table, key) }

// Find returns a record, which is valid until the next change. It may be due.
func (s *Store) Find(at Key, table ring.TableID, key []byte) (protocol.Entry, bool) {
	if t := s.pieceOf(at, table, key).table; t != nil {
		e, found := t.Find(at.Hash, table, key)
		if found && s.floors != nil {
			e.Version = max(e.Version, s.Floor(table))
		}
		return e, found
	}
	return protocol.Entry{}, false
}

// Prefetch brings records into the processor's cache. A lookup waits for memory three
// times, one after the other; done for many keys in a tight loop, each of those
// waits overlaps with the others.
func (s *Store) Prefetch(keys []Key) {
	var (
		tables [64]*Table
		hashes [64]uint32
		found  [64]uint64
		n      int
	)
	for _, k := range keys[:min(len(keys), len(found))] {
		if t := s.pieces[s.index(k.Place)].table; t != nil && len(t.index) > 0 {
			tables[n], hashes[n], found[n] = t, k.Hash, t.index[t.home(k.Hash)]
			n++
		}
	}
	for i, t := range tables[:n] {
		for at := t.home(hashes[i]); found[i] != 0 && uint32(found[i]>>32) != hashes[i]; {
			at = t.next(at)
			found[i] = t.index[at]
		}
	}
	for i, t := range tables[:n] {
		if found[i] != 0 {
			found[i] = uint64(t.slots[uint32(found[i])-1])
		}
	}
	for i, t := range tables[:n] {
		if found[i] != 0 {
			entry := t.arena.at(location(found[i]))
			s.prefetched += entry[0] + entry[min(cacheLine, len(entry)-1)] + entry[min(2*cacheLine, len(entry)-1)]
		}
	}
}

const cacheLine = 64

// count adds a table to the totals, or with a sign of -1 takes it off.
func (s *Store) count(t *Table, sign int) {
	s.bytes, s.length = s.bytes+int64(sign)*t.Bytes(), s.length+sign*t.Len()
}

// change is a put or a delete, with its encoding.
type change struct {
	protocol.Entry
	raw protocol.Entries
}

// prefetchedTogether is how many changes are gathered before they are applied.
const prefetchedTogether = 32

// Apply carries out entries, and returns the earliest deadline among them, or Never.
func (s *Store) Apply(entries protocol.Entries) protocol.Millis {
	earliest := Never
	for e, raw := range entries.All() {
		switch e.Kind {
		case protocol.EntryReceipt:
			s.Receipts.Add(e.Receipt())
			continue
		case protocol.EntryPending, protocol.EntryResolved:
			s.Pending.apply(e, raw)
			continue
		}
		if e.Deadline != 0 {
			earliest = min(earliest, e.Deadline)
		}
		s.changes, s.keys = append(s.changes, change{e, raw}), append(s.keys, KeyOf(s.overlay, e.Table, e.Key))
		if len(s.changes) == prefetchedTogether {
			s.applyChanges()
		}
	}
	s.applyChanges()
	return earliest
}

func (s *Store) applyChanges() {
	if len(s.keys) > 1 {
		s.Prefetch(s.keys)
	}
	for i, at := range s.keys {
		c := &s.changes[i]
		p := s.pieceOf(at, c.Table, c.Key)
		if p.table == nil {
			p.table = s.newTable()
		}
		before := p.table.Len()
		s.count(p.table, -1)
		if c.Kind == protocol.EntryDelete {
			p.table.Delete(at.Hash, c.Table, c.Key)
		} else {
			p.table.Put(at.Hash, c.Entry, c.raw)
		}
		s.count(p.table, 1)
		if s.creations != nil && p.table.Len() > before {
			s.creations[at.Hash%creationBuckets]++
		}
	}
	clear(s.changes)
	s.changes, s.keys = s.changes[:0], s.keys[:0]
}

// Take moves some pieces into a new store, and forgets their receipts.
func (s *Store) Take(chosen Places) *Store {
	taken := &Store{overlay: s.overlay, pieces: slices.Clone(s.pieces), lastID: s.lastID, cut: cut{upper: s.cut.upper}}
	for i, p := range s.pieces {
		if p.table != nil && chosen(p.first) {
			taken.count(p.table, 1)
		} else {
			taken.pieces[i].table = nil
		}
	}
	s.Clear(chosen)
	for t := range taken.Tables(Everywhere) {
		t.totals = &taken.counts
		for _, c := range t.counts {
			taken.counts.add(c.table, c.records, c.bytes)
		}
	}
	return taken
}

// Clear drops some pieces, with their receipts and what is pending there.
func (s *Store) Clear(chosen Places) {
	for i, p := range s.pieces {
		if p.table != nil && chosen(p.first) {
			s.empty(i)
		}
	}
	s.Receipts.drop(chosen)
	s.Apply(s.ResolveAll(chosen))
}

// empty drops a piece's records.
func (s *Store) empty(piece int) {
	t := s.pieces[piece].table
	s.count(t, -1)
	for _, c := range t.counts {
		s.counts.add(c.table, -c.records, -c.bytes)
	}
	s.pieces[piece].table = nil
}

// Tables yields the tables of some pieces, to be read.
func (s *Store) Tables(chosen Places) iter.Seq[*Table] {
	return func(yield func(*Table) bool) {
		for _, p := range s.pieces {
			if p.table != nil && chosen(p.first) && !yield(p.table) {
				return
			}
		}
	}
}

// Sweep is Table.Sweep on the first of some pieces in which something may be due. It
// also returns a time before which nothing more is due in any of them.
func (s *Store) Sweep(dst protocol.Entries, chosen Places, now protocol.Millis, limit int) (protocol.Entries, protocol.Millis) {
	earliest, start := Never, len(dst)
	for t := range s.Tables(chosen) {
		if len(dst) == start && limit > 0 && t.Earliest() <= now {
			s.count(t, -1)
			dst, limit = t.Sweep(dst, now, limit), limit-groupSlots
			s.count(t, 1)
		}
		earliest = min(earliest, t.Earliest())
	}
	return dst, earliest
}
