package registry

import (
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// plan proposes the current view without its dead, and with each member at the
// address that it has now. Every change but the end of a move starts from it, so a
// join or a leave also repairs. Once its members are final, it goes through place.
func (r *Registry) plan(cause protocol.Cause, initiator ring.Name) protocol.Prepare {
	p := protocol.Prepare{Cause: cause, Initiator: initiator, Base: r.view.Epoch, Next: r.view.Clone()}
	for id, m := range r.view.Members {
		if r.isGone(m) {
			p.Gone, p.Next.Away = append(p.Gone, m.Life), nil
		} else {
			p.Next.Members[id].Addr = r.users.of(m).Addr
		}
	}
	p.Next.Remove(p.Gone...)
	p.Next.Lost = append(p.Next.Lost, r.newLosses()...)
	p.Direct = initiator == "" || r.view.Overlay == ring.Chord || len(p.Gone) > 0
	return p
}

// keepers are the holders of a span that have all that was acknowledged, dead or alive.
func (r *Registry) keepers(span int) (members []ring.Member) {
	for _, id := range r.view.Placement(span).Holders {
		if !slices.Contains(r.repair.lacking, protocol.Holding{Holder: id, Owner: ring.ID(span)}) {
			members = append(members, r.view.Members[id])
		}
	}
	return members
}

// newLosses lists the places of which no holder is left.
func (r *Registry) newLosses() (losses []ring.Loss) {
	note := func(index int, span ring.Span) {
		if holders := r.keepers(index); !slices.ContainsFunc(holders, r.isPresent) {
			losses = append(losses, ring.Loss{Span: span, Epoch: r.view.Epoch, Holders: holders})
		}
	}
	if r.view.Overlay == ring.Ring {
		for id := range r.view.Size() {
			note(id, r.view.Span(ring.ID(id)))
		}
		return losses
	}
	for _, arc := range ring.Arcs(r.view.Cuts()) {
		if r.view.LossAt(arc.High) == nil {
			note(r.view.SpanAt(arc.High), arc)
		}
	}
	return losses
}

// place decides where a plan's records are. On Ring they follow from n. On Chord they
// stay with the holders that remain, so nothing is copied: a move restores the count.
func (r *Registry) place(p *protocol.Prepare) {
	next := p.Next
	if next.Overlay == ring.Ring {
		same := slices.EqualFunc(r.view.Members, next.Members, func(a, b ring.Member) bool { return a.Life == b.Life })
		p.Refill = !same || next.Copies() != r.view.Copies() || len(r.repair.lacking) > 0
		return
	}
	ids := idsByLife(next)
	assign(next, r.view.Cuts(), func(at ring.Place) []ring.ID {
		if slices.ContainsFunc(p.Salvage, func(s ring.Span) bool { return s.Contains(at) }) {
			returned, _ := next.Named(p.Initiator)
			return []ring.ID{returned}
		}
		holders := staying(r.keepers(r.view.SpanAt(at)), ids)
		if holders == nil { // lost, so there is nothing to send to its new holders
			return next.Holders(next.Owner(at))
		}
		return holders
	})
}

// propose begins the change that a plan describes.
func (r *Registry) propose(c *change) {
	r.place(&c.Prepare)
	r.begin(c)
}

// level is the highest that the server and all of a view's members have.
func (r *Registry) level(v *ring.View) ring.Level {
	level := protocol.LatestLevel
	for _, m := range v.Members {
		u := r.users.of(m)
		if u == nil {
			return v.Level
		}
		level = min(level, u.level)
	}
	return max(level, v.Level)
}
