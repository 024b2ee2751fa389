package transport

import (
	"crypto/cipher"
	"maps"
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// link is the channel to one address, and the calls that wait on it.
type link struct {
	path Path
	// room is the bytes of frames that fit in one datagram.
	room    int
	channel channelID
	cipher  cipher.AEAD
	// number is that of the last datagram sent.
	number uint64
	// cookie is zero until the address has welcomed the channel. Until then it
	// is sent only knocks. welcomedAt is the number at that moment.
	cookie, welcomedAt uint64
	// failure ends the link's calls at the next Tick.
	failure *protocol.Failure
	// refusal is the last such failure, until the address welcomes us.
	refusal *protocol.Failure
	// known is unset while the address is only where a forwarded request says to
	// reply. Each such reply then pays for a few knocks, and no more are sent.
	known  bool
	knocks int

	// loose holds the frames of unreliable messages.
	loose  []byte
	stream stream
	calls  map[protocol.RequestID]call
	rtt    RTT

	// in is the address's latest channel to us, which we acknowledge by ackAt.
	in    *inbound
	ackAt Time

	// retryAt is when to knock or retransmit again. tries counts how often that
	// has happened since the last progress, at progressAt.
	retryAt, progressAt Time
	tries               int
	knockedAt           Time
	// movedAt is when a stream last got further, in either direction.
	movedAt Time

	dirty, timed bool
	sweep        int
}

func (e *Endpoint) link(to netip.AddrPort) *link {
	l := e.links[to]
	if l == nil {
		l = &link{path: Path{Remote: to}, room: MaxDatagram - headerBytes, ackAt: Never}
		if to.Addr().Is6() {
			l.room = maxDatagram6 - headerBytes
		}
		if e.sealer != nil {
			l.room -= tagBytes
		}
		e.newChannel(l)
		e.links[to] = l
	}
	l.sweep = e.sweeps
	return l
}

// linkFor returns the link that a message will take.
func (e *Endpoint) linkFor(to netip.AddrPort, role protocol.Role) *link {
	l := e.link(to)
	l.known, l.knocks = l.known || role == protocol.RoleRequest, knocksPerReply
	return l
}

func (e *Endpoint) newChannel(l *link) {
	l.channel = random16(e.source)
	l.cipher = e.sealer.cipher(l.channel)
	l.number, l.cookie, l.retryAt, l.tries = 0, 0, Never, 0
	l.stream.rewind()
}

func (l *link) deadline() Time {
	if l.failure != nil {
		return 0
	}
	at := min(l.retryAt, l.ackAt)
	if len(l.calls) > 0 && l.retryAt == Never {
		at = min(at, l.progressAt+keepAlive)
	}
	return at
}

// progressed restarts the retransmission timer, which flush sets when it is Never.
func (l *link) progressed(now Time) { l.retryAt, l.progressAt, l.tries = Never, now, 0 }

func (e *Endpoint) expire(l *link) {
	switch {
	case l.failure != nil:
		l.refusal = l.failure
		e.giveUp(l, l.failure)
	case e.now >= l.retryAt && (!l.known && l.knocks <= 0 || l.tries >= minTries && e.now-l.progressAt >= GiveUpAfter):
		e.giveUp(l, protocol.Failf(protocol.Timeout, "no answer from %s within %s", e.describe(l), GiveUpAfter))
	case e.now >= l.retryAt:
		l.tries++
		l.retryAt = Never
		l.stream.timeOut(l.tries)
		e.markDirty(l)
	case len(l.calls) > 0 && len(l.stream.queue) == 0 && e.now >= l.progressAt+keepAlive:
		l.stream.push(&outMessage{})
		l.progressAt = e.now
		e.markDirty(l)
	case e.now >= l.ackAt:
		e.markDirty(l)
	}
}

func (e *Endpoint) describe(l *link) string {
	addr := l.path.Remote.String()
	switch name := e.Trace.Name(l.path.Remote); name {
	case addr:
		return addr
	case "server":
		return "the server at " + addr
	default:
		return name + " at " + addr
	}
}

// giveUp drops everything for an address. It closes the address's channel too,
// so that a caller over there learns that its reply will never come.
func (e *Endpoint) giveUp(l *link, failure *protocol.Failure) {
	for _, m := range l.stream.queue {
		e.replyBytes -= m.charge
	}
	e.replyBytes -= len(l.loose)
	l.stream, l.loose, l.failure, l.ackAt = stream{}, nil, nil, Never
	if l.in != nil {
		e.closeInbound(l.in)
	}
	e.newChannel(l)
	e.failCalls(l, failure)
}

// reopen starts a new channel because the receiver has forgotten this one. What
// it had not acknowledged is sent again; calls that it had taken are lost.
func (e *Endpoint) reopen(l *link) {
	e.newChannel(l)
	e.markDirty(l)
	e.failCalls(l, protocol.Failf(protocol.Unavailable, "%s restarted or lost touch before it answered", e.describe(l)))
}

// failCalls ends the calls whose requests are no longer in the stream.
func (e *Endpoint) failCalls(l *link, failure *protocol.Failure) {
	for _, id := range slices.Sorted(maps.Keys(l.calls)) {
		c, waiting := l.calls[id]
		if _, queued := l.stream.tags[messageTag{id: id}]; waiting && !queued {
			delete(l.calls, id)
			c.done(nil, failure)
		}
	}
}

// flush packs a link's acknowledgement, loose messages and fragments into as
// few datagrams as they fit in. It never waits for more.
func (e *Endpoint) flush(l *link) {
	if !e.group.Allows(l.path.Remote.Port()) {
		l.failure = protocol.AsFailure(e.group.Check(l.path.Remote.Port()), protocol.BadRequest)
		return
	}
	if l.cookie == 0 {
		e.knock(l)
		return
	}
	loose, resent := l.loose, l.stream.resent
	for len(loose) > 0 || l.stream.ready() || l.ackAt <= e.now {
		start := e.open(l)
		buf, limit := e.outbox.Bytes, start+headerBytes+l.room
		if l.ackAt != Never {
			buf, l.ackAt = l.in.appendAck(buf), Never
		}
		for {
			_, _, rest, ok := nextFrame(loose)
			size := len(loose) - len(rest)
			if !ok || len(buf)+size+frameHeadBytes > limit {
				break
			}
			buf, loose = append(buf, loose[:size]...), rest
		}
		buf = l.stream.fill(buf, limit, l.number, e.now)
		// A small gap before a further datagram is padded: the kernel takes a run of
		// one size for little more than the price of one.
		if gap := limit - len(buf) - frameHeadBytes; len(loose) > 0 && 0 <= gap && gap < maxPadding {
			buf = append(appendFrameHead(buf, framePadding, gap), make([]byte, gap)...)
		}
		e.outbox.Bytes = buf
		e.close(l.path, l.cipher, l.number, start)
	}
	e.replyBytes -= len(l.loose)
	if l.loose = l.loose[:0]; cap(l.loose) > maxLooseBytes {
		l.loose = nil
	}
	if count := l.stream.resent - resent; count > 0 {
		e.Stats.Retransmissions += uint64(count)
		e.Trace.Notef("retransmit %s to %s: not acknowledged", text.Count(count, "fragment"), e.Trace.Name(l.path.Remote))
	}
	if len(l.stream.fragments) > 0 {
		e.arm(l)
	}
}

func (e *Endpoint) arm(l *link) {
	if l.retryAt != Never {
		return
	}
	if l.tries == 0 {
		l.progressAt = e.now
	}
	l.retryAt = e.now + l.rtt.Timeout(l.tries)
}

func (e *Endpoint) knock(l *link) {
	if l.ackAt != Never {
		l.ackAt = Never - 1 // owed, but no timer can send it before the welcome
	}
	if l.retryAt != Never || len(l.loose) == 0 && len(l.stream.queue) == 0 && l.ackAt == Never {
		return
	}
	l.knockedAt, l.knocks = e.now, l.knocks-1
	start := e.open(l)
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
