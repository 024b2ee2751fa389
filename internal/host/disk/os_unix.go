//go:build unix

package disk

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/ringdht/ringdht/internal/core/journal"
)

func tryLock(f *os.File) error {
	err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return ErrLocked
	}
	return os.NewSyscallError("flock", err)
}

func syncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func rename(from, to string) error { return os.Rename(from, to) }

// availableBytes is what a user who is not root may still write under dir.
func availableBytes(dir string) (int64, error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return 0, os.NewSyscallError("statfs", err)
	}
	if stat.Blocks == 0 { // as ramfs and some FUSE file systems say
		return 0, errors.ErrUnsupported
	}
	return int64(min(float64(stat.Bavail)*float64(stat.Bsize), journal.Unlimited)), nil
}

// isOutOfSpace reports whether freeing some space would mend an error.
func isOutOfSpace(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

func isDiskFull(err error) bool { return isOutOfSpace(err) || errors.Is(err, unix.EFBIG) }

// isBlocked reports whether another program may be holding the file for a moment, as it
// can on a volume that Windows serves.
func isBlocked(err error) bool { return errors.Is(err, unix.EBUSY) }
