package peerhost

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"os"
	"strconv"

	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// local is what to bind for an address that the peer registers. Behind a port
// mapping that is all addresses, for the outer one is not this host's.
func (n *Node) local(registered netip.AddrPort) netip.AddrPort {
	if n.cfg.Advertise.IsValid() {
		return netip.AddrPortFrom(netip.Addr{}, cmp.Or(n.cfg.Port, n.cfg.Advertise.Port()))
	}
	return registered
}

// bindOwnChoice binds the address by which this host reaches the server, and
// returns the address to register.
func (n *Node) bindOwnChoice() (addr netip.AddrPort, _ *protocol.Failure) {
	if addr = n.cfg.Advertise; addr.IsValid() {
		return addr, chooseAnotherPort(n.bind(n.local(addr)))
	}
	ip, failure := towards(n.server())
	if failure != nil {
		return addr, failure
	}
	if addr = netip.AddrPortFrom(ip, n.cfg.Port); n.cfg.Port != 0 {
		return addr, chooseAnotherPort(n.bind(addr))
	}
	// A port that was free a moment ago may be taken by now.
	for try := 0; try == 0 || failure != nil && try < 10; try++ {
		port, err := udp.FreePort(n.cfg.Group)
		if err != nil {
			return addr, protocol.AsFailure(err, protocol.AddressTaken)
		}
		addr = netip.AddrPortFrom(ip, port)
		failure = n.bind(addr)
	}
	return addr, failure
}

func chooseAnotherPort(failure *protocol.Failure) *protocol.Failure {
	if failure != nil {
		failure.Message += "; choose another --port"
	}
	return failure
}

func (n *Node) server() netip.AddrPort { return n.peerCfg.Servers[0] }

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
func towards(server netip.AddrPort) (netip.Addr, *protocol.Failure) {
	c, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(server))
	if err != nil {
		return netip.Addr{}, protocol.Failf(protocol.Unavailable, "this host has no route to the server at %s", server)
	}
	defer func() { _ = c.Close() }()
	return c.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), nil
}

func (n *Node) bind(addr netip.AddrPort) (failure *protocol.Failure) {
	n.loop.Do(func() {
		if n.loop.Socket().Addr() == addr {
			return
		}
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
		failure = protocol.Failf(protocol.AddressTaken, "port %d is in use on %s", addr.Port(), cmp.Or(addr.Addr(), netip.IPv4Unspecified()))
		if errors.Is(err, os.ErrPermission) {
			failure = protocol.Failf(protocol.BadRequest, "this user may not bind port %d", addr.Port())
		}
	})
	return failure
}

func (n *Node) freePortNear(addr netip.AddrPort) string {
	const firstUnprivileged = 1024
	if free, err := udp.FreeFrom(netip.AddrPortFrom(addr.Addr(), max(addr.Port()+1, firstUnprivileged)), n.cfg.Group); err == nil {
		return strconv.Itoa(int(free.Port()))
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
