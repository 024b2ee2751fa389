package peer

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// This file is the specification's messages between peers, in its order:
//
//	set-up       set-id to each member, then the stores
//	leave, join  teardown and reset-id around the ring, reset-left, reset-right,
//	             then rebuild-dht around the ring, with each peer's stores
//	teardown     teardown around the ring

// seat is what those messages set. Stores on Ring are routed by it alone.
type seat struct {
	id          ring.ID
	n           int
	left, right ring.Member
}

func seatIn(members []ring.Member, id ring.ID) seat {
	n := len(members)
	return seat{id: id, n: n, left: members[(int(id)+n-1)%n], right: members[(int(id)+1)%n]}
}

// startingSeat has the neighbours that the peer has now, and no id yet.
func (p *Peer) startingSeat(c *change) seat {
	var s seat
	if t := p.member(); t != nil {
		s = seatIn(t.view.Members, t.id)
	} else if c.Cause == protocol.CauseJoin && c.next != nil {
		s = seatIn(c.Next.Members, c.next.id)
	}
	s.id, s.n = -1, 0
	return s
}

// checkSeat makes sure that the peer has done its part, and that the ring that
// the messages built is the one in the view.
func (p *Peer) checkSeat(c *change) *protocol.Failure {
	switch {
	case c.Next == nil:
	case c.Cause != protocol.CauseSetup && (c.job == nil || !c.job.finished):
		return protocol.Failf(protocol.Unavailable, "%s has not handed over its records", p.self.Name)
	case !c.Direct && c.next != nil && c.seat != seatIn(c.Next.Members, c.next.id):
		return protocol.Failf(protocol.Unavailable, "%s was not given its id and neighbours", p.self.Name)
	}
	return nil
}

// onward is who gets a message that goes around the ring. The circle includes
// the initiator, be it leaving or joining, and leaves out the dead.
func (p *Peer) onward(c *change) ring.Member {
	if c.Cause == protocol.CauseJoin {
		return c.next.neighbour(1)
	}
	circle := slices.DeleteFunc(slices.Clone(c.Old.Members), c.isGone)
	i := slices.IndexFunc(circle, func(m ring.Member) bool { return m.Life == p.self.Life })
	return circle[(i+1)%len(circle)]
}

func (p *Peer) pass(c *change, kind protocol.Kind, body protocol.Seat) {
	body.Ref = c.Ref
	p.tell(c, p.onward(c).Addr, kind, protocol.Encode(body), nil)
}

func (p *Peer) onSeat(from transport.Caller, req protocol.Seat) {
	c := p.current(from, req.Ref)
	if c == nil {
		return
	}
	if (from.Kind == protocol.KindSetID) != (c.Cause == protocol.CauseSetup) || c.Direct {
		p.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "%s has no place in this %s", from.Kind, c.Cause))
		return
	}
	p.ep.Acknowledge(from)
	c.progress++
	if req.Left != nil {
		c.seat.left = *req.Left
	}
	if req.Right != nil {
		c.seat.right = *req.Right
	}
	if req.N > 0 && c.next != nil {
		c.seat.id, c.seat.n = req.ID, req.N
	}
	switch {
	case c.Initiator == p.self.Name:
		p.cameAround(c, from.Kind)
	case from.Kind == protocol.KindTeardown:
		p.ep.Trace.Why("my table is retired; it goes at the commit")
		p.pass(c, from.Kind, req)
	case from.Kind == protocol.KindResetID:
		p.ep.Trace.Why("I am now id %d", req.ID)
		req.ID++
		p.pass(c, from.Kind, req)
	}
}

// lead starts the initiator's part, once the server has said SUCCESS.
func (p *Peer) lead(c *change, granted protocol.Granted) {
	switch i := p.initiative; {
	case c.Direct:
		p.leadDirect(c, granted.Behind)
	case c.Cause == protocol.CauseSetup:
		c.seat = seatIn(granted.Members, 0)
		seated := countdown(len(granted.Members)-1, func() {
			p.startJob(c, []stretch{p.loadStretch(c, i.source)}, func() { p.complete(c) })
		})
		for id, m := range granted.Members[1:] {
			s := seatIn(granted.Members, ring.ID(id+1))
			body := protocol.Seat{Ref: c.Ref, ID: s.id, N: s.n, Left: &s.left, Right: &s.right}
			p.tell(c, m.Addr, protocol.KindSetID, protocol.Encode(body), seated)
		}
	default:
		i.awaits = protocol.KindTeardown
		p.pass(c, protocol.KindTeardown, protocol.Seat{})
	}
}

// cameAround takes the initiator's next step, when its message has circled the ring.
func (p *Peer) cameAround(c *change, kind protocol.Kind) {
	i := p.initiative
	if i == nil || i.awaits != kind {
		return
	}
	i.awaits = 0
	switch {
	case c.Cause == protocol.CauseTeardown:
		p.complete(c)
	case kind == protocol.KindTeardown:
		i.awaits = protocol.KindResetID
		p.pass(c, protocol.KindResetID, protocol.Seat{ID: 0, N: c.Next.Size()})
	case kind == protocol.KindResetID:
		p.relink(c)
	default:
		p.handOver(c, nil, func() { p.complete(c) })
	}
}

// relink points the initiator's neighbours at each other if it leaves, and at
// it if it joins. Then the rebuild starts, at the leader.
func (p *Peer) relink(c *change) {
	left, right := c.seat.left, c.seat.right
	newLeft, newRight := left, right
	if c.next != nil {
		newLeft, newRight = c.next.neighbour(0), c.next.neighbour(0)
	}
	p.tell(c, right.Addr, protocol.KindResetLeft, protocol.Encode(protocol.Seat{Ref: c.Ref, Left: &newLeft}), func() {
		p.tell(c, left.Addr, protocol.KindResetRight, protocol.Encode(protocol.Seat{Ref: c.Ref, Right: &newRight}), func() {
			p.initiative.awaits = protocol.KindRebuildDHT
			p.pass(c, protocol.KindRebuildDHT, protocol.Seat{})
		})
	})
}

// leadDirect has every participant hand over at once.
func (p *Peer) leadDirect(c *change, behind []protocol.Holding) {
	others := slices.DeleteFunc(slices.Clone(c.Old.Members), func(m ring.Member) bool { return c.isGone(m) || m.Life == p.self.Life })
	done := countdown(len(others)+1, func() { p.complete(c) })
	body := protocol.Encode(protocol.Rebuild{Ref: c.Ref, Behind: behind})
	for _, m := range others {
		p.tell(c, m.Addr, protocol.KindRebuildDHT, body, done)
	}
	p.handOver(c, behind, done)
}

func (p *Peer) onRebuild(from transport.Caller, req protocol.Rebuild) {
	c := p.current(from, req.Ref)
	switch {
	case c == nil:
	case c.job != nil || c.Next == nil || c.Old == nil:
		p.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s has nothing more to rebuild in epoch %d", p.self.Name, c.Epoch))
	case c.Direct:
		p.handOver(c, req.Behind, func() { p.ep.Acknowledge(from) })
	case c.Initiator == p.self.Name:
		p.ep.Acknowledge(from)
		p.cameAround(c, from.Kind)
	default:
		p.ep.Acknowledge(from)
		p.handOver(c, nil, func() {
			p.ep.Trace.Why("all my records are stored again")
			p.pass(c, protocol.KindRebuildDHT, protocol.Seat{})
		})
	}
}
