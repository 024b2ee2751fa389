package store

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
	// An entry of ownBlockBytes gets a block to itself, which is freed with it.
	ownBlockBytes = 8 << 10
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
// emptied into the open one, so memory stays within twice what is live.
type arena struct {
	blocks []block
	spare  []int
	// open is the index, plus one, of the block that takes new entries.
	open int
	live int64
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
	i := a.open - 1
	switch {
	case size >= ownBlockBytes:
		i = a.newBlock(size)
	case i < 0 || cap(a.blocks[i].data)-len(a.blocks[i].data) < size:
		i = a.newBlock(max(size, int(min(max(a.live/4, minBlockBytes), maxBlockBytes))))
		a.open = i + 1
	}
	b := &a.blocks[i]
	l := locate(i, len(b.data))
	b.data = append(binary.LittleEndian.AppendUint32(b.data, slot), raw...)
	b.live += size
	a.live += int64(size)
	return l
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

// release frees the entry at l, to which no slot points any more. It may move
// other entries, and updates their slots.
func (a *arena) release(l location, slots []location) {
	i := l.block()
	_, size := a.at(l).First()
	b := &a.blocks[i]
	b.live -= slotBytes + size
	a.live -= int64(slotBytes + size)
	if 2*b.live >= len(b.data) {
		return
	}
	if a.open == i+1 {
		a.open = 0
	}
	data := b.data
	a.live -= int64(b.live)
	for offset := 0; offset < len(data); {
		slot := binary.LittleEndian.Uint32(data[offset:])
		raw := protocol.Entries(data[offset+slotBytes:])
		_, size := raw.First()
		if slots[slot] == locate(i, offset) {
			slots[slot] = a.add(slot, raw[:size])
		}
		offset += slotBytes + size
	}
	a.blocks[i], a.spare = block{}, append(a.spare, i)
}
