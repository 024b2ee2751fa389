package peer

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Source is the records of a set-up.
type Source struct {
	// Records is how many there are.
	Records int
	// Fetch asks the driver for the next few put entries of the table. The driver
	// reads them elsewhere, and passes them to deliver as it would any command;
	// at the end it passes none. They must stay valid until the next Fetch.
	Fetch func(table ring.TableID, deliver func(protocol.Entries, error))
}

// oneByOne is the most records that are stored with a message each, as the
// specification has it. More than that go in batches, one owner's at a time.
const oneByOne = 1000

func (pt *participant) routed(c *change) func(ring.ID, protocol.Entries, func()) {
	return func(owner ring.ID, entries protocol.Entries, then func()) { pt.spec.store(c, owner, 0, entries, then) }
}

func (pt *participant) loadTransfer(c *change, source Source) transfer {
	var (
		asked, arrived bool
		entries        protocol.Entries
		err            error
	)
	return transfer{
		single: source.Records <= oneByOne,
		send:   pt.routed(c),
		ready: func() bool {
			if !asked {
				asked = true
				source.Fetch(c.Next.Tables[0].ID, func(got protocol.Entries, failure error) { arrived, entries, err = true, got, failure })
			}
			return arrived
		},
		read: func(take func(protocol.Entry, protocol.Entries) bool) (bool, error) {
			asked, arrived = false, false
			for e, raw := range entries.All() {
				take(e, raw)
			}
			return len(entries) > 0, err
		},
	}
}

// copyTransfer reads a replica's records, then its receipts.
func copyTransfer(s *replica, send func(ring.ID, protocol.Entries, func())) transfer {
	var cursor memtable.Cursor
	return transfer{send: send, read: func(take func(protocol.Entry, protocol.Entries) bool) (bool, error) {
		if cursor = s.table.Scan(cursor, take); cursor != 0 {
			return true, nil
		}
		for e, raw := range s.receipts.Entries().All() {
			take(e, raw)
		}
		return false, nil
	}}
}

// handOver gets the records that this peer answers for to their next holders.
func (pt *participant) handOver(c *change, behind []protocol.Holding, then func()) {
	var transfers []transfer
	switch t := pt.membership.share; {
	case t == nil:
	case pt.membership.state == evicted:
		for k, s := range t.copies {
			if slices.Contains(c.Salvage, t.view.Span(t.view.Step(t.id, -k))) {
				transfers = append(transfers, copyTransfer(s, pt.copier(c, func(ring.Member) bool { return true })))
			}
		}
	case c.Direct:
		for k := range t.copies {
			transfers = append(transfers, pt.planCopy(c, t.view.Step(t.id, -k), behind)...)
		}
	default:
		own := copyTransfer(t.copies[0], pt.routed(c))
		own.single = t.copies[0].table.Len() <= oneByOne
		transfers = append(transfers, own)
	}
	pt.startJob(c, transfers, then)
}

// planCopy works out what to do with our copy of one owner's records. The first
// living holder that is not behind is the source. The others that are not behind
// take what they need from their own copy, so only records whose holders change
// are sent.
func (pt *participant) planCopy(c *change, owner ring.ID, behind []protocol.Holding) []transfer {
	t := pt.membership.share
	var keepers []ring.Life
	for _, id := range t.view.Holders(owner) {
		if m := t.view.Members[id]; !c.isGone(m) && !slices.Contains(behind, protocol.Holding{Holder: id, Owner: owner}) {
			keepers = append(keepers, m.Life)
		}
	}
	if !slices.Contains(keepers, pt.membership.self.Life) {
		return nil
	}
	s, span := t.copyOf(owner), t.view.Span(owner)
	heir, whole := heirOf(c.Next, span)
	carried := whole && len(c.Salvage) == 0 && c.next.copyOf(heir) != nil && !holdsDropped(s, t.view, c.Next)
	if carried {
		c.next.copies[c.Next.Step(c.next.id, -int(heir))] = s
	}
	needs := func(m ring.Member) bool {
		if m.Life == pt.membership.self.Life {
			return !carried
		}
		return keepers[0] == pt.membership.self.Life && !slices.Contains(keepers, m.Life)
	}
	if whole && !slices.ContainsFunc(c.Next.Holders(heir), func(id ring.ID) bool { return needs(c.Next.Members[id]) }) {
		return nil
	}
	return []transfer{copyTransfer(s, pt.copier(c, needs))}
}

// heirOf returns the member of the next view that owns exactly this span, if any.
func heirOf(next *ring.View, span ring.Span) (ring.ID, bool) {
	heir := next.Owner(span.High)
	if next.Overlay == ring.Ring {
		heir = next.Owner(ring.Place(span.ID))
	}
	return heir, next.Span(heir) == span
}

func holdsDropped(s *replica, old, next *ring.View) bool {
	return slices.ContainsFunc(old.Tables, func(t ring.Table) bool { return s.table.Count(t.ID) > 0 && !next.HasTable(t.ID) })
}

// copier sends records straight to those of their next holders that need them.
func (pt *participant) copier(c *change, needs func(ring.Member) bool) func(ring.ID, protocol.Entries, func()) {
	return func(owner ring.ID, entries protocol.Entries, then func()) {
		holders := slices.DeleteFunc(c.Next.Holders(owner), func(id ring.ID) bool { return !needs(c.Next.Members[id]) })
		done := countdown(len(holders)+1, then)
		var body []byte
		for _, id := range holders {
			if m := c.Next.Members[id]; m.Life != pt.membership.self.Life {
				if body == nil {
					body = c.batch(owner, 0, entries, pt.clock())
				}
				pt.metrics.BytesCopied += uint64(len(entries))
				pt.ep.Trace.Why("%s is a new holder", m.Name)
				pt.tell(c, m.Addr, protocol.KindCopy, body, done)
			} else if !pt.stage(c, owner, entries) {
				return
			} else {
				done()
			}
		}
		pt.disk.whenRoomy(done)
	}
}

// leadDirect has every participant hand over at once.
func (pt *participant) leadDirect(c *change, behind []protocol.Holding) {
	others := slices.DeleteFunc(slices.Clone(c.Old.Members), func(m ring.Member) bool { return c.isGone(m) || m.Life == pt.membership.self.Life })
	done := countdown(len(others)+1, func() { pt.initiator.complete(c) })
	body := protocol.Encode(protocol.Rebuild{Ref: c.Ref, Behind: behind})
	for _, m := range others {
		pt.tell(c, m.Addr, protocol.KindRebuildDHT, body, done)
	}
	pt.handOver(c, behind, done)
}
