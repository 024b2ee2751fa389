package disk

import (
	"errors"
	"fmt"
	"syscall"
)

// The causes that a caller can tell apart with errors.Is.
var (
	ErrNewerFormat = errors.New("written in a newer format")
	ErrLocked      = errors.New("in use by another process")
	ErrDamaged     = errors.New("the store is damaged")
	ErrDiskFull    = errors.New("the disk is full")
	ErrWrongRole   = errors.New("belongs to the other program")
)

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

// explain adds the folder and the remedy to a cause.
func explain(dir string, err error) error {
	if err == nil {
		return nil
	}
	if isDiskFull(err) {
		err = fmt.Errorf("%w (%w)", ErrDiskFull, err)
	}
	var remedy string
	switch {
	case errors.Is(err, ErrNewerFormat):
		remedy = "upgrade ringdht, or name another folder"
	case errors.Is(err, ErrLocked):
		remedy = "stop that process, or give each process a folder of its own"
	case errors.Is(err, ErrDamaged):
		remedy = "restore the folder from a backup, or move it aside to start empty"
	case errors.Is(err, ErrDiskFull):
		remedy = "free some space and start again; what was acknowledged is kept"
	case errors.Is(err, ErrWrongRole):
		remedy = "give dhtserver and each dhtpeer a folder of its own"
	case errors.As(err, new(syscall.Errno)):
		remedy = "check that it is a folder this user can write to, on a working disk"
	default:
		return fmt.Errorf("data folder %q: %w", dir, err)
	}
	return fmt.Errorf("data folder %q: %w; %s", dir, err, remedy)
}
