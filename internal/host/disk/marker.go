package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// Format is the version of the folder's layout that this build writes.
const Format = 2

// Role says which program a folder belongs to.
type Role string

// The programs that keep a folder.
const (
	Peer     Role = "peer"
	Registry Role = "registry"
)

// Every format, present or future, starts its marker with this line.
const versionLine = "ringdht format %d\n"

func marker(format int, role Role) string { return fmt.Sprintf(versionLine+"role %s\n", format, role) }

// prepare checks the marker of a locked folder, and leaves it in the present format.
func prepare(f folder, role Role) error {
	text, err := os.ReadFile(f.join(markerName))
	if errors.Is(err, fs.ErrNotExist) {
		return create(f, role)
	}
	if err != nil {
		return err
	}
	switch string(text) {
	case marker(Format, role):
		return nil
	case marker(1, role):
		return migrate(f, role)
	case marker(Format, Peer), marker(1, Peer):
		return fmt.Errorf("%w: it holds a peer's data", ErrWrongRole)
	case marker(Format, Registry), marker(1, Registry):
		return fmt.Errorf("%w: it holds a registry's state", ErrWrongRole)
	}
	var version uint64
	if _, err := fmt.Sscanf(string(text), versionLine, &version); err == nil && version > Format {
		return fmt.Errorf("%w (%d; this program reads up to %d)", ErrNewerFormat, version, Format)
	}
	return damaged("%s is not a format marker", markerName)
}

// create writes the marker under a pending name first and renames it last. Files
// beside a pending marker have thus never been used and can be made anew, while
// those with no marker at all are somebody's data.
func create(f folder, role Role) error {
	unused, err := f.dataFiles()
	if err != nil {
		return err
	}
	if _, err := os.Lstat(f.join(markerName + pending)); err != nil && len(unused) > 0 {
		return damaged("%s is missing", markerName)
	}
	return inOrder(
		func() error { return f.remove(unused...) },
		func() error { return f.stage(markerName, []byte(marker(Format, role))) },
		f.sync,
		newStore(f).saveManifest,
		func() error { return f.publish(markerName) },
	)
}

// migrate copies a journal of format 1 beside itself. Until the marker is replaced
// the folder is still of format 1, for earlier releases too, and a new attempt
// starts over. After that, recover removes the old file.
func migrate(f folder, role Role) error {
	discard := func() error {
		names, err := f.dataFiles()
		return errors.Join(err, f.remove(slices.DeleteFunc(names, func(name string) bool { return name == dbName })...))
	}
	s := newStore(f)
	err := inOrder(discard, s.copyFormat1, s.saveManifest)
	if err = errors.Join(err, s.closeLogs()); err != nil {
		return errors.Join(fmt.Errorf("converting it from format 1: %w", err), discard())
	}
	return f.replace(markerName, []byte(marker(Format, role)))
}

func (s *Store) copyFormat1() error {
	var ops []journal.Op
	size := 0
	err := readFormat1(s.folder.join(dbName), func(op journal.Op) error {
		ops, size = append(ops, op), size+chunkHeadLen+len(op.Data)
		if size < migrationBatch {
			return nil
		}
		batch := ops
		ops, size = nil, 0
		return s.apply(batch)
	})
	if err != nil {
		return err
	}
	return s.apply(ops)
}

// migrationBatch bounds the memory that a conversion takes.
const migrationBatch = 4 << 20

// inOrder runs steps until one fails.
func inOrder(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}
