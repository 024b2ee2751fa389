package disk

import (
	"errors"
	"os"
	"time"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// reserveBytes is a variable for the sake of tests that copy many folders.
var reserveBytes int64 = journal.Reserve

const (
	// reserveStep is how much of the reserve is given up, or taken back, at a time. It is
	// small because another program may take what is given up.
	reserveStep = 128 << 10
	// awaitSpaceEvery is how often a commit is tried again once the reserve is gone.
	awaitSpaceEvery = 100 * time.Millisecond
)

// reserve is a file that only takes up space. When something else fills the disk, the
// store shrinks it and goes on writing, which leaves its user time to refuse new work.
type reserve struct {
	path string
	// whole is set while the file is known to have its full size.
	whole bool
	// giveUp, unless it is nil, makes a commit wait for space until it is closed.
	giveUp <-chan struct{}
}

// makeSpace is called when the disk is full, and reports whether to try again.
func (r *reserve) makeSpace() bool {
	if r == nil {
		return false
	}
	r.whole = false
	if info, err := os.Stat(r.path); err == nil && info.Size() > 0 && os.Truncate(r.path, max(info.Size()-reserveStep, 0)) == nil {
		return true
	}
	if r.giveUp == nil {
		return false
	}
	select {
	case <-r.giveUp:
		return false
	case <-time.After(awaitSpaceEvery):
		return true
	}
}

// refill grows the file as far as the disk allows, and returns its size. The error is
// what stopped it.
func (r *reserve) refill() (size int64, err error) {
	if r.whole {
		return reserveBytes, nil
	}
	file, err := os.OpenFile(r.path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	for size = info.Size(); size < reserveBytes; {
		step := min(reserveStep, reserveBytes-size)
		if err := allocate(file, size, step); err != nil {
			return size, errors.Join(err, file.Truncate(size))
		}
		size += step
	}
	r.whole = true
	return size, nil
}

// writeZeros gives a part of a file real blocks, on any file system.
func writeZeros(file *os.File, offset, size int64) error {
	for end := offset + size; offset < end; offset += int64(len(zeros)) {
		if _, err := file.WriteAt(zeros[:min(int64(len(zeros)), end-offset)], offset); err != nil {
			return err
		}
	}
	return nil
}

// Space returns what the logs take, and what can still be written. That is
// journal.Unlimited if the system does not tell.
func (s *Store) Space() (space journal.Space) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.broken != nil {
		return space
	}
	for _, l := range s.logs {
		space.Used, space.Free = space.Used+l.End, space.Free+max(l.filled-l.End, 0)
	}
	reserved, err := s.folder.reserve.refill()
	space.Free += reserved
	if isOutOfSpace(err) { // under a quota, the system's figure would be too high
		return space
	}
	available, err := availableBytes(s.folder.path)
	if err != nil {
		available = journal.Unlimited
	}
	space.Free += available
	return space
}
