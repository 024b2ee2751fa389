package udp

import "golang.org/x/sys/windows"

// forbidFragments is as on Linux.
func forbidFragments(fd uintptr, forbid bool) {
	mode := windows.IP_PMTUDISC_DONT
	if forbid {
		mode = windows.IP_PMTUDISC_DO
	}
	_ = windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IP, windows.IP_MTU_DISCOVER, mode)
	_ = windows.SetsockoptInt(windows.Handle(fd), windows.IPPROTO_IPV6, windows.IPV6_MTU_DISCOVER, mode)
}
