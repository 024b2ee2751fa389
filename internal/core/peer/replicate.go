package peer

import (
	"net/netip"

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

	held      []heldReply
	heldBytes int
}

type batch struct {
	body  []byte
	bytes int
}

type heldReply struct {
	to    transport.Caller
	body  []byte
	until uint64
	since transport.Time
}

func (o *outlog) idle() bool { return o.safe == o.sent && len(o.open) == 0 }

func (o *outlog) unsafe(hash uint32) bool {
	return o.touched != nil && o.touched[hash%hashBuckets] > o.safe
}

func (o *outlog) congested() bool {
	return o.bytes+o.heldBytes > maxUnsafeBytes || len(o.held) > maxHeldReplies
}

// record adds a write that the owner has applied.
func (p *Peer) record(t *tenure, entries protocol.Entries, receipt protocol.Receipt) {
	o := &t.out
	if len(o.open) >= protocol.BatchBytes {
		p.sendBatch(t)
	}
	if o.touched == nil {
		o.touched = new([hashBuckets]uint64)
	}
	for e := range entries.All() {
		o.touched[memtable.Hash(e.Table, e.Key)%hashBuckets] = o.sent + 1
	}
	before := len(o.open)
	o.open = append(o.open, entries...).AppendReceipt(receipt)
	o.bytes += len(o.open) - before
}

// hold sends a reply once every write so far is safe. It keeps the body.
func (p *Peer) hold(t *tenure, to transport.Caller, body []byte) {
	o := &t.out
	if o.idle() {
		p.ep.Reply(to, body)
		return
	}
	if o.heldBytes > maxUnsafeBytes || len(o.held) > 2*maxHeldReplies {
		p.ep.Refuse(to, protocol.Failf(protocol.Busy, "%s is waiting for its backups or its disk", p.self.Name))
		return
	}
	until := o.sent
	if len(o.open) > 0 {
		until++
	}
	o.held, o.heldBytes = append(o.held, heldReply{to: to, body: body, until: until, since: p.now()}), o.heldBytes+len(body)
}

func (p *Peer) sendBatch(t *tenure) {
	o, own := &t.out, t.shards[0]
	o.sent++
	own.seq = o.sent
	b := batch{bytes: len(o.open)}
	if len(t.shards) > 1 {
		head := protocol.Batch{DHT: t.view.DHT, Epoch: t.view.Epoch, Owner: t.id, Seq: o.sent, Entries: o.open}
		b.body = head.Append(make([]byte, 0, len(o.open)+48))
	}
	o.batches = append(o.batches, b)
	for i := range t.backups() {
		s := &t.successors[i]
		if s.has == o.sent-1 {
			p.expectAck(s, 0)
		}
		p.ep.Send(s.Addr, protocol.Message{Kind: protocol.KindReplicate, Body: b.body})
	}
	p.disk.append(own, t.view.Epoch, o.open)
	o.open = o.open[:0]
	seq := o.sent
	p.disk.whenSynced(func() {
		o.disk = seq
		p.release(t)
	})
}

// replicate sends this round's writes, and repeats what a backup has ignored.
func (p *Peer) replicate() transport.Time {
	t := p.member()
	if t == nil {
		return transport.Never
	}
	p.ageReceipts(t)
	o, next := &t.out, transport.Never
	if len(o.open) > 0 {
		p.sendBatch(t)
	}
	for i := range t.backups() {
		s := &t.successors[i]
		if s.has == o.sent {
			continue
		}
		if p.now() >= s.repeatAt {
			p.expectAck(s, s.repeats+1)
			p.pingSoon(t)
			p.repeatBatches(o, s)
		}
		next = min(next, s.repeatAt)
	}
	return next
}

func (p *Peer) expectAck(s *successor, repeats int) {
	s.repeats, s.repeatAt = repeats, p.now()+min(p.timing.FailAfter/4<<min(repeats, 8), p.timing.FailAfter)
}

func (p *Peer) repeatBatches(o *outlog, s *successor) {
	if p.ep.Backlog(s.Addr) {
		return
	}
	for _, b := range o.batches[s.has-o.safe:] {
		p.ep.Send(s.Addr, protocol.Message{Kind: protocol.KindReplicate, Body: b.body})
	}
}

// release sends the replies whose writes have become safe.
func (p *Peer) release(t *tenure) {
	o := &t.out
	safe := o.disk
	for _, s := range t.backups() {
		safe = min(safe, s.has)
	}
	for ; o.safe < safe; o.safe++ {
		o.bytes -= o.batches[0].bytes
		o.batches[0] = batch{}
		o.batches = o.batches[1:]
	}
	for len(o.held) > 0 && o.held[0].until <= o.safe {
		h := o.held[0]
		p.ep.Reply(h.to, h.body)
		p.metrics.Latency.observe(LatencyBounds, (p.now() - h.since).Seconds())
		o.held[0] = heldReply{}
		o.held, o.heldBytes = o.held[1:], o.heldBytes-len(h.body)
	}
}

// dismiss tells those who wait on a tenure that has ended to ask again.
func (p *Peer) dismiss(t *tenure) {
	if t == nil {
		return
	}
	for _, h := range t.out.held {
		p.ep.Refuse(h.to, protocol.Failf(protocol.Stale, "epoch %d has ended; get the view again", t.view.Epoch))
	}
	t.out.held, t.out.heldBytes = nil, 0
}

// onReplicate applies an owner's batch. A batch that is ignored is sent again.
func (p *Peer) onReplicate(from netip.AddrPort, b *protocol.Batch) {
	t := p.member()
	s := t.shardOf(b.Owner)
	if s == nil || t.ref() != (protocol.Ref{DHT: b.DHT, Epoch: b.Epoch}) || b.Owner == t.id || t.view.Members[b.Owner].Addr != from {
		p.ep.Drop(transport.DropStranger, from)
		return
	}
	if c := p.change; p.cold || b.Seq > s.seq+1 || c != nil && (c.surveyed || c.sealed || c.isGone(t.view.Members[b.Owner])) {
		return
	}
	if b.Seq > s.seq {
		s.seq = b.Seq
		s.apply(b.Entries)
		p.disk.append(s, b.Epoch, b.Entries)
	} else if b.Seq < s.seq {
		return // the repeat of the latest batch is answered for all
	}
	ack := protocol.Batch{DHT: b.DHT, Epoch: b.Epoch, Owner: b.Owner, Seq: s.seq, Room: p.room()}
	p.disk.whenSynced(func() {
		p.ep.Send(from, protocol.Message{Kind: protocol.KindReplicated, Body: ack.Append(make([]byte, 0, 48))})
	})
}

func (p *Peer) onReplicated(from netip.AddrPort, b *protocol.Batch) {
	t := p.member()
	if t.ref() != (protocol.Ref{DHT: b.DHT, Epoch: b.Epoch}) || t == nil || b.Owner != t.id {
		return
	}
	for i := range t.backups() {
		if s := &t.successors[i]; s.Addr == from && s.has < b.Seq && b.Seq <= t.out.sent {
			s.has, s.room = b.Seq, b.Room
			p.expectAck(s, 0)
			p.release(t)
		}
	}
}
