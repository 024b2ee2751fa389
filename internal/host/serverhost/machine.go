package serverhost

import (
	"cmp"
	"context"
	"net/netip"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/internal/trace"
)

// machine is the registry of the current term, which says nothing until the state
// that it speaks of has been saved. A server that cannot save has been deposed or
// has lost its disk: its registry is thrown away with all that it meant to send.
type machine struct {
	*registry.Registry
	server  *Server
	save    func([]byte) error
	watcher trace.Sink
}

func (m *machine) Advance(now transport.Time) transport.Time {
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

func (m *machine) fresh() *registry.Registry {
	s := m.server
	r := registry.New(registry.Config{Transport: s.cfg.Transport(), Timing: s.cfg.Timing, Addr: s.addr, Expect: s.cfg.Expect}, udp.Now())
	r.Watch(m.watcher)
	return r
}

func (m *machine) activate(state []byte, save func([]byte) error) error {
	r := m.fresh()
	if err := r.Restore(state); err != nil {
		return err
	}
	m.Registry, m.save = r, save
	return nil
}

func (m *machine) standBy(active string) {
	if m.Registry == nil || m.Active() {
		m.Registry, m.save = m.fresh(), nil
	}
	m.StandBy(active)
}

// Election runs until ctx ends, and tells the candidate when it is the active
// server. It is passed in, so that only dhtserver links etcd's client.
type Election func(ctx context.Context, candidate Candidate) error

// Candidate is the server as an election sees it.
type Candidate struct{ server *Server }

// Addr is where the server listens.
func (c Candidate) Addr() netip.AddrPort { return c.server.addr }

// Activate starts a term from the saved state. An error from save ends the term.
func (c Candidate) Activate(state []byte, save func([]byte) error) (err error) {
	c.server.loop.Do(func() { err = c.server.machine.activate(state, save) })
	if err == nil {
		c.Announce("active")
	}
	return err
}

// Standby makes the server point to the active one, which is "" if not known.
func (c Candidate) Standby(active string) {
	c.server.loop.Do(func() { c.server.machine.standBy(active) })
	c.Announce("standby; the active server is " + cmp.Or(active, "not known"))
}

// Announce tells the operator.
func (c Candidate) Announce(message string) {
	if announce := c.server.cfg.Announce; announce != nil {
		announce(message)
	}
}
