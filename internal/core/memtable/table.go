// Package memtable is a peer's local table: its records, in memory that the garbage
// collector need not scan. It knows nothing of the network,
// and is not safe for concurrent use.
package memtable

import (
	"bytes"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// RecordOverhead is roughly what a record costs beyond its entry, in bytes.
const RecordOverhead = 28

// Table maps whole keys to records in constant time, however many of them share
// a pos. The zero value is empty.
type Table struct {
	// A record keeps its slot for as long as it exists, which gives scans a
	// cursor that writes do not disturb.
	slots []location
	free  []uint32
	// index is open-addressed. An element is a key's 32-bit hash and its slot plus one.
	index []uint64
	arena arena
	// counts are its own, and totals its store's, if it has one.
	counts    counts
	totals    *counts
	length    int
	deadlines deadlines
	clock     clock
	// order is nil unless someone has lately listed the records in order.
	order *order
}

// Hash is the hash by which a table finds a key.
func Hash(table ring.TableID, key []byte) uint32 { return mix(table, xxhash.Sum64(key)) }

func mix(table ring.TableID, keyHash uint64) uint32 {
	return uint32(keyHash) ^ uint32(table)*0x9e3779b1
}

// Len is the number of records.
func (t *Table) Len() int { return t.length }

// Bytes is the memory that the records take.
func (t *Table) Bytes() int64 { return t.arena.live + int64(t.length)*(RecordOverhead-slotBytes) }

// home is where the search for a hash starts. The index may have any size, so that it
// can grow by less than double.
func (t *Table) home(hash uint32) int { return int(uint64(hash) * uint64(len(t.index)) >> 32) }

func (t *Table) next(i int) int {
	if i+1 == len(t.index) {
		return 0
	}
	return i + 1
}

func (t *Table) inSlot(slot uint32) protocol.Entry {
	e, _ := t.arena.at(t.slots[slot]).First()
	return e
}

// find returns where a key is in the index, or the empty place where it would go.
func (t *Table) find(hash uint32, table ring.TableID, key []byte) (int, protocol.Entry, bool) {
	for i := t.home(hash); len(t.index) > 0; i = t.next(i) {
		element := t.index[i]
		if element == 0 {
			return i, protocol.Entry{}, false
		}
		if uint32(element>>32) == hash {
			if e := t.inSlot(uint32(element) - 1); e.Table == table && bytes.Equal(e.Key, key) {
				return i, e, true
			}
		}
	}
	return 0, protocol.Entry{}, false
}

// Find returns a record, which is valid until the next change. It may be due.
func (t *Table) Find(hash uint32, table ring.TableID, key []byte) (protocol.Entry, bool) {
	_, e, found := t.find(hash, table, key)
	return e, found
}

// Put stores a put entry, given with its encoding, in place of the key's record.
func (t *Table) Put(hash uint32, e protocol.Entry, raw protocol.Entries) {
	if 5*(t.length+1) > 4*len(t.index) {
		t.resize(max(len(t.index)+len(t.index)/2, minIndex))
	}
	i, _, found := t.find(hash, e.Table, e.Key)
	if found {
		slot := uint32(t.index[i]) - 1
		old := t.slots[slot]
		t.deadlines.note(slot, e.Deadline)
		if !t.arena.overwrite(old, raw) {
			t.tally(e.Table, 0, len(raw)-t.arena.sizeAt(old))
			t.slots[slot] = t.arena.add(slot, raw)
			t.arena.release(old, t.slots)
		}
		return
	}
	slot := uint32(len(t.slots))
	if last := len(t.free) - 1; last >= 0 {
		slot, t.free = t.free[last], t.free[:last]
	} else {
		t.slots = append(t.slots, 0)
	}
	t.slots[slot] = t.arena.add(slot, raw)
	t.deadlines.note(slot, e.Deadline)
	t.index[i] = uint64(hash)<<32 | uint64(slot+1)
	if t.length >= maxOrdered { // keeping it up would slow every write
		t.order = nil
	}
	if t.order != nil {
		t.order.slots = slices.Insert(t.order.slots, t.rank(e.Table, e.Key), slot)
	}
	t.tally(e.Table, 1, len(raw))
	t.length++
}

// Delete removes a record, if there is one.
func (t *Table) Delete(hash uint32, table ring.TableID, key []byte) {
	hole, _, found := t.find(hash, table, key)
	if !found {
		return
	}
	if t.order != nil {
		i := t.rank(table, key)
		t.order.slots = slices.Delete(t.order.slots, i, i+1)
	}
	slot := uint32(t.index[hole]) - 1
	old := t.slots[slot]
	t.slots[slot], t.free = 0, append(t.free, slot)
	t.tally(table, -1, -t.arena.sizeAt(old))
	t.arena.release(old, t.slots)
	t.clock.forget(slot)
	t.length--
	// Shift back the elements that had probed past the hole.
	behind := func(i, from int) int { return (i - from + len(t.index)) % len(t.index) }
	for i := t.next(hole); t.index[i] != 0; i = t.next(i) {
		if behind(i, t.home(uint32(t.index[i]>>32))) >= behind(i, hole) {
			t.index[hole], hole = t.index[i], i
		}
	}
	t.index[hole] = 0
	switch {
	case len(t.index) <= minShrunkIndex:
	case t.length == 0:
		*t = Table{totals: t.totals, arena: arena{prefault: t.arena.prefault}}
	case 16*t.length < len(t.index) && len(t.index) >= 8*minShrunkIndex:
		t.resize(len(t.index) / 4)
	}
}

// Sizes of the index: the first, and the one up to which it is not worth shrinking.
const minIndex, minShrunkIndex = 16, 256

func (t *Table) resize(size int) {
	old := t.index
	t.index = make([]uint64, size)
	for _, element := range old {
		if element == 0 {
			continue
		}
		i := t.home(uint32(element >> 32))
		for t.index[i] != 0 {
			i = t.next(i)
		}
		t.index[i] = element
	}
}

// Cursor says where a peer's own scan goes on. A scan starts at zero and is over at zero.
// Clients use a Position instead.
type Cursor uint64

// Scan shows records to visit, from a cursor on, until visit returns false. It
// returns where to go on. A record that exists throughout a scan is seen once.
func (t *Table) Scan(from Cursor, visit func(protocol.Entry, protocol.Entries) bool) Cursor {
	for slot := from; slot < Cursor(len(t.slots)); slot++ {
		if t.slots[slot] == 0 {
			continue
		}
		raw := t.arena.at(t.slots[slot])
		e, size := raw.First()
		if !visit(e, raw[:size]) {
			return (slot + 1) % Cursor(len(t.slots))
		}
	}
	return 0
}
