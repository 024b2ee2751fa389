package peerhost

import (
	"cmp"
	"errors"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/internal/host/conn"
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
	ip, failure := n.ownIP(n.server())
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

func (n *Node) server() (addr netip.AddrPort) {
	n.loop.Peek(func() { addr = n.peer.Requester().Servers.Addrs()[0] })
	return addr
}

// ownIP is the address by which this host reaches the server. Many systems give
// their own name a loopback address, which is of no use to the other hosts; a
// server that is named so gets the first address that is.
func (n *Node) ownIP(server netip.AddrPort) (netip.Addr, *protocol.Failure) {
	if n.cfg.IP.IsValid() {
		return n.cfg.IP, nil
	}
	ip, failure := conn.Towards(server)
	if !ip.IsLoopback() || !slices.ContainsFunc(strings.Split(n.cfg.Servers, ","), conn.IsThisHost) {
		return ip, failure
	}
	for _, other := range conn.HostIPs() {
		if other.IsGlobalUnicast() && other.Is4() == ip.Is4() {
			return other, nil
		}
	}
	return ip, nil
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
