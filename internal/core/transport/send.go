package transport

import (
	"maps"
	"net/netip"
	"slices"
	"sort"

	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Scope groups calls so that they can be cancelled together. Zero is no group.
type Scope uint64

// Done receives the body of a successful reply, valid until it returns, or the
// failure. It is never called from within Call.
type Done func(body []byte, failure *protocol.Failure)

type call struct {
	scope     Scope
	done      Done
	entrusted bool
}

// maxEnvelopeBytes is the most that a message adds to its body.
const maxEnvelopeBytes = 13

// Post sends a message once, with no promise that it arrives. It copies the
// body. One that does not fit in a datagram goes by the stream instead, where a
// repeat is left out while the first is still on its way.
func (e *Endpoint) Post(to netip.AddrPort, m protocol.Message) {
	l := e.linkFor(to, m.Role)
	if 2*frameHeadBytes+maxEnvelopeBytes+len(m.Body) > e.frameSpace(false) {
		e.SendCopy(to, m)
		return
	}
	if l.cookie == 0 && (len(l.posted) > maxPostedBytes || e.replyBytes > maxReplyBytes) {
		e.Drop(DropOverload, to)
		return
	}
	e.Trace.Message(trace.Send, to, m)
	if l.posted == nil {
		l.posted = e.sparePosted.take()
	}
	start := len(l.posted)
	l.posted = m.Append(append(l.posted, 0, 0, 0))
	appendFrameHead(l.posted[:start], frameMessage, len(l.posted)-start-frameHeadBytes)
	e.replyBytes += len(l.posted) - start
	e.markDirty(l)
}

// SendCopy is Send for a body that the caller will reuse.
func (e *Endpoint) SendCopy(to netip.AddrPort, m protocol.Message) {
	admitted := e.admit(to, m, len(m.Body))
	if admitted {
		body := e.Buffers.Copy(m.Body)
		m.Body = body.Bytes
		e.send(to, m, body)
		body.Release()
	}
}

// SendBuffer is Send for a body in a buffer, which it holds for as long as it needs to.
func (e *Endpoint) SendBuffer(to netip.AddrPort, m protocol.Message, body *Buffer) {
	m.Body = body.Bytes
	admitted := e.admit(to, m, len(m.Body))
	if admitted {
		e.send(to, m, body)
	}
}

// Send puts a message on the stream, which delivers in order and once, unless
// the receiver restarts or stays silent for GiveUpAfter. It keeps the body.
func (e *Endpoint) Send(to netip.AddrPort, m protocol.Message) {
	admitted := e.admit(to, m, len(m.Body))
	if admitted {
		e.send(to, m, nil)
	}
}

func (e *Endpoint) send(to netip.AddrPort, m protocol.Message, buffer *Buffer) {
	out := &outMessage{tag: messageTag{m.Role, m.ID}, buffer: buffer}
	if m.ID != 0 {
		out.charge = cap(m.Body) + messageOverhead
	}
	e.enqueue(e.linkFor(to, m.Role), m, out)
}

// SendAhead is Send for a small notice with no id. It overtakes the messages that have
// not begun to leave, save other such notices.
func (e *Endpoint) SendAhead(to netip.AddrPort, m protocol.Message) {
	e.enqueue(e.linkFor(to, m.Role), m, &outMessage{overtakes: true})
}

// Call sends a request by the stream and waits for its reply for as long as the
// callee stays in touch. It keeps the body, which several calls may share.
func (e *Endpoint) Call(to netip.AddrPort, kind protocol.Kind, body []byte, scope Scope, done Done) {
	e.request(to, protocol.Message{Kind: kind, ID: e.NextID(), Body: body}, nil, call{scope: scope, done: done})
}

// Entrust is Call for a request that has its id, and whose reply goes to the handler
// and may come from anyone. Only a loss of touch is told to done. While the request
// is still in the stream, a repeat adds nothing to that. It copies the body.
func (e *Endpoint) Entrust(to netip.AddrPort, m protocol.Message, done Done) {
	body := e.Buffers.Copy(m.Body)
	m.Body = body.Bytes
	e.request(to, m, body, call{done: done, entrusted: true})
	body.Release()
}

// Release ends the wait for an entrusted request. One that has begun to leave may still
// arrive. Any other is taken back, or a caller that keeps giving up would fill the stream.
func (e *Endpoint) Release(to netip.AddrPort, id protocol.RequestID) {
	if l := e.links[to]; l != nil {
		delete(l.calls, id)
		l.stream.withdraw(messageTag{id: id})
	}
}

// Abandon drops everything for an address, and fails its calls.
func (e *Endpoint) Abandon(addr netip.AddrPort, failure *protocol.Failure) {
	if l := e.links[addr]; l != nil {
		e.giveUp(l, failure)
	}
}

func (e *Endpoint) request(to netip.AddrPort, m protocol.Message, buffer *Buffer, c call) {
	l, tag := e.linkFor(to, protocol.RoleRequest), messageTag{id: m.ID}
	if l.calls == nil {
		l.calls = map[protocol.RequestID]call{}
	}
	l.calls[m.ID] = c
	if !l.stream.has(tag) {
		e.enqueue(l, m, &outMessage{tag: tag, buffer: buffer})
	}
}

func (e *Endpoint) enqueue(l *link, m protocol.Message, out *outMessage) {
	e.Trace.Message(trace.Send, l.path.Remote, m)
	out.body, m.Body = m.Body, nil
	out.head = m.Append(out.headSpace[:0])
	out.buffer.hold()
	e.chargeReplies(l, out.charge)
	l.stream.push(out)
	e.markDirty(l)
}

// delayed is a call that is yet to be made.
type delayed struct {
	at    Time
	scope Scope
	run   func()
}

// After runs something at a later Tick, unless its scope is cancelled first.
func (e *Endpoint) After(d Time, scope Scope, run func()) {
	at := sort.Search(len(e.delayed), func(i int) bool { return e.delayed[i].at > e.now+d })
	e.delayed = slices.Insert(e.delayed, at, delayed{at: e.now + d, scope: scope, run: run})
}

// Cancel forgets the calls of a scope. Their requests may still arrive.
func (e *Endpoint) Cancel(scope Scope) {
	e.delayed = slices.DeleteFunc(e.delayed, func(d delayed) bool { return d.scope == scope })
	for _, l := range e.links {
		maps.DeleteFunc(l.calls, func(_ protocol.RequestID, c call) bool { return c.scope == scope })
	}
}

// Backlog reports whether the stream to an address holds unacknowledged messages.
func (e *Endpoint) Backlog(to netip.AddrPort) bool {
	l := e.links[to]
	return l != nil && len(l.stream.queue) > 0
}

// Refusal returns why an address will not be talked to, if that is known: its
// port or ours is outside a group, or the secrets differ.
func (e *Endpoint) Refusal(addr netip.AddrPort) *protocol.Failure {
	if l := e.links[addr]; l != nil {
		return l.refusal
	}
	return nil
}

// Progress is how an exchange with an address is getting on.
type Progress struct {
	// Queued is set while the request has not wholly arrived.
	Queued bool
	// AckedAt is when bulk data last arrived at the address, and PieceAt when a
	// piece of a long message last came from it.
	AckedAt, PieceAt Time
}

// Progress reports on a request.
func (e *Endpoint) Progress(to netip.AddrPort, id protocol.RequestID) Progress {
	l := e.links[to]
	if l == nil {
		return Progress{}
	}
	return Progress{Queued: l.stream.has(messageTag{id: id}), AckedAt: l.ackedAt, PieceAt: l.pieceAt}
}

// Silence is how long an address has said nothing although it was asked.
func (e *Endpoint) Silence(addr netip.AddrPort) Time {
	if l := e.links[addr]; l != nil && l.askedAt != Never {
		return e.now - l.askedAt
	}
	return 0
}

// Reply answers a request with SUCCESS. It copies the body.
func (e *Endpoint) Reply(to Caller, body []byte) { e.reply(to, protocol.RoleSuccess, body) }

// Acknowledge answers a request with a bare SUCCESS.
func (e *Endpoint) Acknowledge(to Caller) { e.Reply(to, emptyBody) }

// Refuse answers a request with FAILURE.
func (e *Endpoint) Refuse(to Caller, failure *protocol.Failure) {
	e.reply(to, protocol.RoleFailure, protocol.Encode(failure))
}

// Conclude refuses a request if there is a failure, and acknowledges it if not.
func (e *Endpoint) Conclude(to Caller, failure *protocol.Failure) {
	if failure != nil {
		e.Refuse(to, failure)
		return
	}
	e.Acknowledge(to)
}

var emptyBody = protocol.Encode(protocol.Empty{})

func (e *Endpoint) reply(to Caller, role protocol.Role, body []byte) {
	m := protocol.Message{Kind: to.Kind, Role: role, ID: to.ID, Body: body}
	switch {
	case to.ID == 0:
	case to.Reliable:
		e.SendCopy(to.Addr, m)
	default:
		e.Post(to.Addr, m)
	}
}

// Handle decodes a request's body and passes it on, or drops the request.
func Handle[Body any](e *Endpoint, from Caller, m protocol.Message, handle func(Caller, Body)) {
	body, err := protocol.Decode[Body](m.Body)
	if err != nil {
		e.Drop(DropMalformed, from.Addr)
		e.Refuse(from, protocol.Failf(protocol.BadRequest, "the %s request is malformed", m.Kind))
		return
	}
	handle(from, body)
}

// Typed makes a Done that decodes the reply.
func Typed[Body any](done func(Body, *protocol.Failure)) Done {
	return func(data []byte, failure *protocol.Failure) {
		var body Body
		if failure == nil {
			var err error
			if body, err = protocol.Decode[Body](data); err != nil {
				failure = protocol.Failf(protocol.BadRequest, "the reply is malformed")
			}
		}
		done(body, failure)
	}
}

// Ignore is the Done of a call whose outcome does not matter.
func Ignore([]byte, *protocol.Failure) {}
