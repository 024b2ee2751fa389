package registry

import (
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// How far one move goes towards its goal, as pure functions of views.

// headroom bounds what a member holds during a move. It multiplies what the member holds
// before the move or after it, whichever is more. Until the switch the member has its old
// records and its new ones, and its process has a tenth more as garbage.
const headroom = 1.1

// nextStep is the goal, if every member has the headroom for it. Otherwise missing copies
// are made first, and alone. Then every arc changes hands by the same part, so that what
// a member holds goes straight from what it was to what it will be.
func nextStep(view, goal *ring.View, zonesOf zoning) *ring.View {
	before, after := held(view), held(goal)
	part := affordable(feedsBetween(view, goal), before, after)
	if part == 1 {
		return goal
	}
	step := goal.Clone()
	if goal.Size() == view.Size() {
		// Points and order change last, so a rebalance that is given up leads back to where it began.
		step.Members = slices.Clone(view.Members)
	}
	ids := idsByLife(step)
	holders := func(v *ring.View, p ring.Place) []ring.ID { return staying(holdersAt(v, p), ids) }
	arcs := ring.Arcs(append(view.Cuts(), goal.Cuts()...))
	short := slices.ContainsFunc(arcs, func(arc ring.Span) bool { return len(holders(view, arc.High)) <= goal.Copies() })
	capacity := capacityOf(step, zonesOf(step), before, after)
	var cuts []ring.Place
	given := map[ring.Place][]ring.ID{} // by the end of their arc
	give := func(end ring.Place, to []ring.ID) { cuts, given[end] = append(cuts, end), to }
	for _, arc := range arcs {
		have, want := holders(view, arc.High), holders(goal, arc.High)
		if short {
			for _, segment := range capacity.segments(arc) {
				give(segment.High, capacity.topUp(segment, have, want))
			}
		} else {
			give(arc.High, have)
			give(arc.Low+min(ring.Place(part*arc.Share()*circle)+1, arc.High-arc.Low), want)
		}
	}
	assign(step, cuts, func(end ring.Place) []ring.ID { return given[end] })
	if step.SpanCount() > ring.MaxSpans {
		// Each death shifts the goal, and every arc is cut again. Settling goes before headroom.
		return goal
	}
	return step
}

// affordable is the part of the way to a goal for which every member has headroom.
func affordable(feeds []protocol.Feed, before, after map[ring.Life]float64) float64 {
	gains := map[ring.Life]float64{}
	for _, feed := range feeds {
		gains[feed.To.Life] += feed.Span.Share()
	}
	part := 1.0
	for life, gain := range gains {
		part = min(part, (headroom*max(before[life], after[life])-before[life])/gain)
	}
	return part
}

// held gives the part of all places that each member holds, as owner or as backup.
func held(v *ring.View) map[ring.Life]float64 {
	parts := make(map[ring.Life]float64, v.Size())
	for _, p := range v.Placements() {
		for _, id := range p.Holders {
			parts[v.Members[id].Life] += p.Span.Share()
		}
	}
	return parts
}
