package registry

import (
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// maxCutoffs bounds those that a view keeps from earlier ones.
const maxCutoffs = 256

// plan proposes the current view without its dead, and with each member at the
// address that it has now. Every change but the end of a move starts from it, so a
// join or a leave also repairs. Once its members are final, it goes through place.
func (ch *changer) plan(cause protocol.Cause, initiator ring.Name) protocol.Prepare {
	p := protocol.Prepare{Cause: cause, Initiator: initiator, Base: ch.views.current.Epoch, Next: ch.views.current.Clone()}
	for id, m := range ch.views.current.Members {
		if ch.members.isGone(m) {
			p.Gone, p.Next.Away = append(p.Gone, m.Life), nil
		} else {
			p.Next.Members[id].Addr = ch.users.of(m).Addr
		}
	}
	p.Next.Remove(p.Gone...)
	p.Next.Lost = append(p.Next.Lost, ch.newLosses()...)
	if len(p.Gone) > 0 {
		p.Next.Cutoffs = append(p.Next.Cutoffs[max(0, len(p.Next.Cutoffs)-maxCutoffs):], ch.members.cutoffs...)
	}
	p.Direct = initiator == "" || ch.views.current.Overlay == ring.Chord || len(p.Gone) > 0
	return p
}

// newLosses lists the places of which no holder is left.
func (ch *changer) newLosses() (losses []ring.Loss) {
	note := func(index int, span ring.Span) {
		if holders := ch.members.goodHolders(index); !slices.ContainsFunc(holders, ch.members.isPresent) {
			losses = append(losses, ring.Loss{Span: span, Epoch: ch.views.current.Epoch, Holders: holders})
		}
	}
	if ch.views.current.Overlay == ring.Ring {
		for id := range ch.views.current.Size() {
			note(id, ch.views.current.Span(ring.ID(id)))
		}
		return losses
	}
	for _, arc := range ring.Arcs(ch.views.current.Cuts()) {
		if ch.views.current.LossAt(arc.High) == nil {
			note(ch.views.current.SpanAt(arc.High), arc)
		}
	}
	return losses
}

// place decides where a plan's records are. On Ring they follow from n. On Chord they
// stay with the holders that remain, so nothing is copied: a move restores the count.
func (ch *changer) place(p *protocol.Prepare) {
	next := p.Next
	if next.Overlay == ring.Ring {
		same := slices.EqualFunc(ch.views.current.Members, next.Members, func(a, b ring.Member) bool { return a.Life == b.Life })
		p.Refill = !same || next.Copies() != ch.views.current.Copies() || len(ch.members.lacking) > 0
		return
	}
	ids := idsByLife(next)
	assign(next, ch.views.current.Cuts(), func(at ring.Place) []ring.ID {
		if slices.ContainsFunc(p.Salvage, func(s ring.Span) bool { return s.Contains(at) }) {
			returned, _ := next.Named(p.Initiator)
			return []ring.ID{returned}
		}
		holders := staying(ch.members.goodHolders(ch.views.current.SpanAt(at)), ids)
		if holders == nil { // lost, so there is nothing to send to its new holders
			return next.Holders(next.Owner(at))
		}
		return holders
	})
}

// propose begins the change that a plan describes.
func (ch *changer) propose(c *change) {
	ch.place(&c.Prepare)
	// A primary that is new or has restarted does not know which versions have been given out.
	c.keepsVersions = c.keepsVersions && ch.views.current.Level >= protocol.SecondLevel &&
		ch.members.steady() && !c.Refill && sameShape(ch.views.current, c.Next)
	ch.begin(c)
}
