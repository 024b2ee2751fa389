package hugepage

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePage = 2 << 20

// Prefault backs the next stretch of the heap with a huge page, if a new block
// is the first to reach into it. Faulting in small pages is half the cost of an upload.
// The advice is taken back at once, so that memory which is freed later stays free.
// It changes no byte, and where it fails the pages are small.
func Prefault(block []byte) {
	start := uintptr(unsafe.Pointer(unsafe.SliceData(block)))
	if page := (start + hugePage - 1) &^ (hugePage - 1); page < start+uintptr(cap(block)) {
		for _, advice := range [...]uintptr{unix.MADV_HUGEPAGE, unix.MADV_POPULATE_WRITE, unix.MADV_NOHUGEPAGE} {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, page, hugePage, advice)
		}
	}
}
