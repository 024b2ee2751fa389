package memtable

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePageBytes = 2 << 20

// preferHugePages asks for huge pages over all of an untouched buffer. It is only
// advice, which is also why it may cover the buffer's neighbours.
func preferHugePages(buffer []byte) {
	at := uintptr(unsafe.Pointer(unsafe.SliceData(buffer)))
	start, end := at&^(hugePageBytes-1), (at+uintptr(cap(buffer))+hugePageBytes-1)&^(hugePageBytes-1)
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_HUGEPAGE)
}
