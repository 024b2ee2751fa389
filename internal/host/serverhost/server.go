// Package serverhost runs the registry on a real socket: alone, as one of several
// servers that elect one of themselves, or with etcd. It keeps the state in a folder
// or in etcd, and frees abandoned chunks of files. It prints nothing itself.
package serverhost

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/disk"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Config sets up a server.
type Config struct {
	conn.Network
	// Addr may have no IP, for all addresses, and port 0, for a free one.
	Addr netip.AddrPort
	// Timing may be zero, for the defaults.
	Timing   protocol.Timing
	StateDir string
	// Expect, if its N is not zero, is the DHT to build once that many peers wait to join.
	Expect protocol.Shape
	// Servers, if not empty, makes this one of them. Places then stands in for Addr:
	// the server takes the one that its folder had, or else the first that is free.
	Servers List
	Places  []Place
	// Election, if not nil, makes this one of several servers that share etcd.
	Election Election
	// Announce, if not nil, is told when the server becomes active or a standby, and
	// of trouble with the other servers. It must not block or call the server.
	Announce func(message string)
}

// Server is a running registry. Its methods are safe for concurrent use.
type Server struct {
	cfg  Config
	addr netip.AddrPort
	// name is its entry in cfg.Servers.
	name    string
	loop    *udp.Loop
	machine machine
	store   *disk.Store
	failed  chan error
	// running is closed once loop is set.
	running chan struct{}

	lifetime context.Context
	stop     context.CancelFunc
	workers  sync.WaitGroup

	// client is made on first use, so a server that needs none binds no second port.
	mu     sync.Mutex
	client *client.Client
}

func newServer(cfg Config) *Server {
	s := &Server{cfg: cfg, failed: make(chan error, 1), running: make(chan struct{})}
	s.lifetime, s.stop = context.WithCancel(context.Background())
	return s
}

// Start binds the socket and starts serving. One of several starts as a standby.
func Start(cfg Config) (_ *Server, err error) {
	cfg.Timing = cmp.Or(cfg.Timing, protocol.DefaultTiming())
	if err := cfg.Timing.Validate(); err != nil {
		return nil, err
	}
	if cfg.Election != nil && cfg.StateDir != "" {
		return nil, protocol.Failf(protocol.BadRequest, "the state is kept in etcd or in a folder; give --etcd or --state-dir, not both")
	}
	s := newServer(cfg)
	socket, saved, err := s.open()
	var m machine
	if err == nil {
		if m, err = s.newMachine(saved); err != nil {
			err = errors.Join(s.unusable(err), socket.Close())
		}
	}
	if err != nil {
		s.stop()
		return nil, errors.Join(err, s.closeStore())
	}
	s.run(socket, m)
	s.workers.Go(func() { s.sweep(s.lifetime) })
	switch m := m.(type) {
	case *elected:
		go m.followNames(s.lifetime)
	case *lone:
		if cfg.Election != nil {
			s.workers.Go(func() { _ = s.fail(cfg.Election(s.lifetime, Candidate{s, m})) })
		}
	}
	return s, nil
}

// open takes the socket and the folder. The folder comes first only where it picks the socket.
func (s *Server) open() (socket *udp.Socket, saved []byte, err error) {
	if s.cfg.Servers != nil {
		if saved, err = s.openFolder(); err == nil {
			socket, err = s.listen(preferSaved(s.cfg.Places, saved))
		}
		return socket, saved, err
	}
	if socket, err = s.listen([]Place{{Bind: s.cfg.Addr}}); err != nil {
		return nil, nil, err
	}
	if saved, err = s.openFolder(); err != nil {
		return nil, nil, errors.Join(err, socket.Close())
	}
	return socket, saved, nil
}

func (s *Server) openFolder() (saved []byte, err error) {
	if s.cfg.StateDir == "" {
		return nil, nil
	}
	if s.store, err = disk.Open(s.cfg.StateDir, disk.Registry); err != nil {
		return nil, err
	}
	if saved, err = s.store.Meta(); err != nil {
		return nil, s.unusable(err)
	}
	return saved, nil
}

func (s *Server) unusable(err error) error {
	return fmt.Errorf("cannot use the state folder %s, which is left as it is: %w", s.cfg.StateDir, err)
}

func (s *Server) listen(places []Place) (socket *udp.Socket, err error) {
	for _, place := range places {
		if err := s.cfg.Group.Check(place.Bind.Port()); err != nil {
			return nil, err
		}
		if socket, err = udp.Listen(place.Bind); err == nil {
			s.addr, s.name = socket.Addr(), place.Name
			return socket, nil
		}
		err = protocol.Failf(protocol.AddressTaken, "cannot listen on port %d (%v); choose another port or --bind address", place.Bind.Port(), err)
	}
	return nil, err
}

