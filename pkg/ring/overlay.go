package ring

import (
	"fmt"
	"math/bits"
	"slices"
	"sort"
)

// Span is a set of places: what one member owns, or on Chord any arc. A view gives
// each of its spans one list of holders.
type Span struct {
	// On Ring: the positions whose remainder by N is ID.
	ID ID  `cbor:"id,omitempty"`
	N  int `cbor:"n,omitempty"`
	// On Chord: the arc after Low up to High; the whole circle if they are equal.
	Low  Place `cbor:"low,omitempty"`
	High Place `cbor:"high,omitempty"`
}

// Contains reports whether p lies in the span.
func (s Span) Contains(p Place) bool {
	if s.N > 0 {
		return ID(p%Place(s.N)) == s.ID
	}
	return p-s.Low-1 <= s.High-s.Low-1
}

// Share is the fraction of all places that lie in the span.
func (s Span) Share() float64 {
	if s.N > 0 {
		return float64((Positions-int(s.ID)+s.N-1)/s.N) / Positions
	}
	return (float64(s.High-s.Low-1) + 1) / (1 << 64)
}

func (s Span) String() string {
	if s.N > 0 {
		return fmt.Sprintf("pos mod %d = %d", s.N, s.ID)
	}
	return fmt.Sprintf("identifiers after %016x up to %016x", uint64(s.Low), uint64(s.High))
}

// Step returns the member k places to the right of id, or to the left if k < 0.
func (v *View) Step(id ID, k int) ID {
	n := v.Size()
	return ID(((int(id)+k)%n + n) % n)
}

// Copies is the number of backups that each record has: fewer than asked for
// while the ring is too small to hold them.
func (v *View) Copies() int { return min(v.Backups, v.Size()-1) }

// Holds reports whether member id is among Holders(owner).
func (v *View) Holds(id, owner ID) bool { return int(v.Step(id, -int(owner))) <= v.Copies() }

// Holders lists an owner and its next successors, who keep its records unless the
// view has Spans. Placement says who does in either case.
func (v *View) Holders(owner ID) []ID {
	holders := make([]ID, v.Copies()+1)
	for k := range holders {
		holders[k] = v.Step(owner, k)
	}
	return holders
}

// Span returns the places that a member owns.
func (v *View) Span(id ID) Span {
	if v.Overlay == Ring {
		return Span{ID: id, N: v.Size()}
	}
	return Span{Low: v.Members[v.Step(id, -1)].Point, High: v.Members[id].Point}
}

// LargestShare is the most that one member owns, as a multiple of the mean.
func (v *View) LargestShare() (largest float64) {
	for id := range ID(v.Size()) {
		largest = max(largest, v.Span(id).Share()*float64(v.Size()))
	}
	return largest
}

// Owner returns the member that owns a place.
func (v *View) Owner(p Place) ID {
	n := v.Size()
	if v.Overlay == Ring {
		return ID(p % Place(n))
	}
	// Measured from the leader's point, the members' points ascend.
	base := v.Members[0].Point
	return ID(sort.Search(n, func(i int) bool { return v.Members[i].Point-base >= p-base }) % n)
}

// Finger is one row of a Chord routing table.
type Finger struct {
	Start     Place
	Successor ID
}

// Fingers returns a member's 64 fingers, or nil on Ring.
func (v *View) Fingers(id ID) []Finger {
	if v.Overlay == Ring {
		return nil
	}
	fingers := make([]Finger, 64)
	for k := range fingers {
		start := v.Members[id].Point + 1<<k
		fingers[k] = Finger{Start: start, Successor: v.Owner(start)}
	}
	return fingers
}

// NextHop returns the member to which id passes a message for a place that it
// does not own. On Chord that is one of its two successors if the place is
// theirs, and otherwise the closest finger that does not pass the place.
func (v *View) NextHop(id ID, p Place) ID {
	if v.Overlay == Ring {
		return v.Step(id, 1)
	}
	self := v.Members[id].Point
	for k := 1; k <= 2; k++ {
		if next := v.Step(id, k); p-self <= v.Members[next].Point-self {
			return next
		}
	}
	for k := bits.Len64(uint64(p-self)) - 1; k >= 0; k-- {
		finger := v.Owner(self + 1<<k)
		if finger != id && v.Members[finger].Point-self <= p-self {
			return finger
		}
	}
	return v.Step(id, 1)
}

// Seat makes members the view's members, evenly spaced on Chord.
func (v *View) Seat(members []Member) {
	v.Members = slices.Clone(members)
	for i := range v.Members {
		v.Members[i].Point = 0
		if v.Overlay == Chord {
			point, _ := bits.Div64(uint64(i), 0, uint64(len(members)))
			v.Members[i].Point = Place(point)
		}
	}
}

// Add puts a member between the last peer and the leader on Ring, and in the
// middle of the widest arc on Chord. The leader stays leader.
func (v *View) Add(m Member) {
	if v.Overlay == Ring || v.Size() == 0 {
		v.Members = append(v.Members, m)
		return
	}
	var after int
	var widest Place // one less than the width, so that the whole circle fits
	for i, left := range v.Members {
		if width := v.Members[v.Step(ID(i), 1)].Point - left.Point - 1; width >= widest {
			after, widest = i, width
		}
	}
	m.Point = v.Members[after].Point + widest/2 + 1
	v.Members = slices.Insert(v.Members, after+1, m)
}

// Lead rotates the members so that id becomes the leader.
func (v *View) Lead(id ID) {
	v.Members = slices.Concat(v.Members[id:], v.Members[:id])
}

// Remove drops the members with these lives. If the leader is one of them, its
// first remaining successor leads.
func (v *View) Remove(lives ...Life) {
	v.Members = slices.DeleteFunc(v.Members, func(m Member) bool { return slices.Contains(lives, m.Life) })
}
