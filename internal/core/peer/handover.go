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
	// Next returns the next few put entries of the table, and none at the end.
	// They are valid until the next call.
	Next func(table ring.TableID) (protocol.Entries, error)
}

// oneByOne is the most records that are stored with a message each, as the
// specification has it. More than that go in batches, one owner's at a time.
const oneByOne = 1000

func (p *Peer) routed(c *change) func(ring.ID, protocol.Entries, func()) {
	return func(owner ring.ID, entries protocol.Entries, then func()) { p.store(c, owner, 0, entries, then) }
}

func (p *Peer) loadStretch(c *change, source Source) stretch {
	return stretch{
		single: source.Records <= oneByOne,
		send:   p.routed(c),
		read: func(take func(protocol.Entry, protocol.Entries) bool) (bool, error) {
			entries, err := source.Next(c.Next.Tables[0].ID)
			for e, raw := range entries.All() {
				take(e, raw)
			}
			return len(entries) > 0, err
		},
	}
}

// shardStretch reads a shard's records, then its receipts.
func shardStretch(s *shard, send func(ring.ID, protocol.Entries, func())) stretch {
	var cursor memtable.Cursor
	return stretch{send: send, read: func(take func(protocol.Entry, protocol.Entries) bool) (bool, error) {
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
func (p *Peer) handOver(c *change, behind []protocol.Holding, then func()) {
	var stretches []stretch
	switch t := p.tenure; {
	case t == nil:
	case p.evicted:
		for k, s := range t.shards {
			if slices.Contains(c.Salvage, t.view.Span(t.view.Step(t.id, -k))) {
				stretches = append(stretches, shardStretch(s, p.copier(c, func(ring.Member) bool { return true })))
			}
		}
	case c.Direct:
		for k := range t.shards {
			stretches = append(stretches, p.planShard(c, t.view.Step(t.id, -k), behind)...)
		}
	default:
		own := shardStretch(t.shards[0], p.routed(c))
		own.single = t.shards[0].table.Len() <= oneByOne
		stretches = append(stretches, own)
	}
	p.startJob(c, stretches, then)
}

// planShard works out what to do with our copy of one owner's records. The first
// living holder that is not behind is the source. The others that are not behind
// take what they need from their own copy, so only records whose holders change
// are sent.
func (p *Peer) planShard(c *change, owner ring.ID, behind []protocol.Holding) []stretch {
	t := p.tenure
	var keepers []ring.Life
	for _, id := range t.view.Holders(owner) {
		if m := t.view.Members[id]; !c.isGone(m) && !slices.Contains(behind, protocol.Holding{Holder: id, Owner: owner}) {
			keepers = append(keepers, m.Life)
		}
	}
	if !slices.Contains(keepers, p.self.Life) {
		return nil
	}
	s, span := t.shardOf(owner), t.view.Span(owner)
	heir, whole := heirOf(c.Next, span)
	carried := whole && len(c.Salvage) == 0 && c.next.shardOf(heir) != nil && !holdsDropped(s, t.view, c.Next)
	if carried {
		c.next.shards[c.Next.Step(c.next.id, -int(heir))] = s
	}
	needs := func(m ring.Member) bool {
		if m.Life == p.self.Life {
			return !carried
		}
		return keepers[0] == p.self.Life && !slices.Contains(keepers, m.Life)
	}
	if whole && !slices.ContainsFunc(c.Next.Holders(heir), func(id ring.ID) bool { return needs(c.Next.Members[id]) }) {
		return nil
	}
	return []stretch{shardStretch(s, p.copier(c, needs))}
}

// heirOf returns the member of the next view that owns exactly this span, if any.
func heirOf(next *ring.View, span ring.Span) (ring.ID, bool) {
	heir := next.Owner(span.High)
	if next.Overlay == ring.Ring {
		heir = next.Owner(ring.Place(span.ID))
	}
	return heir, next.Span(heir) == span
}

func holdsDropped(s *shard, old, next *ring.View) bool {
	return slices.ContainsFunc(old.Tables, func(t ring.Table) bool { return s.table.Count(t.ID) > 0 && !next.HasTable(t.ID) })
}

// copier sends records straight to those of their next holders that need them.
func (p *Peer) copier(c *change, needs func(ring.Member) bool) func(ring.ID, protocol.Entries, func()) {
	return func(owner ring.ID, entries protocol.Entries, then func()) {
		holders := slices.DeleteFunc(c.Next.Holders(owner), func(id ring.ID) bool { return !needs(c.Next.Members[id]) })
		done := countdown(len(holders)+1, then)
		var body []byte
		for _, id := range holders {
			if m := c.Next.Members[id]; m.Life != p.self.Life {
				if body == nil {
					body = c.batch(owner, 0, entries)
				}
				p.metrics.BytesCopied += uint64(len(entries))
				p.ep.Trace.Why("%s is a new holder", m.Name)
				p.tell(c, m.Addr, protocol.KindCopy, body, done)
			} else if !p.stage(c, owner, entries) {
				return
			} else {
				done()
			}
		}
		p.disk.whenRoomy(done)
	}
}
