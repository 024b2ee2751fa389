package peer

import (
	"iter"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// share is the peer's place in one view: the spans of which it holds a copy.
type share struct {
	view   *ring.View
	id     ring.ID
	copies []*replica
	// caches are the view's tables whose records may be evicted.
	caches []ring.TableID
}

// replica is one holder's copy of one span. Holders start an epoch with equal
// copies and apply the primary's batches in order, so seq identifies a state.
type replica struct {
	ring.Placement
	// index is the span's in the view.
	index ring.ID
	seq   uint64
	// tail is the last batches, up to seq, which some holder may lack.
	tail []*transport.Buffer
	// out is nil unless the peer is the span's primary, and serves.
	out *primaryLog
}

// safe is the last batch that every holder is known to have.
func (r *replica) safe() uint64 { return r.seq - uint64(len(r.tail)) }

// add notes the next batch, and holds its entries.
func (r *replica) add(entries *transport.Buffer) { r.seq, r.tail = r.seq+1, append(r.tail, entries) }

// trim forgets the batches that have become safe, and returns their size.
func (r *replica) trim(safe uint64) (size int) {
	if safe <= r.safe() {
		return 0
	}
	count := int(min(safe, r.seq) - r.safe())
	for _, entries := range r.tail[:count] {
		size += len(entries.Bytes)
		entries.Release()
	}
	r.tail = slices.Delete(r.tail, 0, count)
	return size
}

// after yields the batches of the tail that follow seq. They are valid until it is trimmed.
func (r *replica) after(seq uint64) iter.Seq2[uint64, protocol.Entries] {
	return func(yield func(uint64, protocol.Entries) bool) {
		for i, entries := range r.tail {
			if n := r.safe() + uint64(i) + 1; n > seq && !yield(n, entries.Bytes) {
				return
			}
		}
	}
}

// shareOf returns nil if the peer is not in the view.
func shareOf(view *ring.View, life ring.Life) *share {
	id, ok := view.Find(life)
	if !ok {
		return nil
	}
	share := &share{view: view, id: id, caches: cachesOf(view)}
	for k := 0; len(view.Spans) == 0 && k <= view.Copies(); k++ {
		owner := view.Step(id, -k)
		share.copies = append(share.copies, &replica{Placement: view.Placement(int(owner)), index: owner})
	}
	for index, p := range view.Spans {
		if slices.Contains(p.Holders, id) {
			share.copies = append(share.copies, &replica{Placement: p, index: ring.ID(index)})
		}
	}
	return share
}

func (s *share) ref() protocol.Ref {
	if s == nil {
		return protocol.Ref{}
	}
	return protocol.RefOf(s.view)
}

// neighbour returns the member k places to the right, or to the left if k < 0.
func (s *share) neighbour(k int) ring.Member { return s.view.Members[s.view.Step(s.id, k)] }

func (s *share) primaryOf(r *replica) ring.Member { return s.view.Members[r.Holders[0]] }

func (s *share) leads(r *replica) bool { return r.Holders[0] == s.id }

// all lists the copies, of which a nil share has none.
func (s *share) all() []*replica {
	if s == nil {
		return nil
	}
	return s.copies
}

// copyOf returns our copy of the span with this index, or nil.
func (s *share) copyOf(index ring.ID) *replica {
	for _, r := range s.all() {
		if r.index == index {
			return r
		}
	}
	return nil
}

// copyAt returns our copy of the span in which a place lies, or nil.
func (s *share) copyAt(place ring.Place) *replica {
	for _, r := range s.all() {
		if r.Span.Contains(place) {
			return r
		}
	}
	return nil
}

// serves reports whether the peer is a place's primary, and backsUp whether it is another holder.
func (s *share) serves(place ring.Place) bool {
	r := s.copyAt(place)
	return r != nil && s.leads(r)
}

func (s *share) backsUp(place ring.Place) bool {
	r := s.copyAt(place)
	return r != nil && !s.leads(r)
}

func (s *share) held() (all spans) {
	for _, r := range s.all() {
		all = append(all, r.Span)
	}
	return all
}

func (s *share) served() (all spans) {
	for _, r := range s.all() {
		if s.leads(r) {
			all = append(all, r.Span)
		}
	}
	return all
}

// spans is a set of places.
type spans []ring.Span

func (ss spans) contains(place ring.Place) bool {
	return slices.ContainsFunc(ss, func(s ring.Span) bool { return s.Contains(place) })
}

// cover reports whether all of an arc lies in the set.
func (ss spans) cover(arc ring.Span) bool {
	// A gap would end at the arc's end, or where one of the set starts.
	gap := func(last ring.Place) bool { return arc.Contains(last) && !ss.contains(last) }
	return !gap(arc.High) && !slices.ContainsFunc(ss, func(s ring.Span) bool { return gap(s.Low) })
}

// touch reports whether any of an arc lies in the set.
func (ss spans) touch(arc ring.Span) bool {
	return slices.ContainsFunc(ss, func(s ring.Span) bool { return s.Contains(arc.High) || arc.Contains(s.High) })
}

// bound reports whether a span of the set starts at a place, or ends just before it.
func (ss spans) bound(first ring.Place) bool {
	return slices.ContainsFunc(ss, func(s ring.Span) bool { return s.Low+1 == first || s.High+1 == first })
}

func spansOf(losses []ring.Loss) (all spans) {
	for _, loss := range losses {
		all = append(all, loss.Span)
	}
	return all
}
