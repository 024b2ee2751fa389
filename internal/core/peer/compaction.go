package peer

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// compactSlack is the waste that a log may have beyond the size of its records.
	compactSlack = 4 << 20
	// On a disk that runs short, less is worth a compaction: minWaste, or the records' size
	// divided by minWasteShare if that is more.
	minWaste, minWasteShare = 256 << 10, 64
)

// compactor replaces a member's logs by a snapshot of its records, and so knows how much
// of the disk is needed.
//
// When a compaction starts, writes go to a new log. The records are copied to the
// snapshot meanwhile, so it has some of those writes and lacks others. That does no harm,
// because the new log is replayed after it. Until the snapshot is whole nothing refers to
// it, so it is simply dropped after a crash, or when the disk fills up.
type compactor struct {
	*env
	membership *membership
	disk       *disk
	asides     *asides

	// logsHaveDropped is set while the logs may have text of a dropped table.
	logsHaveDropped bool
	running         *compaction
	// freeing counts the compactions that have ended, and whose old logs are still on the disk.
	freeing int
}

// compaction is one that is under way.
type compaction struct {
	holdings *holdings
	// cursor is where the copying goes on, until the snapshot is whole.
	cursor memtable.Cursor
	whole  bool
	// The snapshot has so many chunks, with copied bytes of records.
	snapshot journal.LogID
	chunks   uint64
	copied   int64
	// It will replace the holdings' first oldLogs, which have oldBytes.
	oldLogs  int
	oldBytes int64
	// erases is set if those have text of a dropped table.
	erases bool
}

// eraseDropped asks for a compaction, however little waste there is.
func (cp *compactor) eraseDropped() { cp.logsHaveDropped = true }

// budget shares out the disk as it is now.
func (cp *compactor) budget() diskBudget {
	space := cp.disk.lastSpace()
	b := diskBudget{capacity: space.Used + space.Free - cp.asides.logBytes(), free: space.Free - cp.disk.backlog()}
	if h := cp.membership.store(); h != nil {
		b.live, b.toCopy = h.EntryBytes(), h.EntryBytes()
	}
	if c := cp.running; c != nil {
		b.toCopy = max(b.live-c.copied, 0)
	}
	return b
}

// report says what the disk can take.
func (cp *compactor) report() protocol.DiskReport {
	if cp.disk.lastSpace().Free >= journal.Unlimited {
		return protocol.DiskReport{}
	}
	b := cp.budget()
	return b.report(cp.running != nil || cp.freeing > 0 || cp.isDue(b))
}

// isDue reports whether a compaction is worth its cost, and has the space that it needs.
func (cp *compactor) isDue(b diskBudget) bool {
	h := cp.membership.store()
	if cp.membership.activeShare() == nil || b.free-b.toCopy < compactionFloor {
		return false
	}
	waste := h.logBytes - b.live
	runsShort := b.spare() < max(waste, minLogSlack) && waste > max(minWaste, b.live/minWasteShare)
	// There are more logs than a snapshot and its sequel after a compaction that was cut short.
	untidy := cp.logsHaveDropped || len(h.logs) > 2 || cp.asides.shareLogs(h)
	return runsShort || untidy || waste > b.live+compactSlack
}

// advance does a slice of compacting. Every write in memory must be in the log already.
func (cp *compactor) advance() transport.Time {
	if !cp.cfg.Durable {
		return transport.Never
	}
	b := cp.budget()
	switch c := cp.running; {
	case c != nil && (c.holdings != cp.membership.store() || b.free-b.toCopy < lastFloor):
		cp.stop()
	case !cp.disk.takesBackgroundWork():
		return transport.Never
	case c != nil && !c.whole:
		cp.copySlice(c)
	case c != nil && b.free-cp.tailBytes() < lastFloor:
		return transport.Never // the tails shrink as their batches become safe
	case c != nil:
		cp.finish(c)
	case cp.isDue(b):
		cp.start()
	default:
		return transport.Never
	}
	return cp.now()
}

func (cp *compactor) start() {
	h := cp.membership.store()
	c := &compaction{holdings: h, snapshot: cp.disk.newLog(), oldLogs: len(h.logs), oldBytes: h.logBytes, erases: cp.logsHaveDropped}
	cp.running, cp.logsHaveDropped = c, false
	cp.disk.rotate(h)
	cp.disk.saveMeta()
}

func (cp *compactor) copySlice(c *compaction) {
	h := c.holdings
	var entries protocol.Entries
	c.cursor = h.Scan(c.cursor, memtable.Everywhere, func(_ protocol.Entry, raw protocol.Entries) bool {
		entries = append(entries, raw...)
		return len(entries) < sliceBytes
	})
	c.copied += int64(len(entries))
	cp.addToSnapshot(c, entries)
	c.whole = c.cursor == 0
}

// tailBytes is the size of the batches that some holder may lack.
func (cp *compactor) tailBytes() (size int64) {
	for _, r := range cp.membership.activeShare().all() {
		for _, entries := range r.after(0) {
			size += int64(len(entries))
		}
	}
	return size
}

// finish switches to the snapshot. The tails are written only now, or each compaction
// that is cut short would leave a copy of them behind.
func (cp *compactor) finish(c *compaction) {
	h := c.holdings
	// The bookkeeping and the tails do not count as waste, since no compaction would remove them.
	logBytes := h.logBytes - c.oldBytes + c.copied
	cp.addToSnapshot(c, h.Bookkeeping(memtable.Everywhere))
	cp.disk.logTails(h, cp.membership.activeShare())
	old := h.logs[:c.oldLogs]
	h.logs = slices.Concat([]journal.LogID{c.snapshot}, h.logs[c.oldLogs:])
	h.logBytes, cp.running = logBytes, nil
	cp.disk.saveMeta()
	cp.disk.release(old)
	cp.freeing++
	cp.disk.whenSynced(func() { cp.freeing-- })
}

func (cp *compactor) addToSnapshot(c *compaction, entries protocol.Entries) {
	cp.disk.push(journal.Op{Kind: journal.Append, Log: c.snapshot, Index: c.chunks, Data: recordsChunk(entries)})
	c.chunks++
}

// stop gives a compaction up, and frees its space.
func (cp *compactor) stop() {
	if c := cp.running; c != nil {
		cp.running, cp.logsHaveDropped = nil, cp.logsHaveDropped || c.erases
		cp.disk.release([]journal.LogID{c.snapshot})
	}
}
