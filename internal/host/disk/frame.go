package disk

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"iter"
	"slices"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// A frame is what one commit adds to one log. Numbers are big-endian.
//
//	mark 1, commit 8, parts 4, size 8, blanks 4, body's checksum 4, head's checksum 4
//	for each chunk: index 8, length 8, data
//	mark 1
//
// Checksums are CRC-32C. That of the head also covers the frame's position, so a
// frame is valid nowhere else, such as inside a stored copy of a folder.
const (
	headLen      = 33
	chunkHeadLen = 16
	// frameMark has so many bits set that no likely damage makes it zero.
	frameMark = 0xff
	// sector is the unit that a disk writes whole or not at all.
	sector = 512
)

var (
	order      = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

type frameHead struct {
	Commit commitID
	// Parts counts the frames of the commit, and its manifest if it has one.
	Parts uint32
	// Size is that of the body: the chunks and the closing mark.
	Size uint64
	// Blanks counts the sectors in which the body is all zeros. A body that is
	// found with more of them was not written to the end.
	Blanks uint32
	Sum    uint32
}

// position is a place in one log file.
type position struct {
	log    journal.LogID
	begun  commitID
	offset int64
}

func (p position) checksum(head []byte) uint32 {
	place := order.AppendUint64(make([]byte, 0, 24), uint64(p.log))
	place = order.AppendUint64(order.AppendUint64(place, uint64(p.begun)), uint64(p.offset))
	return checksum(place, head)
}

func checksum(prefix, data []byte) uint32 {
	return crc32.Update(crc32.Checksum(prefix, castagnoli), castagnoli, data)
}

// encodeFrame reuses the memory of buffer.
func encodeFrame(buffer []byte, at position, h frameHead, appends []journal.Op) []byte {
	size := headLen + 1
	for _, op := range appends {
		size += chunkHeadLen + len(op.Data)
	}
	frame := slices.Grow(buffer[:0], size)[:headLen]
	for _, op := range appends {
		frame = order.AppendUint64(order.AppendUint64(frame, op.Index), uint64(len(op.Data)))
		frame = append(frame, op.Data...)
	}
	frame = append(frame, frameMark)
	body := frame[headLen:]
	head := order.AppendUint64(append(frame[:0], frameMark), uint64(h.Commit))
	head = order.AppendUint64(order.AppendUint32(head, h.Parts), uint64(len(body)))
	head = order.AppendUint32(order.AppendUint32(head, blanks(at.offset+headLen, body)), checksum(nil, body))
	order.PutUint32(frame[len(head):], at.checksum(head))
	return frame
}

func decodeHead(at position, data []byte) (_ frameHead, valid bool) {
	if len(data) < headLen || data[0] != frameMark || order.Uint32(data[headLen-4:]) != at.checksum(data[:headLen-4]) {
		return frameHead{}, false
	}
	return frameHead{
		Commit: commitID(order.Uint64(data[1:])), Parts: order.Uint32(data[9:]), Size: order.Uint64(data[13:]),
		Blanks: order.Uint32(data[21:]), Sum: order.Uint32(data[25:]),
	}, true
}

var zeros [64 << 10]byte

// blank takes at most len(zeros) bytes.
func blank(data []byte) bool { return bytes.Equal(data, zeros[:len(data)]) }

// blanks counts the sectors in which data, lying at an offset, is all zeros.
func blanks(offset int64, data []byte) (count uint32) {
	for size := int(sector - offset%sector); len(data) > 0; size = sector {
		size = min(size, len(data))
		if blank(data[:size]) {
			count++
		}
		data = data[size:]
	}
	return count
}

// frame is one that has passed its checksums.
type frame struct {
	frameHead
	body []byte
}

func (f frame) chunks() iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		for rest := f.body; len(rest) > chunkHeadLen; {
			end := chunkHeadLen + min(order.Uint64(rest[8:]), uint64(len(rest)-chunkHeadLen))
			if !yield(order.Uint64(rest), rest[chunkHeadLen:end:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}
