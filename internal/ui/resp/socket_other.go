//go:build !linux || 386 || s390x

package resp

import "net"

func fastSocket(socket *net.TCPConn) net.Conn { return socket }
