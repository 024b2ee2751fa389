package udp

import (
	"net"
	"net/netip"
	"strconv"
	"sync"
)

// A zone names an interface of one host, so it means nothing in a view that others
// read. Addresses lose their zones on the way in, and get them back on the way out.

// maxZones bounds the link-local addresses whose interfaces are remembered.
const maxZones = 4096

// zones is shared by the process's sockets, as the host's interfaces are.
var zones struct {
	sync.Mutex
	of map[netip.Addr]uint32
	// usual is the first interface that was named or heard on. It serves the
	// addresses that have not spoken yet.
	usual uint32
}

func linkLocal(ip netip.Addr) bool { return ip.Is6() && ip.IsLinkLocalUnicast() }

func rememberZone(ip netip.Addr, index uint32) {
	if index == 0 || !linkLocal(ip) {
		return
	}
	zones.Lock()
	defer zones.Unlock()
	if zones.of == nil || len(zones.of) >= maxZones {
		zones.of = map[netip.Addr]uint32{}
	}
	zones.of[ip] = index
	if zones.usual == 0 {
		zones.usual = index
	}
}

// zoneIndex returns the interface by which an address is reached, or zero.
func zoneIndex(ip netip.Addr) uint32 {
	if !linkLocal(ip) {
		return 0
	}
	zones.Lock()
	defer zones.Unlock()
	if index, ok := zones.of[ip]; ok {
		return index
	}
	return zones.usual
}

// Unzone returns the bare address, and remembers the interface that its zone names.
func Unzone(ip netip.Addr) netip.Addr {
	zone, bare := ip.Zone(), ip.Unmap().WithZone("")
	if zone == "" {
		return bare
	}
	index, err := strconv.ParseUint(zone, 10, 32)
	if err != nil {
		if device, err := net.InterfaceByName(zone); err == nil {
			index = uint64(device.Index)
		}
	}
	rememberZone(bare, uint32(index))
	return bare
}

// Zoned gives a link-local address its zone back, if that is known.
func Zoned(ip netip.Addr) netip.Addr {
	if index := zoneIndex(ip); index != 0 {
		return ip.WithZone(strconv.Itoa(int(index)))
	}
	return ip
}

func zonedPort(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(Zoned(addr.Addr()), addr.Port())
}
