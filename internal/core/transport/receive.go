package transport

import (
	"bytes"
	"crypto/cipher"
	"encoding/binary"
	"net/netip"

	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Receive takes one datagram. An address that has not shown a cookie gets at
// most one small datagram in return, and nothing is stored for it.
func (e *Endpoint) Receive(now Time, from Path, data []byte) {
	e.now = now
	e.Stats.Received++
	var h header
	cause, ok := h.parse(data)
	switch {
	case !ok:
		e.Drop(cause, from.Remote)
	case h.kind == typeRefused:
		e.receiveRefusal(from.Remote, &h)
	case !e.group.Allows(from.Remote.Port()):
		e.refuse(from, &h, refusePort, DropPort)
	case h.sealed && e.sealer == nil:
		e.refuse(from, &h, refuseHaveNoSecret, DropSecret)
	case !h.sealed && e.sealer != nil:
		e.refuse(from, &h, refuseNeedSecret, DropSecret)
	case h.kind == typeWelcome:
		e.receiveWelcome(from.Remote, &h, data)
	default:
		e.receiveData(from, &h, data)
	}
}

func (e *Endpoint) receiveData(from Path, h *header, data []byte) {
	in := e.inbound[h.channel]
	var aead cipher.AEAD
	if in != nil {
		aead = in.cipher
	} else {
		aead = e.sealer.cipher(h.channel)
	}
	frames, ok := e.sealer.open(aead, h.number, data)
	switch {
	case !ok:
		e.refuse(from, h, refuseWrongSecret, DropSecret)
		return
	case in == nil && (e.invited(from.Remote, h.cookie) || e.cookies.valid(h.cookie, from.Remote, h.channel)):
		if len(e.inbound) >= maxChannels {
			e.shed()
		}
		in = &inbound{channel: h.channel, addr: from.Remote, cookie: h.cookie, cipher: aead}
		e.inbound[h.channel] = in
	case in == nil || in.closed || in.addr != from.Remote || in.cookie != h.cookie:
		e.sendWelcome(from, h)
		return
	}
	fresh := in.replay.accept(h.number)
	if !fresh {
		e.Drop(DropReplay, from.Remote)
		return
	}
	in.heard, in.sweep = e.now, e.sweeps
	l := e.link(from.Remote)
	l.known = true
	if !e.roams || !l.asked {
		l.path.Local = from.Local
	}
	l.heard()
	e.receiveFrames(in, l, frames)
}

func (e *Endpoint) receiveFrames(in *inbound, l *link, frames []byte) {
	for len(frames) > 0 && !in.closed {
		kind, body, rest, ok := nextFrame(frames)
		if !ok {
			e.Drop(DropMalformed, in.addr)
			return
		}
		frames = rest
		switch kind {
		case frameMessage:
			e.deliver(in.addr, body, false)
		case frameFragment, frameLastFragment:
			e.receiveFragment(in, l, body, kind == frameLastFragment)
		case frameAck:
			e.receiveAck(l, body)
		case frameInvitation:
			e.receiveInvitation(l, body)
		case frameProbe:
			l.sizing.answerOwed = true
			e.markDirty(l)
		case frameProbeAnswer:
			e.widen(l)
		case frameFirstHalf, frameSecondHalf:
			e.receiveHalf(in, l, kind, body)
		}
	}
}

func (e *Endpoint) receiveAck(l *link, body []byte) {
	if len(body) < ackHeadBytes || !bytes.Equal(body[:8], l.channel[:8]) {
		return
	}
	a := ack{largest: binary.BigEndian.Uint64(body[8:]), next: binary.BigEndian.Uint64(body[16:]), bits: body[ackHeadBytes:]}
	if e.Trace.Verbose() {
		e.Trace.Quietf("%s acknowledges the fragments before %d", e.Trace.Name(l.path.Remote), a.next)
	}
	r := l.stream.acknowledge(a, &l.rtt, e.now)
	if r.rtt > 0 && (r.exact || l.tries == 0) {
		l.sample(e.now, r.rtt)
	}
	e.chargeReplies(l, -r.released)
	if r.arrived > 0 {
		l.progressed(e.now)
	}
	if r.arrived >= BaseDatagram/2 {
		l.ackedAt = e.now
	}
	if r.arrived+r.lost > 0 {
		e.adjustWindows(l, r)
		l.charge()
	}
	e.markDirty(l)
}

func (e *Endpoint) deliver(from netip.AddrPort, data []byte, reliable bool) {
	m, err := protocol.ParseMessage(data)
	if err != nil {
		e.Drop(DropMalformed, from)
		return
	}
	caller := Caller{Addr: from, Kind: m.Kind, ID: m.ID, Reliable: reliable}
	if m.Role == protocol.RoleRequest && !m.Kind.Known() {
		e.Drop(DropMalformed, from)
		e.Refuse(caller, protocol.Failf(protocol.BadRequest, "this release of ringdht knows no request of kind %d; upgrade it", uint8(m.Kind)))
		return
	}
	e.Trace.Message(trace.Recv, from, m)
	if m.Role == protocol.RoleRequest {
		e.Stats.Requests[m.Kind]++
	} else if reliable {
		l := e.link(from)
		// The request has arrived, acknowledged or not, so sending it again is no repeat.
		delete(l.stream.tags, messageTag{id: m.ID})
		if c, ok := l.calls[m.ID]; ok && !c.entrusted {
			delete(l.calls, m.ID)
			if m.Role == protocol.RoleFailure {
				// A refused caller may give up its socket before a delayed acknowledgement is due.
				l.ackAt = e.now
			}
			c.done(m.Body, m.Err())
			return
		}
	}
	e.handler(caller, m)
}

// welcomeBytes is a welcome's payload: the channel and number that it answers.
const welcomeBytes = 24

func (e *Endpoint) sendWelcome(to Path, h *header) {
	e.welcome.number++
	e.welcome.cookie = e.cookies.cookie(0, to.Remote, h.channel)
	start := e.openWith(&e.welcome)
	e.outbox.Bytes = binary.BigEndian.AppendUint64(append(e.outbox.Bytes, h.channel[:]...), h.number)
	e.close(to, e.welcomeCipher, e.welcome.number, start)
}

func (e *Endpoint) receiveWelcome(from netip.AddrPort, h *header, data []byte) {
	l := e.links[from]
	if l == nil {
		e.Drop(DropStranger, from)
		return
	}
	payload, ok := e.sealer.open(e.sealer.cipher(h.channel), h.number, data)
	if !ok || len(payload) != welcomeBytes || channelID(payload) != l.channel || h.cookie == 0 {
		e.Drop(DropStranger, from)
		return
	}
	l.heard()
	switch number := binary.BigEndian.Uint64(payload[16:]); {
	case l.cookie == 0:
		if kept := uint64(len(l.knockedAt)); l.number-number < kept {
			l.sample(e.now, e.now-l.knockedAt[number%kept])
		}
		l.inviteOwed = true
		e.admitted(l, h.cookie)
	case number > l.welcomedAt:
		e.reopen(l)
	}
}

// refuse tells a knocker why it is not let in, in no more bytes than it sent.
func (e *Endpoint) refuse(to Path, h *header, why refusal, cause Drop) {
	e.Drop(cause, to.Remote)
	if h.kind != typeData || h.cookie != 0 {
		return
	}
	reply := header{kind: typeRefused, channel: h.channel, cookie: uint64(why)}
	if why == refusePort {
		reply.number = uint64(e.group)
	}
	e.close(to, nil, 0, e.openWith(&reply))
}

// receiveRefusal believes a refusal only of a knock: nothing vouches for one,
// so it may not end a channel that works.
func (e *Endpoint) receiveRefusal(from netip.AddrPort, h *header) {
	l := e.links[from]
	if l == nil || l.channel != h.channel || l.cookie != 0 {
		e.Drop(DropStranger, from)
		return
	}
	who := e.describe(l)
	switch refusal(h.cookie) {
	case refuseNeedSecret:
		l.failure = protocol.Failf(protocol.BadSecret, "%s needs the shared secret; give its file with --secret-file", who)
	case refuseHaveNoSecret:
		l.failure = protocol.Failf(protocol.BadSecret, "%s runs without a secret; give --secret-file to every program or to none", who)
	case refuseWrongSecret:
		l.failure = protocol.Failf(protocol.BadSecret, "%s has another secret; give --secret-file a copy of its file", who)
	case refusePort:
		l.failure = protocol.Failf(protocol.BadRequest, "%s talks only to ports in %s; use one of those, with --group %d",
			who, protocol.Group(h.number), h.number)
	}
	e.schedule(l)
}
