package transport

import (
	"encoding/binary"
	"net/netip"
)

// Version is the version of the wire format.
const Version = 1

const (
	headerBytes = 36
	sealedFlag  = 0x80
	// frameHeadBytes is a frame's type and length.
	frameHeadBytes = 3
)

type datagramType uint8

const (
	// typeData carries frames. With no cookie it is a knock, and carries none.
	typeData datagramType = iota + 1
	// typeWelcome hands out a cookie.
	typeWelcome
	// typeRefused says why the sender will not be heard. It is never sealed.
	typeRefused
)

type frameType uint8

const (
	frameMessage frameType = iota + 1
	frameFragment
	frameLastFragment
	frameAck
	framePadding
	frameInvitation
	frameProbe
	frameProbeAnswer
	frameFirstHalf
	frameSecondHalf
)

// refusal stands in a refused datagram's cookie field.
type refusal uint64

const (
	refuseNeedSecret refusal = iota + 1
	refuseHaveNoSecret
	refuseWrongSecret
	// refusePort has the group in the number field.
	refusePort
)

// channelID names one direction of traffic between two sockets. It is random,
// and a sealed channel's key is derived from it.
type channelID [16]byte

type header struct {
	kind    datagramType
	sealed  bool
	channel channelID
	// number counts the channel's datagrams, and is the AEAD's nonce.
	number uint64
	cookie uint64
}

func (h *header) append(dst []byte) []byte {
	kind := byte(h.kind)
	if h.sealed {
		kind |= sealedFlag
	}
	dst = append(append(dst, 'R', 'D', Version, kind), h.channel[:]...)
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, h.number), h.cookie)
}

// parse makes the cheap checks. It returns why the datagram is dropped, if it is.
func (h *header) parse(data []byte) (Drop, bool) {
	switch {
	case len(data) >= 2 && (data[0] != 'R' || data[1] != 'D'):
		return DropForeign, false
	case len(data) >= 3 && data[2] != Version:
		return DropVersion, false
	case len(data) < headerBytes || len(data) > MaxDatagram:
		return DropMalformed, false
	}
	h.kind, h.sealed = datagramType(data[3]&^sealedFlag), data[3]&sealedFlag != 0
	h.channel = channelID(data[4:20])
	h.number, h.cookie = binary.BigEndian.Uint64(data[20:]), binary.BigEndian.Uint64(data[28:])
	return DropMalformed, typeData <= h.kind && h.kind <= typeRefused
}

func appendFrameHead(dst []byte, kind frameType, size int) []byte {
	return append(dst, byte(kind), byte(size>>8), byte(size))
}

func appendZeros(dst []byte, kind frameType, size int) []byte {
	return append(appendFrameHead(dst, kind, size), make([]byte, size)...)
}

// nextFrame splits off the first frame. It returns false if there is no whole one.
func nextFrame(data []byte) (kind frameType, body, rest []byte, ok bool) {
	if len(data) < frameHeadBytes {
		return 0, nil, data, false
	}
	end := frameHeadBytes + int(binary.BigEndian.Uint16(data[1:]))
	if end > len(data) {
		return 0, nil, data, false
	}
	return frameType(data[0]), data[frameHeadBytes:end], data[end:], true
}

// Path is the two ends of a datagram.
type Path struct {
	Remote netip.AddrPort
	// Local is the address that the remote end used, on a socket bound to all of
	// them; otherwise it is zero.
	Local netip.Addr
}

// Datagram is one entry of an Outbox.
type Datagram struct {
	Path
	Start, End int
}

// Outbox holds datagrams for the driver to send, back to back in one buffer.
type Outbox struct {
	Bytes     []byte
	Datagrams []Datagram
	// Failed is where the driver reports what it could not send. It outlasts Reset,
	// and the machine empties it when it is next advanced.
	Failed []SendError
}

// Reset empties the outbox, and keeps its buffers unless a burst made them large.
func (o *Outbox) Reset() {
	if cap(o.Bytes) > 4<<20 {
		*o = Outbox{Failed: o.Failed}
	}
	o.Bytes, o.Datagrams = o.Bytes[:0], o.Datagrams[:0]
}

// Machine is a state machine as its driver sees it. The driver hands it
// datagrams, then calls Advance, then sends and resets the outbox. It reads the
// clock after the datagrams have arrived, which leases depend on.
type Machine interface {
	// SetTime is called before a command enters the machine.
	SetTime(now Time)
	// Receive may overwrite data, and does not keep it.
	Receive(now Time, from Path, data []byte)
	// Advance does what is due and returns when it wants to be called again.
	Advance(now Time) Time
	Outbox() *Outbox
}
