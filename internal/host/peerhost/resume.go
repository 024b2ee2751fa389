package peerhost

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// firstSocket binds a free port, or for a peer from a data folder, the address
// that it goes on at. It runs before the loop does.
func (n *Node) firstSocket(ctx context.Context, server netip.AddrPort) (*udp.Socket, error) {
	self := n.peer.Identity()
	if self.Name == "" {
		return udp.ListenAny(n.cfg.Group)
	}
	addr, err := n.presentAddress(ctx, self.Addr, server)
	if err != nil {
		return nil, err
	}
	socket, err := n.listen(n.local(addr))
	if err != nil && n.cfg.AnyPort {
		if addr, err = udp.FreeFrom(netip.AddrPortFrom(addr.Addr(), 0), n.cfg.Group); err == nil {
			socket, err = n.listen(addr)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("the data folder %s belongs to %s at %s, which cannot be bound: %w", n.cfg.DataDir, self.Name, addr, err)
	}
	if addr != self.Addr {
		n.relocate(addr)
	}
	return socket, nil
}

func (n *Node) listen(addr netip.AddrPort) (*udp.Socket, error) {
	if err := n.cfg.Group.Check(addr.Port()); err != nil {
		return nil, err
	}
	return udp.Listen(addr)
}

// presentAddress is the saved address, unless the flags name another, or this host
// can no longer reach the server from it. At boot the network may not be up yet.
func (n *Node) presentAddress(ctx context.Context, saved, server netip.AddrPort) (netip.AddrPort, error) {
	if n.cfg.Advertise.IsValid() {
		return n.cfg.Advertise, nil
	}
	if n.cfg.IP.IsValid() {
		return netip.AddrPortFrom(n.cfg.IP, cmp.Or(n.cfg.Port, saved.Port())), nil
	}
	ip := saved.Addr()
	noRoute := func(failure *protocol.Failure) bool {
		if n.cfg.Unattended {
			n.waiting(failure.Message)
		}
		return n.cfg.Unattended
	}
	failure := conn.Retry(ctx, noRoute, func() (failure *protocol.Failure) {
		if ip = saved.Addr(); !conn.IsLocal(ip) || ip.Is4() != server.Addr().Is4() || ip.IsLoopback() && !conn.IsLocal(server.Addr()) {
			ip, failure = n.ownIP(server)
		}
		return failure
	})
	return netip.AddrPortFrom(ip, cmp.Or(n.cfg.Port, saved.Port())), conn.Public(failure)
}

// relocate runs inside the loop, or before it.
func (n *Node) relocate(addr netip.AddrPort) {
	if self := n.peer.Identity(); n.cfg.Announce != nil {
		n.cfg.Announce(fmt.Sprintf("%s was at %s, and goes on at %s", self.Name, self.Addr, addr))
	}
	n.peer.Relocate(addr)
}

// confirmMove fails the node if the server goes on hearing the peer at its old
// address: this process has a copy of the folder, and must not act in its name.
func (n *Node) confirmMove() {
	// The server also refuses, for a moment, a peer that it heard there just before the restart.
	const looks, every = 16, 250 * time.Millisecond
	for refused := 0; ; {
		select {
		case <-n.loop.Done():
			return
		case <-time.After(every):
		}
		if refusal := n.Status().Refusal; refusal == nil || refusal.Reason != protocol.NameTaken {
			refused = 0
		} else if refused++; refused == looks {
			n.fail(refusal)
			return
		}
	}
}
