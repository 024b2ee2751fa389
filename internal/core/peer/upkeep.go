package peer

import (
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// purgeRecords is the work of one Advance, between which requests are answered.
	purgeRecords = 2048
	// receiptAge is the least time for which a receipt is kept. It is twice the
	// time for which a client retries. The order of a listing is kept as long.
	receiptAge = 2 * time.Minute
)

// upkeep gives back the memory and the disk that a member no longer needs.
type upkeep struct {
	*env
	membership *membership
	compactor  *compactor

	nextAge transport.Time
	// purging is set while the records of dropped tables are deleted, from purged on.
	purging bool
	purged  memtable.Cursor
}

// review looks for dropped tables in a new view, which follows old or nil.
func (up *upkeep) review(old, view *ring.View) {
	up.membership.store().SetFloors(view)
	up.purging, up.purged = up.membership.store().HoldsDropped(view), 0
	dropped := func(table ring.Table) bool { return !view.HasTable(table.ID) }
	if up.purging || old != nil && slices.ContainsFunc(old.Tables, dropped) {
		up.compactor.eraseDropped()
	}
}

// advance does a slice of purging or compacting. Every write in memory must be in the log already.
func (up *upkeep) advance() transport.Time {
	share, h := up.membership.activeShare(), up.membership.store()
	if share == nil {
		return transport.Never
	}
	if up.now() >= up.nextAge {
		up.nextAge = up.now() + receiptAge
		h.Age()
	}
	h.Receipts.SetTime(up.now())
	if !up.purging {
		return up.compactor.advance()
	}
	up.purged = h.Purge(up.purged, share.view, purgeRecords)
	up.purging = up.purged != 0
	return up.now()
}

// stop gives a compaction up, when the peer is no longer a member.
func (up *upkeep) stop() { up.compactor.stop() }
