// Package up runs a server and peers inside one process, over real UDP on
// loopback. It serves `dhtctl up` and tests.
package up

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"sync"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/host/serverhost"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Config sets up a cluster.
type Config struct {
	// Server listens on a free port of 127.0.0.1 unless its Addr says otherwise.
	// The peers get its Network.
	Server serverhost.Config
	// Peers is the size of the ring. With zero there is no DHT.
	Peers   int
	Overlay ring.Overlay
	Backups int
	// Table is the built-in one if it is nil.
	Table     *dataset.Table
	MaxMemory int64
}

// Cluster is a running cluster. Its methods are safe for concurrent use.
type Cluster struct {
	Server *serverhost.Server
	cfg    Config

	mu    sync.Mutex
	nodes map[ring.Name]*peerhost.Node
	named int
}

// Start starts the server, registers the peers, and sets up the DHT.
func Start(ctx context.Context, cfg Config) (*Cluster, error) {
	if !cfg.Server.Addr.IsValid() {
		cfg.Server.Addr = netip.AddrPortFrom(loopback, cfg.Server.Addr.Port())
	}
	s, err := serverhost.Start(cfg.Server)
	if err != nil {
		return nil, err
	}
	c := &Cluster{Server: s, cfg: cfg, nodes: map[ring.Name]*peerhost.Node{}}
	if err := c.setUp(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

func (c *Cluster) setUp(ctx context.Context) (err error) {
	if c.cfg.Peers == 0 {
		return nil
	}
	for range c.cfg.Peers {
		if _, err := c.AddFree(ctx); err != nil {
			return err
		}
	}
	setup := peerhost.Setup{N: max(c.cfg.Peers, 2), Name: text.NthName(0), Overlay: c.cfg.Overlay, Backups: c.cfg.Backups, Table: c.cfg.Table}
	if setup.Overlay == "" {
		setup.Overlay = ring.Ring
	}
	if setup.Table == nil {
		if setup.Table, err = dataset.Check(dataset.Builtin(), dataset.Options{}); err != nil {
			return err
		}
	}
	_, err = c.Node(setup.Name).Setup(ctx, setup)
	return err
}

// Addr is the server's address, as a client is given it.
func (c *Cluster) Addr() string { return c.Server.Addr().String() }

// Node returns a running peer, or nil.
func (c *Cluster) Node(name ring.Name) *peerhost.Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.nodes[name]
}

// Names lists the running peers, sorted.
func (c *Cluster) Names() []ring.Name {
	c.mu.Lock()
	defer c.mu.Unlock()
	names := make([]ring.Name, 0, len(c.nodes))
	for name := range c.nodes {
		names = append(names, name)
	}
	slices.Sort(names)
	return names
}

// AddFree starts a peer with the next name, and registers it.
func (c *Cluster) AddFree(ctx context.Context) (ring.Name, error) {
	n, err := peerhost.Start(ctx, peerhost.Config{Network: c.cfg.Server.Network, Servers: c.Addr(), MaxMemory: c.cfg.MaxMemory})
	if err != nil {
		return "", err
	}
	c.mu.Lock()
	name := text.NthName(c.named)
	c.named++
	c.mu.Unlock()
	// A port that was free a moment ago may be taken by now.
	for try := 0; try == 0 || errors.Is(err, protocol.AddressTaken) && try < 10; try++ {
		var port uint16
		if port, err = udp.FreePort(c.cfg.Server.Group); err == nil {
			err = n.Register(ctx, name, loopback.String(), strconv.Itoa(int(port)), peerhost.WaitOutBusy)
		}
	}
	if err != nil {
		return "", errors.Join(err, n.Close())
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.nodes[name] = n
	return name, nil
}

// Add starts a peer and has it join.
func (c *Cluster) Add(ctx context.Context) (ring.Name, error) {
	name, err := c.AddFree(ctx)
	if err == nil {
		err = c.Join(ctx, name)
	}
	return name, err
}

func (c *Cluster) with(name ring.Name, act func(*peerhost.Node) error) error {
	n := c.Node(name)
	if n == nil {
		return protocol.Failf(protocol.NotRegistered, "%q is not a peer of this cluster", name)
	}
	return act(n)
}

// Join has a Free peer join.
func (c *Cluster) Join(ctx context.Context, name ring.Name) error {
	return c.with(name, func(n *peerhost.Node) error {
		_, err := n.Join(ctx, name, peerhost.WaitOutBusy)
		return err
	})
}

// Leave has a member leave in order. It stays registered, as a Free peer.
func (c *Cluster) Leave(ctx context.Context, name ring.Name) error {
	return c.with(name, func(n *peerhost.Node) error {
		_, err := n.Leave(ctx, name, peerhost.WaitOutBusy)
		return err
	})
}

// Kill stops a peer with no word to anyone.
func (c *Cluster) Kill(name ring.Name) error {
	return c.with(name, func(n *peerhost.Node) error {
		c.mu.Lock()
		delete(c.nodes, name)
		c.mu.Unlock()
		return n.Close()
	})
}

// Close stops everything.
func (c *Cluster) Close() (err error) {
	for _, name := range c.Names() {
		err = errors.Join(err, c.Kill(name))
	}
	return errors.Join(err, c.Server.Close())
}
