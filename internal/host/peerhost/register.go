package peerhost

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strconv"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Register binds the address, moves the peer to that socket, and registers it.
// The arguments are as the user typed them.
func (n *Node) Register(ctx context.Context, name ring.Name, ip, port string, wait Wait) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := protocol.CheckName(name); err != nil {
		return err
	}
	addr, failure := n.parseAddr(name, ip, port)
	if failure != nil {
		return failure
	}
	if self := n.Status().Identity; self.Name != "" {
		return n.registerAgain(self, name, addr)
	}
	if failure = n.bind(n.local(addr)); failure != nil {
		failure.Message += fmt.Sprintf("; try: register %s %s %s", name, addr.Addr(), n.freePortNear(n.local(addr)))
		return failure
	}
	var err error
	if wait == WaitOutBusy {
		err = n.persist(ctx, func() *protocol.Failure { return n.enrolAt(ctx, name, addr) })
	} else {
		_, err = n.command(ctx, wait, func(done peer.Done) { n.peer.Register(name, addr, done) })
	}
	if err != nil {
		n.loop.Do(n.release)
	}
	return err
}

func (n *Node) registerAgain(self peer.Identity, name ring.Name, addr netip.AddrPort) error {
	reason := protocol.BadRequest
	switch {
	case n.resumed && self.Name == name:
		if addr != self.Addr {
			if failure := n.bind(n.local(addr)); failure != nil {
				return failure
			}
			n.loop.Do(func() { n.relocate(addr) })
			go n.confirmMove()
		}
		n.resumed = false
		return nil
	case n.resumed:
		return protocol.Failf(reason, "the data folder %s belongs to %s at %s; register as that, or give another --data-dir", n.cfg.DataDir, self.Name, self.Addr)
	case self.Name == name:
		reason = protocol.NameTaken
	case self.Addr == addr:
		reason = protocol.AddressTaken
	}
	return protocol.Failf(reason, "this peer is already registered, as %s at %s; start another dhtpeer for another name", self.Name, self.Addr)
}

func (n *Node) parseAddr(name ring.Name, ipText, portText string) (netip.AddrPort, *protocol.Failure) {
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil || port == 0 {
		return netip.AddrPort{}, protocol.Failf(protocol.BadRequest, "the port is a number from 1 to 65535, not %q", portText)
	}
	if err := n.cfg.Group.Check(uint16(port)); err != nil {
		return netip.AddrPort{}, protocol.AsFailure(err, protocol.BadRequest)
	}
	server := n.server()
	ip, err := netip.ParseAddr(ipText)
	var problem, otherwise string
	switch ip = udp.Unzone(ip); {
	case err != nil:
		problem = fmt.Sprintf("%q is not an IP address", ipText)
	case ip.IsUnspecified() || ip.IsMulticast():
		problem = fmt.Sprintf("other peers cannot send to %s", ip)
	case ip.Is4() != server.Addr().Is4():
		problem = fmt.Sprintf("%s and the server, %s, are of different IP versions", ip, server.Addr())
	case n.cfg.Advertise == netip.AddrPortFrom(ip, uint16(port)):
		return n.cfg.Advertise, nil
	case n.cfg.Advertise.IsValid():
		return netip.AddrPort{}, protocol.Failf(protocol.BadRequest, "this peer was started with --advertise; try: register %s %s %d",
			name, n.cfg.Advertise.Addr(), n.cfg.Advertise.Port())
	case ip.IsLoopback() && !conn.IsLocal(server.Addr()):
		problem = fmt.Sprintf("the server, %s, is on another host and cannot reach %s", server.Addr(), ip)
	case !conn.IsLocal(ip):
		problem = fmt.Sprintf("%s is not an address of this host", ip)
		otherwise = fmt.Sprintf(", or behind a port mapping, start dhtpeer with --advertise %s", netip.AddrPortFrom(ip, uint16(port)))
	default:
		return netip.AddrPortFrom(ip, uint16(port)), nil
	}
	here := "THIS-HOST'S-IP"
	if ip, failure := conn.Towards(server); failure == nil {
		here = udp.Zoned(ip).String()
	}
	return netip.AddrPort{}, protocol.Failf(protocol.BadRequest, "%s; try: register %s %s %d%s", problem, name, here, port, otherwise)
}

// Deregister removes a Free peer from the server.
func (n *Node) Deregister(ctx context.Context, name ring.Name, wait Wait) error {
	_, err := n.command(ctx, wait, func(done peer.Done) { n.peer.Deregister(name, done) })
	return err
}

// Quit leaves the DHT if the peer is in it, and deregisters. It waits out changes.
// The last member fails with TOO_FEW_PEERS, and is told to tear down.
func (n *Node) Quit(ctx context.Context) error {
	name := n.Status().Name
	if name == "" {
		return nil
	}
	// An evicted peer may have joined again between the two steps.
	again := func(failure *protocol.Failure) bool { return failure.Reason == protocol.NotFree }
	return conn.Public(conn.Retry(ctx, again, func() *protocol.Failure {
		var err error
		if n.Status().State != protocol.Free {
			_, err = n.Leave(ctx, name, WaitOutBusy)
		}
		if err == nil || errors.Is(err, protocol.NotMember) || errors.Is(err, protocol.NoDHT) {
			err = n.Deregister(ctx, name, WaitOutBusy)
		}
		if err == nil {
			return nil
		}
		return protocol.AsFailure(err, protocol.Unavailable)
	}))
}
