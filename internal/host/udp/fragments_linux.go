package udp

import "golang.org/x/sys/unix"

// forbidFragments makes a datagram that is too long for the route fail, so that a
// probe cannot pass in pieces. An option of the other family may fail, unheeded.
func forbidFragments(fd uintptr, forbid bool) {
	mode := unix.IP_PMTUDISC_WANT
	if forbid {
		mode = unix.IP_PMTUDISC_DO
	}
	_ = unix.SetsockoptInt(int(fd), unix.SOL_IP, unix.IP_MTU_DISCOVER, mode)
	_ = unix.SetsockoptInt(int(fd), unix.SOL_IPV6, unix.IPV6_MTU_DISCOVER, mode) // which has the same values
}
