package peer

import (
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// spec is the specification's protocol between peers (its §1.2), in its order and
// with one handler for each message. The server's side (§1.1) is registry/commands.go.
//
//	set-up       set-id to each member, then a store for each record
//	query        query, to the right until it reaches the owner
//	leave, join  teardown and reset-id around the ring, reset-left, reset-right,
//	             then rebuild-dht around the ring, with each peer's stores
//	teardown     teardown around the ring
//
// Each command runs inside a change: the new tables are built beside the old
// ones, so that a death in the middle loses nothing.
type spec struct{ *parts }

// lead starts the steps of the peer that typed the command, once the server has
// said SUCCESS.
func (sp *spec) lead(c *change, granted protocol.Granted, source Source) {
	switch {
	case c.Direct:
		sp.participant.leadDirect(c, granted.Behind)
	case c.Cause == protocol.CauseSetup:
		sp.setUp(c, granted.Members, source)
	default:
		sp.sendAround(c, protocol.KindTeardown, protocol.Seat{})
	}
}

// sendAround starts a message on its way around the ring, back to its sender.
func (sp *spec) sendAround(c *change, kind protocol.Kind, body protocol.Seat) {
	sp.initiator.await(kind)
	sp.pass(c, kind, body)
}

// §1.2.1: creation of the DHT.

// setUp gives each member its id and neighbours, stores every record, and then
// sends dht-complete.
func (sp *spec) setUp(c *change, members []ring.Member, source Source) {
	c.seat = seatIn(members, 0)
	var load []transfer
	if len(c.Next.Tables) > 0 {
		load = append(load, sp.participant.loadTransfer(c, source))
	}
	seated := countdown(len(members)-1, func() { sp.participant.startJob(c, load, func() { sp.initiator.complete(c) }) })
	for id, m := range members[1:] {
		s := seatIn(members, ring.ID(id+1))
		body := protocol.Seat{Ref: c.Ref, ID: s.id, N: s.n, Left: &s.left, Right: &s.right}
		sp.participant.tell(c, m.Addr, protocol.KindSetID, protocol.Encode(body), seated)
	}
}

// onSetID takes the peer's id, the ring's size and both neighbours from the leader.
func (sp *spec) onSetID(from transport.Caller, req protocol.Seat) {
	if c := sp.seating(from, req.Ref); c != nil && req.Left != nil && req.Right != nil {
		c.seat = seat{id: req.ID, n: req.N, left: *req.Left, right: *req.Right}
	}
}

// onStore takes records from the left neighbour. Each hop acknowledges only when
// the next has, so the first sender knows when they are stored.
func (sp *spec) onStore(from transport.Caller, b *protocol.Batch) {
	if c := sp.participant.placing(from, b); c != nil {
		sp.store(c, b.Owner, b.Seq, b.Entries, func() { sp.ep.Acknowledge(from) })
	}
}

// store keeps records whose id is ours, and forwards any others to the right.
func (sp *spec) store(c *change, owner ring.ID, hops uint64, entries protocol.Entries, then func()) {
	var why string
	if sp.ep.Trace.On() {
		first, _ := entries.First()
		why = explain(c.Next, first.Place(c.Next.Overlay))
	}
	if owner == c.seat.id {
		if sp.ep.Trace.On() {
			sp.ep.Trace.Notef("keep %s: %s, which is me", trace.Records(entries), why)
		}
		sp.participant.keepStored(c, entries, then)
		return
	}
	next := c.seat.right
	if c.Next.Overlay == ring.Chord {
		next = c.Next.Members[c.Next.NextHop(c.next.id, c.Next.Members[owner].Point)]
	}
	if c.next == nil {
		sp.ep.Trace.Why("%s, and I am leaving: forward", why)
	} else {
		sp.ep.Trace.Why("%s, and I am id %d: forward", why, c.seat.id)
	}
	sp.participant.tell(c, next.Addr, protocol.KindStore, c.batch(owner, hops+1, entries, sp.clock()), then)
}

// §1.2.2: querying the DHT.

// onQuery hashes the key. If the id is ours it answers the peer that asked, and
// otherwise it forwards the query.
func (sp *spec) onQuery(from transport.Caller, q *protocol.Query, at memtable.Key) {
	r := request{origin: from, route: &q.Route, table: q.Table, key: q.Key, at: at}
	switch t, verdict := sp.service.steer(&r, false); verdict {
	case forward:
		sp.service.forward(t, &r, q.Append)
	case keep:
		sp.service.lookUp(t, &r)
	}
}

// §1.2.3 and §1.2.4: leaving, joining and deleting.

// onTeardown retires the local table and passes the message on. Back at its sender,
// it ends a teardown-dht, and in a leave or a join it starts the renumbering.
func (sp *spec) onTeardown(from transport.Caller, req protocol.Seat) {
	switch c := sp.seating(from, req.Ref); {
	case c == nil:
	case c.Initiator != sp.name():
		sp.ep.Trace.Why("my table is retired; it goes at the commit")
		sp.pass(c, protocol.KindTeardown, req)
	case !sp.initiator.cameAround(protocol.KindTeardown):
	case c.Cause == protocol.CauseTeardown:
		sp.initiator.complete(c)
	default:
		sp.sendAround(c, protocol.KindResetID, protocol.Seat{ID: 0, N: c.Next.Size()})
	}
}

// onResetID takes a new id and ring size, and passes the next id on. Back at its
// sender, all ids are new, and the neighbours are next.
func (sp *spec) onResetID(from transport.Caller, req protocol.Seat) {
	c := sp.seating(from, req.Ref)
	if c == nil {
		return
	}
	if c.next != nil {
		c.seat.id, c.seat.n = req.ID, req.N
	}
	if c.Initiator != sp.name() {
		sp.ep.Trace.Why("I am now id %d", req.ID)
		req.ID++
		sp.pass(c, protocol.KindResetID, req)
	} else if sp.initiator.cameAround(protocol.KindResetID) {
		sp.relink(c)
	}
}

// relink points the initiator's neighbours at each other if it leaves, and at
// it if it joins. Then the rebuild starts, at the leader.
func (sp *spec) relink(c *change) {
	left, right := c.seat.left, c.seat.right
	newLeft, newRight := left, right
	if c.next != nil {
		newLeft, newRight = c.next.neighbour(0), c.next.neighbour(0)
	}
	sp.participant.tell(c, right.Addr, protocol.KindResetLeft, protocol.Encode(protocol.Seat{Ref: c.Ref, Left: &newLeft}), func() {
		sp.participant.tell(c, left.Addr, protocol.KindResetRight, protocol.Encode(protocol.Seat{Ref: c.Ref, Right: &newRight}), func() {
			sp.sendAround(c, protocol.KindRebuildDHT, protocol.Seat{})
		})
	})
}

// onResetLeft takes a new left neighbour.
func (sp *spec) onResetLeft(from transport.Caller, req protocol.Seat) {
	if c := sp.seating(from, req.Ref); c != nil && req.Left != nil {
		c.seat.left = *req.Left
	}
}

// onResetRight takes a new right neighbour.
func (sp *spec) onResetRight(from transport.Caller, req protocol.Seat) {
	if c := sp.seating(from, req.Ref); c != nil && req.Right != nil {
		c.seat.right = *req.Right
	}
}

// onRebuildDHT stores the peer's records again, in the new ring, and passes the
// message on. Its sender does so last, and then sends dht-rebuilt.
func (sp *spec) onRebuildDHT(from transport.Caller, req protocol.Rebuild) {
	switch c := sp.participant.current(from, req.Ref); {
	case c == nil:
	case c.job != nil || c.Next == nil || c.Old == nil:
		sp.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s has nothing more to rebuild in epoch %d", sp.name(), c.Epoch))
	case c.Direct:
		sp.participant.handOver(c, req.Behind, func() { sp.ep.Acknowledge(from) })
	case c.Initiator == sp.name():
		if sp.ep.Acknowledge(from); sp.initiator.cameAround(protocol.KindRebuildDHT) {
			sp.participant.handOver(c, nil, func() { sp.initiator.complete(c) })
		}
	default:
		sp.ep.Acknowledge(from)
		sp.participant.handOver(c, nil, func() {
			sp.ep.Trace.Why("all my records are stored again")
			sp.pass(c, protocol.KindRebuildDHT, protocol.Seat{})
		})
	}
}
