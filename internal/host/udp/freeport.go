package udp

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// FreeFrom returns the first address, from this one up, whose port lies in the group
// and was free just now. With port 0 and no group, the system chooses.
func FreeFrom(from netip.AddrPort, group protocol.Group) (netip.AddrPort, error) {
	first, last := group.Ports()
	first = max(first, from.Port())
	if first == 0 {
		last = 0
	}
	err := group.Check(first)
	for port := int(first); port <= int(last); port++ {
		var conn *net.UDPConn
		if conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(from.Addr(), uint16(port)))); err == nil {
			return netip.AddrPortFrom(from.Addr(), conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()), conn.Close()
		}
	}
	return netip.AddrPort{}, fmt.Errorf("found no port to bind (%w); check that %s is that host's own address", err, from.Addr())
}
