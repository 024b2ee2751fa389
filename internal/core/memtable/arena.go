package memtable

import (
	"encoding/binary"

	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// slotBytes precede each entry, so that a block can be walked and its live
	// entries told from its dead ones.
	slotBytes     = 4
	minBlockBytes = 512
	maxBlockBytes = 256 << 10
	// An entry of largeBytes gets a block to itself, which is freed with it.
	largeBytes = 8 << 10
	// Once there are slabAfterBytes of those, as in a file, they share slabs instead.
	// A slab can have huge pages; faulting in small ones is half the cost of an upload.
	slabAfterBytes = 2 << 20
	maxSlabBytes   = 8 << 20
)

// location is a block's index plus one, and an offset in it. Zero is nowhere.
type location uint64

func locate(block, offset int) location { return location(block+1)<<32 | location(offset) }

func (l location) block() int  { return int(l>>32) - 1 }
func (l location) offset() int { return int(uint32(l)) }

type block struct {
	data []byte
	live int
}

// arena packs entries into large blocks. A block that is more than half dead is
// emptied into the open one, so full blocks hold at most twice what is live.
type arena struct {
	blocks []block
	spare  []int
	// open and slab are the indexes, plus one, of the blocks that take new small
	// and large entries.
	open, slab int
	// live counts the bytes of all entries, and large those of the large ones.
	live, large int64
}

// at returns the bytes that start with the entry at l.
func (a *arena) at(l location) protocol.Entries {
	return a.blocks[l.block()].data[l.offset()+slotBytes:]
}

func (a *arena) overwrite(l location, raw protocol.Entries) bool {
	old := a.at(l)
	if _, size := old.First(); size != len(raw) {
		return false
	}
	copy(old, raw)
	return true
}

func (a *arena) add(slot uint32, raw protocol.Entries) location {
	size := slotBytes + len(raw)
	i := a.blockFor(size)
	b := &a.blocks[i]
	l := locate(i, len(b.data))
	b.data = append(binary.LittleEndian.AppendUint32(b.data, slot), raw...)
	a.count(b, size, 1)
	return l
}

// count adds an entry of a size to the totals, or with a sign of -1 takes it off.
func (a *arena) count(b *block, size, sign int) {
	b.live += sign * size
	a.live += int64(sign * size)
	if size >= largeBytes {
		a.large += int64(sign * size)
	}
}

func (a *arena) blockFor(size int) int {
	fits := func(open int) bool {
		return open > 0 && cap(a.blocks[open-1].data)-len(a.blocks[open-1].data) >= size
	}
	switch {
	case size < largeBytes:
		if !fits(a.open) {
			a.reopen(&a.open, max(size, int(min(max(a.live/16, minBlockBytes), maxBlockBytes))))
		}
		return a.open - 1
	case fits(a.slab):
	case a.large < slabAfterBytes:
		return a.newBlock(size)
	default:
		a.reopen(&a.slab, max(size, int(min(a.large, maxSlabBytes))))
		preferHugePages(a.blocks[a.slab-1].data)
	}
	return a.slab - 1
}

// reopen replaces an open block. No release would come to free an empty one.
func (a *arena) reopen(open *int, size int) {
	if old := *open - 1; old >= 0 && a.blocks[old].live == 0 {
		a.freeBlock(old)
	}
	*open = a.newBlock(size) + 1
}

func (a *arena) newBlock(size int) int {
	i := len(a.blocks)
	if last := len(a.spare) - 1; last >= 0 {
		i, a.spare = a.spare[last], a.spare[:last]
	} else {
		a.blocks = append(a.blocks, block{})
	}
	a.blocks[i] = block{data: make([]byte, 0, size)}
	return i
}

func (a *arena) freeBlock(i int) { a.blocks[i], a.spare = block{}, append(a.spare, i) }

// release frees the entry at l, to which no slot points any more. It may move
// other entries, and updates their slots.
func (a *arena) release(l location, slots []location) {
	i := l.block()
	_, size := a.at(l).First()
	b := &a.blocks[i]
	a.count(b, slotBytes+size, -1)
	// An open block is judged by its capacity, or one busy key would use up a block a write.
	switch open := i+1 == a.open || i+1 == a.slab; {
	case open && b.live == 0:
		b.data = b.data[:0]
	case open && 2*(len(b.data)-b.live) > cap(b.data), !open && 2*b.live < len(b.data):
		a.evacuate(i, slots)
	}
	if a.slab > 0 && a.large < slabAfterBytes/2 {
		a.evacuate(a.slab-1, slots)
	}
	if a.open > 0 && a.live == 0 {
		a.evacuate(a.open-1, slots)
	}
}

// evacuate moves a block's live entries elsewhere, and frees it.
func (a *arena) evacuate(i int, slots []location) {
	if a.open == i+1 {
		a.open = 0
	}
	if a.slab == i+1 {
		a.slab = 0
	}
	data := a.blocks[i].data
	for offset := 0; offset < len(data); {
		slot := binary.LittleEndian.Uint32(data[offset:])
		raw := protocol.Entries(data[offset+slotBytes:])
		_, size := raw.First()
		if slots[slot] == locate(i, offset) {
			a.count(&a.blocks[i], slotBytes+size, -1)
			slots[slot] = a.add(slot, raw[:size])
		}
		offset += slotBytes + size
	}
	a.freeBlock(i)
}
