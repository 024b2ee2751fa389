// Package disk owns the data folder: its format marker, its lock, and a
// journal kept in bbolt. It does not look inside a chunk, and never repairs or
// replaces a store that it cannot read.
package disk

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/ringdht/ringdht/internal/core/journal"
)

const (
	// growStep is how far the file grows at a time. Each step costs one more sync.
	growStep = 1 << 20
	// releaseEvery is how many bytes are read or written before the mapped pages
	// are given back, which bounds the store's share of resident memory.
	releaseEvery = 4 << 20
)

// Store is an open data folder. It is safe for concurrent use; calls take turns.
type Store struct {
	dir  string
	lock *os.File

	mu      sync.Mutex
	db      *bolt.DB
	file    *os.File // db's own
	touched int      // bytes since the mapped pages were last given back
	broken  error    // once set, bbolt's state in memory is not to be trusted
}

var _ journal.Reader = (*Store)(nil)

// Open locks the folder dir, creating it if need be, and checks all it holds.
func Open(dir string, role Role) (*Store, error) {
	s, err := open(dir, role)
	return s, explain(dir, err)
}

func open(dir string, role Role) (*Store, error) {
	if role != Peer && role != Registry {
		return nil, fmt.Errorf("unknown role %q", role)
	}
	if dir == "" {
		return nil, errors.New("the name is empty; name a folder")
	}
	if err := makeDir(dir); err != nil {
		return nil, err
	}
	lock, err := lockDir(dir)
	if err != nil {
		return nil, err
	}
	s := &Store{dir: dir, lock: lock}
	err = guard(func() (err error) {
		if err := prepare(dir, role); err != nil {
			return err
		}
		path := filepath.Join(dir, dbName)
		if err := verify(path); err != nil {
			return err
		}
		if s.db, s.file, err = openDB(path); err != nil {
			return err
		}
		// A process killed in mid-commit may have left its last header unsynced.
		// What is read from here on must not be undone by a power cut.
		if err := s.db.Sync(); err != nil {
			return errors.Join(err, s.db.Close())
		}
		return s.db.View(func(tx *bolt.Tx) error { releasePages(tx); return nil })
	})
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return s, nil
}

func openDB(path string) (db *bolt.DB, file *os.File, err error) {
	db, err = bolt.Open(path, 0o600, &bolt.Options{
		Timeout:  time.Nanosecond, // zero would wait for ever
		PageSize: pageSize,
		// A stored free list costs a write in each commit and has no checksum.
		NoFreelistSync:  true,
		FreelistType:    bolt.FreelistMapType,
		InitialMmapSize: initialMap,
		NoStatistics:    true,
		OpenFile: func(name string, flag int, mode os.FileMode) (f *os.File, err error) {
			file, err = os.OpenFile(name, flag, mode)
			return file, err
		},
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, nil, ErrLocked
	}
	if err != nil {
		return nil, nil, err
	}
	db.AllocSize = growStep
	return db, file, nil
}

// Close releases the folder. Close a Writer before its Store.
func (s *Store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.db == nil {
		return nil
	}
	closeDB := s.db.Close
	if errors.Is(s.broken, ErrDamaged) {
		// A panic can leave bbolt's locks held, and its Close would then hang.
		closeDB = func() error { return errors.Join(unlock(s.file), s.file.Close()) }
	}
	err := errors.Join(closeDB(), s.lock.Close())
	s.db, s.broken = nil, explain(s.dir, os.ErrClosed)
	return explain(s.dir, err)
}

// use runs f on the database with s.mu held. Damage stops all further use.
func (s *Store) use(f func() error) error {
	if s.broken != nil {
		return s.broken
	}
	err := explain(s.dir, guard(f))
	if errors.Is(err, ErrDamaged) {
		s.broken = err
	}
	return err
}

func (s *Store) view(f func(*bolt.Cursor) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.use(func() error {
		return s.db.View(func(tx *bolt.Tx) error {
			defer releasePages(tx)
			return f(tx.Bucket(bucketName).Cursor())
		})
	})
}

// Logs implements journal.Reader.
func (s *Store) Logs() ([]journal.LogID, error) {
	var logs []journal.LogID
	err := s.view(func(c *bolt.Cursor) error {
		for key, _ := c.Seek(logPrefix(0)); len(key) > 0 && key[0] == logSpace; {
			log := parseKey(key).log
			logs = append(logs, log)
			key, _ = c.Seek(pastLog(log))
		}
		return nil
	})
	return logs, err
}

// Meta implements journal.Reader.
func (s *Store) Meta() ([]byte, error) {
	var meta []byte
	err := s.scan(metaPrefix, func(_ uint64, blob []byte) error {
		meta = bytes.Clone(blob)
		return nil
	})
	return meta, err
}

// Replay implements journal.Reader. An error from each is returned as it is.
func (s *Store) Replay(log journal.LogID, each func(index uint64, chunk []byte) error) error {
	return s.scan(logPrefix(log), each)
}

// scan copies chunks out a batch at a time, so that each runs outside the
// transaction, and a panic of its own is not mistaken for damage.
func (s *Store) scan(prefix []byte, each func(index uint64, chunk []byte) error) error {
	b := batch{next: prefix}
	for b.next != nil {
		if err := s.view(func(c *bolt.Cursor) error { return b.fill(c, prefix) }); err != nil {
			return err
		}
		start := 0
		for _, c := range b.chunks {
			if err := each(c.index, b.data[start:c.end:c.end]); err != nil {
				return err
			}
			start = c.end
		}
	}
	return nil
}

// batch holds whole chunks, end to end.
type batch struct {
	data   []byte
	chunks []chunkEnd
	next   []byte // where the next batch starts; nil after the last
}

type chunkEnd struct {
	index uint64
	end   int
}

// batchSize keeps a batch within the processor's cache.
const batchSize = 512 << 10

func (b *batch) fill(c *bolt.Cursor, prefix []byte) error {
	key, value := c.Seek(b.next)
	b.data, b.chunks, b.next = b.data[:0], b.chunks[:0], nil
	var piece uint32
	for ; bytes.HasPrefix(key, prefix); key, value = c.Next() {
		if piece == 0 && len(b.data) >= batchSize {
			b.next = bytes.Clone(key)
			return nil
		}
		data, err := unseal(key, value)
		if err != nil {
			return err
		}
		at := parseKey(key)
		if at.piece != piece {
			return damaged("part of chunk %d of log %d is missing", at.index, at.log)
		}
		b.data = append(b.data, data...)
		if piece++; len(data) < pieceSize {
			b.chunks, piece = append(b.chunks, chunkEnd{at.index, len(b.data)}), 0
		}
	}
	if piece != 0 {
		return damaged("the end of a chunk is missing")
	}
	return nil
}
