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
	errno, _ := errors.AsType[syscall.Errno](err)
	if fault, known := faults[errno]; known {
		return fault
	}
	return transport.SendOther
}

// needsFragments reports whether a route is too narrow even for the smaller of our two
// sizes. Fragments are then its only chance.
func needsFragments(d transport.Datagram, err error) bool {
	return faultOf(err) == transport.SendTooLong && d.End-d.Start <= transport.BaseDatagram
}
