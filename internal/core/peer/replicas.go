package peer

import (
	"net/netip"
	"time"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Bounds on what an owner keeps while it waits for its backups.
const (
	maxUnsafeBytes = 32 << 20
	maxHeldReplies = 1 << 16
	// hashBuckets is the size of the filter that tells which keys are unsafe.
	hashBuckets = 4096
)

// replicas keeps the copies of the peer's share in step: it sends an owner's
// writes to its backups, and applies those of the owners that it backs up.
type replicas struct {
	*parts
	nextAge transport.Time
}

// follower is how far one backup has come. The batches that it lacks are sent again
// at repeatAt, and after that less and less often: it may just have a slow disk.
type follower struct {
	addr     netip.AddrPort
	has      uint64
	repeatAt transport.Time
	repeats  int
}

// begin starts an epoch: all holders have equal copies, so the batches count from zero.
func (rs *replicas) begin(t *share) {
	for k, s := range t.copies {
		if s.seq = 0; k > 0 {
			t.out.followers = append(t.out.followers, follower{addr: t.neighbour(k).Addr})
		}
	}
}

// outlog is an owner's writes that not every holder has yet. The owner applies a
// write at once, but no reply shows it until it is safe: on every backup, and
// on disk wherever there is one.
type outlog struct {
	// open collects the writes of this round into batch number sent+1.
	open protocol.Entries
	// batches are the encoded batches after safe, up to sent.
	batches          []batch
	sent, safe, disk uint64
	bytes            int
	// touched has, for each bucket of keys, the last batch that wrote one.
	touched *[hashBuckets]uint64

	followers []follower
	held      []heldReply
	heldBytes int
}

type batch struct {
	body  []byte
	bytes int
}

type heldReply struct {
	to   transport.Caller
	body []byte
	// refusal, unless nil, is sent instead of the body.
	refusal *protocol.Failure
	until   uint64
	since   transport.Time
}

func (o *outlog) idle() bool { return o.safe == o.sent && len(o.open) == 0 }

func (o *outlog) unsafe(hash uint32) bool {
	return o.touched != nil && o.touched[hash%hashBuckets] > o.safe
}

func (o *outlog) congested() bool {
	return o.bytes+o.heldBytes > maxUnsafeBytes || len(o.held) > maxHeldReplies
}

// record adds entries that the owner has applied. With no backup and no disk they
// are as safe as they will be.
func (rs *replicas) record(t *share, entries protocol.Entries) {
	if len(t.copies) == 1 && !rs.disk.enabled {
		return
	}
	o := &t.out
	if len(o.open) >= protocol.BatchBytes {
		rs.sendBatch(t)
	}
	if o.touched == nil {
		o.touched = new([hashBuckets]uint64)
	}
	for e := range entries.All() {
		if e.Kind != protocol.EntryReceipt {
			o.touched[memtable.Hash(e.Table, e.Key)%hashBuckets] = o.sent + 1
		}
	}
	o.open, o.bytes = append(o.open, entries...), o.bytes+len(entries)
}

func (rs *replicas) send(h heldReply) {
	if h.refusal != nil {
		rs.ep.Refuse(h.to, h.refusal)
		return
	}
	rs.ep.Reply(h.to, h.body)
}

// hold sends a reply once every write so far is safe. It keeps the body.
func (rs *replicas) hold(t *share, h heldReply) {
	o := &t.out
	if o.idle() {
		rs.send(h)
		return
	}
	if o.heldBytes > maxUnsafeBytes || len(o.held) > 2*maxHeldReplies {
		rs.ep.Refuse(h.to, protocol.Failf(protocol.Busy, "%s is waiting for its backups or its disk", rs.name()))
		return
	}
	if h.until, h.since = o.sent, rs.now(); len(o.open) > 0 {
		h.until++
	}
	o.held, o.heldBytes = append(o.held, h), o.heldBytes+len(h.body)
}

func (rs *replicas) sendBatch(t *share) {
	o, own := &t.out, t.copies[0]
	o.sent++
	own.seq = o.sent
	b := batch{bytes: len(o.open)}
	if len(t.copies) > 1 {
		head := protocol.Batch{DHT: t.view.DHT, Epoch: t.view.Epoch, Owner: t.id, Seq: o.sent, Entries: o.open, Clock: rs.clock()}
		b.body = head.Append(make([]byte, 0, len(o.open)+48))
	}
	o.batches = append(o.batches, b)
	for i := range t.out.followers {
		s := &t.out.followers[i]
		if s.has == o.sent-1 {
			rs.expectAck(s, 0)
		}
		rs.ep.Send(s.addr, protocol.Message{Kind: protocol.KindReplicate, Body: b.body})
	}
	rs.disk.append(own, t.view.Epoch, o.open)
	o.open = o.open[:0]
	seq := o.sent
	rs.disk.whenSynced(func() {
		o.disk = seq
		rs.release(t)
	})
}

// replicate sends this round's writes, and repeats what a backup has ignored.
func (rs *replicas) replicate() transport.Time {
	t := rs.member()
	if t == nil {
		return transport.Never
	}
	rs.ageReceipts(t)
	o, next := &t.out, transport.Never
	if len(o.open) > 0 {
		rs.sendBatch(t)
	}
	for i := range t.out.followers {
		s := &t.out.followers[i]
		if s.has == o.sent {
			continue
		}
		if rs.now() >= s.repeatAt {
			rs.expectAck(s, s.repeats+1)
			rs.leases.pingSoon()
			rs.repeatBatches(o, s)
		}
		next = min(next, s.repeatAt)
	}
	return next
}

func (rs *replicas) expectAck(s *follower, repeats int) {
	s.repeats, s.repeatAt = repeats, rs.now()+min(rs.timing.FailAfter/4<<min(repeats, 8), rs.timing.FailAfter)
}

func (rs *replicas) repeatBatches(o *outlog, s *follower) {
	if rs.ep.Backlog(s.addr) {
		return
	}
	for _, b := range o.batches[s.has-o.safe:] {
		rs.ep.Send(s.addr, protocol.Message{Kind: protocol.KindReplicate, Body: b.body})
	}
}

// release sends the replies whose writes have become safe.
func (rs *replicas) release(t *share) {
	o := &t.out
	safe := o.disk
	for _, s := range o.followers {
		safe = min(safe, s.has)
	}
	for ; o.safe < safe; o.safe++ {
		o.bytes -= o.batches[0].bytes
		o.batches[0] = batch{}
		o.batches = o.batches[1:]
	}
	for len(o.held) > 0 && o.held[0].until <= o.safe {
		h := o.held[0]
		rs.send(h)
		rs.metrics.Latency.observe(LatencyBounds, (rs.now() - h.since).Seconds())
		o.held[0] = heldReply{}
		o.held, o.heldBytes = o.held[1:], o.heldBytes-len(h.body)
	}
}

// dismiss tells those who wait on a share that has ended to ask again.
func (rs *replicas) dismiss(t *share) {
	if t == nil {
		return
	}
	for _, h := range t.out.held {
		rs.ep.Refuse(h.to, protocol.Failf(protocol.Stale, "epoch %d has ended; get the view again", t.view.Epoch))
	}
	t.out.held, t.out.heldBytes = nil, 0
}

// onReplicate applies an owner's batch. A batch that is ignored is sent again.
func (rs *replicas) onReplicate(from netip.AddrPort, b *protocol.Batch) {
	t := rs.member()
	s := t.copyOf(b.Owner)
	if s == nil || t.ref() != (protocol.Ref{DHT: b.DHT, Epoch: b.Epoch}) || b.Owner == t.id || t.view.Members[b.Owner].Addr != from {
		rs.ep.Drop(transport.DropStranger, from)
		return
	}
	if c := rs.participant.change; rs.membership.state == restarted || b.Seq > s.seq+1 || c != nil && (c.stage >= surveyed || c.isGone(t.view.Members[b.Owner])) {
		return
	}
	if b.Seq > s.seq {
		s.seq = b.Seq
		s.apply(b.Entries)
		rs.disk.append(s, b.Epoch, b.Entries)
	} else if b.Seq < s.seq {
		return // the repeat of the latest batch is answered for all
	}
	ack := protocol.Batch{DHT: b.DHT, Epoch: b.Epoch, Owner: b.Owner, Seq: s.seq, Room: rs.room()}
	rs.disk.whenSynced(func() {
		rs.ep.Send(from, protocol.Message{Kind: protocol.KindReplicated, Body: ack.Append(make([]byte, 0, 48))})
	})
}

func (rs *replicas) onReplicated(from netip.AddrPort, b *protocol.Batch) {
	t := rs.member()
	if t.ref() != (protocol.Ref{DHT: b.DHT, Epoch: b.Epoch}) || t == nil || b.Owner != t.id {
		return
	}
	for i := range t.out.followers {
		if s := &t.out.followers[i]; s.addr == from && s.has < b.Seq && b.Seq <= t.out.sent {
			s.has = b.Seq
			rs.leases.noteRoom(i, b.Room)
			rs.expectAck(s, 0)
			rs.release(t)
		}
	}
}

// receiptAge is the least time for which a receipt is kept. It is twice the
// time for which a client retries.
const receiptAge = 2 * time.Minute

func (rs *replicas) ageReceipts(t *share) {
	if rs.now() < rs.nextAge {
		return
	}
	rs.nextAge = rs.now() + receiptAge
	for _, s := range t.copies {
		s.receipts.Age()
	}
}
