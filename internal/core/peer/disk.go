package peer

import (
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// maxUnsyncedBytes is how far a hand-over may run ahead of the disk.
	maxUnsyncedBytes = 16 << 20
	// maxBackgroundBytes is the same for a compaction or a feed, which clients must not notice.
	maxBackgroundBytes = 2 << 20
)

// disk queues what is to be made durable, in order, and who waits for it.
// Without a data folder everything counts as synced at once.
type disk struct {
	*env

	// currentMeta and neededLogs describe the whole peer, which is what the folder holds.
	currentMeta func() meta
	neededLogs  func() []journal.LogID

	// stuck is set while one sync has taken so long that the peer is silent.
	stuck   bool
	enabled bool
	ops     []journal.Op
	// issued and synced measure the ops so far, roughly in bytes.
	issued, synced uint64
	// movedAt is when the disk last finished something, or had nothing to do.
	movedAt transport.Time
	waiting []diskWaiter
	lastLog journal.LogID
	// space is as of the last sync.
	space journal.Space
}

type diskWaiter struct {
	mark uint64
	then func()
}

func (d *disk) newLog() journal.LogID {
	d.lastLog++
	return d.lastLog
}

// newHoldings makes an empty store with a log of its own.
func (d *disk) newHoldings(overlay ring.Overlay) *holdings {
	return &holdings{Store: memtable.NewStore(overlay, d.cfg.Prefault), logs: []journal.LogID{d.newLog()}}
}

// noteLogs keeps newLog from giving out the id of a log that was found on disk.
func (d *disk) noteLogs(ids []journal.LogID) {
	for _, id := range ids {
		d.lastLog = max(d.lastLog, id)
	}
}

// saveMeta journals all of the peer's state that is not records.
func (d *disk) saveMeta() {
	if d.enabled {
		d.push(journal.Op{Kind: journal.SetMeta, Data: protocol.Encode(d.currentMeta())})
	}
}

func (d *disk) push(op journal.Op) {
	d.ops = append(d.ops, op)
	d.issued += uint64(len(op.Data)) + 1
}

// append journals a chunk, which it keeps.
func (d *disk) append(h *holdings, chunk []byte) {
	d.push(journal.Op{Kind: journal.Append, Log: h.logs[len(h.logs)-1], Index: h.next, Data: chunk})
	h.next, h.logBytes = h.next+1, h.logBytes+int64(len(chunk))+journal.ChunkOverhead
}

// logBatch journals a batch of a span's writes, which has been applied.
func (d *disk) logBatch(h *holdings, share *share, r *replica, seq uint64, entries protocol.Entries) {
	if d.enabled {
		d.append(h, batchHead{epoch: share.view.Epoch, span: r.index, seq: seq, safe: r.safe()}.chunk(entries))
	}
}

// put applies and journals entries that belong to no batch.
func (d *disk) put(h *holdings, entries protocol.Entries) {
	h.Apply(entries)
	if d.enabled && len(entries) > 0 {
		d.append(h, recordsChunk(entries))
	}
}

// clear empties a span, on disk too.
func (d *disk) clear(h *holdings, span ring.Span) {
	h.Bound(span)
	h.Clear(span.Contains)
	if d.enabled {
		d.append(h, clearChunk(span))
	}
}

// rotate makes holdings append to a new log.
func (d *disk) rotate(h *holdings) { h.logs, h.next = append(slices.Clip(h.logs), d.newLog()), 0 }

// release drops those of some logs that nothing needs any more. It follows a saveMeta.
func (d *disk) release(logs []journal.LogID) {
	needed := d.neededLogs()
	for _, id := range logs {
		if d.enabled && !slices.Contains(needed, id) {
			d.push(journal.Op{Kind: journal.Drop, Log: id})
		}
	}
}

func (d *disk) idle() bool { return d.synced == d.issued }

// backlog is about the bytes that are queued, and not yet durable.
func (d *disk) backlog() int64 { return int64(d.issued - d.synced) }

func (d *disk) noteSpace(space journal.Space) { d.space = space }

func (d *disk) lastSpace() journal.Space { return d.space }

func (d *disk) isStuck() bool { return d.stuck }

// progress grows with every sync.
func (d *disk) progress() uint64 { return d.synced }

// whenSynced calls then once everything so far is durable.
func (d *disk) whenSynced(then func()) {
	if d.idle() {
		then()
		return
	}
	d.waiting = append(d.waiting, diskWaiter{mark: d.issued, then: then})
}

// takesBackgroundWork reports whether more may be written in the background, with writes waiting behind it.
func (d *disk) takesBackgroundWork() bool { return d.issued-d.synced < maxBackgroundBytes }

// logTails journals how far each copy is, with the batches that another holder may lack.
func (d *disk) logTails(h *holdings, share *share) {
	for _, r := range share.all() {
		d.logBatch(h, share, r, r.safe(), nil)
		for seq, entries := range r.after(0) {
			d.logBatch(h, share, r, seq, entries)
		}
	}
}

// whenCaughtUp calls then at once, unless the disk has fallen behind.
func (d *disk) whenCaughtUp(then func()) {
	if d.issued-d.synced < maxUnsyncedBytes {
		then()
		return
	}
	d.whenSynced(then)
}

// stuckAfter is how long one sync may take. Beyond that the peer falls silent, so
// that the ring is repaired without it instead of waiting for it.
const stuckAfter = 10 * time.Second

// DiskIdle reports whether everything so far is durable.
func (p *Peer) DiskIdle() bool { return p.disk.idle() }

// checkStuck is called whenever the time has moved. A pause of the whole process is not
// held against the disk.
func (d *disk) checkStuck(pause transport.Time) {
	d.movedAt += pause
	if d.idle() {
		d.movedAt = d.now()
	}
	was := d.stuck
	d.stuck = d.now()-d.movedAt >= max(stuckAfter, d.timing.FailAfter)
	if d.stuck && !was {
		d.ep.Trace.Notef("my disk has not finished a write for %s, and may be full; I answer nobody until it does", stuckAfter)
	}
}

// Unsynced returns the journal's new operations, and the mark to pass to Synced
// once they are durable. The driver calls it after Advance.
func (p *Peer) Unsynced() ([]journal.Op, uint64) { return p.disk.takeOps() }

func (d *disk) takeOps() ([]journal.Op, uint64) {
	ops := d.ops
	d.ops = nil
	return ops, d.issued
}

// Synced tells the peer that the operations up to a mark are durable.
func (p *Peer) Synced(mark uint64) { p.disk.onSynced(mark) }

func (d *disk) onSynced(mark uint64) {
	d.synced, d.movedAt = mark, d.now()
	for len(d.waiting) > 0 && d.waiting[0].mark <= mark {
		then := d.waiting[0].then
		d.waiting[0] = diskWaiter{}
		d.waiting = d.waiting[1:]
		then()
	}
}
