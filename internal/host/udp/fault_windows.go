package udp

import (
	"syscall"

	"golang.org/x/sys/windows"

	"github.com/ringdht/ringdht/internal/core/transport"
)

// Winsock has its own numbers. The names that package syscall has here are made up, and match none.
var faults = map[syscall.Errno]transport.SendFault{
	windows.WSAENETUNREACH:            transport.SendNoRoute,
	windows.WSAEHOSTUNREACH:           transport.SendNoRoute,
	windows.WSAENETDOWN:               transport.SendNoRoute,
	windows.WSAEAFNOSUPPORT:           transport.SendNoRoute,
	windows.ERROR_NETWORK_UNREACHABLE: transport.SendNoRoute,
	windows.ERROR_HOST_UNREACHABLE:    transport.SendNoRoute,
	windows.WSAEACCES:                 transport.SendNotPermitted,
	windows.WSAEMSGSIZE:               transport.SendTooLong,
	windows.WSAEADDRNOTAVAIL:          transport.SendNoSource,
	windows.WSAEWOULDBLOCK:            transport.SendNoBuffer,
	windows.WSAENOBUFS:                transport.SendNoBuffer,
}
