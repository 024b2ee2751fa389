package registry

import (
	"slices"

	"github.com/ringdht/ringdht/pkg/ring"
)

// How members come to hold equally much on Chord, as pure functions of views.

const (
	circle = float64(1<<32) * (1 << 32)
	// balancedEnough is the largest share, over the mean, that a rebalance leaves as it is.
	balancedEnough = 1.02
)

// loads lists how many arcs each member would hold if they were evenly spaced in this
// order, the most first.
func loads(members []ring.Member, backups int, zonesOf zoning) []int {
	v := &ring.View{Overlay: ring.Chord, Backups: backups}
	v.Seat(members)
	spread(v, zonesOf(v))
	arcs := make([]int, v.Size())
	for _, p := range v.Placements() {
		for _, id := range p.Holders {
			arcs[id]++
		}
	}
	slices.SortFunc(arcs, func(a, b int) int { return b - a })
	return arcs
}

// interleaved deals each zone's members out evenly among those of the smaller zones.
// The leader stays first.
func interleaved(members []ring.Member, zones []zone) (order []ring.Member) {
	var groups [][]ring.Member
	index := map[zone]int{}
	for id, z := range zones {
		if _, known := index[z]; !known {
			index[z], groups = len(groups), append(groups, nil)
		}
		groups[index[z]] = append(groups[index[z]], members[id])
	}
	slices.SortStableFunc(groups, func(a, b []ring.Member) int { return len(a) - len(b) })
	for _, group := range groups {
		others := len(order)
		for i, m := range group {
			order = slices.Insert(order, i+(i+1)*others/len(group), m)
		}
	}
	leader := slices.Index(order, members[0])
	return slices.Concat(order[leader:], order[:leader])
}

// balancedOrder is the ring order in which backups are spread most evenly. Of several neighbours
// in one zone, the first holds the backups that all of them could share. The order
// changes only if that relieves the fullest members, since nearly all records then move.
func balancedOrder(v *ring.View, zonesOf zoning) []ring.Member {
	best := v.Members
	for {
		next := interleaved(best, zonesOf(&ring.View{Members: best}))
		if slices.Equal(next, best) || slices.Compare(loads(next, v.Backups, zonesOf), loads(best, v.Backups, zonesOf)) >= 0 {
			return best
		}
		best = next
	}
}

// balance spaces the members evenly and in balanced order, unless they nearly are.
func balance(v *ring.View, zonesOf zoning) {
	order := balancedOrder(v, zonesOf)
	if slices.Equal(order, v.Members) && v.LargestShare() <= balancedEnough {
		return
	}
	v.Seat(order)
	base, offsets := order[0].Point, make([]float64, len(order))
	for i, m := range order {
		offsets[i] = (float64(m.Point-base) - float64(v.Members[i].Point)) / circle
	}
	// Turning the even spacing halfway makes the longest way as short as it can be.
	turn := ring.Place(int64((slices.Min(offsets) + slices.Max(offsets)) / 2 * circle))
	for i := range v.Members {
		v.Members[i].Point += base + turn
	}
}
