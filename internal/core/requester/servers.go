package requester

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Servers sends requests to whichever of the user's servers is active. It uses
// no address but those that it was given, and those at which they say the active one is.
type Servers struct {
	ep    *transport.Endpoint
	addrs []netip.AddrPort
	// active is the one that last answered, or zero.
	active netip.AddrPort
	// referred are the last of addrs: those that a standby has pointed to.
	referred []netip.AddrPort
	// names are the servers as the user gave them. They stay when addresses change.
	names []string
}

func newServers(ep *transport.Endpoint, addrs []netip.AddrPort) Servers {
	s := Servers{ep: ep, addrs: addrs}
	for _, addr := range addrs {
		s.names = append(s.names, addr.String())
	}
	return s
}

// Name says, before any use, what the user calls the servers.
func (s *Servers) Name(names []string) { s.names = names }

// Addrs returns the servers' addresses as they are now.
func (s *Servers) Addrs() []netip.AddrPort { return s.addrs }

// Has reports whether addr is one of the servers.
func (s *Servers) Has(addr netip.AddrPort) bool { return slices.Contains(s.addrs, addr) }

// Several reports whether another server could take over. Like String, it may be
// called from outside the state machine.
func (s *Servers) Several() bool { return len(s.names) > 1 }

func (s *Servers) String() string { return strings.Join(s.names, ", ") }

// AnySilent reports whether some server has left us unanswered for so long.
func (s *Servers) AnySilent(d time.Duration) bool {
	return slices.ContainsFunc(s.addrs, func(addr netip.AddrPort) bool { return s.ep.Silence(addr) >= d })
}

// Replace takes the addresses to which the names point now. Calls to one that is
// gone are made again.
func (s *Servers) Replace(addrs []netip.AddrPort) {
	old := s.addrs
	s.referred = slices.DeleteFunc(s.referred, func(addr netip.AddrPort) bool { return slices.Contains(addrs, addr) })
	s.addrs = slices.Concat(addrs, s.referred)
	if !s.Has(s.active) {
		s.active = netip.AddrPort{}
	}
	for _, addr := range old {
		if !s.Has(addr) {
			s.ep.Trace.Notef("the server's name has moved from %s; I now ask %s", addr, addrs)
			s.ep.Abandon(addr, protocol.Failf(protocol.Timeout, "the server has moved from %s", addr))
		}
	}
}

// maxReferred bounds the servers that are known only from standbys.
const maxReferred = 4

// Follow adds the server that a standby points to, so that any one server's address will do.
func (s *Servers) Follow(failure *protocol.Failure) {
	if failure.Reason != protocol.Standby || !failure.Active.IsValid() || s.Has(failure.Active) {
		return
	}
	given := s.addrs[:len(s.addrs)-len(s.referred)]
	s.referred = append(s.referred[max(0, len(s.referred)+1-maxReferred):], failure.Active)
	s.addrs = slices.Concat(given, s.referred)
}

// Silence is the failure of a request that no server has answered in time.
func (s *Servers) Silence() *protocol.Failure {
	for _, addr := range s.addrs {
		if trouble := s.ep.SendTrouble(addr); trouble != "" {
			return protocol.Failf(protocol.Timeout, "no answer in time from the server at %s%s", s, trouble)
		}
	}
	return protocol.Failf(protocol.Timeout, "no answer in time from the server at %s%s", s, s.hint())
}

// hint is advice for a silent server on this host, which most likely is not running.
func (s *Servers) hint() string {
	if len(s.addrs) != 1 || !s.addrs[0].Addr().IsLoopback() || s.ep.Silence(s.addrs[0]) == 0 {
		return ""
	}
	return fmt.Sprintf("; if it is not running, start it with: dhtserver %d", s.addrs[0].Port())
}

// replacedAfter is the silence after which a server has surely given way to one that answers as active.
const replacedAfter = time.Second

// Heard notes that a server has answered as the active one. Calls to one that it has
// replaced are made again.
func (s *Servers) Heard(addr netip.AddrPort) {
	old := s.active
	s.active = addr
	if old != addr && s.ep.Silence(old) >= replacedAfter {
		s.ep.Abandon(old, protocol.Failf(protocol.Timeout, "the server at %s has been replaced", old))
	}
}

