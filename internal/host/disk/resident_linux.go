package disk

import (
	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

// releasePages takes the file's pages out of the process's resident memory; they
// stay in the page cache. The open transaction keeps the map from moving, and
// its size never exceeds the map's. Failure costs only memory, so it is ignored.
func releasePages(tx *bolt.Tx) {
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, tx.DB().Info().Data, uintptr(tx.Size()), unix.MADV_DONTNEED)
}
