package transport

import (
	"crypto/cipher"
	"encoding/binary"
	"math/bits"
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
	var held [maxAhead / 8]byte
	size := 0
	for seq := range in.ahead {
		bit := int(seq - in.next - 1)
		held[bit/8] |= 1 << (bit % 8)
		size = max(size, bit/8+1)
	}
	in.owed, in.owedBytes = 0, 0
	dst = append(appendFrameHead(dst, frameAck, ackHeadBytes+size), in.channel[:8]...)
	dst = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, in.replay.highest), in.next)
	return append(dst, held[:size]...)
}

func (e *Endpoint) closeInbound(in *inbound) {
	e.setAssembly(in, nil)
	for _, p := range in.ahead {
		e.assemblyBytes -= len(p.data) + pieceOverhead
	}
	in.closed, in.ahead, in.half = true, nil, nil
}

// setAssembly replaces a channel's buffer, all of whose capacity is charged.
func (e *Endpoint) setAssembly(in *inbound, buffer []byte) {
	e.assemblyBytes += cap(buffer) - cap(in.assembly)
	in.assembly = buffer
}

// mayAssemble reports whether a channel may take more memory for its fragments. A
// client is told from a member or a server by the node never asking it anything.
func (e *Endpoint) mayAssemble(in *inbound, l *link) bool {
	if e.assemblyBytes <= clientAssemblyBytes || l.asked && e.assemblyBytes <= maxAssemblyBytes {
		return true
	}
	rank, favoured := e.favour(in)
	return favoured && (rank < unboundedChannels || e.assemblyBytes <= favouredAssemblyBytes)
}

// favour lets a few channels finish their messages when the budget is used up,
// for nothing else would free it. One that stands still loses its place and its
// bytes, and so does any channel whose sender has fallen silent.
func (e *Endpoint) favour(in *inbound) (rank int, favoured bool) {
	if e.now >= e.nextReclaim {
		e.nextReclaim = e.now + keepAlive
		for _, other := range e.inbound {
			if e.now-other.heard > 2*keepAlive && len(other.assembly)+len(other.ahead) > 0 {
				e.closeInbound(other)
			}
		}
	}
	if i := slices.Index(e.favoured[:], in); i >= 0 {
		return i, true
	}
	for i, other := range e.favoured {
		if other != nil && e.now-other.movedAt <= 2*keepAlive {
			continue
		}
		if other != nil && len(other.assembly)+len(other.ahead) > 0 {
			e.closeInbound(other)
		}
		e.favoured[i], in.movedAt = in, e.now
		return i, true
	}
	return 0, false
}

func (e *Endpoint) receiveFragment(in *inbound, l *link, body []byte, last bool) {
	if len(body) < 8 {
		e.Drop(DropMalformed, in.addr)
		return
	}
	seq, data := binary.BigEndian.Uint64(body), body[8:]
	// A gap, a repeat or a burst is reported at once. So is anything on a coarse clock,
	// where the delay would be a whole tick.
	in.owed, in.owedBytes = in.owed+1, in.owedBytes+len(data)
	l.in = in
	if seq != in.next || len(in.ahead) > 0 || in.owed >= ackFragments || in.owedBytes >= ackBytes || e.ClockTick() > 0 {
		l.ackAt = e.now
	}
	l.ackAt = min(l.ackAt, e.now+ackDelay)
	e.markDirty(l)
	if !last {
		l.pieceAt = e.now
	}

	_, held := in.ahead[seq]
	needsNoMemory := seq == in.next && (last && len(in.assembly) == 0 || len(in.assembly)+len(data) <= cap(in.assembly))
	isNew := seq >= in.next && !held
	fits := isNew && seq-in.next <= maxAhead
	if fits && !needsNoMemory {
		fits = e.mayAssemble(in, l)
	}
	switch {
	case !isNew:
	case !fits:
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
		if len(in.ahead) == 0 {
			in.ahead = nil // a map never shrinks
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
		if size := len(in.assembly) + len(p.data); size > cap(in.assembly) {
			// Doubling leaves a fifth of the garbage that append's own growth does.
			e.setAssembly(in, append(make([]byte, 0, 1<<bits.Len(uint(size-1))), in.assembly...))
		}
		in.assembly = append(in.assembly, p.data...)
		if !p.last {
			return
		}
		message, in.assembly = in.assembly, in.assembly[:0]
		if i := slices.Index(e.favoured[:], in); i >= 0 && len(in.ahead) == 0 {
			e.favoured[i] = nil
		}
		if cap(in.assembly) > keptAssemblyBytes || e.assemblyBytes > clientAssemblyBytes/2 {
			e.setAssembly(in, nil)
		}
	}
	if len(message) > 0 {
		e.deliver(in.addr, message, true)
	}
}
