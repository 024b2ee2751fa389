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
	"github.com/ringdht/ringdht/internal/host/nodehost"
	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/host/serverhost"
	"github.com/ringdht/ringdht/internal/text"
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
	*nodehost.Group
	// Resumed means that the DHT came from the data folder.
	Resumed bool
	cfg     Config
	// saved are the peers that had a folder at the start.
	saved []ring.Name

	mu    sync.Mutex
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
	c := &Cluster{Group: nodehost.NewGroup(s), cfg: cfg, saved: saved}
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
	return c.StartPeer(ctx, name, peerhost.Config{
		Network: c.cfg.Server.Network, Servers: c.Addr(), MaxMemory: c.cfg.MaxMemory,
		DataDir: c.cfg.folder(peersFolder, string(name)), AnyPort: true, Announce: c.cfg.Server.Announce,
	})
}

// Add starts a peer and has it join.
func (c *Cluster) Add(ctx context.Context) (ring.Name, error) {
	name, err := c.AddFree(ctx)
	if err == nil {
		err = c.Join(ctx, name)
	}
	return name, err
}

// Join has a Free peer join.
func (c *Cluster) Join(ctx context.Context, name ring.Name) error {
	return c.With(name, func(n *peerhost.Node) error {
		_, err := n.Join(ctx, name, peerhost.WaitOutBusy)
		return err
	})
}

// Leave has a member leave in order. It stays registered, as a Free peer.
func (c *Cluster) Leave(ctx context.Context, name ring.Name) error {
	return c.With(name, func(n *peerhost.Node) error {
		_, err := n.Leave(ctx, name, peerhost.WaitOutBusy)
		return err
	})
}
