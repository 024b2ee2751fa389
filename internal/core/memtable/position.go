package memtable

import (
	"math"
	"math/bits"
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Position is where a record comes in a client's scan of its table. It follows from the
// overlay, the table's id and the key alone. So every holder agrees on it, in every view,
// and a scan can go on from a position whatever has changed. Clients work it out too,
// which makes it a part of the protocol. From the top, its bits are:
//
//	 9  the cell: the pos on Ring, or the first 7 bits of the identifier on Chord
//	12  the stripe: the first 12 bits of the record's Hash, in reverse
//	16  the next 16 bits of the Hash
//
// A piece's index is nearly sorted by Hash, so a stripe is a short stretch of it, and
// reading in this order needs no sorted copy. The stripes come in reverse for the sake of
// whoever loads a scan's output: records that arrived in order of Hash would all crowd
// into one end of an index that is still small.
//
// A few records share their position. A page has all of those, or none.
type Position uint64

const (
	stripeBits = 12
	inStripe   = 16
	inCell     = stripeBits + inStripe
	// PositionBits is the size of a Position.
	PositionBits = 9 + inCell
)

func cellOf(overlay ring.Overlay, place ring.Place) int {
	if overlay == ring.Ring {
		return int(place)
	}
	return int(place >> (64 - cellBits))
}

func cellCount(overlay ring.Overlay) int {
	if overlay == ring.Ring {
		return ring.Positions
	}
	return 1 << cellBits
}

func startOf(cell int) Position { return Position(cell) << inCell }

func (p Position) cell() int { return int(p >> inCell) }

func positionIn(cell int, hash uint32) Position {
	stripe := bits.Reverse32(hash) & (1<<stripeBits - 1)
	return startOf(cell) | Position(stripe)<<inStripe | Position(hash<<stripeBits>>(32-inStripe))
}

// Position returns where the record comes in a scan.
func (k Key) Position(overlay ring.Overlay) Position {
	return positionIn(cellOf(overlay, k.Place), k.Hash)
}

// NextIn returns the first position from p on that a record of a span can have, if any.
func (p Position) NextIn(overlay ring.Overlay, span ring.Span) (Position, bool) {
	for cell := p.cell(); cell < cellCount(overlay); cell++ {
		touches := span.Contains(ring.Place(cell))
		if overlay == ring.Chord {
			touches = span.Contains(ring.Place(cell)<<(64-cellBits)) || cellOf(overlay, span.Low+1) == cell
		}
		if touches {
			return max(p, startOf(cell)), true
		}
	}
	return 0, false
}

const (
	// fewRecords in a cell are sorted all at once, which is quicker than trying every stripe.
	fewRecords = 256
	// listedTogether is how many records are found before any is read, so that their
	// waits for memory overlap.
	listedTogether = 64
)

// listing is the records that List has found, and will show next.
type listing struct {
	// entries start with the records. Each of order is a position in the cell, and then
	// an index into entries.
	entries []protocol.Entries
	order   []uint64
}

// List shows the records in some pieces by position, from one on, until visit returns
// false. It passes over the pieces that have no record of a table, but shows the other
// tables' records in the rest. It returns where to go on, or zero at the end.
func (s *Store) List(from Position, chosen Places, table ring.TableID, visit func(protocol.Entry, protocol.Entries) bool) Position {
	var tables []*Table
	var found listing
	for cell := from.cell(); cell < cellCount(s.overlay); cell++ {
		records := 0
		tables = tables[:0]
		for _, p := range s.piecesOf(cell) {
			if p.table != nil && p.table.Count(table) > 0 && chosen(p.first) {
				tables, records = append(tables, p.table), records+p.table.Len()
			}
		}
		for at := max(from, startOf(cell)); records > 0 && at.cell() == cell; {
			at = found.gather(tables, records, at)
			s.prefetched += found.prefetch()
			next := found.show(visit)
			if next != 0 {
				return startOf(cell) + next
			}
		}
	}
	return 0
}

// gather finds the next few records of a cell's tables, and returns the position after them.
func (l *listing) gather(tables []*Table, records int, from Position) Position {
	l.entries, l.order = l.entries[:0], l.order[:0]
	first, cell := from-startOf(from.cell()), from.cell()
	add := func(low, high uint32) {
		for _, t := range tables {
			t.between(low, high, func(hash, slot uint32) {
				if at := positionIn(0, hash); at >= first {
					l.order = append(l.order, uint64(at)<<32|uint64(len(l.entries)))
					l.entries = append(l.entries, t.arena.at(t.slots[slot]))
				}
			})
		}
	}
	stripe := uint32(first >> inStripe)
	if records <= fewRecords {
		add(0, math.MaxUint32)
		stripe = 1 << stripeBits
	}
	for ; stripe < 1<<stripeBits && len(l.entries) < listedTogether; stripe++ {
		low := bits.Reverse32(stripe)
		add(low, low|math.MaxUint32>>stripeBits)
	}
	slices.Sort(l.order)
	return startOf(cell) + Position(stripe)<<inStripe
}

func (l *listing) prefetch() (sum byte) {
	for _, entry := range l.entries {
		sum += entry[0] + entry[min(cacheLine, len(entry)-1)]
	}
	return sum
}

// show returns zero if visit wants more. Otherwise it goes on to the last record of the
// same position, and returns the position in the cell after that.
func (l *listing) show(visit func(protocol.Entry, protocol.Entries) bool) (next Position) {
	for _, item := range l.order {
		at, raw := Position(item>>32), l.entries[uint32(item)]
		if next != 0 && at >= next {
			break
		}
		e, size := raw.First()
		more := visit(e, raw[:size])
		if !more {
			next = at + 1
		}
	}
	return next
}

// between shows the index's elements whose hashes are from low to high. They lie from the
// home of low up to the first gap after the home of high.
func (t *Table) between(low, high uint32, visit func(hash, slot uint32)) {
	i := t.home(low)
	homes := t.home(high) - i
	for step := 0; step < len(t.index) && (step < homes || t.index[i] != 0); step, i = step+1, t.next(i) {
		if hash := uint32(t.index[i] >> 32); t.index[i] != 0 && low <= hash && hash <= high {
			visit(hash, uint32(t.index[i])-1)
		}
	}
}
