// Package peerhost runs a peer on a real socket and disk, and gives it blocking
// methods. It prints nothing: the shell does that.
package peerhost

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/disk"
	"github.com/ringdht/ringdht/internal/host/hugepage"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Config sets up a node.
type Config struct {
	conn.Network
	// Servers is "HOST:PORT", or several joined by commas.
	Servers   string
	DataDir   string
	MaxMemory int64
	// Zone labels the peers that may fail together. Empty means the peer's IP address.
	Zone string
	// IP, if valid, is the address of a peer that would otherwise pick its own.
	IP netip.Addr
	// Port is where a peer that picks its own address listens; zero means any.
	Port uint16
	// AnyPort lets a peer give up its data folder's port, if that is taken.
	AnyPort bool
	// Advertise, if valid, is where the others reach the peer, through a port mapping.
	Advertise netip.AddrPort
	// Unattended makes Start wait for a server's name that does not exist yet.
	Unattended bool
	// Announce, if not nil, is told what an unattended peer waits for, or decides.
	Announce func(message string)
	// Dedicated says that the node has the process to itself, and may tune it.
	Dedicated bool
	// BesideGateway says that a gateway shares the process all the same, and needs its threads.
	BesideGateway bool
}

// Node is a running peer. Its methods are safe for concurrent use.
type Node struct {
	cfg    Config
	loop   *udp.Loop
	peer   *peer.Peer
	store  *disk.Store
	writer *disk.Writer
	failed chan error
	// overlay and direct share the peer's socket.
	overlay, direct *client.Client

	// waitsFor is what was last announced.
	waitsFor atomic.Pointer[string]

	mu sync.Mutex
	// resumed is set until a register confirms the identity found in the data folder.
	resumed  bool
	entrance *entrance
	// slowest is the longest that the answer to a recent query took.
	slowest time.Duration
}

// Start starts a node. One whose data folder holds a registered peer resumes as
// that peer, on its address; any other listens on a free port until it registers.
func Start(ctx context.Context, cfg Config) (_ *Node, err error) {
	n := &Node{cfg: cfg, failed: make(chan error, 1)}
	names, err := n.findServers(ctx)
	if err != nil {
		return nil, err
	}
	tuned := cfg.Dedicated && os.Getenv("GOGC") == ""
	if tuned {
		tuneGC()
	}
	n.peer = peer.New(peer.Config{
		Transport: cfg.Transport(), Servers: names.Addrs(), MaxMemory: cfg.MaxMemory, Durable: cfg.DataDir != "", Zone: cfg.Zone, Wall: time.Now(),
		Prefault: hugepage.Prefault,
	}, udp.Now())
	defer func() {
		if err != nil {
			err = errors.Join(err, n.Close())
		}
	}()
	machine, ready := transport.Machine(n.peer), make(chan struct{})
	defer close(ready)
	if cfg.DataDir != "" {
		if machine, err = n.restore(ready); err != nil {
			return nil, err
		}
	}
	if tuned {
		machine = thrifty(machine, n.peer.HeldBytes)
	}
	saved := n.peer.Identity().Addr
	socket, err := n.firstSocket(ctx, names.Addrs()[0])
	if err != nil {
		return nil, err
	}
	n.loop = udp.Start(socket, machine, cfg.Drop)
	names.Follow(n.loop, n.peer.Requester())
	if cfg.Dedicated && !cfg.BesideGateway {
		// A thread that waits in the kernel would keep the disk's goroutine waiting.
		n.loop.Dedicate(n.peer.DiskIdle)
	}
	if n.Status().Addr != saved {
		go n.confirmMove()
	}
	shared := func(c *conn.Client) { c.Loop, c.Requester = n.loop, n.peer.Requester() }
	n.direct, _ = client.Dial(ctx, "", shared) // a shared client opens nothing, and cannot fail
	n.overlay, _ = client.Dial(ctx, "", shared, client.WithOverlayRoute())
	return n, nil
}

func (n *Node) findServers(ctx context.Context) (*conn.Names, error) {
	names, err := conn.ParseServers(n.cfg.Servers, n.cfg.Group)
	switch {
	case err != nil:
		return nil, err
	case n.cfg.Unattended:
		return names, names.Await(ctx, func(why error) { n.waiting(protocol.AsFailure(why, protocol.Unavailable).Message) })
	}
	return names, names.Resolve(ctx)
}

// openFolder waits a moment for a folder that is in use: in a quick restart the old
// process is still stepping down.
func openFolder(dir string) (*disk.Store, error) {
	const patience, pause = 2 * time.Second, 50 * time.Millisecond
	for began := time.Now(); ; time.Sleep(pause) {
		store, err := disk.Open(dir, disk.Peer)
		if !errors.Is(err, disk.ErrLocked) || time.Since(began) >= patience {
			return store, err
		}
	}
}

func (n *Node) restore(ready <-chan struct{}) (_ transport.Machine, err error) {
	if n.store, err = openFolder(n.cfg.DataDir); err != nil {
		return nil, err
	}
	if err := n.peer.Restore(n.store); err != nil {
		return nil, fmt.Errorf("cannot use the data folder %s, which is left as it is: %w", n.cfg.DataDir, err)
	}
	n.resumed = n.peer.Identity().Name != ""
	synced := func(mark uint64) {
		<-ready
		space := n.store.Space()
		n.loop.Do(func() {
			n.peer.NoteDiskSpace(space)
			n.peer.Synced(mark)
		})
	}
	n.writer = disk.NewWriter(n.store, synced, n.fail)
	n.peer.NoteDiskSpace(n.store.Space())
	return &journaled{Peer: n.peer, writer: n.writer}, nil
}

func (n *Node) fail(err error) {
	select {
	case n.failed <- err:
	default: // the first is enough
	}
}

// Failed delivers the error of a disk that can no longer be written, or of a folder
// that is a copy of a running peer's. The process should then exit.
func (n *Node) Failed() <-chan error { return n.failed }

// Durable reports whether the node has a data folder.
func (n *Node) Durable() bool { return n.store != nil }

// Status returns the peer's own account of itself.
func (n *Node) Status() (s peer.Status) {
	n.loop.Do(func() { s = n.peer.Status() })
	return s
}

// Client returns a client on the peer's own socket, which members may use too.
func (n *Node) Client(direct bool) *client.Client {
	if direct {
		return n.direct
	}
	return n.overlay
}

// Close stops the node without leaving, as a crash would, but with its disk flushed.
func (n *Node) Close() (err error) {
	if n.loop != nil {
		n.loop.Do(n.peer.Requester().Endpoint().AcknowledgeNow)
		n.loop.Close()
	}
	if n.writer != nil {
		err = n.writer.Close()
	}
	if n.store != nil {
		err = errors.Join(err, n.store.Close())
	}
	return err
}
