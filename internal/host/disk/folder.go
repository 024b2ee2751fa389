package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

const (
	lockName     = "LOCK"
	markerName   = "FORMAT"
	manifestName = "MANIFEST"
	reserveName  = "RESERVE"
	// pending ends the name of a file that is about to replace another.
	pending = ".new"
)

// folder makes every change to a data folder, one step at a time.
type folder struct {
	path string
	// reserve is nil until the folder is known to be ours.
	reserve *reserve
	// watch is told of each step, with the name of its file. Tests crash there.
	watch func(step, string)
	// obstruct is asked before each step. Tests make it fail there.
	obstruct func(step, string) error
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

// A step that is blocked is tried again after pauses that double, for about 4 s in all.
// That is well below the time after which a peer takes its disk for stuck.
const firstPause, longestPause = time.Millisecond, 2048 * time.Millisecond

// once makes one try at a step.
func (f folder) once(s step, path string, try func() error) error {
	if f.obstruct != nil {
		if err := f.obstruct(s, filepath.Base(path)); err != nil {
			return err
		}
	}
	err := try()
	if f.watch != nil && err == nil {
		f.watch(s, filepath.Base(path))
	}
	return err
}

// retry makes a step, and repeats it while it fails for a cause that may pass. A sync is
// never repeated: the second would succeed although the first has lost its data.
func (f folder) retry(s step, path string, try func() error) error {
	for pause := firstPause; ; {
		err := f.once(s, path, try)
		switch {
		case isBlocked(err) && pause <= longestPause:
			time.Sleep(pause)
			pause *= 2
		case !isOutOfSpace(err) || !f.reserve.makeSpace():
			return err
		}
	}
}

func (f folder) join(name string) string { return filepath.Join(f.path, name) }

func (f folder) create(name string) (file *os.File, _ error) {
	err := f.retry(created, name, func() (err error) {
		file, err = os.OpenFile(f.join(name), os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
		return err
	})
	return file, err
}

func (f folder) write(file *os.File, data []byte, offset int64) error {
	return f.retry(written, file.Name(), func() error {
		_, err := file.WriteAt(data, offset)
		return err
	})
}

func (f folder) resize(file *os.File, size int64) error {
	return f.retry(written, file.Name(), func() error { return file.Truncate(size) })
}

func (f folder) syncData(file *os.File) error {
	return f.once(synced, file.Name(), func() error { return flushFile(file) })
}

func (f folder) sync() error {
	return f.once(folderSynced, "", func() error { return flushDir(f.path) })
}

func (f folder) remove(names ...string) error {
	for _, name := range names {
		if err := f.retry(removed, name, func() error { return os.Remove(f.join(name)) }); err != nil {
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
	if err := f.retry(published, name, func() error { return rename(f.join(name+pending), f.join(name)) }); err != nil {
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
