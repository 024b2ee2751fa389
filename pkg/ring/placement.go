package ring

import (
	"errors"
	"slices"
	"sort"
)

// Placement is a span and the members that hold its records. The first is its
// primary, which serves it: the span's owner, if that holds it.
type Placement struct {
	_       struct{} `cbor:",toarray"`
	Span    Span
	Holders []ID
}

// MaxSpans leaves room for several spans a member in the largest view.
const MaxSpans = 1 << 15

// SpanCount is the number of spans, which together hold every place once.
func (v *View) SpanCount() int {
	if len(v.Spans) > 0 {
		return len(v.Spans)
	}
	return v.Size()
}

// Placement returns the span with this index. Do not change its holders.
func (v *View) Placement(index int) Placement {
	if len(v.Spans) > 0 {
		return v.Spans[index]
	}
	return Placement{Span: v.Span(ID(index)), Holders: v.Holders(ID(index))}
}

// Placements lists every span, in the order of their indexes.
func (v *View) Placements() []Placement {
	all := make([]Placement, v.SpanCount())
	for i := range all {
		all[i] = v.Placement(i)
	}
	return all
}

// SpanAt returns the index of the span in which a place lies.
func (v *View) SpanAt(p Place) int {
	if len(v.Spans) == 0 {
		return int(v.Owner(p))
	}
	start := v.Spans[0].Span.Low + 1
	return sort.Search(len(v.Spans)-1, func(i int) bool { return v.Spans[i].Span.High-start >= p-start })
}

// Primary returns the member that serves a place. It is the place's Owner, except
// while the owner is still being sent the records. An owner forwards to the primary.
func (v *View) Primary(p Place) ID {
	if len(v.Spans) == 0 {
		return v.Owner(p)
	}
	return v.Spans[v.SpanAt(p)].Holders[0]
}

// Arcs cuts Chord's circle after each of these places. The first arc ends at the lowest.
func Arcs(cuts []Place) []Span {
	cuts = slices.Compact(slices.Sorted(slices.Values(cuts)))
	arcs := make([]Span, len(cuts))
	for i, high := range cuts {
		arcs[i] = Span{Low: cuts[(i+len(cuts)-1)%len(cuts)], High: high}
	}
	return arcs
}

// Cuts lists the places at which the view's spans and losses end, on Chord.
func (v *View) Cuts() []Place {
	var cuts []Place
	for _, m := range v.Members {
		cuts = append(cuts, m.Point)
	}
	for _, s := range v.Spans {
		cuts = append(cuts, s.Span.High)
	}
	for _, loss := range v.Lost {
		cuts = append(cuts, loss.Span.Low, loss.Span.High)
	}
	return cuts
}

// validateSpans makes sure that the spans go around the circle once, from the
// last member's point.
func (v *View) validateSpans() error {
	if len(v.Spans) == 0 {
		return nil
	}
	origin := v.Members[v.Size()-1].Point
	ok, low := v.Overlay == Chord && len(v.Spans) <= MaxSpans, origin
	for i, s := range v.Spans {
		ok = ok && s.Span == Span{Low: low, High: s.Span.High} && (i == 0 || s.Span.High-origin-1 > low-origin-1) && len(s.Holders) > 0
		for k, id := range s.Holders {
			ok = ok && id >= 0 && int(id) < v.Size() && !slices.Contains(s.Holders[:k], id)
		}
		low = s.Span.High
	}
	if !ok || low != origin {
		return errors.New("the view's spans do not cover the circle, or have no holders")
	}
	return nil
}
