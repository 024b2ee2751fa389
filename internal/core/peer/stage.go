package peer

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// storedBatch is records that reached us as their owner, and what to do once our
// backups have them too.
type storedBatch struct {
	entries protocol.Entries
	then    []func()
}

// placing returns the change for which a store or a copy brings records, or
// refuses the message.
func (pt *participant) placing(from transport.Caller, b *protocol.Batch) *change {
	c := pt.current(from, protocol.Ref{DHT: b.DHT, Epoch: b.Epoch})
	switch {
	case c == nil:
	case c.isSealed() || c.refilled == nil || int(b.Owner) >= c.Next.Size() || b.Seq > uint64(c.Next.Size()),
		from.Kind == protocol.KindCopy && c.next.copyOf(b.Owner) == nil,
		from.Kind == protocol.KindStore && c.seat.n == 0:
		pt.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "%s has no place for that %s", pt.name(), from.Kind))
	default:
		return c
	}
	return nil
}

// onCopy takes records that came straight, for a backup or in a repair.
func (pt *participant) onCopy(from transport.Caller, b *protocol.Batch) {
	if c := pt.change; c != nil && !c.Refill {
		pt.catchUp(from, b)
	} else if c := pt.placing(from, b); c != nil && pt.stage(c, b.Entries) {
		pt.disk.whenRoomy(func() { pt.ep.Acknowledge(from) })
	}
}

// keepStored takes records that we will own, and calls then once our backups have them.
func (pt *participant) keepStored(c *change, entries protocol.Entries, then func()) {
	if !pt.stage(c, entries) {
		return
	}
	c.stored.entries, c.stored.then = append(c.stored.entries, entries...), append(c.stored.then, then)
	if len(c.stored.entries) >= protocol.BatchBytes {
		pt.backUpStored(c)
	}
}

func (c *change) batch(owner ring.ID, hops uint64, entries protocol.Entries, clock protocol.Millis) []byte {
	b := protocol.Batch{DHT: c.DHT, Epoch: c.Epoch, Owner: owner, Seq: hops, Entries: entries, Clock: clock}
	return b.Append(make([]byte, 0, len(entries)+48))
}

// backUpStored sends what we have kept in this round to our backups, in one copy each.
func (pt *participant) backUpStored(c *change) {
	if len(c.stored.then) == 0 {
		return
	}
	waiting := slices.Clone(c.stored.then)
	backups := c.Next.Placement(int(c.next.id)).Holders[1:]
	done := countdown(len(backups)+1, func() {
		for _, then := range waiting {
			then()
		}
	})
	if len(backups) > 0 {
		body := c.batch(c.next.id, 0, c.stored.entries, pt.clock())
		for _, id := range backups {
			pt.ep.Trace.Why("backup")
			pt.tell(c, c.Next.Members[id].Addr, protocol.KindCopy, body, done)
		}
	}
	c.stored = storedBatch{entries: c.stored.entries[:0], then: c.stored.then[:0]}
	pt.disk.whenRoomy(done)
}

// stage puts records in the holdings of the next view. If that overfills the peer, it
// gives the change up and returns false.
func (pt *participant) stage(c *change, entries protocol.Entries) bool {
	pt.disk.put(c.refilled, entries)
	pt.metrics.Progress++
	if limit := pt.cfg.MaxMemory; limit > 0 && c.refilled.Bytes() > max(limit, pt.store().bytes()) {
		pt.abandon(pt.full())
		return false
	}
	return true
}

// catchUp takes a batch of the old epoch that another holder has, and we lack.
func (pt *participant) catchUp(from transport.Caller, b *protocol.Batch) {
	c, r := pt.current(from, protocol.Ref{DHT: b.DHT, Epoch: b.Epoch}), pt.member().copyOf(b.Owner)
	switch {
	case c == nil:
	case c.stage != surveyed || r == nil || b.Seq != r.seq+1 || r.out != nil && pt.membership.state == member:
		pt.ep.Refuse(from, protocol.Failf(protocol.Unavailable, "%s has no place for batch %d", pt.name(), b.Seq))
	default:
		pt.replicas.apply(r, b.Entries)
		pt.ep.Acknowledge(from)
	}
}
