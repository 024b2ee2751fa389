package transport

import (
	"crypto/cipher"
	"maps"
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// link is the channel to one address, and the calls that wait on it.
type link struct {
	path    Path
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
	// knockedAt has the times of the last knocks, by their numbers.
	knockedAt [4]Time
	// invitation is the cookie that we have offered the address, until it is used.
	invitation uint64
	inviteOwed bool
	// greetOwed asks for a datagram even if it is empty, and not again until greetAt.
	greetOwed bool
	greetAt   Time
	// asked is set once we have sent it a request. The oldest since it last spoke
	// was sent at askedAt, and sendError is what has kept one from leaving this host.
	asked      bool
	askedAt    Time
	sendError  *SendFault
	complainAt Time

	// posted holds the frames of unreliable messages.
	posted []byte
	stream stream
	calls  map[protocol.RequestID]call
	rtt    RTT
	sizing sizing
	// replyBytes is the charge of the messages in the stream.
	replyBytes int

	// budget holds charged bytes of the stream, and has the link in line if waiting.
	budget  *budget
	charged int
	waiting bool
	// maxFlight bounds the link's own bytes in flight, of which it has had peakFlight.
	maxFlight, peakFlight int
	// repeats is how many datagrams a timeout may send, whatever the budget.
	repeats int
	gauge   gauge
	loss    lossMeter

	// in is the address's latest channel to us, which we acknowledge by ackAt.
	in    *inbound
	ackAt Time

	// retryAt is when to knock or retransmit again. tries counts how often that
	// has happened since the last progress, at progressAt.
	retryAt, progressAt Time
	tries               int
	// ackedAt is when more than small talk of ours last arrived, and pieceAt when a
	// piece of a long message last came.
	ackedAt, pieceAt Time

	dirty, timed bool
	sweep        int
}

func (e *Endpoint) link(to netip.AddrPort) *link {
	l := e.links[to]
	if l == nil {
		l = &link{path: Path{Remote: to}, ackAt: Never, askedAt: Never, budget: e.firstBudget, maxFlight: initialWindow}
		e.newChannel(l)
		e.links[to] = l
	}
	l.sweep = e.sweeps
	return l
}

// linkFor returns the link that a message will take.
func (e *Endpoint) linkFor(to netip.AddrPort, role protocol.Role) *link {
	l := e.link(to)
	l.knocks = knocksPerReply
	if role == protocol.RoleRequest {
		l.known, l.asked, l.askedAt = true, true, min(l.askedAt, e.now)
	}
	return l
}

func (e *Endpoint) newChannel(l *link) {
	l.channel = random16(e.source)
	l.cipher = e.sealer.cipher(l.channel)
	l.number, l.cookie, l.retryAt, l.tries = 0, 0, Never, 0
	// Another process may be at the address now, or another path may lead there.
	l.sizing, l.gauge, l.maxFlight, l.peakFlight = sizing{}, gauge{}, initialWindow, 0
	l.stream.rewind()
	l.charge()
}

// admitted opens the link's channel with a cookie.
func (e *Endpoint) admitted(l *link, cookie uint64) {
	l.cookie, l.welcomedAt, l.known, l.refusal = cookie, l.number, true, nil
	l.progressed(e.now)
	if l.ackAt != Never {
		l.ackAt = e.now
	}
	e.markDirty(l)
}

// heard notes that the address has spoken.
func (l *link) heard() { l.askedAt, l.sendError = Never, nil }

func (l *link) sample(now, rtt Time) {
	l.rtt.Sample(rtt)
	l.gauge.sample(now, rtt, l.budget.size < initialWindow)
}

func (l *link) deadline() Time {
	if l.failure != nil {
		return 0
	}
	at := min(l.retryAt, l.ackAt)
	if len(l.calls) > 0 && len(l.stream.queue) == 0 {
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
		e.giveUp(l, protocol.Failf(protocol.Timeout, "no answer from %s within %s%s", e.describe(l), GiveUpAfter, e.SendTrouble(l.path.Remote)))
	case e.now >= l.retryAt:
		l.tries++
		l.retryAt, l.repeats = Never, timeoutDatagrams
		l.stream.timeOut()
		l.charge()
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
	e.chargeReplies(l, -l.replyBytes)
	e.replyBytes -= len(l.posted)
	l.stream, l.posted, l.failure, l.ackAt, l.greetOwed = stream{}, nil, nil, Never, false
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
		if waiting && !l.stream.has(messageTag{id: id}) {
			delete(l.calls, id)
			c.done(nil, failure)
		}
	}
}
