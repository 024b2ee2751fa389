// Package nodehost runs a server and peers in one process, and ends them together. It is
// what pkg/node, dhtctl serve and dhtctl up stand on. It prints nothing, and handles no signal.
package nodehost

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/host/serverhost"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// The folders in a node's own.
const (
	ServerFolder = "server"
	peerFolder   = "peer"
)

// Group is a server and the peers of its process. Its methods are safe for concurrent use.
type Group struct {
	Server   *serverhost.Server
	lifetime context.Context
	fail     context.CancelCauseFunc

	mu    sync.Mutex
	peers map[ring.Name]*peerhost.Node
}

// NewGroup takes a running server over.
func NewGroup(server *serverhost.Server) *Group {
	g := &Group{Server: server, peers: map[ring.Name]*peerhost.Node{}}
	g.lifetime, g.fail = context.WithCancelCause(context.Background())
	go g.watch(server.Failed())
	return g
}

// StartPeer starts a peer, and registers it.
func (g *Group) StartPeer(ctx context.Context, name ring.Name, cfg peerhost.Config) error {
	n, err := peerhost.Start(ctx, cfg)
	if err != nil {
		return err
	}
	if err := n.Enrol(ctx, name); err != nil {
		return errors.Join(err, n.Close())
	}
	g.adopt(name, n)
	return nil
}

func (g *Group) adopt(name ring.Name, n *peerhost.Node) {
	go g.watch(n.Failed())
	g.mu.Lock()
	defer g.mu.Unlock()
	g.peers[name] = n
}

func (g *Group) watch(failed <-chan error) {
	select {
	case err := <-failed:
		g.fail(err)
	case <-g.lifetime.Done():
	}
}

// Done is closed when the server or a peer cannot go on, or the group has been closed. Err says which.
func (g *Group) Done() <-chan struct{} { return g.lifetime.Done() }

// Err returns why Done is closed.
func (g *Group) Err() error { return context.Cause(g.lifetime) }

// Node returns a running peer, or nil.
func (g *Group) Node(name ring.Name) *peerhost.Node {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.peers[name]
}

// Names lists the running peers, sorted.
func (g *Group) Names() []ring.Name {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Sorted(maps.Keys(g.peers))
}

// With acts on a running peer.
func (g *Group) With(name ring.Name, act func(*peerhost.Node) error) error {
	n := g.Node(name)
	if n == nil {
		return protocol.Failf(protocol.NotRegistered, "%q is not a peer of this cluster", name)
	}
	return act(n)
}

// Kill stops a peer with no word to anyone.
func (g *Group) Kill(name ring.Name) error {
	return g.With(name, func(n *peerhost.Node) error {
		g.mu.Lock()
		delete(g.peers, name)
		g.mu.Unlock()
		return n.Close()
	})
}

// Close stops everything, the server first, so that it starts no repair.
func (g *Group) Close() error {
	g.fail(nil)
	err := g.Server.Close()
	for _, name := range g.Names() {
		err = errors.Join(err, g.Kill(name))
	}
	return err
}
