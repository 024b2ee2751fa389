//go:build unix

package udp

import (
	"syscall"

	"github.com/ringdht/ringdht/internal/core/transport"
)

var faults = map[syscall.Errno]transport.SendFault{
	syscall.ENETUNREACH:   transport.SendNoRoute,
	syscall.EHOSTUNREACH:  transport.SendNoRoute,
	syscall.ENETDOWN:      transport.SendNoRoute,
	syscall.EAFNOSUPPORT:  transport.SendNoRoute,
	syscall.EPERM:         transport.SendNotPermitted,
	syscall.EACCES:        transport.SendNotPermitted,
	syscall.EMSGSIZE:      transport.SendTooLong,
	syscall.EADDRNOTAVAIL: transport.SendNoSource,
	syscall.EAGAIN:        transport.SendNoBuffer,
	syscall.ENOBUFS:       transport.SendNoBuffer,
}
