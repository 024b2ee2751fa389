// Package udp drives a state machine on a real socket and a real clock. It
// moves datagrams in batches where the system can, and never looks inside one.
package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// socketBufferBytes holds several full windows. The system may grant less.
const socketBufferBytes = 4 << 20

// IOVariable names the environment variable that chooses how datagrams are moved:
// "portable" for one system call each, or "batch" for batches with no offload,
// under which a packet capture shows every datagram by itself.
const IOVariable = "RINGDHT_IO"

// packet is a datagram that has arrived.
type packet struct {
	from transport.Path
	data []byte
}

// wait is how readSoon waits.
type wait uint8

const (
	waitNot wait = iota
	// waitTurn lets the threads run that wait for the processor.
	waitTurn
	// waitShared lets other goroutines have the processor meanwhile.
	waitShared
	// waitAlone keeps it, and so spares the process the polling of the scheduler's monitor.
	waitAlone
)

// mover moves datagrams through one socket. A read and a write may overlap.
type mover interface {
	// read waits for datagrams, which are valid until the next read.
	read() ([]packet, error)
	// readSoon is read for datagrams that are expected at once. Any wait is in the
	// kernel, which saves the Go scheduler's wake-ups but holds a thread, and it
	// returns none after a few milliseconds.
	readSoon(wait) ([]packet, error)
	// interrupt makes the read that waits, or else the next one, return none. Only a
	// mover that can poll needs it.
	interrupt()
	close() error
	// write sends what it can. It reports the rest in the outbox.
	write(*transport.Outbox)
}

// Socket is a bound UDP socket.
type Socket struct {
	addr netip.AddrPort
	mover
}

// Listen binds an address. With no IP it binds all addresses, of both families.
func Listen(addr netip.AddrPort) (*Socket, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(zonedPort(unmap(addr))))
	if faultOf(err) == transport.SendNotPermitted && !errors.Is(err, os.ErrPermission) {
		err = fmt.Errorf("%w: %w", os.ErrPermission, err) // Go does not know Winsock's number for it
	}
	if err != nil {
		return nil, err
	}
	plain := &portable{conn: conn}
	plain.forbidFragments(true)
	_ = conn.SetReadBuffer(socketBufferBytes) // smaller buffers only cost speed
	_ = conn.SetWriteBuffer(socketBufferBytes)
	s := &Socket{addr: unmap(conn.LocalAddr().(*net.UDPAddr).AddrPort()), mover: plain}
	if mode := os.Getenv(IOVariable); mode != "portable" {
		if batched := newBatched(conn, mode != "batch"); batched != nil {
			s.mover = batched
		}
	}
	return s, nil
}

// ListenAny binds a free port on all addresses. In a group it starts from the top
// of the range, because people number their own ports from the bottom.
func ListenAny(group protocol.Group) (*Socket, error) {
	if group == 0 {
		return Listen(netip.AddrPort{})
	}
	first, last := group.Ports()
	for port := last; port >= first; port-- {
		if s, err := Listen(netip.AddrPortFrom(netip.Addr{}, port)); err == nil {
			return s, nil
		}
	}
	return nil, protocol.Failf(protocol.AddressTaken, "no port is free in %s", group)
}

// FreePort returns a port that was free just now.
func FreePort(group protocol.Group) (uint16, error) {
	s, err := ListenAny(group)
	if err != nil {
		return 0, err
	}
	return s.Addr().Port(), s.Close()
}

// Addr returns the bound address. All addresses are written 0.0.0.0.
func (s *Socket) Addr() netip.AddrPort {
	if s.addr.Addr().IsUnspecified() {
		return netip.AddrPortFrom(netip.IPv4Unspecified(), s.addr.Port())
	}
	return s.addr
}

// Close closes the socket.
func (s *Socket) Close() error { return s.close() }

func unmap(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(Unzone(addr.Addr()), addr.Port())
}

func closed(err error) bool { return errors.Is(err, net.ErrClosed) }

// portable moves one datagram a call, on any system. It leaves the choice of the
// source address to the routing table.
type portable struct {
	conn *net.UDPConn
	// One byte more than the largest datagram lets an oversized one show.
	buffer  [transport.MaxDatagram + 1]byte
	packets [1]packet
}

func (p *portable) read() ([]packet, error) {
	n, from, err := p.conn.ReadFromUDPAddrPort(p.buffer[:])
	if err != nil {
		return nil, err
	}
	p.packets[0] = packet{from: transport.Path{Remote: unmap(from)}, data: p.buffer[:n]}
	return p.packets[:], nil
}

func (p *portable) readSoon(wait) ([]packet, error) { return nil, nil }

func (p *portable) interrupt() {}

func (p *portable) close() error { return p.conn.Close() }

func (p *portable) write(out *transport.Outbox) {
	for _, d := range out.Datagrams {
		if _, err := p.conn.WriteToUDPAddrPort(out.Bytes[d.Start:d.End], zonedPort(d.Remote)); err != nil {
			if needsFragments(d, err) {
				p.forbidFragments(false)
			}
			report(out, d, err)
		}
	}
}

func (p *portable) forbidFragments(forbid bool) {
	if raw, err := p.conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { forbidFragments(fd, forbid) }) // it fails only once closed
	}
}
