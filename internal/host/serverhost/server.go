// Package serverhost runs the registry on a real socket, keeps its state in a folder
// or in etcd, and frees abandoned chunks of files. It prints nothing itself.
package serverhost

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"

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
	// Election, if not nil, makes this one of several servers.
	Election Election
	// Announce, if not nil, is told when the server becomes active or a standby.
	Announce func(message string)
}

// Server is a running registry. Its methods are safe for concurrent use.
type Server struct {
	cfg     Config
	addr    netip.AddrPort
	loop    *udp.Loop
	machine *machine
	store   *disk.Store
	failed  chan error

	stop    context.CancelFunc
	workers sync.WaitGroup
	// client is made on first use, so a server that needs none binds no second port.
	client       func() (*client.Client, error)
	clientCloser func() error
}

// Start binds the socket and starts serving. With etcd it starts as a standby.
func Start(cfg Config) (*Server, error) {
	if cfg.Timing == (protocol.Timing{}) {
		cfg.Timing = protocol.DefaultTiming()
	}
	if err := errors.Join(cfg.Timing.Validate(), cfg.Group.Check(cfg.Addr.Port())); err != nil {
		return nil, err
	}
	if cfg.Election != nil && cfg.StateDir != "" {
		return nil, protocol.Failf(protocol.BadRequest, "the state is kept in etcd or in a folder; give --etcd or --state-dir, not both")
	}
	socket, err := udp.Listen(cfg.Addr)
	if err != nil {
		return nil, protocol.Failf(protocol.AddressTaken, "cannot listen on port %d (%v); choose another port or --bind address", cfg.Addr.Port(), err)
	}
	s := &Server{cfg: cfg, addr: socket.Addr(), failed: make(chan error, 1)}
	s.machine = &machine{server: s}
	if err := s.open(); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	s.loop = udp.Start(socket, s.machine, cfg.Drop)
	s.client = sync.OnceValues(s.dial)
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	s.workers.Go(func() { s.sweep(ctx) })
	if cfg.Election != nil {
		s.workers.Go(func() { _ = s.fail(cfg.Election(ctx, Candidate{s})) })
	}
	return s, nil
}

func (s *Server) open() (err error) {
	switch {
	case s.cfg.Election != nil:
		s.machine.standBy("")
		return nil
	case s.cfg.StateDir == "":
		return s.machine.activate(nil, nil)
	}
	if s.store, err = disk.Open(s.cfg.StateDir, disk.Registry); err != nil {
		return err
	}
	state, err := s.store.Meta()
	if err == nil {
		err = s.machine.activate(state, func(state []byte) error {
			return s.fail(s.store.Apply([]journal.Op{{Kind: journal.SetMeta, Data: state}}))
		})
	}
	if err != nil {
		return errors.Join(fmt.Errorf("cannot use the state folder %s, which is left as it is: %w", s.cfg.StateDir, err), s.store.Close())
	}
	return nil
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

// Inspect lets read look at the registry. It must be quick, and keep no pointer
// but to views, which never change.
func (s *Server) Inspect(read func(*registry.Registry)) {
	s.loop.Do(func() { read(s.machine.Registry) })
}

// Watch sends the trace events of the server and of every peer to sink, until it
// is called with nil. The sink runs inside the server's loop, and must not block.
func (s *Server) Watch(sink trace.Sink) {
	s.loop.Do(func() {
		s.machine.watcher = sink
		s.machine.Watch(sink)
	})
}

// Client returns a client of this server, which the server closes. It routes
// along the overlay, so that its answers have a path.
func (s *Server) Client() (*client.Client, error) { return s.client() }

func (s *Server) dial() (*client.Client, error) {
	network := conn.Network{Group: s.cfg.Group, Secret: s.cfg.Secret}
	c, err := client.Dial(context.Background(), s.addr.String(), conn.With(network, "web"), client.WithOverlayRoute())
	if err == nil {
		s.loop.Do(func() { s.clientCloser = c.Close })
	}
	return c, err
}

// Close stops the server. With etcd it resigns, so that a standby takes over at once.
func (s *Server) Close() (err error) {
	s.stop()
	s.workers.Wait()
	var closeClient func() error
	s.loop.Do(func() { closeClient = s.clientCloser })
	if closeClient != nil {
		err = closeClient()
	}
	s.loop.Close()
	if s.store != nil {
		err = errors.Join(err, s.store.Close())
	}
	return err
}
