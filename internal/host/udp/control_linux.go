package udp

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// This file reads and writes socket addresses and control messages in place,
// because the library's helpers allocate for every datagram.

// controlBytes holds a packet info and a segment size.
const controlBytes = 96

type control struct {
	_     [0]uint64 // aligns the headers
	bytes [controlBytes]byte
}

func (c *control) header(at int) *unix.Cmsghdr { return (*unix.Cmsghdr)(unsafe.Pointer(&c.bytes[at])) }

// parse returns the address that a datagram was sent to, and the size of its
// segments if the kernel joined several.
func (c *control) parse(length int) (local netip.Addr, segment int) {
	for at := 0; at+unix.SizeofCmsghdr <= length; {
		h := c.header(at)
		data := c.bytes[at+unix.CmsgLen(0) : at+int(h.Len)]
		switch {
		case h.Level == unix.SOL_UDP && h.Type == unix.UDP_GRO:
			segment = int(binary.NativeEndian.Uint32(data))
		case h.Level == unix.SOL_IPV6 && h.Type == unix.IPV6_PKTINFO:
			local = netip.AddrFrom16([16]byte(data)).Unmap()
		case h.Level == unix.SOL_IP && h.Type == unix.IP_PKTINFO:
			local = netip.AddrFrom4([4]byte(data[8:]))
		}
		at += unix.CmsgSpace(len(data))
	}
	return local, segment
}

// write asks for a source address and a segment size, each unless it is zero,
// and returns the length used.
func (c *control) write(local netip.Addr, inet6 bool, segment int) (length int) {
	add := func(level, kind int32, size int) []byte {
		h := c.header(length)
		h.Level, h.Type = level, kind
		h.SetLen(unix.CmsgLen(size))
		data := c.bytes[length+unix.CmsgLen(0):][:size]
		clear(data)
		length += unix.CmsgSpace(size)
		return data
	}
	if ip := local.As16(); local.IsValid() && inet6 {
		copy(add(unix.SOL_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo), ip[:])
	} else if local.IsValid() {
		copy(add(unix.SOL_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo)[4:], ip[12:])
	}
	if segment > 0 {
		binary.NativeEndian.PutUint16(add(unix.SOL_UDP, unix.UDP_SEGMENT, 2), uint16(segment))
	}
	return length
}

func portBytes(name *unix.RawSockaddrInet6) []byte { return (*[2]byte)(unsafe.Pointer(&name.Port))[:] }

func parseName(name *unix.RawSockaddrInet6) netip.AddrPort {
	ip := netip.AddrFrom16(name.Addr).Unmap()
	if name.Family == unix.AF_INET {
		ip = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(name)).Addr)
	} else if name.Scope_id != 0 {
		rememberZone(ip, name.Scope_id)
	}
	return netip.AddrPortFrom(ip, binary.BigEndian.Uint16(portBytes(name)))
}

func writeName(name *unix.RawSockaddrInet6, addr netip.AddrPort, inet6 bool) (length uint32) {
	*name = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: addr.Addr().As16(), Scope_id: zoneIndex(addr.Addr())}
	binary.BigEndian.PutUint16(portBytes(name), addr.Port())
	if inet6 || !addr.Addr().Is4() {
		return unix.SizeofSockaddrInet6
	}
	inet4 := (*unix.RawSockaddrInet4)(unsafe.Pointer(name))
	inet4.Family, inet4.Addr = unix.AF_INET, addr.Addr().As4()
	return unix.SizeofSockaddrInet4
}