// Post sends an unreliable message to every server.
func (s *Servers) Post(m protocol.Message) {
	for _, addr := range s.addrs {
		s.ep.Post(addr, m)
	}
}

// standbyPause is the pause before a standby is asked again, and the active server's
// silence after which the others are asked too.
const standbyPause = 100 * time.Millisecond

// serverCall is one request, on its way to one server or to all.
type serverCall struct {
	servers *Servers
	kind    protocol.Kind
	body    []byte
	scope   transport.Scope
	done    transport.Done
	targets []netip.AddrPort
	// waiting counts the answers that are due, and unheard the servers that have given none.
	waiting, unheard int
	over             bool
	last             *protocol.Failure
}

// Call asks the active server, or all of them if that is not known: only the
// active one acts. While none is active, the failure is STANDBY.
func (s *Servers) Call(kind protocol.Kind, body []byte, scope transport.Scope, done transport.Done) {
	c := &serverCall{servers: s, kind: kind, body: body, scope: scope, done: done, targets: s.addrs}
	if s.active.IsValid() {
		c.targets = []netip.AddrPort{s.active}
	}
	c.unheard = len(c.targets)
	for _, addr := range c.targets {
		c.ask(addr, true)
	}
	if len(c.targets) < len(s.addrs) {
		s.ep.After(standbyPause, scope, c.askOthersIfSilent)
	}
}

// askOthersIfSilent finds a dead server's successor long before the call to it fails.
func (c *serverCall) askOthersIfSilent() {
	s, asked := c.servers, c.targets[0]
	switch {
	case c.over:
	case s.ep.Silence(asked) < standbyPause:
		s.ep.After(standbyPause, c.scope, c.askOthersIfSilent)
	default:
		for _, addr := range s.addrs {
			c.alsoAsk(addr)
		}
	}
}

func (c *serverCall) ask(addr netip.AddrPort, first bool) {
	c.waiting++
	c.servers.ep.Call(addr, c.kind, c.body, c.scope, func(reply []byte, failure *protocol.Failure) {
		c.waiting--
		if first {
			c.unheard--
		}
		switch {
		case c.over:
		case failure != nil && (failure.Reason == protocol.Standby || failure.Reason == protocol.Timeout || failure.Reason == protocol.BadSecret):
			c.missed(addr, failure)
		default:
			c.over = true
			if c.kind != protocol.KindListPeers { // a server without a majority answers that too
				c.servers.active = addr
			}
			c.done(reply, failure)
		}
	})
}

// alsoAsk adds a server to those that are asked.
func (c *serverCall) alsoAsk(addr netip.AddrPort) {
	if c.servers.Has(addr) && !slices.Contains(c.targets, addr) {
		c.targets = append(slices.Clone(c.targets), addr)
		c.unheard++
		c.ask(addr, true)
	}
}

// missed takes the word of a standby, a server's silence, or the refusal of one with another secret.
func (c *serverCall) missed(addr netip.AddrPort, failure *protocol.Failure) {
	s := c.servers
	s.Follow(failure)
	c.alsoAsk(failure.Active)
	if s.active == addr {
		s.active = netip.AddrPort{}
	}
	if c.last == nil || failure.Reason == protocol.Standby {
		c.last = failure
	}
	c.over = c.waiting == 0
	switch {
	case !c.over && failure.Reason == protocol.Standby:
		// A silent server may be dead, and this one may take over long before that is known.
		s.ep.After(standbyPause, c.scope, func() {
			if !c.over && c.unheard > 0 && s.Has(addr) {
				c.ask(addr, false)
			}
		})
	case !c.over:
	case slices.ContainsFunc(s.addrs, func(addr netip.AddrPort) bool { return !slices.Contains(c.targets, addr) }):
		s.Call(c.kind, c.body, c.scope, c.done)
	case c.last.Reason == protocol.Timeout:
		c.done(nil, protocol.Failf(protocol.Timeout, "%s%s", c.last.Message, s.hint()))
	default:
		c.done(nil, c.last)
	}
}
