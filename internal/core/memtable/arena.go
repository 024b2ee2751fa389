package memtable

import (
	"encoding/binary"
	"math/bits"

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
	// A block of hugeBytes is part of a file or of a large table, so more will follow.
	hugeBytes = 128 << 10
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
	// open is the index, plus one, of the block that takes new small entries.
	open int
	// live counts the bytes of all entries.
	live     int64
	prefault Prefault
}

// Prefault is shown each large block before it is filled, so that the driver can have the
// kernel map it in one step. It must not change the block's bytes.
type Prefault func(block []byte)

// at returns the bytes that start with the entry at l.
func (a *arena) at(l location) protocol.Entries {
	return a.blocks[l.block()].data[l.offset()+slotBytes:]
}

func (a *arena) sizeAt(l location) int {
	_, size := a.at(l).First()
	return size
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
}

func (a *arena) blockFor(size int) int {
	if size >= largeBytes {
		return a.newBlock(size)
	}
	old := a.open - 1
	if old >= 0 && cap(a.blocks[old].data)-len(a.blocks[old].data) >= size {
		return old
	}
	if old >= 0 && a.blocks[old].live == 0 { // no release would come to free it
		a.freeBlock(old)
	}
	// A power of two, so that the allocator rounds nothing up.
	size = max(size, int(min(max(a.live/32, minBlockBytes), maxBlockBytes)))
	a.open = a.newBlock(1<<bits.Len(uint(size-1))) + 1
	return a.open - 1
}

func (a *arena) newBlock(size int) int {
	i := len(a.blocks)
	if last := len(a.spare) - 1; last >= 0 {
		i, a.spare = a.spare[last], a.spare[:last]
	} else {
		a.blocks = append(a.blocks, block{})
	}
	a.blocks[i] = block{data: make([]byte, 0, size)}
	if size >= hugeBytes && a.prefault != nil {
		a.prefault(a.blocks[i].data)
	}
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
	switch open := i+1 == a.open; {
	case open && b.live == 0:
		b.data = b.data[:0]
	case open && 2*(len(b.data)-b.live) > cap(b.data), !open && 2*b.live < len(b.data):
		a.evacuate(i, slots)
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