func (s *Server) newMachine(saved []byte) (machine, error) {
	if s.cfg.Servers != nil {
		return s.newElected(saved)
	}
	m := &lone{server: s}
	switch {
	case s.cfg.Election != nil:
		m.standBy("")
		return m, nil
	case s.store == nil:
		return m, m.activate(0, nil, nil)
	}
	if err := checkLone(saved); err != nil {
		return nil, err
	}
	return m, m.activate(0, saved, func(state []byte) error {
		return s.fail(s.store.Apply([]journal.Op{{Kind: journal.SetMeta, Data: state}}))
	})
}

func (s *Server) registryConfig() registry.Config {
	return registry.Config{Transport: s.cfg.Transport(), Timing: s.cfg.Timing, Addr: s.addr, Expect: s.cfg.Expect}
}

func (s *Server) run(socket *udp.Socket, m machine) {
	s.machine, s.loop = m, udp.Start(socket, m, s.cfg.Drop)
	close(s.running)
}

func (s *Server) announce(message string) {
	if s.cfg.Announce != nil {
		s.cfg.Announce(message)
	}
}

func (s *Server) fail(err error) error {
	if err != nil {
		select {
		case s.failed <- err:
		default:
		}
	}
	return err
}

// Failed delivers an error after which the server cannot go on.
func (s *Server) Failed() <-chan error { return s.failed }

// Addr returns the bound address.
func (s *Server) Addr() netip.AddrPort { return s.addr }

// Name returns the server's entry in the list of servers, or "" if there is none.
func (s *Server) Name() string { return s.name }

// Elected reports whether the servers elect one of themselves. List and Client then work on a standby too.
func (s *Server) Elected() bool { return s.cfg.Servers != nil }

// Inspect lets read look at the registry. It must be quick, and keep no pointer
// but to views, which never change.
func (s *Server) Inspect(read func(*registry.Registry)) {
	s.loop.Do(func() { read(s.machine.current()) })
}

// Active reports whether this server is the active one.
func (s *Server) Active() (active bool) {
	s.Inspect(func(r *registry.Registry) { active = r.Active() })
	return active
}

// listPatience bounds a standby's wait for the active server's list.
const listPatience = 2 * time.Second

// List returns who is there. It is live if it is the active server's, and otherwise
// what this one knows by itself. It adds no message to the trace.
func (s *Server) List() (list protocol.PeerList, live bool) {
	ctx, cancel := context.WithTimeout(s.lifetime, listPatience)
	defer cancel()
	type answer struct {
		list protocol.PeerList
		live bool
	}
	got, failure := conn.Await(ctx, s.loop, func(done func(answer, *protocol.Failure)) {
		s.machine.AskList(func(list protocol.PeerList, live bool) { done(answer{list, live}, nil) })
	})
	if failure != nil {
		return unknownList(failure), false
	}
	return got.list, got.live
}

// Servers returns the servers that elect, as this one sees them.
func (s *Server) Servers() (servers []protocol.ServerInfo) {
	if e, ok := s.machine.(*elected); ok {
		s.loop.Do(func() { servers = e.Servers() })
	}
	return servers
}

// Watch sends the trace events of the server and of every peer to sink, until it
// is called with nil. The sink runs inside the server's loop, and must not block.
func (s *Server) Watch(sink trace.Sink) { s.loop.Do(func() { s.machine.Watch(sink) }) }

// Client returns a client of the DHT, which the server closes. It routes
// along the overlay, so that its answers have a path.
func (s *Server) Client() (_ *client.Client, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.client == nil && s.lifetime.Err() != nil {
		return nil, conn.Closed()
	}
	if s.client == nil {
		network := conn.Network{Group: s.cfg.Group, Secret: s.cfg.Secret}
		s.client, err = client.Dial(s.lifetime, cmp.Or(s.cfg.Servers.String(), s.addr.String()), conn.With(network, "web"), client.WithOverlayRoute())
	}
	return s.client, err
}

// Close stops the server. One of several first hands over or resigns, so that a standby takes over at once.
func (s *Server) Close() (err error) {
	s.HandOver()
	s.stop()
	s.workers.Wait()
	s.mu.Lock()
	if s.client != nil {
		err = s.client.Close()
	}
	s.mu.Unlock()
	s.loop.Close()
	if e, ok := s.machine.(*elected); ok && e.writer != nil {
		err = errors.Join(err, e.writer.Close())
	}
	return errors.Join(err, s.closeStore())
}

func (s *Server) closeStore() error {
	if s.store == nil {
		return nil
	}
	return s.store.Close()
}
