package peer

import (
	"encoding/binary"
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
	// compactSlack is the waste that a log may have beyond its table's own size.
	compactSlack = 4 << 20
	// chunkHeadBytes is the epoch and the seq that open a chunk, before its entries.
	chunkHeadBytes = 16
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

// replicaLog is the journal of one replica: chunks of entries, to be applied in order.
type replicaLog struct {
	id    journal.LogID
	next  uint64
	bytes int64
	// While compacting, the live records are appended again from cursor on, after
	// which the chunks before start are needless.
	compacting bool
	cursor     memtable.Cursor
	start      uint64
}

func (d *disk) newLog() journal.LogID {
	d.lastLog++
	return d.lastLog
}

func (d *disk) push(op journal.Op) {
	d.ops = append(d.ops, op)
	d.issued += uint64(len(op.Data)) + 1
}

func (d *disk) append(s *replica, epoch ring.Epoch, entries protocol.Entries) {
	if !d.enabled {
		return
	}
	chunk := binary.BigEndian.AppendUint64(make([]byte, 0, chunkHeadBytes+len(entries)), uint64(epoch))
	chunk = append(binary.BigEndian.AppendUint64(chunk, s.seq), entries...)
	d.push(journal.Op{Kind: journal.Append, Log: s.log.id, Index: s.log.next, Data: chunk})
	s.log.next++
	s.log.bytes += int64(len(chunk))
}

// drop forgets the logs of one share that another does not share.
func (d *disk) drop(t, kept *share) {
	for _, id := range t.logs() {
		if d.enabled && !slices.Contains(kept.logs(), id) {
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

func (d *disk) roomy() bool { return d.issued-d.synced < maxUnsyncedBytes }

// whenRoomy calls then at once, unless the disk has fallen behind.
func (d *disk) whenRoomy(then func()) {
	if d.roomy() {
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

// compact does a slice of shortening a log that is mostly overwritten records.
// It runs after replicate, when every write in memory is in the log.
func (d *disk) compact() transport.Time {
	t := d.member()
	if !d.enabled || t == nil || !d.roomy() {
		return transport.Never
	}
	for _, s := range t.copies {
		l := &s.log
		if !l.compacting && l.bytes > 2*s.table.Bytes()+compactSlack {
			l.compacting, l.cursor, l.start, l.bytes = true, 0, l.next, 0
		}
		if !l.compacting {
			continue
		}
		var entries protocol.Entries
		l.cursor = s.table.Scan(l.cursor, func(_ protocol.Entry, raw protocol.Entries) bool {
			entries = append(entries, raw...)
			return len(entries) < sliceBytes
		})
		if d.append(s, t.view.Epoch, entries); l.cursor == 0 {
			d.append(s, t.view.Epoch, s.receipts.Entries())
			d.push(journal.Op{Kind: journal.Trim, Log: l.id, Index: l.start})
			l.compacting, l.bytes = false, s.table.Bytes()
		}
		return d.now()
	}
	return transport.Never
}
