package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	bolt "go.etcd.io/bbolt"
)

// Format is the version of the folder's layout that this build reads and writes.
const Format = 1

// Role says which program a folder belongs to.
type Role string

// The programs that keep a folder.
const (
	Peer     Role = "peer"
	Registry Role = "registry"
)

const (
	dbName      = "journal.db"
	lockName    = "LOCK"
	markerName  = "FORMAT"
	pendingName = "FORMAT.new"

	// Every format, present or future, starts its marker with this line.
	versionLine = "ringdht format %d\n"
)

func marker(role Role) string { return fmt.Sprintf(versionLine+"role %s\n", Format, role) }

// makeDir creates dir and its missing parents so that they survive a power cut.
func makeDir(dir string) error {
	dir = filepath.Clean(dir)
	parent := filepath.Dir(dir)
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDir(parent); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return syncDir(parent)
}

// lockDir takes a lock that ends when the file is closed or the process dies.
func lockDir(dir string) (*os.File, error) {
	f, err := os.OpenFile(filepath.Join(dir, lockName), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if err := tryLock(f); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// prepare checks the marker of a locked folder, or sets up one that has none.
func prepare(dir string, role Role) error {
	text, err := os.ReadFile(filepath.Join(dir, markerName))
	if errors.Is(err, fs.ErrNotExist) {
		return create(dir, role)
	}
	if err != nil {
		return err
	}
	switch string(text) {
	case marker(role):
		return nil
	case marker(Peer):
		return fmt.Errorf("%w: it holds a peer's data", ErrWrongRole)
	case marker(Registry):
		return fmt.Errorf("%w: it holds a registry's state", ErrWrongRole)
	}
	var version uint64
	if _, err := fmt.Sscanf(string(text), versionLine, &version); err == nil && version > Format {
		return fmt.Errorf("%w (%d; this program reads %d)", ErrNewerFormat, version, Format)
	}
	return damaged("%s is not a format marker", markerName)
}

// create writes the marker under a pending name first and renames it last. A
// database beside a pending marker has thus never been used and can be made
// anew, while one with no marker at all is somebody's data.
func create(dir string, role Role) error {
	db, pending := filepath.Join(dir, dbName), filepath.Join(dir, pendingName)
	if _, err := os.Lstat(db); err == nil {
		if _, err := os.Lstat(pending); err != nil {
			return damaged("%s is missing", markerName)
		}
		if err := os.Remove(db); err != nil {
			return err
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := writeSynced(pending, marker(role)); err != nil {
		return err
	}
	if err := syncDir(dir); err != nil {
		return err
	}
	if err := createDB(db); err != nil {
		return err
	}
	if err := syncDir(dir); err != nil {
		return err
	}
	if err := os.Rename(pending, filepath.Join(dir, markerName)); err != nil {
		return err
	}
	return syncDir(dir)
}

func writeSynced(path, text string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = f.WriteString(text)
	return errors.Join(err, f.Sync(), f.Close())
}

func createDB(path string) error {
	db, _, err := openDB(path)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		bucket, err := tx.CreateBucket(bucketName)
		if err != nil {
			return err
		}
		return bucket.Put(tallyKey, tally{}.encode())
	})
	return errors.Join(err, db.Close())
}
