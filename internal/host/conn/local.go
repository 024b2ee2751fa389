package conn

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// FirstLabel returns the start of a host's name, up to a dot or a port, in lower case.
func FirstLabel(name string) string { return strings.ToLower(name[:strings.IndexAny(name+".", ".:")]) }

// IsThisHost reports whether a server has this host's name.
func IsThisHost(server string) bool {
	own, err := os.Hostname()
	return err == nil && FirstLabel(own) != "localhost" && FirstLabel(own) == FirstLabel(strings.TrimSpace(server))
}

// HostIPs returns this host's addresses, or nil if they cannot be listed.
func HostIPs() (ips []netip.Addr) {
	addrs, _ := net.InterfaceAddrs() // see IsLocal
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			ips = append(ips, prefix.Addr().Unmap())
		}
	}
	return ips
}

// IsLocal reports whether an address is this host's.
func IsLocal(ip netip.Addr) bool {
	ips := HostIPs()
	return ip.IsLoopback() || slices.Contains(ips, ip) || ips == nil // if in doubt, binding decides
}

// Towards returns this host's address on the way to a server. It sends nothing.
func Towards(server netip.AddrPort) (netip.Addr, *protocol.Failure) {
	c, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(udp.Zoned(server.Addr()), server.Port())))
	if err != nil {
		return netip.Addr{}, protocol.Failf(protocol.Unavailable, "this host has no route to the server at %s", server)
	}
	defer func() { _ = c.Close() }()
	return udp.Unzone(c.LocalAddr().(*net.UDPAddr).AddrPort().Addr()), nil
}

// ParseBind reads --bind, which may be empty.
func ParseBind(typed string) (netip.Addr, error) {
	ip, err := netip.ParseAddr(strings.Trim(typed, "[]"))
	if err != nil && typed != "" {
		return ip, protocol.Failf(protocol.BadRequest, "--bind is an IP address of this host, such as 127.0.0.1, not %q", typed)
	}
	return ip.Unmap(), nil
}

// ParseAdvertise reads a peer's --advertise, which may be empty.
func ParseAdvertise(typed string) (netip.AddrPort, error) {
	if typed == "" {
		return netip.AddrPort{}, nil
	}
	addr, err := netip.ParseAddrPort(typed)
	if ip := addr.Addr(); err != nil || addr.Port() == 0 || ip.IsUnspecified() || ip.IsMulticast() {
		return addr, protocol.Failf(protocol.BadRequest, "--advertise is the IP:PORT that others send to, such as 192.0.2.7:1501, not %q", typed)
	}
	return netip.AddrPortFrom(udp.Unzone(addr.Addr()), addr.Port()), nil
}
