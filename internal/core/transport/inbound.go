package transport

import (
	"crypto/cipher"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// inbound is a channel from one address, with the receiving half of its stream.
type inbound struct {
	channel channelID
	addr    netip.AddrPort
	cookie  uint64
	cipher  cipher.AEAD
	replay  replayWindow
	heard   Time
	sweep   int
	// A closed channel is remembered only so that its datagrams stay refused.
	closed bool

	// next is the fragment that the stream waits for, and ahead are those after it.
	next     uint64
	ahead    map[uint64]piece
	assembly []byte
	half     *half
	// owed and owedBytes count the fragments since the last acknowledgement.
	owed, owedBytes int
	// movedAt is when next last grew.
	movedAt Time
}

type piece struct {
	data []byte
	last bool
}

// pieceOverhead is charged for each piece held, so that tiny ones are bounded too.
const pieceOverhead = 64

// ackHeadBytes is the start of the channel id, the largest number and next.
const ackHeadBytes = 24

func (in *inbound) appendAck(dst []byte) []byte {
	var bits [maxAhead / 8]byte
	size := 0
	for seq := range in.ahead {
		bit := int(seq - in.next - 1)
		bits[bit/8] |= 1 << (bit % 8)
		size = max(size, bit/8+1)
	}
	in.owed, in.owedBytes = 0, 0
	dst = append(appendFrameHead(dst, frameAck, ackHeadBytes+size), in.channel[:8]...)
	dst = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, in.replay.highest), in.next)
	return append(dst, bits[:size]...)
}

func (e *Endpoint) closeInbound(in *inbound) {
	e.assemblyBytes -= len(in.assembly)
	for _, p := range in.ahead {
		e.assemblyBytes -= len(p.data) + pieceOverhead
	}
	in.closed, in.assembly, in.ahead, in.half = true, nil, nil, nil
}

// favour lets a few channels finish their messages when the budget is used up,
// for nothing else would free it. One that stands still loses its place and its
// bytes, and so does any channel whose sender has fallen silent.
func (e *Endpoint) favour(in *inbound) bool {
	if e.now >= e.nextReclaim {
		e.nextReclaim = e.now + keepAlive
		for _, other := range e.inbound {
			if e.now-other.heard > 2*keepAlive && len(other.assembly)+len(other.ahead) > 0 {
				e.closeInbound(other)
			}
		}
	}
	if slices.Contains(e.favoured[:], in) {
		return true
	}
	for i, other := range e.favoured {
		if other != nil && e.now-other.movedAt <= 2*keepAlive {
			continue
		}
		if other != nil && len(other.assembly)+len(other.ahead) > 0 {
			e.closeInbound(other)
		}
		e.favoured[i], in.movedAt = in, e.now
		return true
	}
	return false
}

func (e *Endpoint) receiveFragment(in *inbound, l *link, body []byte, last bool) {
	if len(body) < 8 {
		e.Drop(DropMalformed, in.addr)
		return
	}
	seq, data := binary.BigEndian.Uint64(body), body[8:]
	// A gap, a repeat or a burst is reported at once.
	in.owed, in.owedBytes = in.owed+1, in.owedBytes+len(data)
	if l.in = in; seq != in.next || len(in.ahead) > 0 || in.owed >= ackFragments || in.owedBytes >= ackBytes {
		l.ackAt = e.now
	}
	l.ackAt = min(l.ackAt, e.now+ackDelay)
	e.markDirty(l)
	if !last {
		l.pieceAt = e.now
	}

	_, held := in.ahead[seq]
	whole := seq == in.next && last && len(in.assembly) == 0
	switch {
	case seq < in.next || held:
	case seq-in.next > maxAhead || !whole && e.assemblyBytes > maxAssemblyBytes && !e.favour(in):
		e.Drop(DropOverload, in.addr)
	case seq > in.next:
		if in.ahead == nil {
			in.ahead = map[uint64]piece{}
		}
		in.ahead[seq] = piece{data: slices.Clone(data), last: last}
		e.assemblyBytes += len(data) + pieceOverhead
	default:
		in.movedAt = e.now
		e.assemble(in, piece{data: data, last: last})
		for p, ok := in.ahead[in.next]; ok; p, ok = in.ahead[in.next] {
			delete(in.ahead, in.next)
			e.assemblyBytes -= len(p.data) + pieceOverhead
			e.assemble(in, p)
		}
	}
}

func (e *Endpoint) assemble(in *inbound, p piece) {
	in.next++
	message := p.data
	if len(in.assembly)+len(p.data) > protocol.MaxMessageBytes {
		e.Drop(DropOverload, in.addr)
		e.closeInbound(in)
		return
	}
	if !p.last || len(in.assembly) > 0 {
		in.assembly = append(in.assembly, p.data...)
		e.assemblyBytes += len(p.data)
		if !p.last {
			return
		}
		message, in.assembly = in.assembly, in.assembly[:0]
		e.assemblyBytes -= len(message)
		if i := slices.Index(e.favoured[:], in); i >= 0 && len(in.ahead) == 0 {
			e.favoured[i] = nil
		}
		// Spare buffers are not charged, so only a node with few senders keeps them.
		if cap(in.assembly) > keptAssemblyBytes || len(e.inbound) > maxAssemblyBytes/keptAssemblyBytes {
			in.assembly = nil
		}
	}
	if len(message) > 0 {
		e.deliver(in.addr, message, true)
	}
}
