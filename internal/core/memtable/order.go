package memtable

import (
	"bytes"
	"cmp"
	"slices"
	"sort"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// order is a table's slots by named table and key. It is made when someone lists
// records in order, and costs memory and time only until they have stopped.
type order struct {
	slots []uint32
	// wanted is set if it was read since the last Age.
	wanted bool
}

// maxOrdered is the most records in a piece that are sorted in one go. No request is
// answered meanwhile, so this is the longest slice of work that a peer does.
const maxOrdered = 1 << 18

// rank is where a key is in the order, or would be.
func (t *Table) rank(table ring.TableID, key []byte) int {
	return sort.Search(len(t.order.slots), func(i int) bool {
		e := t.inSlot(t.order.slots[i])
		return cmp.Or(cmp.Compare(e.Table, table), bytes.Compare(e.Key, key)) >= 0
	})
}

func (t *Table) sort() {
	type keyed struct {
		key   []byte
		table ring.TableID
		slot  uint32
	}
	all := make([]keyed, 0, t.length)
	for slot, l := range t.slots {
		if l != 0 {
			e := t.inSlot(uint32(slot))
			all = append(all, keyed{e.Key, e.Table, uint32(slot)})
		}
	}
	slices.SortFunc(all, func(a, b keyed) int { return cmp.Or(cmp.Compare(a.table, b.table), bytes.Compare(a.key, b.key)) })
	t.order = &order{slots: make([]uint32, len(all))}
	for i, k := range all {
		t.order.slots[i] = k.slot
	}
}

// ascend shows a named table's records in order, from a key on, until visit returns false.
func (t *Table) ascend(table ring.TableID, from []byte, visit func(protocol.Entry) bool) {
	t.order.wanted = true
	for _, slot := range t.order.slots[t.rank(table, from):] {
		if e := t.inSlot(slot); e.Table != table || !visit(e) {
			return
		}
	}
}

// CanAscend reports whether Ascend can go on from a position, with no piece too large to sort.
func (s *Store) CanAscend(from Position, chosen Places) bool {
	for t := range s.Tables(chosen) {
		if t.order == nil && t.Len() > maxOrdered {
			return false
		}
	}
	return from == startOf(from.cell())
}

// Ascend is List by whole cells. In each piece it shows a named table's records in order
// of key, from a key on, until visit returns false. It stops once it has had to sort limit
// records, and also returns how many of that table the pieces have in all.
func (s *Store) Ascend(from Position, chosen Places, table ring.TableID, key []byte, limit int, visit func(protocol.Entry) bool) (next Position, records int) {
	for cell := from.cell(); cell < cellCount(s.overlay); cell++ {
		pieces := slices.DeleteFunc(slices.Clone(s.piecesOf(cell)), func(p piece) bool {
			return p.table == nil || p.table.Count(table) == 0 || !chosen(p.first)
		})
		if limit <= 0 && slices.ContainsFunc(pieces, func(p piece) bool { return p.table.order == nil }) {
			return startOf(cell), records
		}
		for _, p := range pieces {
			if p.table.order == nil {
				p.table.sort()
				limit -= p.table.Len()
			}
			p.table.ascend(table, key, visit)
			records += p.table.Count(table)
		}
	}
	return 0, records
}

// Age forgets the receipts and the orders that have not been needed since the last call.
func (s *Store) Age() {
	s.Receipts.Age()
	for t := range s.Tables(Everywhere) {
		if t.order != nil && t.order.wanted {
			t.order.wanted = false
		} else {
			t.order = nil
		}
	}
}
