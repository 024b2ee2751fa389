package registry

import (
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Who should hold what on Chord, as pure functions of views.

// assign gives a view its spans: the arcs between its own cuts and these, each
// with the holders that choose names for its last place.
func assign(v *ring.View, cuts []ring.Place, choose func(ring.Place) []ring.ID) {
	v.Spans = nil
	arcs, origin := ring.Arcs(append(cuts, v.Cuts()...)), v.Members[v.Size()-1].Point
	first := slices.IndexFunc(arcs, func(arc ring.Span) bool { return arc.Low == origin })
	var spans []ring.Placement
	for _, arc := range slices.Concat(arcs[first:], arcs[:first]) {
		owner, holders := v.Owner(arc.High), slices.Clone(choose(arc.High))
		slices.SortFunc(holders, func(a, b ring.ID) int { return int(v.Step(a, -int(owner)) - v.Step(b, -int(owner))) })
		if last := len(spans) - 1; last >= 0 && v.Owner(arc.Low) == owner && slices.Equal(spans[last].Holders, holders) {
			spans[last].Span.High = arc.High
		} else {
			spans = append(spans, ring.Placement{Span: arc, Holders: holders})
		}
	}
	if !slices.EqualFunc(spans, v.Placements(), samePlacement) {
		v.Spans = spans
	}
}

func samePlacement(a, b ring.Placement) bool {
	return a.Span == b.Span && slices.Equal(a.Holders, b.Holders)
}

// sameShape reports whether two views have the same members and spans.
func sameShape(a, b *ring.View) bool {
	return slices.Equal(a.Members, b.Members) && slices.EqualFunc(a.Spans, b.Spans, samePlacement)
}

// zone labels the peers that may fail together.
type zone string

// zoning gives the zone of each member of a view.
type zoning func(*ring.View) []zone

func countZones(zones []zone) int { return len(slices.Compact(slices.Sorted(slices.Values(zones)))) }

// zoneHasCopy reports whether a member's zone is that of one of the holders.
func zoneHasCopy(zones []zone, holders []ring.ID, id ring.ID) bool {
	return slices.ContainsFunc(holders, func(h ring.ID) bool { return zones[h] == zones[id] })
}

// spread gives each owner's records to the owner and its nearest successors, passing
// over those in a zone that has a copy for as long as another zone has none.
func spread(v *ring.View, zones []zone) {
	distinct := countZones(zones)
	assign(v, nil, func(p ring.Place) []ring.ID {
		owner := v.Owner(p)
		holders := []ring.ID{owner}
		for k := 1; len(holders) < min(distinct, v.Copies()+1); k++ {
			id := v.Step(owner, k)
			if !zoneHasCopy(zones, holders, id) {
				holders = append(holders, id)
			}
		}
		for k := 1; len(holders) <= v.Copies(); k++ {
			if id := v.Step(owner, k); !slices.Contains(holders, id) {
				holders = append(holders, id)
			}
		}
		return holders
	})
}

// idsByLife finds members without a search.
func idsByLife(v *ring.View) map[ring.Life]ring.ID {
	ids := make(map[ring.Life]ring.ID, v.Size())
	for id, m := range v.Members {
		ids[m.Life] = ring.ID(id)
	}
	return ids
}

// staying gives the ids of those members that have one.
func staying(members []ring.Member, ids map[ring.Life]ring.ID) (kept []ring.ID) {
	for _, m := range members {
		if id, stays := ids[m.Life]; stays {
			kept = append(kept, id)
		}
	}
	return kept
}

// holdersAt lists the members that hold a place.
func holdersAt(v *ring.View, p ring.Place) (members []ring.Member) {
	for _, id := range v.Placement(v.SpanAt(p)).Holders {
		members = append(members, v.Members[id])
	}
	return members
}

// feedsBetween lists what must be sent before the goal can replace a view.
func feedsBetween(view, goal *ring.View) (feeds []protocol.Feed) {
	for _, arc := range ring.Arcs(append(view.Cuts(), goal.Cuts()...)) {
		have := holdersAt(view, arc.High)
		for _, to := range holdersAt(goal, arc.High) {
			if !slices.ContainsFunc(have, func(m ring.Member) bool { return m.Life == to.Life }) {
				feeds = append(feeds, protocol.Feed{Span: arc, From: have[0], To: to})
			}
		}
	}
	return feeds
}

// addAt puts a member back at the point that it had, or else in the widest arc.
func addAt(v *ring.View, m ring.Member, point ring.Place) {
	after := v.Step(v.Owner(point), -1)
	if v.Members[v.Owner(point)].Point == point {
		v.Add(m)
		return
	}
	m.Point = point
	v.Members = slices.Insert(v.Members, int(after)+1, m)
}

// addWhereMissed adds a member to a goal so that the others have to learn the least. A view
// whose members are too full to make the copies that a death has cost still has a span that
// ends at the dead member's point. A newcomer there takes on just those copies.
func addWhereMissed(view, goal *ring.View, m ring.Member, zonesOf zoning) {
	const maxTries = 16
	cost := func(candidate *ring.View) (learned float64) {
		spread(candidate, zonesOf(candidate))
		for _, feed := range feedsBetween(view, candidate) {
			if feed.To.Life != m.Life {
				learned += feed.Span.Share()
			}
		}
		return learned
	}
	best := goal.Clone()
	best.Add(m)
	least, tries := cost(best), 0
	for _, p := range view.Spans {
		if tries == maxTries || len(p.Holders) > view.Copies() || view.Members[view.Owner(p.Span.High)].Point == p.Span.High {
			continue
		}
		tries++
		candidate := goal.Clone()
		addAt(candidate, m, p.Span.High)
		if learned := cost(candidate); learned < least {
			best, least = candidate, learned
		}
	}
	goal.Members = best.Members
}
