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

// spanTransfer reads the records of a span, then its receipts.
func (pt *participant) spanTransfer(span ring.Span, send func(ring.ID, protocol.Entries, func())) transfer {
	var cursor memtable.Cursor
	h := pt.store()
	return transfer{send: send, read: func(take func(protocol.Entry, protocol.Entries) bool) (bool, error) {
		if cursor = h.Scan(cursor, span.Contains, take); cursor != 0 {
			return true, nil
		}
		for e, raw := range h.Receipts.Entries(span.Contains).All() {
			take(e, raw)
		}
		return false, nil
	}}
}

// handOver gets the records that this peer answers for to their next holders.
func (pt *participant) handOver(c *change, behind []protocol.Holding, then func()) {
	var transfers []transfer
	switch t := pt.member(); {
	case !c.Refill:
		pt.startJob(c, nil, then)
		pt.sendTails(c, behind)
		pt.teacher.complete(c)
		return
	case t == nil:
		for _, r := range pt.membership.share.all() {
			if slices.Contains(c.Salvage, r.Span) {
				transfers = append(transfers, pt.spanTransfer(r.Span, pt.copier(c, func(ring.Member) bool { return true })))
			}
		}
	case c.Direct:
		for _, r := range t.copies {
			// The first keeper sends, and the others take what they need from their own copy.
			keepers := c.keepers(r, behind)
			needs := func(m ring.Member) bool {
				return m.Life == pt.membership.self.Life || keepers[0] == pt.membership.self.Life && !slices.Contains(keepers, m.Life)
			}
			if slices.Contains(keepers, pt.membership.self.Life) {
				transfers = append(transfers, pt.spanTransfer(r.Span, pt.copier(c, needs)))
			}
		}
	default:
		own := pt.spanTransfer(t.view.Span(t.id), pt.routed(c))
		own.single = pt.store().Count(t.serves, t.view) <= oneByOne
		transfers = append(transfers, own)
	}
	pt.startJob(c, transfers, then)
}

// keepers are the living holders of a span that have its latest batch.
func (c *change) keepers(r *replica, behind []protocol.Holding) (lives []ring.Life) {
	for _, id := range r.Holders {
		late := func(h protocol.Holding) bool { return h.Holder == id && h.Owner == r.index }
		if m := c.Old.Members[id]; !c.isGone(m) && !slices.ContainsFunc(behind, late) {
			lives = append(lives, m.Life)
		}
	}
	return lives
}

// sendTails makes the copies of each span equal: its first keeper sends the last batches
// to the holders that lack them. One that lacks more is not a holder in the next view.
func (pt *participant) sendTails(c *change, behind []protocol.Holding) {
	for _, late := range behind {
		r := pt.member().copyOf(late.Owner)
		if r == nil || late.Seq < r.safe() || !slices.Contains(r.Holders, late.Holder) {
			continue
		}
		if keepers := c.keepers(r, behind); len(keepers) > 0 && keepers[0] == pt.membership.self.Life {
			to := c.Old.Members[late.Holder]
			for seq, entries := range r.after(late.Seq) {
				pt.ep.Trace.Why("%s lacks batch %d", to.Name, seq)
				pt.tell(c, c.reach(to), protocol.KindCopy, c.batch(r.index, seq, entries, pt.clock()), c.job.await())
			}
		}
	}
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
			} else if !pt.stage(c, entries) {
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
		pt.tell(c, c.reach(m), protocol.KindRebuildDHT, body, done)
	}
	pt.handOver(c, behind, done)
}
