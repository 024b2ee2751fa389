//go:build !386 && !s390x

package resp

import (
	"io"
	"net"
	"syscall"
	"unsafe"
)

// maxTransferBytes bounds the time of one system call.
const maxTransferBytes = 256 << 10

// rawSocket reads and writes without telling Go's scheduler of each system call. The
// calls never block, but a write on loopback takes long enough for the scheduler to hand
// the processor to another thread, which costs more than the write.
type rawSocket struct {
	net.Conn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is one direction. Its try is made once, so that a call allocates nothing.
type transfer struct {
	data  []byte
	n     int
	errno syscall.Errno
	try   func(fd uintptr) (done bool)
}

func (t *transfer) init(call, flags uintptr) {
	t.try = func(fd uintptr) bool {
		var n uintptr
		for t.errno = syscall.EINTR; t.errno == syscall.EINTR; {
			n, _, t.errno = syscall.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&t.data[0])), uintptr(len(t.data)), flags, 0, 0)
		}
		t.n = int(n)
		return t.errno != syscall.EAGAIN
	}
}

// run lets wait call try whenever the socket is ready, until that is done.
func (t *transfer) run(wait func(func(uintptr) bool) error, data []byte) (int, error) {
	t.data = data[:min(len(data), maxTransferBytes)]
	err := wait(t.try)
	t.data = nil
	switch {
	case err != nil:
		return 0, err
	case t.errno != 0:
		return 0, t.errno
	}
	return t.n, nil
}

// fastSocket returns a connection for one reader and one writer at a time.
func fastSocket(socket *net.TCPConn) net.Conn {
	raw, err := socket.SyscallConn()
	if err != nil {
		return socket
	}
	s := &rawSocket{Conn: socket, raw: raw}
	s.in.init(syscall.SYS_RECVFROM, 0)
	s.out.init(syscall.SYS_SENDTO, syscall.MSG_NOSIGNAL)
	return s
}

func (s *rawSocket) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	n, err := s.in.run(s.raw.Read, p)
	if n == 0 && err == nil {
		err = io.EOF
	}
	return n, err
}

func (s *rawSocket) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		var n int
		n, err = s.out.run(s.raw.Write, p[written:])
		written += n
	}
	return written, err
}
