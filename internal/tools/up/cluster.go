// Package up runs a server and peers inside one process, over real UDP on
// loopback. It serves `dhtctl up` and tests.
package up

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/host/serverhost"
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
	// Table is the built-in one if it is nil, unless Empty asks for none.
	Table *dataset.Table
	Empty bool
	// DataDir, if not empty, keeps everything. A DHT that is found there is resumed as it was.
	DataDir   string
	MaxMemory int64
}

// Cluster is a running cluster. Its methods are safe for concurrent use.
type Cluster struct {
	Server *serverhost.Server
	// Resumed means that the DHT came from the data folder.
	Resumed bool
	cfg     Config
	// saved are the peers that had a folder at the start.
	saved    []ring.Name
	lifetime context.Context
	fail     context.CancelCauseFunc

	mu    sync.Mutex
	nodes map[ring.Name]*peerhost.Node
	named int
}

// Start starts the server, registers the peers, and sets up the DHT.
func Start(ctx context.Context, cfg Config) (*Cluster, error) {
	if !cfg.Server.Addr.IsValid() {
		cfg.Server.Addr = netip.AddrPortFrom(loopback, cfg.Server.Addr.Port())
	}
	saved, err := cfg.savedPeers()
	if err != nil {
		return nil, err
	}
	cfg.Server.StateDir = cmp.Or(cfg.Server.StateDir, cfg.folder(serverFolder))
	s, err := serverhost.Start(cfg.Server)
	if err != nil {
		return nil, err
	}
	c := &Cluster{Server: s, cfg: cfg, saved: saved, nodes: map[ring.Name]*peerhost.Node{}}
	c.lifetime, c.fail = context.WithCancelCause(context.Background())
	go c.watch(s.Failed())
	if err := c.setUp(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

func (c *Cluster) setUp(ctx context.Context) (err error) {
	if c.Resumed, err = c.resume(ctx); err != nil || c.Resumed || c.cfg.Peers == 0 {
		return err
	}
	for range c.cfg.Peers - len(c.saved) {
		if _, err := c.AddFree(ctx); err != nil {
			return err
		}
	}
	leader := text.NthName(0)
	if c.Node(leader) == nil {
		leader = c.saved[0]
	}
	setup := peerhost.Setup{N: max(c.cfg.Peers, 2), Name: leader, Overlay: c.cfg.Overlay, Backups: c.cfg.Backups, Table: c.cfg.Table}
	if setup.Overlay == "" {
		setup.Overlay = ring.Ring
	}
	if setup.Table == nil && !c.cfg.Empty {
		if setup.Table, err = dataset.Check(dataset.Builtin(), dataset.Options{}); err != nil {
			return err
		}
	}
	_, err = c.Node(setup.Name).Setup(ctx, setup)
	return err
}

// Addr is the server's address, as a client is given it.
func (c *Cluster) Addr() string { return c.Server.Addr().String() }

// View returns the server's view, or nil.
func (c *Cluster) View() (view *ring.View) {
	c.Server.Inspect(func(r *registry.Registry) { view = r.View() })
	return view
}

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
func (c *Cluster) AddFree(ctx context.Context) (name ring.Name, _ error) {
	c.mu.Lock()
	for ; name == "" || slices.Contains(c.saved, name); c.named++ {
		name = text.NthName(c.named)
	}
	c.mu.Unlock()
	return name, c.startPeer(ctx, name)
}

func (c *Cluster) startPeer(ctx context.Context, name ring.Name) error {
	n, err := peerhost.Start(ctx, peerhost.Config{
		Network: c.cfg.Server.Network, Servers: c.Addr(), MaxMemory: c.cfg.MaxMemory,
		DataDir: c.cfg.folder(peersFolder, string(name)), AnyPort: true, Announce: c.cfg.Server.Announce,
	})
	if err != nil {
		return err
	}
	if err := n.Enrol(ctx, name); err != nil {
		return errors.Join(err, n.Close())
	}
	go c.watch(n.Failed())
	c.mu.Lock()
	defer c.mu.Unlock()
	c.nodes[name] = n
	return nil
}

// watch passes on the failure of a disk.
func (c *Cluster) watch(failed <-chan error) {
	select {
	case err := <-failed:
		c.fail(err)
	case <-c.lifetime.Done():
	}
}

// Done is closed when a disk has failed or the cluster has been closed. Err says which.
func (c *Cluster) Done() <-chan struct{} { return c.lifetime.Done() }

// Err returns why Done is closed.
func (c *Cluster) Err() error { return context.Cause(c.lifetime) }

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

// Close stops everything, the server first, so that it starts no repair.
func (c *Cluster) Close() error {
	c.fail(nil)
	err := c.Server.Close()
	for _, name := range c.Names() {
		err = errors.Join(err, c.Kill(name))
	}
	return err
}
