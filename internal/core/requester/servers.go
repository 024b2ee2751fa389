package requester

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Servers sends requests to whichever of the user's servers is active. It never
// uses an address that it was not given.
type Servers struct {
	ep    *transport.Endpoint
	addrs []netip.AddrPort
	// active is the one that last answered, or zero.
	active netip.AddrPort
}

// Has reports whether addr is one of the servers.
func (s *Servers) Has(addr netip.AddrPort) bool { return slices.Contains(s.addrs, addr) }

// Several reports whether another server could take over.
func (s *Servers) Several() bool { return len(s.addrs) > 1 }

func (s *Servers) String() string {
	addrs := make([]string, len(s.addrs))
	for i, addr := range s.addrs {
		addrs[i] = addr.String()
	}
	return strings.Join(addrs, ", ")
}

// Heard notes that a server has answered as the active one.
func (s *Servers) Heard(addr netip.AddrPort) { s.active = addr }

// Post sends an unreliable message to every server.
func (s *Servers) Post(m protocol.Message) {
	for _, addr := range s.addrs {
		s.ep.Post(addr, m)
	}
}

// Call asks the active server, or all of them if that is not known: only the
// active one acts. While none is active, the failure is STANDBY.
func (s *Servers) Call(kind protocol.Kind, body []byte, scope transport.Scope, done transport.Done) {
	targets := s.addrs
	if s.active.IsValid() {
		targets = []netip.AddrPort{s.active}
	}
	waiting, answered := len(targets), false
	var last *protocol.Failure
	for _, addr := range targets {
		s.ep.Call(addr, kind, body, scope, func(reply []byte, failure *protocol.Failure) {
			waiting--
			switch {
			case answered:
			case failure == nil || failure.Reason != protocol.Standby && failure.Reason != protocol.Timeout:
				s.active, answered = addr, true
				done(reply, failure)
			default:
				if s.active == addr {
					s.active = netip.AddrPort{}
				}
				if last == nil || failure.Reason == protocol.Standby {
					last = failure
				}
				if waiting == 0 && len(targets) < len(s.addrs) {
					s.Call(kind, body, scope, done)
				} else if waiting == 0 {
					done(nil, last)
				}
			}
		})
	}
}
