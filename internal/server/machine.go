package server

import (
	"cmp"
	"context"
	"net"
	"os"
	"strconv"

	"github.com/ringdht/ringdht/internal/failover"
	"github.com/ringdht/ringdht/internal/registry"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/internal/transport"
	"github.com/ringdht/ringdht/internal/udp"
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
	r := registry.New(registry.Config{Transport: s.cfg.Transport(), Timing: s.cfg.Timing, Addr: s.addr}, udp.Now())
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

// term is the server as the election sees it.
type term struct{ *Server }

func (t term) Activate(state []byte, save func([]byte) error) (err error) {
	t.loop.Do(func() { err = t.machine.activate(state, save) })
	if err == nil {
		t.announce("active")
	}
	return err
}

func (t term) Standby(active string) {
	t.loop.Do(func() { t.machine.standBy(active) })
	t.announce("standby; the active server is " + cmp.Or(active, "not known"))
}

func (s *Server) announce(message string) {
	if s.cfg.Announce != nil {
		s.cfg.Announce(message)
	}
}

func (s *Server) campaign(ctx context.Context) {
	cfg := *s.cfg.Etcd
	if cfg.Advertise == "" {
		cfg.Advertise = s.addr.String()
		if host, err := os.Hostname(); err == nil && s.addr.Addr().IsUnspecified() {
			cfg.Advertise = net.JoinHostPort(host, strconv.Itoa(int(s.addr.Port())))
		}
	}
	cfg.OnError = func(err error) { s.announce("etcd: " + err.Error()) }
	_ = s.fail(failover.Run(ctx, cfg, term{s}))
}
