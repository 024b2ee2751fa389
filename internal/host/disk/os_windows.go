package disk

import (
	"errors"
	"os"
	"strings"

	"golang.org/x/sys/windows"
)

// initialMap is zero because Windows grows a file to the size of its map.
const initialMap = 0

func tryLock(f *os.File) error {
	const flags = windows.LOCKFILE_EXCLUSIVE_LOCK | windows.LOCKFILE_FAIL_IMMEDIATELY
	err := windows.LockFileEx(windows.Handle(f.Fd()), flags, 0, 1, 0, new(windows.Overlapped))
	if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return ErrLocked
	}
	return os.NewSyscallError("LockFileEx", err)
}

// syncDir has nothing to call: Windows cannot sync a folder opened for reading.
func syncDir(string) error { return nil }

// isDiskFull also looks at the text, since bbolt flattens some errors.
func isDiskFull(err error) bool {
	for _, full := range []error{windows.ERROR_DISK_FULL, windows.ERROR_HANDLE_DISK_FULL} {
		if errors.Is(err, full) || strings.HasSuffix(err.Error(), full.Error()) {
			return true
		}
	}
	return false
}

// unlock has nothing to do: closing f drops bbolt's lock.
func unlock(*os.File) error { return nil }
