package udp

import (
	"errors"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// soonTimeout bounds a wait in the kernel, which rounds it up to its next tick.
const soonTimeout = 2 * time.Millisecond

// descriptor is a socket that Go's poller watches only on request. A socket in
// the poller wakes a second thread for every datagram, also while its reader
// waits in the kernel, and that wake-up costs more than answering a lookup.
type descriptor struct {
	// mu keeps fd from being closed, and its number reused, during a system call.
	mu     sync.RWMutex
	closed bool
	fd     int

	// gate is an epoll instance in Go's poller, and holds fd while it is watched.
	gate     *os.File
	gateConn syscall.RawConn
	gateFD   int
	watched  bool
	// try is await's argument, and tryFunc, which is bound once, calls it.
	try     func() bool
	tryFunc func(uintptr) bool
	events  [1]unix.EpollEvent
}

// detach takes the socket out of conn, which it closes unless it fails.
func detach(conn *net.UDPConn) (*descriptor, error) {
	d := &descriptor{}
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	if d.gateFD, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, err
	}
	err = unix.SetNonblock(d.gateFD, true)
	d.gate = os.NewFile(uintptr(d.gateFD), "epoll")
	if err == nil {
		err = d.gate.SetDeadline(time.Time{}) // fails unless the poller has taken it
	}
	if err == nil {
		d.gateConn, err = d.gate.SyscallConn()
	}
	if err == nil {
		var dupErr error
		err = raw.Control(func(fd uintptr) { d.fd, dupErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
		err = errors.Join(err, dupErr)
	}
	if err != nil {
		return nil, errors.Join(err, d.gate.Close())
	}
	_ = conn.Close() // the socket lives on in fd
	// If either fails, the socket stays non-blocking, and readSoon finds nothing.
	if timeout := unix.NsecToTimeval(int64(soonTimeout)); unix.SetsockoptTimeval(d.fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout) == nil {
		_ = unix.SetNonblock(d.fd, false)
	}
	d.tryFunc = func(uintptr) bool {
		// Taking the event makes the next datagram a new edge. A call that the scheduler
		// hears of would wake its monitor, which then polls for a millisecond.
		_, _, _ = unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(d.gateFD), uintptr(unsafe.Pointer(&d.events[0])), 1, 0, 0, 0)
		return d.try()
	}
	return d, nil
}

func (d *descriptor) acquire() bool {
	d.mu.RLock()
	if d.closed {
		d.mu.RUnlock()
		return false
	}
	return true
}

func (d *descriptor) release() { d.mu.RUnlock() }

func (d *descriptor) watch(watched bool) {
	if watched == d.watched || !d.acquire() {
		return
	}
	defer d.release()
	op := unix.EPOLL_CTL_DEL
	if watched {
		op = unix.EPOLL_CTL_ADD
	}
	if unix.EpollCtl(d.gateFD, op, d.fd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET}) == nil {
		d.watched = watched
	}
}

// await parks the goroutine until try returns true, or it is interrupted.
func (d *descriptor) await(try func() bool) error {
	if try() {
		return nil
	}
	d.watch(true)
	if !d.watched {
		return unix.EAGAIN
	}
	d.try = try
	err := d.gateConn.Read(d.tryFunc)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = d.gate.SetReadDeadline(time.Time{})
	}
	if err != nil {
		return net.ErrClosed
	}
	return nil
}

func (d *descriptor) interrupt() { _ = d.gate.SetReadDeadline(time.Unix(1, 0)) }

func (d *descriptor) close() error {
	d.mu.Lock()
	again := d.closed
	d.closed = true
	d.mu.Unlock()
	if again {
		return net.ErrClosed
	}
	return errors.Join(unix.Close(d.fd), d.gate.Close())
}
