package disk

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"slices"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// Apply makes ops durable as one commit: after a crash the store holds all of them
// or none. Once the disk has failed a commit, what it holds is uncertain, so every
// later call fails too, until the folder is opened again.
func (s *Store) Apply(ops []journal.Op) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.broken != nil {
		return s.broken
	}
	err := explain(s.folder.path, s.apply(ops))
	if !errors.Is(err, journal.ErrBadOp) {
		s.broken = err
	}
	if err == nil {
		_, _ = s.folder.reserve.refill() // the commit stands without it, and the next tries again
	}
	return err
}

func (s *Store) apply(ops []journal.Op) error {
	c := commit{store: s, logs: map[journal.LogID]*logChange{}, meta: s.meta}
	for _, op := range ops {
		if err := c.add(op); err != nil {
			return err
		}
	}
	return c.write()
}

// commit is the sum of some ops. Nothing changes until it is written.
type commit struct {
	store *Store
	logs  map[journal.LogID]*logChange
	meta  []byte
	// relists is set if the manifest has to change.
	relists bool
}

// logChange is what a commit leaves of one log.
type logChange struct {
	// kept is the log's file, unless it has none or the commit drops that.
	kept    *logFile
	appends []journal.Op
}

func (l *logChange) lastIndex() (_ uint64, exists bool) {
	switch {
	case len(l.appends) > 0:
		return l.appends[len(l.appends)-1].Index, true
	case l.kept != nil:
		return l.kept.lastIndex, true
	}
	return 0, false
}

func (c *commit) log(id journal.LogID) *logChange {
	if c.logs[id] == nil {
		c.logs[id] = &logChange{kept: c.store.logs[id]}
	}
	return c.logs[id]
}

func (c *commit) add(op journal.Op) error {
	switch op.Kind {
	case journal.Append:
		l := c.log(op.Log)
		if last, exists := l.lastIndex(); exists && op.Index <= last {
			return op.OutOfOrder(last)
		}
		l.appends, c.relists = append(l.appends, op), c.relists || l.kept == nil
	case journal.Drop:
		c.logs[op.Log], c.relists = &logChange{}, true
	case journal.SetMeta:
		c.meta, c.relists = op.Data, true
	default:
		return op.UnknownKind()
	}
	return nil
}

// write syncs a frame to each log, and only then replaces the manifest. Each frame
// says how many such parts the commit has, which shows whether all were written.
func (c *commit) write() error {
	s := c.store
	head := frameHead{Commit: s.last + 1}
	if c.relists {
		head.Parts++
	}
	for _, l := range c.logs {
		if len(l.appends) > 0 {
			head.Parts++
		}
	}
	if head.Parts == 0 {
		return nil
	}
	for _, id := range slices.Sorted(maps.Keys(c.logs)) {
		change := c.logs[id]
		if old := s.logs[id]; old != change.kept {
			delete(s.logs, id)
			if err := old.close(); err != nil {
				return err
			}
			s.dropped = append(s.dropped, old.name())
		}
		if err := s.appendTo(id, head, change.appends); err != nil {
			return err
		}
	}
	s.last++
	if !c.relists {
		return nil
	}
	s.meta = nil
	if len(c.meta) > 0 {
		s.meta = bytes.Clone(c.meta)
	}
	if err := s.saveManifest(); err != nil {
		return err
	}
	return s.removeDropped()
}

// removeDropped leaves a file that stays blocked for a later commit, or the next start.
func (s *Store) removeDropped() error {
	for len(s.dropped) > 0 {
		err := s.folder.remove(s.dropped[0])
		if isBlocked(err) {
			return nil
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		s.dropped = s.dropped[1:]
	}
	return nil
}

// keptBuffer bounds the memory that stays behind for the next frame.
const keptBuffer = 1 << 20

func (s *Store) appendTo(id journal.LogID, head frameHead, appends []journal.Op) error {
	if len(appends) == 0 {
		return nil
	}
	l := s.logs[id]
	if l == nil {
		l = &logFile{listing: listing{ID: id, Begun: head.Commit}, folder: s.folder}
		if err := l.create(); err != nil {
			return err
		}
		s.logs[id] = l
	}
	frame := encodeFrame(s.buffer, l.position(l.End), head, appends)
	if cap(frame) <= keptBuffer {
		s.buffer = frame
	}
	l.lastIndex = appends[len(appends)-1].Index
	return l.append(frame)
}
