package registry

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringdht/ringdht/pkg/ring"
)

// Who takes the missing copies while a goal is still several steps away. A member that
// is to hold them in the end may be full of records that it has yet to give up.

const (
	// The circle is dealt out in so many lots. Each may become one of the view's spans.
	lotsPerMember, mostLots = 8, 4096
	// neighbours bounds the search for a member with room.
	neighbours = 32
)

// room knows, by id, the part of all places that each member holds, and its bound:
// the more that it holds before the move or after.
type room struct {
	view         *ring.View
	zones        []zone
	holds, bound []float64
}

func roomIn(v *ring.View, zones []zone, before, after map[ring.Life]float64) *room {
	r := &room{view: v, zones: zones}
	for _, m := range v.Members {
		r.holds, r.bound = append(r.holds, before[m.Life]), append(r.bound, max(before[m.Life], after[m.Life]))
	}
	return r
}

// lots cuts an arc into equal parts, none wider than a lot of the circle.
func (r *room) lots(arc ring.Span) []ring.Span {
	lots := make([]ring.Span, int(math.Ceil(arc.Share()*float64(min(lotsPerMember*r.view.Size(), mostLots)))))
	width := (arc.High - arc.Low - 1) / ring.Place(len(lots))
	for i := range lots {
		lots[i] = ring.Span{Low: arc.Low + ring.Place(i)*width, High: arc.Low + ring.Place(i+1)*width}
	}
	lots[len(lots)-1].High = arc.High
	return lots
}

// topUp adds holders to a lot until it has as many as are wanted. A zone without a copy
// goes first, then having room, and then being wanted.
func (r *room) topUp(lot ring.Span, have, want []ring.ID) []ring.ID {
	if len(have) >= len(want) {
		return have
	}
	candidates, owner := slices.Clone(want), r.view.Owner(lot.High)
	for k := range min(neighbours, r.view.Size()) {
		candidates = append(candidates, r.view.Step(owner, k))
	}
	have = slices.Clone(have)
	// All who have room are equally full, and of equals the first candidate is taken.
	fullness := func(id ring.ID) float64 { return max(1, (r.holds[id]+lot.Share())/r.bound[id]) }
	zoneClash := func(id ring.ID) int {
		if zoneHasCopy(r.zones, have, id) {
			return 1
		}
		return 0
	}
	for len(have) < len(want) {
		candidates = slices.DeleteFunc(candidates, func(id ring.ID) bool { return slices.Contains(have, id) })
		best := slices.MinFunc(candidates, func(a, b ring.ID) int {
			return cmp.Or(cmp.Compare(zoneClash(a), zoneClash(b)), cmp.Compare(fullness(a), fullness(b)))
		})
		have = append(have, best)
		r.holds[best] += lot.Share()
	}
	return have
}
