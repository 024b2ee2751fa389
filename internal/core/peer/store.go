package peer

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// storedBatch is records that reached us as their owner, and what to do once our
// backups have them too.
type storedBatch struct {
	entries protocol.Entries
	then    []func()
}

// onStore takes a store, which travels the overlay, or a copy, which came straight.
func (p *Peer) onStore(from transport.Caller, b *protocol.Batch) {
	c := p.current(from, protocol.Ref{DHT: b.DHT, Epoch: b.Epoch})
	switch {
	case c == nil:
	case c.sealed || c.next == nil || int(b.Owner) >= c.Next.Size() || b.Seq > uint64(c.Next.Size()),
		from.Kind == protocol.KindCopy && c.next.shardOf(b.Owner) == nil,
		from.Kind == protocol.KindStore && c.seat.n == 0:
		p.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "%s has no place for that %s", p.self.Name, from.Kind))
	case from.Kind == protocol.KindStore:
		p.store(c, b.Owner, b.Seq, b.Entries, func() { p.ep.Acknowledge(from) })
	case p.stage(c, b.Owner, b.Entries):
		p.disk.whenRoomy(func() { p.ep.Acknowledge(from) })
	}
}

// store keeps records or forwards them. Each hop acknowledges only when the next
// has, so then runs when the owner and its backups have them.
func (p *Peer) store(c *change, owner ring.ID, hops uint64, entries protocol.Entries, then func()) {
	var why string
	if p.ep.Trace.On() {
		first, _ := entries.First()
		why = explain(c.Next, first.Place(c.Next.Overlay))
	}
	if owner == c.seat.id {
		if p.ep.Trace.On() {
			p.ep.Trace.Notef("keep %s: %s, which is me", trace.Records(entries), why)
		}
		if !p.stage(c, owner, entries) {
			return
		}
		c.stored.entries, c.stored.then = append(c.stored.entries, entries...), append(c.stored.then, then)
		if len(c.stored.entries) >= protocol.BatchBytes {
			p.backUpStored(c)
		}
		return
	}
	next := c.seat.right
	if c.Next.Overlay == ring.Chord {
		next = c.Next.Members[c.Next.NextHop(c.next.id, c.Next.Members[owner].Point)]
	}
	if c.next == nil {
		p.ep.Trace.Why("%s, and I am leaving: forward", why)
	} else {
		p.ep.Trace.Why("%s, and I am id %d: forward", why, c.seat.id)
	}
	p.tell(c, next.Addr, protocol.KindStore, c.batch(owner, hops+1, entries), then)
}

func (c *change) batch(owner ring.ID, hops uint64, entries protocol.Entries) []byte {
	b := protocol.Batch{DHT: c.DHT, Epoch: c.Epoch, Owner: owner, Seq: hops, Entries: entries}
	return b.Append(make([]byte, 0, len(entries)+48))
}

// backUpStored sends what we have kept in this round to our backups, in one copy each.
func (p *Peer) backUpStored(c *change) {
	if len(c.stored.then) == 0 {
		return
	}
	waiting := slices.Clone(c.stored.then)
	backups := c.Next.Holders(c.next.id)[1:]
	done := countdown(len(backups)+1, func() {
		for _, then := range waiting {
			then()
		}
	})
	if len(backups) > 0 {
		body := c.batch(c.next.id, 0, c.stored.entries)
		for _, id := range backups {
			p.ep.Trace.Why("backup")
			p.tell(c, c.Next.Members[id].Addr, protocol.KindCopy, body, done)
		}
	}
	c.stored = storedBatch{entries: c.stored.entries[:0], then: c.stored.then[:0]}
	p.disk.whenRoomy(done)
}

// stage puts records in a table of the next view. If that overfills the peer, it
// gives the change up and returns false.
func (p *Peer) stage(c *change, owner ring.ID, entries protocol.Entries) bool {
	s := c.next.shardOf(owner)
	if p.tenure != nil && slices.Contains(p.tenure.shards, s) {
		p.abandon(protocol.Failf(protocol.Unavailable, "%s was sent records for a table that it keeps as it is", p.self.Name))
		return false
	}
	s.apply(entries)
	p.disk.append(s, 0, entries)
	c.progress++
	if limit := p.cfg.MaxMemory; limit > 0 && c.next.bytes() > max(limit, p.member().bytes()) {
		p.abandon(p.full())
		return false
	}
	return true
}
