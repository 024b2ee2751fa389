package peer

import (
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// compactSlack is the waste that a log may have beyond the size of its records.
	compactSlack = 4 << 20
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
	disk       *disk

	nextAge transport.Time
	// purging is set while the records of dropped tables are deleted, from purged on.
	purging bool
	purged  memtable.Cursor
	// logsHaveDropped is set while the logs may have text of a dropped table.
	logsHaveDropped bool
	// compacting are the holdings whose records are being written to a new log, from
	// compacted on. After that the logs before it are needless.
	compacting *holdings
	compacted  memtable.Cursor
}

// review looks for dropped tables in a new view, which follows old or nil.
func (up *upkeep) review(old, view *ring.View) {
	up.purging, up.purged = up.membership.store().HoldsDropped(view), 0
	dropped := func(table ring.Table) bool { return !view.HasTable(table.ID) }
	up.logsHaveDropped = up.logsHaveDropped || up.purging || old != nil && slices.ContainsFunc(old.Tables, dropped)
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
	switch {
	case up.purging:
		up.purged = h.Purge(up.purged, share.view, purgeRecords)
		up.purging = up.purged != 0
	case !up.cfg.Durable || !up.disk.takesBackgroundWork():
		return transport.Never
	case up.compacting == h:
		up.compact(h)
	case up.logsHaveDropped || len(h.logs) > 1 || h.logBytes > 2*h.EntryBytes()+compactSlack:
		up.compacting, up.compacted, up.logsHaveDropped = h, 0, false
		up.disk.rotate(h)
		up.disk.saveMeta()
		up.disk.logTails(h, share)
	default:
		return transport.Never
	}
	return up.now()
}

func (up *upkeep) compact(h *holdings) {
	var entries protocol.Entries
	up.compacted = h.Scan(up.compacted, memtable.Everywhere, func(_ protocol.Entry, raw protocol.Entries) bool {
		entries = append(entries, raw...)
		return len(entries) < sliceBytes
	})
	up.disk.append(h, recordsChunk(entries))
	if up.compacted != 0 {
		return
	}
	entries = nil
	for _, raw := range h.Bookkeeping(memtable.Everywhere).All() {
		if len(entries) >= sliceBytes {
			up.disk.append(h, recordsChunk(entries))
			entries = entries[:0]
		}
		entries = append(entries, raw...)
	}
	up.disk.append(h, recordsChunk(entries))
	up.compacting = nil
	up.disk.keepLastLog(h)
}

// stop forgets a compaction, when the peer is no longer a member.
func (up *upkeep) stop() { up.compacting = nil }
