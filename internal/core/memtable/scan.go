package memtable

import (
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// A store's Cursor has a cell, the id of one of its pieces, and a slot in that.
const slotBits, idBits = 32, 23

type pieceID uint32

func (s *Store) newID() pieceID {
	s.lastID = s.lastID%(1<<idBits-1) + 1
	return s.lastID
}

func (s *Store) cursor(p piece, slot Cursor) Cursor {
	return (Cursor(cellOf(s.overlay, p.first))<<idBits|Cursor(p.id))<<slotBits | slot
}

// seek returns the piece and the slot that a cursor names. If a merge has replaced
// that piece, the scan of its cell starts over.
func (s *Store) seek(at Cursor) (index int, slot Cursor) {
	cell, id := int(at>>(slotBits+idBits)), pieceID(at>>slotBits&(1<<idBits-1))
	if i := slices.IndexFunc(s.piecesOf(cell), func(p piece) bool { return p.id == id }); i >= 0 {
		return s.firstOf(cell) + i, at & (1<<slotBits - 1)
	}
	return s.firstOf(cell), 0
}

// Scan is Table.Scan over some pieces. It reads memory in order, so it suits copying.
// During or after a cut or a merge it may show a record twice.
func (s *Store) Scan(from Cursor, chosen Places, visit func(protocol.Entry, protocol.Entries) bool) Cursor {
	return s.scan(from, func(p piece) bool { return chosen(p.first) }, visit)
}

func (s *Store) scan(from Cursor, chosen func(piece) bool, visit func(protocol.Entry, protocol.Entries) bool) Cursor {
	more := true
	watch := func(e protocol.Entry, raw protocol.Entries) bool {
		more = visit(e, raw)
		return more
	}
	for i, slot := s.seek(from); i < len(s.pieces); i, slot = i+1, 0 {
		switch p := s.pieces[i]; {
		case p.table == nil || !chosen(p):
		case !more:
			return s.cursor(p, 0)
		default:
			slot = p.table.Scan(slot, watch)
			if slot != 0 {
				return s.cursor(p, slot)
			}
		}
	}
	return 0
}

// Purge does a slice of deleting the records of tables that a view has dropped, and
// returns where to go on, as Scan does.
func (s *Store) Purge(from Cursor, view *ring.View, limit int) Cursor {
	dropped := s.dropped(view)
	for i, p := range s.pieces {
		if p.table != nil && p.table.counts.sum(dropped) == p.table.Len() {
			s.empty(i)
		}
	}
	var deletes protocol.Entries
	next := s.scan(from, func(p piece) bool { return p.table.counts.sum(dropped) > 0 }, func(e protocol.Entry, _ protocol.Entries) bool {
		if _, found := slices.BinarySearch(dropped, e.Table); found {
			deletes = AppendDelete(deletes, e)
		}
		limit--
		return limit > 0
	})
	s.Apply(deletes)
	return next
}
