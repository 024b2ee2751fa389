//go:build !linux

package udp

import "net"

// newBatched returns nil: only Linux has recvmmsg and sendmmsg here.
func newBatched(*net.UDPConn, bool) mover { return nil }
