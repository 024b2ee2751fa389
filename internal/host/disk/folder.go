package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

const (
	lockName     = "LOCK"
	markerName   = "FORMAT"
	manifestName = "MANIFEST"
	// pending ends the name of a file that is about to replace another.
	pending = ".new"
)

// folder makes every change to a data folder, one step at a time.
type folder struct {
	path string
	// watch is told of each step, with the name of its file. Tests crash there.
	watch func(step, string)
}

// Tests, which model a power cut, replace these so as not to wait for a real disk.
var flushFile, flushDir = syncData, syncDir

type step uint8

const (
	created step = iota
	written
	synced
	// published is the renaming of a pending file to its own name.
	published
	removed
	folderSynced
)

func (f folder) did(s step, path string, err error) error {
	if f.watch != nil && err == nil {
		f.watch(s, filepath.Base(path))
	}
	return err
}

func (f folder) join(name string) string { return filepath.Join(f.path, name) }

func (f folder) create(name string) (*os.File, error) {
	file, err := os.OpenFile(f.join(name), os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
	return file, f.did(created, name, err)
}

func (f folder) write(file *os.File, data []byte, offset int64) error {
	_, err := file.WriteAt(data, offset)
	return f.did(written, file.Name(), err)
}

func (f folder) resize(file *os.File, size int64) error {
	return f.did(written, file.Name(), file.Truncate(size))
}

func (f folder) syncData(file *os.File) error { return f.did(synced, file.Name(), flushFile(file)) }

func (f folder) sync() error { return f.did(folderSynced, "", flushDir(f.path)) }

func (f folder) remove(names ...string) error {
	for _, name := range names {
		if err := f.did(removed, name, os.Remove(f.join(name))); err != nil {
			return err
		}
	}
	return nil
}

// replace gives a file new contents, durably, and whole or not at all.
func (f folder) replace(name string, data []byte) error {
	if err := f.stage(name, data); err != nil {
		return err
	}
	return f.publish(name)
}

func (f folder) stage(name string, data []byte) error {
	file, err := f.create(name + pending)
	if err != nil {
		return err
	}
	if err = f.write(file, data, 0); err == nil {
		err = f.syncData(file)
	}
	return errors.Join(err, file.Close())
}

func (f folder) publish(name string) error {
	if err := f.did(published, name, os.Rename(f.join(name+pending), f.join(name))); err != nil {
		return err
	}
	return f.sync()
}

// dataFiles lists the files that hold a journal, in any format. Files that
// somebody else has put in the folder are not among them.
func (f folder) dataFiles() ([]string, error) {
	entries, err := os.ReadDir(f.path)
	var names []string
	for _, entry := range entries {
		name := entry.Name()
		if _, isLog := parseLogName(name); isLog || name == manifestName || name == manifestName+pending || name == dbName {
			names = append(names, name)
		}
	}
	return names, err
}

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
