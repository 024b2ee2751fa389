// Package disk owns the data folder: its format marker, its lock, and a journal
// kept in append-only files. It does not look inside a chunk, and never repairs
// or replaces a store that it cannot read.
//
// A folder of format 2 holds:
//
//	FORMAT    the format and the role, as text
//	LOCK      locked while a process uses the folder
//	MANIFEST  the list of logs and the meta blob; replaced whole
//	RESERVE   space that is held back for a full disk; it has no data
//	I-B.log   log I, begun by commit B: a frame for each commit that appended to it
//
// A commit that only appends costs one data sync for each of its logs. Any other
// also replaces the manifest.
package disk

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// Store is an open data folder. It is safe for concurrent use; calls take turns.
type Store struct {
	folder folder
	lock   *os.File

	mu   sync.Mutex
	logs map[journal.LogID]*logFile
	meta []byte
	// last is the newest commit, and listed the newest that the manifest knows of.
	last, listed commitID
	buffer       []byte
	// dropped are the files of logs that the manifest no longer lists.
	dropped []string
	broken  error // once set, the files may differ from the fields above
}

// commitID counts a folder's commits, from 1.
type commitID uint64

var _ journal.Reader = (*Store)(nil)

// Open locks the folder dir, creating it if need be, and checks all it holds. A
// folder of format 1 is converted, which takes room for a second copy meanwhile.
func Open(dir string, role Role) (*Store, error) {
	s, err := open(folder{path: dir}, role)
	return s, explain(dir, err)
}

func open(f folder, role Role) (*Store, error) {
	if role != Peer && role != Registry {
		return nil, fmt.Errorf("unknown role %q", role)
	}
	if f.path == "" {
		return nil, errors.New("the name is empty; name a folder")
	}
	if err := makeDir(f.path); err != nil {
		return nil, err
	}
	lock, err := lockDir(f.path)
	if err != nil {
		return nil, err
	}
	s := newStore(f)
	s.lock, s.folder.reserve = lock, &reserve{path: f.join(reserveName)}
	if err = prepare(f, role); err == nil {
		err = s.recover()
	}
	if err != nil {
		return nil, errors.Join(err, s.closeLogs(), lock.Close())
	}
	return s, nil
}

func newStore(f folder) *Store { return &Store{folder: f, logs: map[journal.LogID]*logFile{}} }

// Close releases the folder. Close a Writer before its Store.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lock == nil {
		return nil
	}
	if s.broken == nil && s.listed < s.last {
		// With every log's end on record, no damage can pass for a torn commit.
		// Failing that, the folder is as after a crash, which is safe.
		_ = s.saveManifest()
	}
	err := errors.Join(s.closeLogs(), s.lock.Close())
	s.lock, s.broken = nil, explain(s.folder.path, os.ErrClosed)
	return explain(s.folder.path, err)
}

func (s *Store) closeLogs() (err error) {
	for _, l := range s.logs {
		err = errors.Join(err, l.close())
	}
	return err
}

// Logs implements journal.Reader.
func (s *Store) Logs() ([]journal.LogID, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(maps.Keys(s.logs)), s.broken
}

// Meta implements journal.Reader.
func (s *Store) Meta() ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return bytes.Clone(s.meta), s.broken
}

// Replay implements journal.Reader. An error from each is returned as it is.
func (s *Store) Replay(log journal.LogID, each func(index uint64, chunk []byte) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.logs[log]
	if s.broken != nil || l == nil {
		return s.broken
	}
	for frames := l.frames(); frames.at < l.End; {
		f, err := frames.next()
		if errors.Is(err, errNoFrame) {
			err = l.damagedAt(frames.at)
		}
		if err != nil {
			s.broken = explain(s.folder.path, err)
			return s.broken
		}
		for index, chunk := range f.chunks() {
			if err := each(index, chunk); err != nil {
				return err
			}
		}
	}
	return nil
}
