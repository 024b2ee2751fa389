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
type spec struct {
	*env
	membership *membership
	may        *permissions
	service    *service
	handover   *handover
}

// lead starts the steps of the peer that typed the command, once the server has
// said SUCCESS. It calls rebuilt when every record has been acknowledged.
func (sp *spec) lead(c *change, granted protocol.Granted, source Source, rebuilt func()) {
	c.rebuilt = rebuilt
	switch c.movement {
	case loadRecords:
		sp.setUp(c, granted.Members, source)
	case storeAgain, deleteRecords:
		sp.sendAround(c, protocol.KindTeardown, protocol.Seat{})
	default:
		sp.handover.lead(c, granted.Behind, rebuilt)
	}
}

// sendAround starts a message on its way around the ring, back to its sender.
func (sp *spec) sendAround(c *change, kind protocol.Kind, body protocol.Seat) {
	c.awaits = kind
	sp.pass(c, kind, body)
}

// cameAround takes a message back at its sender, and goes on with next. It does so only once.
func (sp *spec) cameAround(c *change, kind protocol.Kind, next func()) {
	if c.awaits == kind {
		c.awaits = 0
		next()
	}
}

// §1.2.1: creation of the DHT.

// setUp gives each member its id and neighbours, stores every record, and then
// sends dht-complete.
func (sp *spec) setUp(c *change, members []ring.Member, source Source) {
	c.seat = seatIn(members, 0)
	var load []transfer
	if len(c.Next.Tables) > 0 {
		load = append(load, loadTransfer(c, source, sp.routed(c)))
	}
	seated := countdown(len(members)-1, func() { sp.handover.startJob(c, load, c.rebuilt) })
	for id, m := range members[1:] {
		s := seatIn(members, ring.ID(id+1))
		body := protocol.Seat{Ref: c.Ref, ID: s.id, N: s.n, Left: &s.left, Right: &s.right}
		sp.handover.tell(c, m, protocol.KindSetID, protocol.Encode(body), seated)
	}
}

// onSetID takes the peer's id, the ring's size and both neighbours from the leader.
func (sp *spec) onSetID(from transport.Caller, req protocol.Seat) {
	c := sp.seating(from, req.Ref)
	if c != nil && req.Left != nil && req.Right != nil {
		c.seat = seat{id: req.ID, n: req.N, left: *req.Left, right: *req.Right}
	}
}

// onStore takes records from the left neighbour. Each hop acknowledges only when
// the next has, so the first sender knows when they are stored.
func (sp *spec) onStore(from transport.Caller, b *protocol.Batch) {
	c := sp.handover.refillFor(from, b)
	if c != nil {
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
		sp.handover.keepStored(c, entries, then)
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
	sp.handover.tell(c, next, protocol.KindStore, c.batch(owner, hops+1, entries, sp.clock()), then)
}

// §1.2.2: querying the DHT.

// onQuery hashes the key. If the id is ours it answers the peer that asked, and
// otherwise it forwards the query.
func (sp *spec) onQuery(from transport.Caller, q *protocol.Query, at memtable.Key) {
	r := request{sender: from, origin: from, route: &q.Route, table: q.Table, key: q.Key, at: at}
	share, verdict := sp.service.route(&r, false)
	switch verdict {
	case forward:
		sp.service.forward(share, &r, q.Append)
	case keep:
		sp.service.lookUp(share, &r, q)
	}
}

// §1.2.3 and §1.2.4: leaving, joining and deleting.

// onTeardown retires the local table and passes the message on. Back at its sender,
// it ends a teardown-dht, and in a leave or a join it starts the renumbering.
func (sp *spec) onTeardown(from transport.Caller, req protocol.Seat) {
	c := sp.seating(from, req.Ref)
	switch {
	case c == nil:
	case c.Initiator != sp.name():
		sp.ep.Trace.Why("my table will be deleted when the change is complete")
		sp.pass(c, protocol.KindTeardown, req)
	case c.movement == deleteRecords:
		sp.cameAround(c, protocol.KindTeardown, c.rebuilt)
	default:
		sp.cameAround(c, protocol.KindTeardown, func() { sp.sendAround(c, protocol.KindResetID, protocol.Seat{ID: 0, N: c.Next.Size()}) })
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
	} else {
		sp.cameAround(c, protocol.KindResetID, func() { sp.relink(c) })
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
	sp.handover.tell(c, right, protocol.KindResetLeft, protocol.Encode(protocol.Seat{Ref: c.Ref, Left: &newLeft}), func() {
		sp.handover.tell(c, left, protocol.KindResetRight, protocol.Encode(protocol.Seat{Ref: c.Ref, Right: &newRight}), func() {
			sp.sendAround(c, protocol.KindRebuildDHT, protocol.Seat{})
		})
	})
}

// onResetLeft takes a new left neighbour.
func (sp *spec) onResetLeft(from transport.Caller, req protocol.Seat) {
	c := sp.seating(from, req.Ref)
	if c != nil && req.Left != nil {
		c.seat.left = *req.Left
	}
}

// onResetRight takes a new right neighbour.
func (sp *spec) onResetRight(from transport.Caller, req protocol.Seat) {
	c := sp.seating(from, req.Ref)
	if c != nil && req.Right != nil {
		c.seat.right = *req.Right
	}
}

// onRebuildDHT stores the peer's records again, in the new ring, and passes the
// message on. Its sender does so last, and then sends dht-rebuilt.
func (sp *spec) onRebuildDHT(from transport.Caller, req protocol.Rebuild) {
	c := sp.may.takePart(from, req.Ref)
	switch {
	case c == nil:
	case c.job != nil || c.Next == nil || c.Old == nil:
		sp.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s has nothing more to rebuild in epoch %d", sp.name(), c.Epoch))
	case !c.movement.isSpecified():
		sp.handover.start(c, req.Behind, func() { sp.ep.Acknowledge(from) })
	case c.Initiator == sp.name():
		sp.ep.Acknowledge(from)
		sp.cameAround(c, protocol.KindRebuildDHT, func() { sp.storeAgain(c, c.rebuilt) })
	default:
		sp.ep.Acknowledge(from)
		sp.storeAgain(c, func() {
			sp.ep.Trace.Why("all my records are stored again")
			sp.pass(c, protocol.KindRebuildDHT, protocol.Seat{})
		})
	}
}

// storeAgain stores the records that the peer owns along the new ring. A newcomer owns none.
func (sp *spec) storeAgain(c *change, then func()) {
	var transfers []transfer
	if share, h := sp.membership.activeShare(), sp.membership.store(); share != nil {
		own := spanTransfer(h, share.view.Span(share.id), sp.routed(c))
		own.single = h.Count(share.serves, share.view) <= oneByOne
		transfers = append(transfers, own)
	}
	sp.handover.startJob(c, transfers, then)
}

// routed sends records along the overlay, as stores.
func (sp *spec) routed(c *change) sendFunc {
	return func(owner ring.ID, entries protocol.Entries, then func()) { sp.store(c, owner, 0, entries, then) }
}
