package peer

import (
	"math"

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

func (p *parts) newHoldings(overlay ring.Overlay) *holdings {
	return &holdings{Store: memtable.NewStore(overlay), logs: []journal.LogID{p.disk.newLog()}}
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

// store is the records that the peer holds now; nil if it is Free, and learns none.
func (p *parts) store() *holdings { return p.membership.holdings }

// counts are the records that a member serves, and those that it backs up.
func (p *parts) counts() (records, backups int) {
	t := p.member()
	if t == nil {
		return 0, 0
	}
	return p.store().Count(t.serves, t.view), p.store().Count(t.backsUp, t.view)
}

// room is the bytes of records that the peer can still take. What it is learning
// does not count: a move gives way to writes.
func (p *parts) room() uint64 {
	if p.cfg.MaxMemory == 0 {
		return math.MaxInt64
	}
	return uint64(max(p.cfg.MaxMemory-p.store().bytes()+p.learner.bytes, 0))
}
