package journal

import (
	"bytes"
	"maps"
	"slices"
)

type chunk struct {
	index uint64
	data  []byte
}

// Memory is a deterministic journal that behaves as the one on disk does. The
// zero value is empty and ready. It is not safe for concurrent use.
type Memory struct {
	meta []byte
	logs map[LogID][]chunk
}

// Apply makes all of ops take effect, or none. It copies their data.
func (m *Memory) Apply(ops []Op) error {
	// Chunks are never changed in place, so a shallow copy is enough to roll back.
	next := Memory{meta: m.meta, logs: make(map[LogID][]chunk, len(m.logs))}
	maps.Copy(next.logs, m.logs)
	for _, op := range ops {
		if err := next.apply(op); err != nil {
			return err
		}
	}
	*m = next
	return nil
}

func (m *Memory) apply(op Op) error {
	log := m.logs[op.Log]
	switch op.Kind {
	case Append:
		if n := len(log); n > 0 && op.Index <= log[n-1].index {
			return op.OutOfOrder(log[n-1].index)
		}
		m.logs[op.Log] = append(log, chunk{op.Index, bytes.Clone(op.Data)})
	case Drop:
		delete(m.logs, op.Log)
	case SetMeta:
		m.meta = append([]byte(nil), op.Data...)
	default:
		return op.UnknownKind()
	}
	return nil
}

// Size is the most that the logs would take on a disk.
func (m *Memory) Size() (size int64) {
	for _, log := range m.logs {
		for _, c := range log {
			size += int64(len(c.data)) + ChunkOverhead
		}
	}
	return size
}

// Meta implements Reader.
func (m *Memory) Meta() ([]byte, error) { return bytes.Clone(m.meta), nil }

// Logs implements Reader.
func (m *Memory) Logs() ([]LogID, error) { return slices.Sorted(maps.Keys(m.logs)), nil }

// Replay implements Reader.
func (m *Memory) Replay(log LogID, each func(index uint64, chunk []byte) error) error {
	for _, c := range m.logs[log] {
		if err := each(c.index, c.data); err != nil {
			return err
		}
	}
	return nil
}
