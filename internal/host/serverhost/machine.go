package serverhost

import (
	"cmp"
	"context"
	"net/netip"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// machine is what a server's loop runs: a lone, an elected or a remote.
type machine interface {
	transport.Machine
	// current is the registry of this term, or one that stands by.
	current() *registry.Registry
	Watch(trace.Sink)
	// AskList gets the active server's list if it can, and says whether it has.
	AskList(done func(list protocol.PeerList, live bool))
}

// lone is a registry that knows of no other, although etcd may. It says nothing until
// the state that it speaks of has been saved. A server that cannot save has been deposed
// or has lost its disk: its registry is thrown away with all that it meant to send.
type lone struct {
	*registry.Registry
	server  *Server
	save    func([]byte) error
	watcher trace.Sink
}

func (m *lone) Advance(now transport.Time) transport.Time {
	next := m.Registry.Advance(now)
	if m.save == nil {
		return next
	}
	if state := m.Unsaved(); state != nil && m.save(state) != nil {
		m.standBy("")
		return now
	}
	return next
}

func (m *lone) current() *registry.Registry { return m.Registry }

func (m *lone) Watch(sink trace.Sink) {
	m.watcher = sink
	m.Registry.Watch(sink)
}

func (m *lone) AskList(done func(protocol.PeerList, bool)) { done(m.List(), m.Active()) }

func (m *lone) fresh(term protocol.Term) *registry.Registry {
	cfg := m.server.registryConfig()
	cfg.Term = term
	r := registry.New(cfg, udp.Now())
	r.Watch(m.watcher)
	return r
}

func (m *lone) activate(term protocol.Term, state []byte, save func([]byte) error) error {
	r := m.fresh(term)
	if err := r.Restore(state); err != nil {
		return err
	}
	m.Registry, m.save = r, save
	return nil
}

func (m *lone) standBy(active string) {
	if m.Registry == nil || m.Active() {
		m.Registry, m.save = m.fresh(0), nil
	}
	m.StandBy(active)
}

// Election runs until ctx ends, and tells the candidate when it is the active
// server. It is passed in, so that only dhtserver links etcd's client.
type Election func(ctx context.Context, candidate Candidate) error

// Candidate is the server as an election in etcd sees it.
type Candidate struct {
	server  *Server
	machine *lone
}

// Addr is where the server listens.
func (c Candidate) Addr() netip.AddrPort { return c.server.addr }

// Activate starts a term from the saved state. An error from save ends the term.
func (c Candidate) Activate(term protocol.Term, state []byte, save func([]byte) error) (err error) {
	c.server.loop.Do(func() { err = c.machine.activate(term, state, save) })
	if err == nil {
		c.Announce("active")
	}
	return err
}

// Standby makes the server point to the active one, which is "" if not known.
func (c Candidate) Standby(active string) {
	c.server.loop.Do(func() { c.machine.standBy(active) })
	c.Announce("standby; the active server is " + cmp.Or(active, "not known"))
}

// Announce tells the operator.
func (c Candidate) Announce(message string) { c.server.announce(message) }
