package peer

import (
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Bounds on what a peer keeps, for all its spans together, while it waits for its backups.
const (
	maxUnsafeBytes = 16 << 20
	maxHeldReplies = 1 << 16
	// hashBuckets is the size of the filter that tells which keys are unsafe.
	hashBuckets = 4096
	// maxIdleTail is the bytes of safe batches that backups may keep before they are told to drop them.
	maxIdleTail = 64 << 10
)

// replicas keeps the copies of the peer's share in step: it sends a primary's writes
// to its backups, and applies those of the primaries that it backs up.
type replicas struct {
	*env
	membership *membership
	may        *permissions
	disk       *disk
	waiters    *waiters
	teacher    *teacher
	space      *space
	leases     *leases
}

// primaryLog is a primary's writes that not every holder has yet. It applies a write at
// once, but no reply shows it until it is safe: on every backup, and on disk wherever
// there is one.
type primaryLog struct {
	// open collects the writes of this round into the next batch.
	open protocol.Entries
	// disk is the last batch on our own disk.
	disk uint64
	// bytes is the size of open and of the tail. unannounced is the size of the batches that
	// are safe, although the backups have not been told so.
	bytes, unannounced int
	// touched has, for each bucket of keys, the last batch that wrote one.
	touched *[hashBuckets]uint64

	eviction spanEviction

	followers []follower
	held      []heldReply
	backlog   *backlog
}

// backlog adds up the logs of all the spans that the peer serves.
type backlog struct{ unsafeBytes, heldReplies, heldBytes int }

// follower is how far one backup has come. If it has not acknowledged every batch by askAt,
// it is asked how far it is. The questions back off, because it may just have a slow disk.
type follower struct {
	*successor
	has uint64
	// movedAt is when it last acknowledged something, or had nothing to.
	movedAt, askAt transport.Time
	asks           int
	asking         bool
}

type heldReply struct {
	to   transport.Caller
	body []byte
	// refusal, unless nil, is sent instead of the body.
	refusal *protocol.Failure
	// also are further spans for which it waits, one after the other.
	also  []*replica
	until uint64
	since transport.Time
}

// idle reports whether every write to a span is safe, as far as the peer is its primary.
func (r *replica) idle() bool { return r.out == nil || len(r.tail) == 0 && len(r.out.open) == 0 }

func (r *replica) unsafe(hash uint32) bool {
	return r.out.touched != nil && r.out.touched[hash%hashBuckets] > r.safe()
}

// congested reports whether writes must wait.
func (b *backlog) congested() bool {
	return b.unsafeBytes+b.heldBytes > maxUnsafeBytes || b.heldReplies > maxHeldReplies
}

// full reports whether even reads must wait. It leaves space for the replies to the writes
// that congested has let in.
func (b *backlog) full() bool {
	return b.heldBytes > maxUnsafeBytes || b.heldReplies > 2*maxHeldReplies
}

func (b *backlog) count(h heldReply, sign int) {
	b.heldReplies += sign
	b.heldBytes += sign * len(h.body)
}

// begin starts an epoch, in which the peer serves the spans of which it is the primary.
func (rs *replicas) begin(share *share) {
	all := &backlog{}
	for _, r := range share.copies {
		if !share.leads(r) {
			continue
		}
		r.out = &primaryLog{backlog: all}
		for _, id := range r.Holders[1:] {
			r.out.followers = append(r.out.followers, follower{successor: rs.leases.watching(share.view.Members[id])})
		}
	}
}

// record adds entries that the primary has applied. With no backup and no disk they
// are as safe as they will be.
func (rs *replicas) record(r *replica, entries protocol.Entries) {
	rs.teacher.note(r.Span, entries)
	rs.waiters.note(entries)
	o := r.out
	if len(o.followers) == 0 && !rs.cfg.Durable {
		return
	}
	if len(o.open) >= protocol.BatchBytes {
		rs.sendBatch(r)
	}
	if o.touched == nil {
		o.touched = new([hashBuckets]uint64)
	}
	for e := range entries.All() {
		if e.Kind == protocol.EntryPut || e.Kind == protocol.EntryDelete {
			o.touched[memtable.Hash(e.Table, e.Key)%hashBuckets] = r.seq + 1
		}
	}
	o.open, o.bytes = append(o.open, entries...), o.bytes+len(entries)
	o.backlog.unsafeBytes += len(entries)
}

func (rs *replicas) send(h heldReply) {
	switch {
	case len(h.also) > 0:
		rs.holdForAll(h.also, h)
	case h.refusal != nil:
		rs.ep.Refuse(h.to, h.refusal)
	default:
		rs.ep.Reply(h.to, h.body)
	}
}

// holdForAll is hold for a reply that shows several spans.
func (rs *replicas) holdForAll(copies []*replica, h heldReply) {
	h.also = copies[1:]
	rs.hold(copies[0], h)
}

// hold sends a reply once every write so far is safe. It keeps a copy of the body.
func (rs *replicas) hold(r *replica, h heldReply) {
	o := r.out
	if r.idle() {
		rs.send(h)
		return
	}
	if o.backlog.full() {
		rs.ep.Refuse(h.to, protocol.Failf(protocol.Busy, "%s is waiting for its backups or its disk", rs.name()))
		return
	}
	h.until, h.since = r.seq, rs.now()
	if len(o.open) > 0 {
		h.until++
	}
	h.body = slices.Clone(h.body)
	o.held = append(o.held, h)
	o.backlog.count(h, 1)
}

// batch encodes a message about a copy in this epoch.
func (rs *replicas) batch(r *replica, seq uint64, entries protocol.Entries) []byte {
	return rs.appendBatch(make([]byte, 0, len(entries)+batchHeadBytes), r, seq, entries)
}

// batchHeadBytes is about what a message adds to its entries.
const batchHeadBytes = 96

func (rs *replicas) appendBatch(dst []byte, r *replica, seq uint64, entries protocol.Entries) []byte {
	view := rs.membership.activeShare().view
	b := protocol.Batch{DHT: view.DHT, Epoch: view.Epoch, Owner: r.index, Seq: seq, Safe: r.safe(), Room: rs.space.room(), Entries: entries, Clock: rs.clock()}
	b.Disk = rs.space.diskReport()
	return b.Append(dst)
}

func (rs *replicas) sendBatch(r *replica) {
	o := r.out
	r.add(rs.ep.Buffers.Copy(o.open))
	seq := r.seq
	var body *transport.Buffer
	for i := range o.followers {
		f := &o.followers[i]
		if f.has == seq-1 {
			rs.expectAck(f, 0)
		}
		if body == nil {
			body, o.unannounced = rs.ep.Buffers.New(len(o.open)+batchHeadBytes), 0
			body.Bytes = rs.appendBatch(body.Bytes, r, seq, o.open)
		}
		rs.ep.SendBuffer(f.Addr, protocol.Message{Kind: protocol.KindReplicate}, body)
	}
	body.Release()
	rs.disk.logBatch(rs.membership.store(), rs.membership.activeShare(), r, seq, o.open)
	o.open = o.open[:0]
	rs.disk.whenSynced(func() {
		o.disk = seq
		rs.release(r)
	})
}

// advance sends this round's writes, and looks after the backups that are late.
func (rs *replicas) advance() transport.Time {
	next := transport.Never
	for _, r := range rs.membership.activeShare().all() {
		o := r.out
		if o == nil {
			continue
		}
		if len(o.open) > 0 {
			rs.sendBatch(r)
		}
		tell := o.unannounced > maxIdleTail && r.idle()
		for i := range o.followers {
			f := &o.followers[i]
			if late := f.has < r.seq && rs.now() >= f.askAt; late || tell {
				rs.ask(r, f)
			}
			if f.has < r.seq {
				next = min(next, f.askAt)
			}
		}
		if tell {
			o.unannounced = 0
		}
	}
	return next
}

func (rs *replicas) expectAck(f *follower, asks int) {
	wait := rs.timing.FailAfter / 4
	f.asks, f.askAt = asks, rs.now()+min(wait<<min(asks, 8), rs.timing.FailAfter)
	if asks == 0 {
		f.movedAt = rs.now()
	}
}

// ask tells a backup which batch is safe, and finds out how far it is. The question
// follows the batches on the stream. So a batch that the backup still lacks was ignored,
// not delayed, and only such a batch is sent again.
func (rs *replicas) ask(r *replica, f *follower) {
	rs.expectAck(f, f.asks+1)
	rs.leases.pingSoon()
	if f.asking {
		return
	}
	f.asking = true
	sent := r.seq
	rs.ep.Call(f.Addr, protocol.KindReplicate, rs.batch(r, 0, nil), 0, func(reply []byte, failure *protocol.Failure) {
		var b protocol.Batch
		f.asking = false
		if failure != nil || b.Parse(reply) != nil || b.Seq >= sent || rs.membership.activeShare().copyOf(r.index) != r {
			return
		}
		for seq, entries := range r.after(b.Seq) {
			rs.ep.Send(f.Addr, protocol.Message{Kind: protocol.KindReplicate, Body: rs.batch(r, seq, entries)})
		}
	})
}

// stalled names a backup that answers pings, and has long acknowledged no write.
func (rs *replicas) stalled() ring.Name {
	for _, r := range rs.membership.activeShare().all() {
		for i := 0; r.out != nil && i < len(r.out.followers); i++ {
			if f := &r.out.followers[i]; f.has < r.seq && !f.suspected && rs.now()-f.movedAt > 2*rs.timing.FailAfter {
				return f.Name
			}
		}
	}
	return ""
}

// release sends the replies whose writes have become safe.
func (rs *replicas) release(r *replica) {
	o := r.out
	safe := o.disk
	for _, f := range o.followers {
		safe = min(safe, f.has)
	}
	size := r.trim(safe)
	o.bytes, o.unannounced = o.bytes-size, o.unannounced+size
	o.backlog.unsafeBytes -= size
	sent := 0
	for ; sent < len(o.held) && o.held[sent].until <= safe; sent++ {
		h := o.held[sent]
		o.backlog.count(h, -1)
		rs.send(h)
		rs.metrics.Latency.observe(LatencyBounds, (rs.now() - h.since).Seconds())
	}
	o.held = slices.Delete(o.held, 0, sent)
}

// refuseHeld tells those who wait on a share that has ended to ask again.
func (rs *replicas) refuseHeld(share *share) {
	for _, r := range share.all() {
		if o := r.out; o != nil {
			for _, h := range o.held {
				rs.ep.Refuse(h.to, protocol.Failf(protocol.Stale, "epoch %d has ended; get the view again", share.view.Epoch))
				o.backlog.count(h, -1)
			}
			o.held = nil
		}
	}
}

// apply takes the next batch of a span from another holder.
func (rs *replicas) apply(r *replica, entries protocol.Entries) {
	rs.membership.store().Apply(entries)
	r.add(rs.ep.Buffers.Copy(entries))
	rs.disk.logBatch(rs.membership.store(), rs.membership.activeShare(), r, r.seq, entries)
}

// onReplicate applies a primary's batch, or answers its question, which has none.
func (rs *replicas) onReplicate(from transport.Caller, b *protocol.Batch) {
	share := rs.membership.activeShare()
	r := share.copyOf(b.Owner)
	if r == nil || share.ref() != (protocol.Ref{DHT: b.DHT, Epoch: b.Epoch}) || share.leads(r) || share.primaryOf(r).Addr != from.Addr {
		rs.ep.Drop(transport.DropStranger, from.Addr)
		rs.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s is not that span's backup in epoch %d", rs.name(), b.Epoch))
		return
	}
	if failure := rs.may.applyBatch(share.primaryOf(r)); failure != nil {
		rs.ep.Refuse(from, failure)
		return
	}
	r.trim(b.Safe)
	switch {
	case from.ID != 0:
		rs.ep.Reply(from, rs.batch(r, r.seq, nil))
	case b.Seq == r.seq+1:
		rs.apply(r, b.Entries)
	default:
		return
	}
	ack := rs.batch(r, r.seq, nil)
	rs.disk.whenSynced(func() { rs.ep.SendAhead(from.Addr, protocol.Message{Kind: protocol.KindReplicated, Body: ack}) })
}

func (rs *replicas) onReplicated(from netip.AddrPort, b *protocol.Batch) {
	share := rs.membership.activeShare()
	r := share.copyOf(b.Owner)
	if r == nil || r.out == nil || share.ref() != (protocol.Ref{DHT: b.DHT, Epoch: b.Epoch}) {
		return
	}
	for i := range r.out.followers {
		if f := &r.out.followers[i]; f.Addr == from && f.has < b.Seq && b.Seq <= r.seq {
			f.has = b.Seq
			rs.leases.noteRoom(f.successor, b.Room, b.Disk)
			rs.expectAck(f, 0)
			rs.release(r)
		}
	}
}

// underReplicated counts the records that the peer serves with fewer answering holders than they should have.
func (rs *replicas) underReplicated() (records int) {
	share := rs.membership.activeShare()
	for _, r := range share.all() {
		if r.out == nil {
			continue
		}
		if len(r.Holders) <= share.view.Copies() || slices.ContainsFunc(r.out.followers, func(f follower) bool { return f.suspected }) {
			records += rs.membership.store().Count(r.Span.Contains, share.view)
		}
	}
	return records
}
