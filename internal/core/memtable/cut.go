package memtable

import (
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// cut is the splitting of a piece, while it is under way. The upper piece exists from
// the start and takes the new records. The old ones come over a slice at a time, and
// until then are strays in the piece below. The zero value is no cut.
//
// A merge is a cut at the lower piece's own first place. All its records are then strays,
// and it is removed once they have left.
type cut struct {
	upper int
	// from is a slot of the lower piece before which there are no strays.
	from Cursor
	// moving is the records of one slice.
	moving protocol.Entries
}

const (
	// cutSlice is how many records Bound walks in one go.
	cutSlice = 1024
	// Each recordBytes of a large record count as one more record, for they are copied.
	recordBytes = 512
)

// Bound makes the pieces end where a span does.
func (s *Store) Bound(span ring.Span) {
	for _, last := range [...]ring.Place{span.Low, span.High} {
		for done := span.N != 0; !done; {
			done = s.Cut(last, cutSlice)
		}
	}
}

// Cut works towards a piece that ends after this place, on Chord, by walking at most
// limit records. It reports whether that is so now. Until then a choice of pieces
// must not end there.
func (s *Store) Cut(last ring.Place, limit int) (done bool) {
	if s.endsAt(last) {
		return true
	}
	if s.cut.upper == 0 {
		s.cut.upper = s.index(last+1) + 1
		s.pieces = slices.Insert(s.pieces, s.cut.upper, piece{first: last + 1, id: s.newID()})
	}
	s.moveStrays(limit)
	return s.endsAt(last)
}

func (s *Store) endsAt(last ring.Place) bool {
	if s.overlay == ring.Ring {
		return true
	}
	i := s.index(last + 1)
	return s.pieces[i].first == last+1 && (!s.hasStrays(i) || s.isMerging())
}

// Merge works towards pieces that start only where a cell does, or where they are needed,
// by walking at most limit records. It reports whether that is so now.
func (s *Store) Merge(needed Places, limit int) (done bool) {
	for i := 1; i < len(s.pieces) && s.cut.upper == 0; i++ {
		lower, upper := &s.pieces[i-1], &s.pieces[i]
		if cellOf(s.overlay, lower.first) != cellOf(s.overlay, upper.first) || needed(upper.first) {
			continue
		}
		// The smaller table moves. The new ids tell a scan that either may have changed places.
		if upper.table == nil || lower.table != nil && lower.table.Len() > upper.table.Len() {
			lower.table, upper.table = upper.table, lower.table
		}
		lower.id, upper.id = s.newID(), s.newID()
		upper.first, s.cut.upper = lower.first, i
	}
	if s.cut.upper == 0 {
		return true
	}
	s.moveStrays(limit)
	return false
}

func (s *Store) isMerging() bool {
	return s.cut.upper > 0 && s.pieces[s.cut.upper-1].first == s.pieces[s.cut.upper].first
}

func (s *Store) endCut() {
	if s.isMerging() {
		s.pieces = slices.Delete(s.pieces, s.cut.upper-1, s.cut.upper)
	}
	s.cut = cut{}
}

func (s *Store) hasStrays(piece int) bool { return piece == s.cut.upper && piece > 0 }

// pieceOf returns the piece that has a record, or that would take it.
func (s *Store) pieceOf(at Key, table ring.TableID, key []byte) *piece {
	i := s.index(at.Place)
	if s.hasStrays(i) && s.pieces[i-1].table != nil {
		if _, stray := s.pieces[i-1].table.Find(at.Hash, table, key); stray {
			i--
		}
	}
	return &s.pieces[i]
}

// moveStrays moves records only upwards, so a scan that is under way misses none.
func (s *Store) moveStrays(limit int) {
	lower, upper := s.pieces[s.cut.upper-1].table, &s.pieces[s.cut.upper]
	if lower == nil {
		s.endCut()
		return
	}
	s.cut.moving = s.cut.moving[:0]
	s.cut.from = lower.Scan(s.cut.from, func(e protocol.Entry, raw protocol.Entries) bool {
		if ring.Chord.Place(e.Key) >= upper.first {
			s.cut.moving = append(s.cut.moving, raw...)
		}
		limit -= 1 + len(raw)/recordBytes
		return limit > 0
	})
	if upper.table == nil {
		upper.table = s.newTable()
	}
	for e, raw := range s.cut.moving.All() {
		hash := Hash(e.Table, e.Key)
		upper.table.Put(hash, e, raw)
		lower.Delete(hash, e.Table, e.Key)
	}
	if s.cut.from == 0 {
		s.endCut()
	}
}
