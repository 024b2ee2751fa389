package peer

import (
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/journal"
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
	*parts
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
}

type diskWaiter struct {
	mark uint64
	then func()
}

func (d *disk) newLog() journal.LogID {
	d.lastLog++
	return d.lastLog
}

func (d *disk) push(op journal.Op) {
	d.ops = append(d.ops, op)
	d.issued += uint64(len(op.Data)) + 1
}

// append journals a chunk, which it keeps.
func (d *disk) append(h *holdings, chunk []byte) {
	d.push(journal.Op{Kind: journal.Append, Log: h.logs[len(h.logs)-1], Index: h.next, Data: chunk})
	h.next, h.logBytes = h.next+1, h.logBytes+int64(len(chunk))
}

// logBatch journals a batch of a span's writes, which has been applied.
func (d *disk) logBatch(t *share, r *replica, seq uint64, entries protocol.Entries) {
	if d.enabled {
		d.append(d.store(), batchHead{epoch: t.view.Epoch, span: r.index, seq: seq, safe: r.safe()}.chunk(entries))
	}
}

// put applies and journals entries that belong to no batch.
func (d *disk) put(h *holdings, entries protocol.Entries) {
	if h.Apply(entries); d.enabled && len(entries) > 0 {
		d.append(h, recordsChunk(entries))
	}
}

// clear empties a span, on disk too.
func (d *disk) clear(h *holdings, span ring.Span) {
	h.Bound(span)
	if h.Clear(span.Contains); d.enabled {
		d.append(h, clearChunk(span))
	}
}

// turn makes holdings append to a new log.
func (d *disk) turn(h *holdings) { h.logs, h.next = append(slices.Clip(h.logs), d.newLog()), 0 }

// release drops those of some logs that nothing needs any more. It follows a saveMeta.
func (d *disk) release(logs []journal.LogID) {
	needed := slices.Concat(d.store().logIDs(), d.participant.nextHoldings().logIDs(), d.asides.logs())
	for _, id := range logs {
		if d.enabled && !slices.Contains(needed, id) {
			d.push(journal.Op{Kind: journal.Drop, Log: id})
		}
	}
}

func (d *disk) idle() bool { return d.synced == d.issued }

// whenSynced calls then once everything so far is durable.
func (d *disk) whenSynced(then func()) {
	if d.idle() {
		then()
		return
	}
	d.waiting = append(d.waiting, diskWaiter{mark: d.issued, then: then})
}

// calm reports whether more may be written in the background, with writes waiting behind it.
func (d *disk) calm() bool { return d.issued-d.synced < maxBackgroundBytes }

// logTails journals how far each copy is, with the batches that another holder may lack.
func (d *disk) logTails(t *share) {
	for _, r := range t.all() {
		d.logBatch(t, r, r.safe(), nil)
		for seq, entries := range r.after(0) {
			d.logBatch(t, r, seq, entries)
		}
	}
}

// keepLastLog drops the others, once the last has everything.
func (d *disk) keepLastLog(h *holdings) {
	old := h.logs
	h.logs, h.logBytes = old[len(old)-1:], h.EntryBytes()
	d.saveMeta()
	d.release(old)
}

// whenRoomy calls then at once, unless the disk has fallen behind.
func (d *disk) whenRoomy(then func()) {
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

// checkStuck is called whenever the time has moved, of which pause was spent standing still.
func (d *disk) checkStuck(pause transport.Time) {
	if d.movedAt += pause; d.idle() {
		d.movedAt = d.now()
	}
	was := d.stuck
	if d.stuck = d.now()-d.movedAt >= max(stuckAfter, d.timing.FailAfter); d.stuck && !was {
		d.ep.Trace.Notef("my disk has not finished a write for %s; I answer nobody until it does", stuckAfter)
	}
}

// Unsynced returns the journal's new operations, and the mark to pass to Synced
// once they are durable. The driver calls it after Advance.
func (p *Peer) Unsynced() ([]journal.Op, uint64) {
	ops := p.disk.ops
	p.disk.ops = nil
	return ops, p.disk.issued
}

// Synced tells the peer that the operations up to a mark are durable.
func (p *Peer) Synced(mark uint64) {
	d := p.disk
	d.synced, d.movedAt = mark, p.now()
	for len(d.waiting) > 0 && d.waiting[0].mark <= mark {
		then := d.waiting[0].then
		d.waiting[0] = diskWaiter{}
		d.waiting = d.waiting[1:]
		then()
	}
}
