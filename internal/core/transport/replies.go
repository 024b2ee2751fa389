package transport

import (
	"net/netip"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// This file bounds what waits to be sent because others asked for it: replies, and
// requests that are passed on. A message with no id is not counted here. It is the
// node's own idea, and the part that sends it bounds it.

const overloadedMessage = "too many replies are waiting to be sent"

var overloaded = protocol.Encode(protocol.Failf(protocol.Busy, overloadedMessage))

// IsOverloaded reports whether a failure stands for a large reply that its sender had no
// memory for. The sender is alive, and was the right one to ask.
func IsOverloaded(failure *protocol.Failure) bool {
	return failure.Reason == protocol.Busy && failure.Message == overloadedMessage
}

// AdmitReply reports whether a reply of about this size is worth making. It is not if
// the same reply is still on its way, or if it would pass the bound, in which case the
// caller is told BUSY. Reply checks the same, but only after the work is done.
func (e *Endpoint) AdmitReply(to Caller, size int) bool {
	if size <= MaxDatagram {
		return true
	}
	return e.admit(to.Addr, protocol.Message{Kind: to.Kind, Role: protocol.RoleSuccess, ID: to.ID}, size)
}

// admit reports whether a message with a body of this size may go on the stream.
func (e *Endpoint) admit(to netip.AddrPort, m protocol.Message, size int) bool {
	if m.ID == 0 {
		return true
	}
	l, tag := e.linkFor(to, m.Role), messageTag{m.Role, m.ID}
	small := e.fits(l, MaxDatagram, maxReplyBytes)
	switch {
	// A client that has been refused asks again with the same id, perhaps before its
	// acknowledgement of the refusal arrives. So a second refusal is no repeat.
	case l.stream.has(tag) && m.Role != protocol.RoleFailure:
	case small && (size <= MaxDatagram || e.fits(l, size, maxLargeReplyBytes)):
		return true
	case small && m.Role != protocol.RoleRequest:
		// The refusal takes the reply's tag, so a repeat of the request adds no second one.
		m.Role, m.Body = protocol.RoleFailure, overloaded
		e.enqueue(l, m, &outMessage{tag: tag, charge: messageOverhead})
	default:
		e.Drop(DropOverload, to)
	}
	return false
}

// fits reports whether a link may queue more under a limit. No link may hold more than
// is still free, so a reader that is slow or greedy always leaves some for the others.
func (e *Endpoint) fits(l *link, size, limit int) bool {
	return l.replyBytes+size <= limit-e.replyBytes
}

// chargeReplies counts bytes that a link has queued, or has let go of if they are negative.
func (e *Endpoint) chargeReplies(l *link, bytes int) {
	l.replyBytes += bytes
	e.replyBytes += bytes
}
