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
func (n *Node) bindOwnChoice() (netip.AddrPort, *protocol.Failure) {
	addr := n.cfg.Advertise
	if !addr.IsValid() {
		ip, failure := towards(n.server())
		if failure != nil {
			return addr, failure
		}
		port := n.cfg.Port
		n.loop.Peek(func() { port = cmp.Or(port, n.loop.Socket().Addr().Port()) })
		addr = netip.AddrPortFrom(ip, port)
	}
	failure := n.bind(n.local(addr))
	if failure != nil {
		failure.Message += "; choose another --port, or leave it out"
	}
	return addr, failure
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
