package transport

import (
	"encoding/binary"
	"slices"
)

// This file finds the size of a path's datagrams, after RFC 8899. Only the stream
// uses more than BaseDatagram, because only the stream notices a loss.

// sizing is a link's search for larger datagrams.
type sizing struct {
	// wide is set while datagrams of MaxDatagram are known to pass.
	wide bool
	// probeAt is when the next probe may go, and probes is how many have failed.
	probeAt Time
	probes  int
	// answerOwed is set when the other end has probed.
	answerOwed bool
}

// frameSpace is the bytes of frames that fit in a datagram.
func (e *Endpoint) frameSpace(wide bool) int {
	space := BaseDatagram - headerBytes
	if wide {
		space = MaxDatagram - headerBytes
	}
	if e.sealer != nil {
		space -= tagBytes
	}
	return space
}

// probe tries a large datagram, if the link has enough to send to gain by it.
func (e *Endpoint) probe(l *link) {
	s := &l.sizing
	if s.wide || e.now < s.probeAt || l.tries > 0 || l.stream.flight < 4*BaseDatagram {
		return
	}
	s.probeAt, s.probes = e.now+min(l.rtt.Timeout(0)<<min(s.probes, 12), maxProbePause), s.probes+1
	start := e.open(l)
	e.outbox.Bytes = appendZeros(e.outbox.Bytes, frameProbe, e.frameSpace(true)-frameHeadBytes)
	e.close(l.path, l.cipher, l.number, start)
}

func (e *Endpoint) widen(l *link) {
	if l.sizing.probes > 0 {
		l.sizing.wide, l.sizing.probes = true, 0
	}
}

// narrow goes back to the size that every path carries.
func (e *Endpoint) narrow(l *link) {
	if l.sizing.wide {
		l.sizing.wide, l.sizing.probeAt = false, e.now+restartAfter
		e.Trace.Quietf("large datagrams may not reach %s; I send at most %d bytes until a probe does", e.Trace.Name(l.path.Remote), BaseDatagram)
	}
}

// resendInHalves sends a lost fragment that was cut before the path narrowed. Its
// number stands for its bytes, so it cannot be cut anew.
func (e *Endpoint) resendInHalves(l *link) {
	seq := l.stream.base + uint64(l.stream.firstLost)
	frame := l.stream.resend(nil, l.number+2, e.now)
	for i, half := range [][]byte{frame[:len(frame)/2], frame[len(frame)/2:]} {
		start := e.open(l)
		buf := appendFrameHead(e.outbox.Bytes, frameFirstHalf+frameType(i), 8+len(half))
		e.outbox.Bytes = append(binary.BigEndian.AppendUint64(buf, seq), half...)
		e.close(l.path, l.cipher, l.number, start)
	}
}

// half is the part of a fragment's frame that has come first.
type half struct {
	kind frameType
	seq  uint64
	data []byte
}

func (e *Endpoint) receiveHalf(in *inbound, l *link, kind frameType, body []byte) {
	if len(body) < 8 {
		e.Drop(DropMalformed, in.addr)
		return
	}
	held, got := in.half, half{kind: kind, seq: binary.BigEndian.Uint64(body), data: body[8:]}
	if held == nil || held.seq != got.seq || held.kind == kind {
		in.half = &half{kind: kind, seq: got.seq, data: slices.Clone(got.data)}
		return
	}
	first, second := held.data, got.data
	in.half = nil
	if kind == frameFirstHalf {
		first, second = second, first
	}
	kind, body, _, ok := nextFrame(slices.Concat(first, second))
	if !ok || kind != frameFragment && kind != frameLastFragment {
		e.Drop(DropMalformed, in.addr)
		return
	}
	e.receiveFragment(in, l, body, kind == frameLastFragment)
}
