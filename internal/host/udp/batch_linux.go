package udp

import (
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/ringdht/ringdht/internal/core/transport"
)

const (
	readBatch  = 16
	writeBatch = 64
	// offloadBytes is the most that the kernel takes or gives in one piece.
	offloadBytes = 65000
	// minOffloadBytes keeps a few small datagrams from being joined.
	minOffloadBytes = 1024
)

// mmsghdr is the element of recvmmsg's and sendmmsg's vectors.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// slot is the memory that one mmsghdr points to.
type slot struct {
	name    unix.RawSockaddrInet6
	iov     unix.Iovec
	control control
	// datagrams are those that it sends.
	datagrams []transport.Datagram
}

// batched moves datagrams with recvmmsg and sendmmsg. With offload, a run of
// equal datagrams crosses the kernel as one piece (UDP_SEGMENT and UDP_GRO).
type batched struct {
	*descriptor
	inet6   bool
	offload bool

	readHeaders [readBatch]mmsghdr
	readSlots   [readBatch]slot
	buffers     [readBatch][]byte
	received    int
	readErr     syscall.Errno
	// receiveFunc is bound once, so that no read allocates a closure.
	receiveFunc func() bool
	packets     []packet

	writeHeaders [writeBatch]mmsghdr
	writeSlots   [writeBatch]slot
	queued       int
}

// newBatched takes the socket over and closes conn, or returns nil and leaves it.
func newBatched(conn *net.UDPConn, offload bool) mover {
	wildcard := conn.LocalAddr().(*net.UDPAddr).IP.IsUnspecified()
	d, err := detach(conn)
	if err != nil {
		return nil
	}
	b := &batched{descriptor: d, offload: offload}
	b.configure(d.fd, wildcard)
	size := transport.MaxDatagram + 1
	if b.offload {
		size = 1 << 16
	}
	for i := range b.readHeaders {
		b.buffers[i] = make([]byte, size)
		b.readSlots[i].iov.Base = &b.buffers[i][0]
		b.readSlots[i].iov.SetLen(size)
		b.readSlots[i].attach(&b.readHeaders[i])
	}
	for i := range b.writeHeaders {
		b.writeSlots[i].attach(&b.writeHeaders[i])
	}
	b.received, b.receiveFunc = readBatch, func() bool { return b.receive(waitNot) }
	return b
}

func (s *slot) attach(h *mmsghdr) {
	h.Name, h.Iov, h.Control = (*byte)(unsafe.Pointer(&s.name)), &s.iov, &s.control.bytes[0]
	h.SetIovlen(1)
}

func (b *batched) configure(fd int, wildcard bool) {
	family, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	b.inet6 = family == unix.AF_INET6
	b.offload = b.offload && unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1) == nil
	// Without the address that was asked, the routing table picks the source.
	if wildcard && b.inet6 {
		_ = unix.SetsockoptInt(fd, unix.SOL_IPV6, unix.IPV6_RECVPKTINFO, 1)
	} else if wildcard {
		_ = unix.SetsockoptInt(fd, unix.SOL_IP, unix.IP_PKTINFO, 1)
	}
}

// receive reports whether it got datagrams or an error.
func (b *batched) receive(w wait) bool {
	flags := uintptr(unix.MSG_WAITFORONE)
	switch w {
	case waitTurn:
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) // cannot fail
		fallthrough
	case waitNot:
		flags = unix.MSG_DONTWAIT
	}
	for i := range b.received {
		b.readHeaders[i].Namelen = unix.SizeofSockaddrInet6
		b.readHeaders[i].SetControllen(controlBytes)
	}
	b.received, b.readErr = 0, unix.EBADF
	if !b.acquire() {
		return true
	}
	defer b.release()
	var n uintptr
	if w == waitShared {
		n, _, b.readErr = unix.Syscall6(unix.SYS_RECVMMSG, uintptr(b.fd), uintptr(unsafe.Pointer(&b.readHeaders[0])), readBatch, flags, 0, 0)
	} else {
		n, _, b.readErr = unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(b.fd), uintptr(unsafe.Pointer(&b.readHeaders[0])), readBatch, flags, 0, 0)
	}
	if b.readErr == 0 {
		b.received = int(n)
	}
	return b.readErr != unix.EAGAIN && b.readErr != unix.EINTR
}

