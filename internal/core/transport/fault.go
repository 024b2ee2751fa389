package transport

import "net/netip"

// SendFault is why this host would not send a datagram.
type SendFault uint8

// The faults.
const (
	SendNoRoute SendFault = iota
	SendNotPermitted
	SendTooLong
	// SendNoSource means that the host no longer has the address to send from.
	SendNoSource
	SendNoBuffer
	SendOther
	sendFaults
)

var faultWords = [sendFaults]struct{ label, sentence string }{
	SendNoRoute:      {"no_route", "this host has no route to it"},
	SendNotPermitted: {"not_permitted", "this host is not permitted to send to it; check its firewall"},
	SendTooLong:      {"too_long", "the datagrams are too long for the route; its MTU must be at least 1280"},
	SendNoSource:     {"no_source", "this host no longer has the address that it was sending from"},
	SendNoBuffer:     {"no_buffer", "this host's send buffer is full"},
	SendOther:        {"other", "this host's system refuses to send to it"},
}

// Label names the fault in a metric.
func (f SendFault) Label() string { return faultWords[f].label }

func (f SendFault) String() string { return faultWords[f].sentence }

// SendError is a datagram of Size bytes that the driver could not send.
type SendError struct {
	Path
	Size  int
	Fault SendFault
}

// takeSendErrors learns from what the driver could not send.
func (e *Endpoint) takeSendErrors() {
	for _, failed := range e.outbox.Failed {
		l := e.links[failed.Remote]
		if l != nil && failed.Fault == SendTooLong && failed.Size > BaseDatagram {
			if !l.sizing.wide { // a probe has its answer
				continue
			}
			e.narrow(l)
		} else if l != nil && failed.Fault != SendNoBuffer {
			if e.now >= l.complainAt {
				l.complainAt = e.now + complainEvery
				e.Trace.Notef("cannot send to %s: %s", e.describe(l), failed.Fault)
			}
			// The source that we asked for may be gone. The routing table knows better.
			l.sendError, l.path.Local = new(failed.Fault), netip.Addr{}
		}
		e.Stats.SendErrors[failed.Fault]++
	}
	e.outbox.Failed = e.outbox.Failed[:0]
}

// SendTrouble is the end of a sentence about a silent address: a colon and why this
// host cannot send to it. It is empty unless that has happened since it last spoke.
func (e *Endpoint) SendTrouble(addr netip.AddrPort) string {
	if l := e.links[addr]; l != nil && l.sendError != nil {
		return ": " + l.sendError.String()
	}
	return ""
}
