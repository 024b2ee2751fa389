// Package node runs a host of a ringdht inside a Go program, as dhtctl serve does in a
// process of its own: a peer that holds records, and on the listed hosts a server too.
//
// A node leaves the process alone. It handles no signal, changes no setting of the
// runtime, prints nothing and never exits. Programs, Redis gateways and nodes can be
// parts of one DHT. For tests, see package nodetest.
package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/nodehost"
	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/host/secret"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Config sets up a node. Its zero value is a DHT of one peer, in memory, on 127.0.0.1.
type Config struct {
	// Hosts are those that run a server, each as HOST or HOST:PORT, and the same on every
	// node. The server takes that UDP port, 1500 by default, and the peer the next. A host
	// that finds neither its name nor an address of its own here runs only a peer.
	Hosts []string
	// Dir keeps the node's records and state across restarts. Without it they are in memory only.
	Dir string
	// Name is the peer's, and is looked for among Hosts. It defaults to the host's name.
	Name string
	// Secret is the DHT's shared secret, as its file has it. Without one, whoever reaches
	// the ports can read and write.
	Secret []byte
	// Logger gets what the node waits for or decides, and at level Debug its trace's notes.
	// It is called from the node's own loops, so its handler should be quick. It may be nil.
	Logger *slog.Logger

	// Bind, if valid, is the only address to listen on.
	Bind netip.Addr
	// Zone labels the hosts that may fail together. It defaults to the peer's IP address.
	Zone string
	// MaxMemory bounds the peer's records, in bytes. Zero means no bound.
	MaxMemory int64
	// Backups is how many copies a new DHT keeps beside the owner's. Nil means 2.
	Backups *int
	// FailAfter is the silence after which a host counts as dead, 2 s by default.
	FailAfter time.Duration
}

// Node is a running node. Its methods are safe for concurrent use.
type Node struct {
	host   *nodehost.Host
	client *client.Client
	close  func() error
}

// Start starts a node. It does not wait for the other hosts: see Ready. The context
// bounds only the start, and the node runs until Close.
func Start(ctx context.Context, cfg Config) (*Node, error) {
	settings, err := cfg.settings()
	if err != nil {
		return nil, err
	}
	host, err := nodehost.Start(ctx, settings)
	if err != nil {
		return nil, err
	}
	c, err := client.Dial(ctx, host.Servers, conn.With(settings.Network, "client"))
	if err != nil {
		return nil, errors.Join(err, host.Close())
	}
	return &Node{host: host, client: c, close: sync.OnceValue(func() error { return errors.Join(c.Close(), host.Close()) })}, nil
}

func (cfg Config) settings() (_ nodehost.Config, err error) {
	if cfg.MaxMemory < 0 {
		return nodehost.Config{}, protocol.Failf(protocol.BadRequest, "MaxMemory must not be negative")
	}
	logger, timing := cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)), protocol.DefaultTiming()
	timing.FailAfter = cmp.Or(cfg.FailAfter, timing.FailAfter)
	timing.PingInterval = min(timing.PingInterval, timing.FailAfter/6)
	settings := nodehost.Config{
		Dir: cfg.Dir, Name: ring.Name(cfg.Name), Bind: cfg.Bind.Unmap(), Timing: timing, Backups: *cmp.Or(cfg.Backups, new(protocol.DefaultBackups)),
		Peer:     peerhost.Config{Zone: cfg.Zone, MaxMemory: cfg.MaxMemory},
		Announce: func(message string) { logger.Info(message) },
	}
	if len(cfg.Hosts) > 0 {
		settings.Hosts = cfg.Hosts
	}
	settings.Sink, settings.Level = conn.LogNotes(logger)
	if cfg.Secret != nil {
		if settings.Secret, err = secret.Parse(cfg.Secret); err != nil {
			return settings, protocol.AsFailure(err, protocol.BadSecret)
		}
	}
	return settings, timing.Validate()
}

// Ready returns once the node's peer is a member of the DHT. At the very first start, that
// is when all of Hosts have started. Until there is a DHT, requests fail.
func (n *Node) Ready(ctx context.Context) error { return n.host.Ready(ctx) }

// Client returns a client of the whole DHT, which Close closes.
func (n *Node) Client() *client.Client { return n.client }

// Servers returns what client.Dial and dhtctl --server take to reach the DHT.
func (n *Node) Servers() string { return n.host.Servers }

// Done is closed when the node has been closed, or cannot go on, as when its disk fails.
// The other hosts then go on without it, once it is closed.
func (n *Node) Done() <-chan struct{} { return n.host.Done() }

// Err returns why Done is closed, and nil before that. After Close it is context.Canceled.
func (n *Node) Err() error { return n.host.Err() }

// Close hands the node's duties to the other hosts, and stops it. With a Dir, the next
// Start goes on from there.
func (n *Node) Close() error { return n.close() }
