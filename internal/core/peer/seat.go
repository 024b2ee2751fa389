package peer

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// seat is a member's id, the ring's size and its neighbours, as the specified messages set them.
// Stores on Ring are routed by it alone.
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
func startingSeat(c *change, share *share) seat {
	var s seat
	if share != nil {
		s = seatIn(share.view.Members, share.id)
	} else if c.Cause == protocol.CauseJoin && c.next != nil {
		s = seatIn(c.Next.Members, c.next.id)
	}
	s.id, s.n = -1, 0
	return s
}

// onward is who gets a message that goes around the ring. The circle includes
// the initiator, be it leaving or joining, and leaves out the dead.
func (sp *spec) onward(c *change) ring.Member {
	if c.Cause == protocol.CauseJoin {
		return c.next.neighbour(1)
	}
	circle := slices.DeleteFunc(slices.Clone(c.Old.Members), c.isGone)
	i := slices.IndexFunc(circle, sp.isSelf)
	return circle[(i+1)%len(circle)]
}

func (sp *spec) pass(c *change, kind protocol.Kind, body protocol.Seat) {
	body.Ref = c.Ref
	sp.handover.tell(c, sp.onward(c), kind, protocol.Encode(body), nil)
}

// seating checks that one of the messages that set a seat belongs to the change
// under way, and acknowledges it. Otherwise it refuses it, and returns nil.
func (sp *spec) seating(from transport.Caller, ref protocol.Ref) *change {
	c := sp.may.takePart(from, ref)
	if c == nil {
		return nil
	}
	if (from.Kind == protocol.KindSetID) != (c.movement == loadRecords) || !c.movement.isSpecified() {
		sp.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "%s has no place in this %s", from.Kind, c.Cause))
		return nil
	}
	sp.ep.Acknowledge(from)
	// Each comes once. If a faulty peer sends one around again, it ends here, and the change stalls.
	if slices.Contains(c.seen, from.Kind) {
		sp.ep.Trace.Notef("I have had this change's %s already, and do not pass it on again", from.Kind)
		return nil
	}
	c.seen = append(c.seen, from.Kind)
	sp.metrics.Progress++
	return c
}
