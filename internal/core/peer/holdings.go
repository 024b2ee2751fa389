package peer

import (
	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/pkg/ring"
)

// holdings are records in memory, and the logs from which they can be read again.
// They outlast a change on Chord. A refill builds others beside them.
type holdings struct {
	*memtable.Store
	// logs are replayed in order, and the last is appended to, at next.
	logs     []journal.LogID
	next     uint64
	logBytes int64
}

func (h *holdings) bytes() int64 {
	if h == nil {
		return 0
	}
	return h.Bytes()
}

func (h *holdings) logIDs() []journal.LogID {
	if h == nil {
		return nil
	}
	return h.logs
}

func (h *holdings) bound(all spans) {
	for _, s := range all {
		h.Bound(s)
	}
}

// keepOnly drops what lies outside some spans. The logs need not say so, for a
// restart does the same.
func (h *holdings) keepOnly(kept spans) {
	h.bound(kept)
	h.Clear(func(place ring.Place) bool { return !kept.contains(place) })
}
