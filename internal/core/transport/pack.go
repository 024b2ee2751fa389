package transport

import (
	"crypto/cipher"
	"math"
	"slices"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// flush sends what a link has and may send now.
func (e *Endpoint) flush(l *link) {
	switch {
	case !e.group.Allows(l.path.Remote.Port()):
		l.failure = protocol.AsFailure(e.group.Check(l.path.Remote.Port()), protocol.BadRequest)
	case l.cookie == 0:
		e.knock(l)
	case len(l.budget.waiting) > 0:
		e.pack(l, 0)
	default:
		e.pack(l, math.MaxInt)
	}
}

// pack puts a link's acknowledgement, posted messages and fragments into as few
// datagrams as they fit in, and never waits for more. Only fragments need the
// budget, of which the link may use so many datagrams; the rest goes first.
func (e *Endpoint) pack(l *link, turn int) {
	posted, resent := l.posted, l.stream.resent
	if l.stream.flight == 0 && l.stream.ready() {
		l.resume(e.now)
	}
	for {
		urgent := len(posted) > 0 || l.ackAt <= e.now || l.greetOwed || l.sizing.answerOwed
		streaming := l.maySend(e.now, turn > 0)
		if !urgent && !streaming {
			break
		}
		flight := l.stream.flight
		if !urgent && e.tooLong(l) {
			e.resendInHalves(l)
		} else {
			posted = e.packOne(l, posted, streaming)
		}
		if sent := l.stream.flight - flight; sent > 0 {
			turn, l.repeats = turn-1, max(l.repeats-1, 0)
			l.charge()
			l.budget.spend(l, sent, e.now, e.ClockTick())
		}
	}
	e.replyBytes -= len(l.posted)
	e.sparePosted.keep(l.posted)
	l.posted, l.repeats = nil, 0
	if count := l.stream.resent - resent; count > 0 {
		e.Stats.Retransmissions += uint64(count)
		note := e.Trace.Notef
		if l.tries > 1 { // one line is enough for an address that has gone
			note = e.Trace.Quietf
		}
		note("retransmit %s to %s: not acknowledged", text.Count(count, "fragment"), e.Trace.Name(l.path.Remote))
	}
	if len(l.stream.fragments) > 0 {
		e.arm(l)
		e.probe(l)
		e.awaitTurn(l)
	}
}

// postedBuffers are emptied buffers of unreliable messages. The links share them, so
// that an idle link holds none.
type postedBuffers struct {
	spare [][]byte
	bytes int
}

func (b *postedBuffers) keep(buffer []byte) {
	if cap(buffer) > 0 && b.bytes+cap(buffer) <= maxSparePostedBytes {
		b.spare, b.bytes = append(b.spare, buffer[:0]), b.bytes+cap(buffer)
	}
}

func (b *postedBuffers) take() []byte {
	last := len(b.spare) - 1
	if last < 0 {
		return nil
	}
	buffer := b.spare[last]
	b.spare, b.bytes = slices.Delete(b.spare, last, last+1), b.bytes-cap(buffer)
	return buffer
}

// tooLong reports whether the next fragment to be sent again is more than the path
// carries. One that is lost time after time makes us doubt large datagrams.
func (e *Endpoint) tooLong(l *link) bool {
	f := l.stream.nextLost()
	if f != nil && f.sends >= narrowAfter {
		e.narrow(l)
	}
	return f != nil && f.size() > e.frameSpace(l.sizing.wide)
}

// packOne makes one datagram, and returns the posted frames that did not fit.
func (e *Endpoint) packOne(l *link, posted []byte, streaming bool) []byte {
	start := e.open(l)
	buf, limit := e.outbox.Bytes, start+headerBytes+e.frameSpace(l.sizing.wide && len(posted) == 0)
	l.greetOwed = false
	if l.inviteOwed {
		buf = e.appendInvitation(buf, l)
	}
	if l.sizing.answerOwed {
		buf, l.sizing.answerOwed = appendFrameHead(buf, frameProbeAnswer, 0), false
	}
	if l.ackAt != Never {
		buf, l.ackAt = l.in.appendAck(buf), Never
	}
	for {
		_, _, rest, ok := nextFrame(posted)
		size := len(posted) - len(rest)
		if !ok || len(buf)+size+frameHeadBytes > limit {
			break
		}
		buf, posted = append(buf, posted[:size]...), rest
	}
	if streaming {
		buf = l.stream.fill(buf, limit, l.number, e.now)
	}
	// A small gap before a further datagram is padded: the kernel takes a run of
	// one size for little more than the price of one.
	if gap := limit - len(buf) - frameHeadBytes; len(posted) > 0 && 0 <= gap && gap < maxPadding {
		buf = appendZeros(buf, framePadding, gap)
	}
	e.outbox.Bytes = buf
	e.close(l.path, l.cipher, l.number, start)
	return posted
}

func (e *Endpoint) arm(l *link) {
	if l.retryAt != Never {
		return
	}
	if l.tries == 0 {
		l.progressAt = e.now
	}
	l.retryAt = e.now + l.rtt.Timeout(l.tries) + e.ClockTick()
}

func (e *Endpoint) knock(l *link) {
	if l.ackAt != Never {
		l.ackAt = Never - 1 // owed, but no timer can send it before the welcome
	}
	if l.retryAt != Never || len(l.posted) == 0 && len(l.stream.queue) == 0 && l.ackAt == Never && !l.greetOwed {
		return
	}
	start := e.open(l)
	l.knockedAt[l.number%uint64(len(l.knockedAt))], l.knocks = e.now, l.knocks-1
	e.close(l.path, l.cipher, l.number, start)
	e.arm(l)
}

// open starts a datagram in the outbox, and close finishes it.
func (e *Endpoint) open(l *link) (start int) {
	l.number++
	h := header{kind: typeData, sealed: e.sealer != nil, channel: l.channel, number: l.number, cookie: l.cookie}
	return e.openWith(&h)
}

func (e *Endpoint) openWith(h *header) (start int) {
	start = len(e.outbox.Bytes)
	if cap(e.outbox.Bytes)-start < MaxDatagram {
		e.outbox.Bytes = slices.Grow(e.outbox.Bytes, start+MaxDatagram) // append's own growth leaves more garbage
	}
	e.outbox.Bytes = h.append(e.outbox.Bytes)
	return start
}

func (e *Endpoint) close(path Path, aead cipher.AEAD, number uint64, start int) {
	if aead != nil {
		e.outbox.Bytes = e.sealer.seal(aead, number, e.outbox.Bytes, start)
	}
	e.outbox.Datagrams = append(e.outbox.Datagrams, Datagram{Path: path, Start: start, End: len(e.outbox.Bytes)})
	e.Stats.Sent++
}
