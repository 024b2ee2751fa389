package nodehost

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/disk"
	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/host/serverhost"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Config sets up one host of a DHT on chord.
type Config struct {
	conn.Network
	// Hosts are those that run a server, each as HOST[:PORT]. With none, the DHT is this
	// process's alone, on free ports of 127.0.0.1.
	Hosts []string
	// Dir, if not empty, keeps the server's state and the peer's records.
	Dir string
	// Name is the peer's, and is looked for among Hosts. It defaults to the host's name.
	Name ring.Name
	// Bind, if valid, is the only address to listen on.
	Bind netip.Addr
	// Expect is how many peers the first DHT waits for; zero means one for each of Hosts.
	Expect, Backups int
	Timing          protocol.Timing
	// Peer has the peer's own settings: Zone, MaxMemory, Port, Advertise and how it may use the process.
	Peer peerhost.Config
	// Announce is told what the host waits for, or decides. It must not block.
	Announce func(message string)
}

// Host is a peer that joins by itself, and a server if the host is one of those listed.
type Host struct {
	*Group
	Peer *peerhost.Node
	Name ring.Name
	// Servers is what a client dials.
	Servers string

	cfg Config
	// joined is closed once the peer has served.
	joined  chan struct{}
	leave   context.CancelFunc
	joining sync.WaitGroup
}

// Start returns once the server and the peer run. The peer joins in the background, for
// the other hosts may be yet to start.
func Start(ctx context.Context, cfg Config) (*Host, error) {
	list, err := cfg.check()
	if err != nil {
		return nil, err
	}
	server, places, err := cfg.startServer(ctx, list)
	if err != nil {
		return nil, err
	}
	h := &Host{Group: NewGroup(server), Servers: cmp.Or(list.String(), server.Addr().String()), cfg: cfg, joined: make(chan struct{})}
	// The peer of a host that was given up must not join, for that would erase its records.
	if err := server.AwaitStanding(ctx); err != nil {
		return nil, errors.Join(err, h.Group.Close())
	}
	peer := h.peerConfig(list, places)
	if h.Peer, err = peerhost.Start(ctx, peer); err != nil {
		return nil, errors.Join(err, h.Group.Close())
	}
	// A container gets a new host name at each start, and keeps its folder.
	h.Name = cmp.Or(cfg.Name, h.Peer.Status().Name, defaultName(server, len(places)))
	h.adopt(h.Name, h.Peer)
	joining, leave := context.WithCancel(h.lifetime)
	h.leave = leave
	h.joining.Go(func() {
		if err := h.join(joining); err != nil && joining.Err() == nil {
			h.fail(err)
		}
	})
	return h, nil
}

func (cfg *Config) check() (list serverhost.List, err error) {
	if cfg.Hosts != nil {
		first, _ := cfg.Group.Ports()
		if list, err = serverhost.ParseList(cfg.Hosts, cmp.Or(first, serverhost.DefaultPort), cfg.Group); err != nil {
			return nil, err
		}
	}
	if cfg.Name != "" {
		err = protocol.CheckHostName(cfg.Name)
	}
	if cfg.Expect < 0 {
		return nil, protocol.Failf(protocol.BadRequest, "a DHT cannot start with %d peers", cfg.Expect)
	}
	cfg.Expect = cmp.Or(cfg.Expect, len(list), 1)
	return list, cmp.Or(err, protocol.CheckZone(cfg.Peer.Zone), cfg.shape().Validate())
}

func (cfg *Config) shape() protocol.Shape {
	return protocol.Shape{N: max(cfg.Expect, 2), Overlay: ring.Chord, Backups: cfg.Backups}
}

// folder is where the server or the peer keeps its data. Dir may itself be that of a
// dhtserver or a dhtpeer, from which the host then goes on.
func (cfg *Config) folder(role disk.Role) string {
	switch {
	case cfg.Dir == "" || disk.RoleOf(cfg.Dir) == role:
		return cfg.Dir
	case role == disk.Peer:
		return filepath.Join(cfg.Dir, peerFolder)
	}
	return filepath.Join(cfg.Dir, ServerFolder)
}

// startServer starts the host's server, or a stand-in if it has no place in the list.
func (cfg *Config) startServer(ctx context.Context, list serverhost.List) (*serverhost.Server, []serverhost.Place, error) {
	server := serverhost.Config{
		Network: cfg.Network, Addr: netip.AddrPortFrom(cmp.Or(cfg.Bind, netip.AddrFrom4([4]byte{127, 0, 0, 1})), 0),
		Timing: cfg.Timing, StateDir: cfg.folder(disk.Registry), Expect: cfg.shape(), Servers: list, Announce: cfg.Announce,
	}
	if list != nil {
		hostname, _ := os.Hostname() // without one, the addresses decide
		self := serverhost.Self{Name: cmp.Or(string(cfg.Name), hostname), Bind: cfg.Bind, Outer: cfg.Peer.Advertise.Addr()}
		self.WasServer = cfg.Dir != "" && disk.RoleOf(server.StateDir) != ""
		var err error
		if server.Places, err = list.Find(ctx, self, cfg.Announce); err != nil {
			return nil, nil, err
		}
		if server.Places == nil {
			cfg.Announce(fmt.Sprintf("this host runs only a peer: neither its name, %s, nor any of its addresses is in %s. "+
				"If it is one of those, give that as --name", self.Name, list))
			s, err := serverhost.Remote(ctx, cfg.Network, list)
			return s, nil, err
		}
	}
	s, err := serverhost.Start(server)
	return s, server.Places, err
}

