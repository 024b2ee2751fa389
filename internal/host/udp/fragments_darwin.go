package udp

import "golang.org/x/sys/unix"

// forbidFragments is as on Linux.
func forbidFragments(fd uintptr, forbid bool) {
	mode := 0
	if forbid {
		mode = 1
	}
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_DONTFRAG, mode)
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, mode)
}
