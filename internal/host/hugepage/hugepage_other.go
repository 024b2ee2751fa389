//go:build !linux

package hugepage

// Prefault does nothing on this system.
func Prefault([]byte) {}