func (b *batched) read() ([]packet, error) {
	if err := b.await(b.receiveFunc); err != nil {
		return nil, err
	}
	return b.unpack()
}

func (b *batched) readSoon(w wait) ([]packet, error) {
	b.watch(false)
	if !b.receive(w) {
		return nil, nil
	}
	return b.unpack()
}

func (b *batched) unpack() ([]packet, error) {
	if b.readErr == unix.EBADF {
		return nil, net.ErrClosed
	}
	if b.readErr != 0 && b.readErr != unix.EAGAIN { // which an interrupted read ends with
		return nil, b.readErr
	}
	b.packets = b.packets[:0]
	for i := range b.received {
		h, s := &b.readHeaders[i], &b.readSlots[i]
		local, segment := s.control.parse(int(h.Controllen))
		from, data := transport.Path{Remote: parseName(&s.name), Local: local}, b.buffers[i][:h.length]
		for segment > 0 && len(data) > segment {
			b.packets, data = append(b.packets, packet{from, data[:segment:segment]}), data[segment:]
		}
		b.packets = append(b.packets, packet{from, data})
	}
	return b.packets, nil
}

// run counts the datagrams at the front that can go as one piece: adjacent, on
// one path, and all but the last of one size.
func run(ds []transport.Datagram) int {
	size, n := ds[0].End-ds[0].Start, 1
	for size >= minOffloadBytes && n < len(ds) && n < writeBatch && ds[n].Path == ds[0].Path && ds[n].Start == ds[0].Start+n*size &&
		ds[n].Start == ds[n-1].End && ds[n].End-ds[n].Start <= size && ds[n].End-ds[0].Start <= offloadBytes {
		n++
	}
	return n
}

func (b *batched) write(out *transport.Outbox) {
	if !b.acquire() {
		return
	}
	defer b.release()
	refused := b.writeRuns(out, out.Datagrams, b.offload)
	if failures := len(out.Failed); len(refused) > 0 {
		// If they pass one by one, the device cannot take runs.
		b.writeRuns(out, refused, false)
		b.offload = len(out.Failed) > failures
	}
}

// writeRuns returns the datagrams of the runs that may have failed for being runs.
func (b *batched) writeRuns(out *transport.Outbox, ds []transport.Datagram, join bool) (refused []transport.Datagram) {
	for len(ds) > 0 {
		for b.queued = 0; b.queued < writeBatch && len(ds) > 0; b.queued++ {
			n, segment := 1, 0
			if join {
				n = run(ds)
			}
			if n > 1 {
				segment = ds[0].End - ds[0].Start
			}
			h, s := &b.writeHeaders[b.queued], &b.writeSlots[b.queued]
			s.iov.Base, s.datagrams = &out.Bytes[ds[0].Start], ds[:n]
			s.iov.SetLen(ds[n-1].End - ds[0].Start)
			h.Namelen = writeName(&s.name, ds[0].Remote, b.inet6)
			h.SetControllen(s.control.write(ds[0].Local, b.inet6, segment))
			ds = ds[n:]
		}
		refused = append(refused, b.send(out)...)
	}
	return refused
}

func (b *batched) send(out *transport.Outbox) (refused []transport.Datagram) {
	for i := 0; i < b.queued; {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(b.fd), uintptr(unsafe.Pointer(&b.writeHeaders[i])), uintptr(b.queued-i), unix.MSG_DONTWAIT, 0, 0)
		ds := b.writeSlots[i].datagrams
		switch {
		case errno == 0:
			i += int(n)
			continue
		case errno == unix.EINTR:
			continue
		case len(ds) > 1 && (errno == unix.EIO || errno == unix.EINVAL || errno == unix.EMSGSIZE):
			refused = append(refused, ds...)
		default:
			if needsFragments(ds[0], errno) {
				forbidFragments(uintptr(b.fd), false)
			}
			for _, d := range ds {
				report(out, d, errno)
			}
		}
		i++
	}
	return refused
}
