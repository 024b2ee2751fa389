package peerhost

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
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
	if failure = n.bind(name, addr); failure != nil {
		return failure
	}
	_, err := n.command(ctx, wait, func(done peer.Done) { n.peer.Register(name, addr, done) })
	if err != nil {
		n.loop.Do(n.release)
	}
	return err
}

func (n *Node) registerAgain(self peer.Identity, name ring.Name, addr netip.AddrPort) error {
	reason := protocol.BadRequest
	switch {
	case n.resumed && self.Name == name && self.Addr == addr:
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
	server := n.peerCfg.Servers[0]
	ip, err := netip.ParseAddr(ipText)
	var problem string
	switch ip = ip.Unmap(); {
	case err != nil:
		problem = fmt.Sprintf("%q is not an IP address", ipText)
	case ip.IsUnspecified() || ip.IsMulticast() || ip.Zone() != "":
		problem = fmt.Sprintf("other peers cannot send to %s", ip)
	case ip.Is4() != server.Addr().Is4():
		problem = fmt.Sprintf("%s and the server, %s, are of different IP versions", ip, server.Addr())
	case ip.IsLoopback() && !isLocal(server.Addr()):
		problem = fmt.Sprintf("the server, %s, is on another host and cannot reach %s", server.Addr(), ip)
	case !isLocal(ip):
		problem = fmt.Sprintf("%s is not an address of this host", ip)
	default:
		return netip.AddrPortFrom(ip, uint16(port)), nil
	}
	return netip.AddrPort{}, protocol.Failf(protocol.BadRequest, "%s; try: register %s %s %d", problem, name, towards(server), port)
}

func isLocal(ip netip.Addr) bool {
	addrs, err := net.InterfaceAddrs()
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil && prefix.Addr().Unmap() == ip {
			return true
		}
	}
	return ip.IsLoopback() || err != nil // if in doubt, binding decides
}

// towards returns this host's address on the way to the server. It sends nothing.
func towards(server netip.AddrPort) string {
	c, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(server))
	if err != nil {
		return "THIS-HOST'S-IP"
	}
	defer func() { _ = c.Close() }()
	return c.LocalAddr().(*net.UDPAddr).IP.String()
}

func (n *Node) bind(name ring.Name, addr netip.AddrPort) (failure *protocol.Failure) {
	n.loop.Do(func() {
		ours := n.loop.Socket().Addr().Port() == addr.Port()
		if ours {
			_ = n.loop.Socket().Close()
		}
		socket, err := udp.Listen(addr)
		if err == nil {
			n.use(socket)
			return
		}
		if ours {
			n.release()
		}
		failure = protocol.Failf(protocol.AddressTaken, "port %d is in use on %s", addr.Port(), addr.Addr())
		if errors.Is(err, os.ErrPermission) {
			failure = protocol.Failf(protocol.BadRequest, "this user may not bind port %d", addr.Port())
		}
		failure.Message += fmt.Sprintf("; try: register %s %s %s", name, addr.Addr(), n.freePortNear(addr))
	})
	return failure
}

func (n *Node) freePortNear(addr netip.AddrPort) string {
	const firstUnprivileged, tried = 1024, 100
	for i := range uint16(tried) {
		port := max(addr.Port()+1, firstUnprivileged) + i
		if !n.cfg.Group.Allows(port) || port < firstUnprivileged {
			continue
		}
		if c, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr.Addr(), port))); err == nil {
			_ = c.Close()
			return strconv.Itoa(int(port))
		}
	}
	return "ANOTHER-PORT"
}

func (n *Node) use(socket *udp.Socket) {
	n.loop.Use(socket)
	n.peer.Requester().Endpoint().Restart()
}

// release goes back to a free port, so that a failed register holds nothing.
func (n *Node) release() {
	if socket, err := udp.ListenAny(n.cfg.Group); err == nil {
		n.use(socket)
	}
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
