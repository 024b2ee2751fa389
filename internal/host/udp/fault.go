package udp

import (
	"errors"
	"syscall"

	"github.com/ringdht/ringdht/internal/core/transport"
)

// report tells the machine that a datagram was not sent.
func report(out *transport.Outbox, d transport.Datagram, err error) {
	out.Failed = append(out.Failed, transport.SendError{Path: d.Path, Size: d.End - d.Start, Fault: faultOf(err)})
}

func faultOf(err error) transport.SendFault {
	var errno syscall.Errno
	errors.As(err, &errno)
	switch errno {
	case syscall.ENETUNREACH, syscall.EHOSTUNREACH, syscall.ENETDOWN, syscall.EAFNOSUPPORT:
		return transport.SendNoRoute
	case syscall.EPERM, syscall.EACCES:
		return transport.SendNotPermitted
	case syscall.EMSGSIZE:
		return transport.SendTooLong
	case syscall.EADDRNOTAVAIL:
		return transport.SendNoSource
	case syscall.EAGAIN, syscall.ENOBUFS:
		return transport.SendNoBuffer
	}
	return transport.SendOther
}
