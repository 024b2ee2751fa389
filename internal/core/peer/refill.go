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

// refillFor returns the change for which a store or a copy brings records, or
// refuses the message.
func (ho *handover) refillFor(from transport.Caller, b *protocol.Batch) *change {
	c := ho.may.takePart(from, protocol.Ref{DHT: b.DHT, Epoch: b.Epoch})
	switch {
	case c == nil:
	case c.isSealed() || c.refilled == nil || int(b.Owner) >= c.Next.Size() || b.Seq > uint64(c.Next.Size()),
		from.Kind == protocol.KindCopy && c.next.copyOf(b.Owner) == nil,
		from.Kind == protocol.KindStore && c.seat.n == 0:
		ho.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "%s has no place for that %s", ho.name(), from.Kind))
	default:
		return c
	}
	return nil
}

// onCopy takes records that came straight, for a backup or in a repair.
func (ho *handover) onCopy(from transport.Caller, b *protocol.Batch) {
	if c := ho.membership.pending(); c != nil && !c.movement.refills() {
		ho.catchUp(from, b)
		return
	}
	c := ho.refillFor(from, b)
	if c == nil {
		return
	}
	fits := ho.refill(c, b.Entries)
	if fits {
		ho.disk.whenCaughtUp(func() { ho.ep.Acknowledge(from) })
	}
}

// keepStored takes records that we will own, and calls then once our backups have them.
func (ho *handover) keepStored(c *change, entries protocol.Entries, then func()) {
	fits := ho.refill(c, entries)
	if !fits {
		return
	}
	c.stored.entries, c.stored.then = append(c.stored.entries, entries...), append(c.stored.then, then)
	if len(c.stored.entries) >= protocol.BatchBytes {
		ho.backUpStored(c)
	}
}

func (c *change) batch(owner ring.ID, hops uint64, entries protocol.Entries, clock protocol.Millis) []byte {
	b := protocol.Batch{DHT: c.DHT, Epoch: c.Epoch, Owner: owner, Seq: hops, Entries: entries, Clock: clock}
	return b.Append(make([]byte, 0, len(entries)+48))
}

// backUpStored sends what we have kept in this round to our backups, in one copy each.
func (ho *handover) backUpStored(c *change) {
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
		body := c.batch(c.next.id, 0, c.stored.entries, ho.clock())
		for _, id := range backups {
			ho.ep.Trace.Why("backup")
			ho.tell(c, c.Next.Members[id], protocol.KindCopy, body, done)
		}
	}
	c.stored = storedBatch{entries: c.stored.entries[:0], then: c.stored.then[:0]}
	ho.disk.whenCaughtUp(done)
}

// refill puts records in the holdings of the next view. If that overfills the peer, it
// gives the change up and returns false.
func (ho *handover) refill(c *change, entries protocol.Entries) bool {
	ho.disk.put(c.refilled, entries)
	ho.metrics.Progress++
	limit := ho.cfg.MaxMemory
	if c.Cause == protocol.CauseJoin {
		limit = ho.joinLimit()
	}
	// Nothing can be evicted during a change, so what caches take beyond the limit goes after it.
	needed := c.refilled.Bytes() - c.refilled.AllBytesOf(c.next.caches)
	if limit > 0 && needed > max(limit, ho.membership.store().bytes()) {
		ho.transitions.abandon(ho.full())
		return false
	}
	if !ho.compactor.budget().takesRefill(c.refilled.EntryBytes()) {
		ho.transitions.abandon(diskFull(ho.name()))
		return false
	}
	return true
}

// catchUp takes a batch of the old epoch that another holder has, and we lack.
func (ho *handover) catchUp(from transport.Caller, b *protocol.Batch) {
	c, r := ho.may.takePart(from, protocol.Ref{DHT: b.DHT, Epoch: b.Epoch}), ho.membership.activeShare().copyOf(b.Owner)
	switch {
	case c == nil:
	case r == nil || b.Seq != r.seq+1 || !ho.may.catchUp(c, r):
		ho.ep.Refuse(from, protocol.Failf(protocol.Unavailable, "%s has no place for batch %d", ho.name(), b.Seq))
	default:
		ho.replicas.apply(r, b.Entries)
		ho.ep.Acknowledge(from)
	}
}
