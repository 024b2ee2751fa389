//go:build !linux && !darwin && !windows

package udp

// forbidFragments has no option to set here, so a probe may pass in pieces.
func forbidFragments(uintptr, bool) {}
