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
	// The circle is dealt out in so many segments. Each may become one of the view's spans.
	segmentsPerMember, maxSegments = 8, 4096
	// neighbours bounds the search for a member with room.
	neighbours = 32
)

// capacity knows, by id, the part of all places that each member holds, and its bound:
// what it holds before the move or after it, whichever is more.
type capacity struct {
	view         *ring.View
	zones        []zone
	holds, bound []float64
}

func capacityOf(v *ring.View, zones []zone, before, after map[ring.Life]float64) *capacity {
	c := &capacity{view: v, zones: zones}
	for _, m := range v.Members {
		c.holds, c.bound = append(c.holds, before[m.Life]), append(c.bound, max(before[m.Life], after[m.Life]))
	}
	return c
}

// segments cuts an arc into equal parts, none wider than a segment of the circle.
func (c *capacity) segments(arc ring.Span) []ring.Span {
	segments := make([]ring.Span, int(math.Ceil(arc.Share()*float64(min(segmentsPerMember*c.view.Size(), maxSegments)))))
	width := (arc.High - arc.Low - 1) / ring.Place(len(segments))
	for i := range segments {
		segments[i] = ring.Span{Low: arc.Low + ring.Place(i)*width, High: arc.Low + ring.Place(i+1)*width}
	}
	segments[len(segments)-1].High = arc.High
	return segments
}

// topUp adds holders to a segment until it has as many as are wanted. A zone without a copy
// goes first, then having room, and then being wanted.
func (c *capacity) topUp(segment ring.Span, have, want []ring.ID) []ring.ID {
	if len(have) >= len(want) {
		return have
	}
	candidates, owner := slices.Clone(want), c.view.Owner(segment.High)
	for k := range min(neighbours, c.view.Size()) {
		candidates = append(candidates, c.view.Step(owner, k))
	}
	have = slices.Clone(have)
	// All who have room are equally full, and of equals the first candidate is taken.
	fullness := func(id ring.ID) float64 { return max(1, (c.holds[id]+segment.Share())/c.bound[id]) }
	zoneClash := func(id ring.ID) int {
		if zoneHasCopy(c.zones, have, id) {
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
		c.holds[best] += segment.Share()
	}
	return have
}
