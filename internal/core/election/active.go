package election

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// activeRegistry is the registry of one term. It says nothing until a majority has the
// state that it speaks of. While it waits for that it stands still, as a lone one does
// for its disk. If the term ends first, it is thrown away with all that it meant to send.
type activeRegistry struct {
	*registry.Registry
	term uint64
	// saving is set from a proposal until it is committed, and held is what arrives meanwhile.
	saving bool
	held   []datagram
}

type datagram struct {
	from transport.Path
	data []byte
}

// maxHeld is about what a socket's buffer holds. The senders repeat what is dropped.
const maxHeld = 2048

func (a *activeRegistry) receive(now transport.Time, from transport.Path, data []byte) {
	switch {
	case !a.saving:
		a.Receive(now, from, data)
	case len(a.held) < maxHeld:
		a.held = append(a.held, datagram{from, slices.Clone(data)})
	}
}

// release moves the registry's datagrams to the server's outbox, if they may leave.
func (a *activeRegistry) release(to *transport.Outbox) {
	if a.saving {
		return
	}
	from, offset := a.Outbox(), len(to.Bytes)
	to.Bytes = append(to.Bytes, from.Bytes...)
	for _, d := range from.Datagrams {
		d.Start, d.End = d.Start+offset, d.End+offset
		to.Datagrams = append(to.Datagrams, d)
	}
	from.Reset()
}

func (s *Server) advanceRegistry() transport.Time {
	a := s.active
	if a.saving && s.log.hasUnappliedState() {
		return transport.Never
	}
	if a.saving {
		// What was waiting for this commit must not wait for the next one as well.
		a.saving = false
		a.release(s.ep.Outbox())
		for _, d := range a.held {
			a.Receive(s.now(), d.from, d.data)
		}
		a.held = nil
	}
	next := a.Advance(s.now())
	if state := a.Unsaved(); state != nil {
		a.saving = true
		if !s.raft.propose(state) {
			s.active = nil
		}
	}
	return next
}

// Committed returns the active registry and its term if a majority has all that it knows, and else nil.
func (s *Server) Committed() (*registry.Registry, protocol.Term) {
	if s.active == nil || s.active.saving {
		return nil, 0
	}
	return s.active.Registry, protocol.Term(s.active.term)
}

// registryConfig gives each registry randomness of its own.
func (s *Server) registryConfig() registry.Config {
	cfg := s.cfg.Registry
	_, _ = s.ep.Read(cfg.Transport.Seed[:]) // never fails
	return cfg
}

// checkActive ends the registry with its term, and starts one on a leader that has
// applied its whole log. The very first waits until every server has a vote, so that a
// DHT never stands on fewer servers than were asked for.
func (s *Server) checkActive() {
	if s.active != nil && (!s.raft.leads() || s.raft.term() != s.active.term) {
		s.active = nil
	}
	if s.active != nil || !s.raft.leadsAtRest() || s.now() < s.handoverUntil {
		return
	}
	if s.log.state.Registry == nil && len(s.log.voters()) < len(s.cfg.Names) {
		return
	}
	// A cluster that began under a shorter list may be a second one, beside that of the
	// other servers. Only an operator may let a minority of the list go on.
	if 2*len(s.log.voters()) <= len(s.cfg.Names) && len(s.log.state.Replaces) == 0 {
		return
	}
	cfg := s.registryConfig()
	cfg.Term, cfg.Heard, cfg.Describe = protocol.Term(s.raft.term()), s.hellos, s.describe
	r := registry.New(cfg, s.now())
	if err := r.Restore(s.log.state.Registry); err != nil {
		s.failure = fmt.Errorf("cannot take over the state that the servers share: %w", err)
		return
	}
	r.Watch(s.watcher)
	s.active, s.hellos = &activeRegistry{Registry: r, term: s.raft.term()}, map[netip.AddrPort]transport.Time{}
}

// noteHello lets a later registry count a peer's silence from before the election.
func (s *Server) noteHello(from netip.AddrPort) {
	if len(s.hellos) >= protocol.MaxUsers {
		clear(s.hellos)
	}
	s.hellos[from] = s.now()
}

// HandOver asks another server to take over, if this one leads and another could.
func (s *Server) HandOver() {
	if !s.raft.leads() {
		return
	}
	var best uint64
	for _, id := range s.log.voters() {
		if s.answers(id) && id != s.log.id && (best == 0 || s.raft.matched(id) > s.raft.matched(best)) {
			best = id
		}
	}
	if best != 0 {
		s.active, s.handoverUntil = nil, s.now()+s.timeout
		s.raft.transferTo(best)
	}
}

// HandingOver reports whether the server still waits for another to take over.
func (s *Server) HandingOver() bool {
	return s.now() < s.handoverUntil && (s.raft.leads() || s.raft.leader() == 0)
}
