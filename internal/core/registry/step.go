package registry

import (
	"slices"

	"github.com/ringdht/ringdht/pkg/ring"
)

// How far one move goes towards its goal, as pure functions of views.

// headroom bounds what a member holds during a move, as a multiple of the more that
// it holds before or after. Until the switch it has its old records and its new ones,
// and its process has a tenth more as garbage.
const headroom = 1.1

// approach makes a goal with the view's members the next step towards itself. Missing
// copies are made first, and alone. Then every arc changes hands by the same part, so
// that what a member holds goes straight from what it was to what it will be.
func approach(view, goal *ring.View, zones []zone) {
	short := slices.ContainsFunc(view.Placements(), func(p ring.Placement) bool { return len(p.Holders) <= goal.Copies() })
	part, ids := affordable(view, goal), idsByLife(goal)
	var cuts []ring.Place
	holders := map[ring.Place][]ring.ID{} // by the end of their arc
	give := func(end ring.Place, to []ring.ID) { cuts, holders[end] = append(cuts, end), to }
	for _, arc := range ring.Arcs(append(view.Cuts(), goal.Cuts()...)) {
		var have []ring.ID
		for _, m := range holdersAt(view, arc.High) {
			have = append(have, ids[m.Life])
		}
		want := goal.Placement(goal.SpanAt(arc.High)).Holders
		switch width := part * arc.Share() * circle; {
		case short:
			give(arc.High, toppedUp(have, want, zones))
		case part == 1 || width < 1 || len(have) > len(want):
			give(arc.High, want)
		default:
			give(arc.High, have)
			give(arc.Low+min(ring.Place(width), arc.High-arc.Low), want)
		}
	}
	assign(goal, cuts, func(end ring.Place) []ring.ID { return holders[end] })
}

// toppedUp adds wanted holders until there are as many, those of other zones first.
func toppedUp(have, want []ring.ID, zones []zone) []ring.ID {
	sameZone := func(a, b ring.ID) bool { return zones[a] == zones[b] }
	sameMember := func(a, b ring.ID) bool { return a == b }
	for _, clash := range []func(a, b ring.ID) bool{sameZone, sameMember} {
		for _, id := range want {
			if len(have) < len(want) && !slices.ContainsFunc(have, func(h ring.ID) bool { return clash(h, id) }) {
				have = append(have, id)
			}
		}
	}
	return have
}

// affordable is the part of the way to a goal for which every member has headroom.
func affordable(view, goal *ring.View) float64 {
	gains := map[ring.Life]float64{}
	for _, feed := range feedsBetween(view, goal) {
		gains[feed.To.Life] += feed.Span.Share()
	}
	before, after, part := held(view), held(goal), 1.0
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
