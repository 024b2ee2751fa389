package memtable

import (
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// maxUses is how many turns of the hand a record can outlast with no further use.
const maxUses = 3

// clock chooses which of a table's records to evict, by the CLOCK algorithm. Its hand
// goes round the slots, takes one use off each record, and stops at one that has none.
type clock struct {
	// uses reaches to the last slot that has been used.
	uses []uint8
	hand int
}

func (c *clock) forget(slot uint32) {
	if int(slot) < len(c.uses) {
		c.uses[slot] = 0
	}
}

// Use notes that a client has read or written a record of a cache.
func (s *Store) Use(at Key, table ring.TableID, key []byte) {
	t := s.pieceOf(at, table, key).table
	if t == nil {
		return
	}
	if i, _, found := t.find(at.Hash, table, key); found {
		c, slot := &t.clock, int(uint32(t.index[i])-1)
		c.uses = append(c.uses, make([]uint8, max(slot+1-len(c.uses), 0))...)
		c.uses[slot] = min(c.uses[slot]+1, maxUses)
	}
}

// nextVictim moves the hand to the next record of a cache that has no use left. It
// looks at no more than budget slots, and takes them off.
func (t *Table) nextVictim(caches []ring.TableID, budget *int) (protocol.Entry, bool) {
	for c := &t.clock; *budget > 0 && len(t.slots) > 0; {
		slot := c.hand % len(t.slots)
		c.hand, *budget = slot+1, *budget-1
		switch {
		case t.slots[slot] == 0:
		case slot < len(c.uses) && c.uses[slot] > 0:
			c.uses[slot]--
		default:
			if e := t.inSlot(uint32(slot)); slices.Contains(caches, e.Table) {
				return e, true
			}
		}
	}
	return protocol.Entry{}, false
}

// evictionSlots is the most slots that one call of Evict looks at.
const evictionSlots = 16384

// Evict deletes little-used records of caches from some pieces, until it has freed so
// many bytes or has done a slice of work. It appends a delete entry for each to dst.
func (s *Store) Evict(dst protocol.Entries, chosen Places, caches []ring.TableID, bytes int64, random *rand.Rand) protocol.Entries {
	// Each piece has a hand of its own, and is drawn by its share of the records.
	var tables []*Table
	var sums []int
	total := 0
	for t := range s.Tables(chosen) {
		if records := t.counts.sum(caches); records > 0 {
			total += records
			tables, sums = append(tables, t), append(sums, total)
		}
	}
	for goal, budget := s.bytes-bytes, evictionSlots; s.bytes > goal && budget > 0 && total > 0; budget-- {
		t := tables[sort.SearchInts(sums, 1+random.IntN(total))]
		if t.counts.sum(caches) == 0 {
			continue
		}
		if e, found := t.nextVictim(caches, &budget); found {
			start := len(dst)
			dst = AppendDelete(dst, e)
			s.Apply(dst[start:])
		}
	}
	return dst
}