// peerConfig gives the peer the port after the server's, unless the list has that for another.
func (h *Host) peerConfig(list serverhost.List, places []serverhost.Place) peerhost.Config {
	cfg, server := h.cfg.Peer, h.Server.Addr()
	cfg.Network, cfg.Servers, cfg.DataDir, cfg.Announce, cfg.Unattended = h.cfg.Network, h.Servers, h.cfg.folder(disk.Peer), h.cfg.Announce, true
	if ip := cmp.Or(h.cfg.Bind, server.Addr()); ip.IsValid() && !ip.IsUnspecified() {
		cfg.IP = ip
	}
	next := server.Port() + 1
	if list != nil && places == nil {
		next = list.FirstPort() + 1
	}
	taken := slices.ContainsFunc(places, func(p serverhost.Place) bool { return p.Bind.Port() == next })
	if list != nil && !taken && !cfg.Advertise.IsValid() {
		cfg.Port = cmp.Or(cfg.Port, next)
	}
	cfg.AnyPort = cfg.Port == 0 && !cfg.Advertise.IsValid()
	return cfg
}

// defaultName is the host's, with the server's address if the list has the host several times.
func defaultName(server *serverhost.Server, places int) ring.Name {
	hostname, _ := os.Hostname() // see below
	name := conn.FirstLabel(hostname)
	if protocol.CheckHostName(ring.Name(name)) != nil {
		name = "node"
	}
	if places > 1 {
		name = fmt.Sprintf("%.30s-%d-%d", name, server.Addr().Addr().As16()[15], server.Addr().Port())
	}
	return ring.Name(name)
}

func (h *Host) join(ctx context.Context) error {
	if err := h.Peer.Enrol(ctx, h.Name); err != nil {
		return err
	}
	var helping sync.WaitGroup
	helperCtx, dismiss := context.WithCancel(ctx)
	defer dismiss()
	var helperErr error
	help := sync.OnceFunc(func() {
		if h.cfg.Expect == 1 {
			helping.Go(func() { helperErr = h.helpToFound(helperCtx) })
		}
	})
	_, err := h.Peer.Enlist(ctx, help)
	if err != nil {
		dismiss()
	}
	helping.Wait()
	if err = cmp.Or(err, helperErr); err != nil {
		return err
	}
	// A peer from a folder counts as a member at once, but serves only in a new epoch.
	for !h.Peer.Status().Serving {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(10 * time.Millisecond):
		}
	}
	h.cfg.Announce(fmt.Sprintf("%s is a member of the DHT, and serves", h.Name))
	close(h.joined)
	return nil
}

// helpToFound lends a second peer to a DHT of one, since a set-up takes two.
func (h *Host) helpToFound(ctx context.Context) error {
	const name = "founder.ringdht"
	helper, err := peerhost.Start(ctx, peerhost.Config{Network: h.cfg.Network, Servers: h.Servers, IP: h.Peer.Status().Addr.Addr(), Unattended: true})
	if err != nil {
		return err
	}
	err = helper.Enrol(ctx, name)
	if err == nil && h.cfg.Hosts == nil {
		// The server would first listen for peers of an earlier DHT, and no other knows its port.
		// If it refuses, the wait below says why.
		_, _ = helper.Setup(ctx, peerhost.Setup{N: 2, Name: name, Overlay: ring.Chord, Backups: h.cfg.Backups})
	}
	if err == nil {
		_, err = helper.Enlist(ctx, func() {})
	}
	if err == nil {
		err = helper.Quit(ctx)
	}
	return errors.Join(err, helper.Close())
}

// Ready returns once the peer serves as a member.
func (h *Host) Ready(ctx context.Context) error {
	select {
	case <-h.joined:
		return nil
	case <-h.Done():
		return h.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// stopPatience bounds the peer's farewell, which only spares the clients a wait. While
// another member is away, it is likely that all are stopping, and the farewell is refused.
func stopPatience(view *ring.View) time.Duration {
	if view.Away != nil {
		return 500 * time.Millisecond
	}
	return 3500 * time.Millisecond
}

// Close hands the host's duties to the others, and stops it. The server does so first and
// stops last, for the peer needs an active one, and that may need this one's vote.
func (h *Host) Close() error {
	h.leave()
	h.joining.Wait()
	if view := h.Peer.Status().View; h.Err() == nil && view != nil && view.Size() > 1 {
		h.Server.HandOver()
		ctx, cancel := context.WithTimeout(context.Background(), stopPatience(view))
		defer cancel()
		farewell := h.Peer.Quit
		if h.Peer.Durable() {
			farewell = h.Peer.StepDown
		}
		if err := farewell(ctx); err != nil {
			h.cfg.Announce("no other member took over this peer's duties: " + protocol.AsFailure(err, protocol.Unavailable).Message)
		}
	}
	return h.Group.Close()
}
