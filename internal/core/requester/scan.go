package requester

import (
	"container/heap"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Scan merges the members' pages of a table into one list, in order of position. All
// that it has given out lies before its Position, and nothing else does. So it can go on
// from there in any other view, or in another client, and still show each record once.
// It sends nothing: its caller fetches the page that it wants. The view must be of
// protocol.SecondLevel.
type Scan struct {
	overlay ring.Overlay
	sources sources
}

// source is a member that may have more records.
type source struct {
	id ring.ID
	// entries are the rest of its latest page, and next is where its next page starts.
	entries protocol.Entries
	next    memtable.Position
	// head is the position of the first of entries, or next if there are none.
	head memtable.Position
}

// sources is a heap by head. Of two with the same head, one that needs a page comes first,
// so that the records of one position come out with no fetch between them.
type sources []*source

func (ss sources) Len() int      { return len(ss) }
func (ss sources) Swap(i, j int) { ss[i], ss[j] = ss[j], ss[i] }

func (ss sources) Less(i, j int) bool {
	return ss[i].head < ss[j].head || ss[i].head == ss[j].head && len(ss[i].entries) < len(ss[j].entries)
}

func (ss *sources) Push(s any) { *ss = append(*ss, s.(*source)) }

func (ss *sources) Pop() any {
	last := (*ss)[len(*ss)-1]
	*ss = (*ss)[:len(*ss)-1]
	return last
}

// NewScan starts at a position. Unless only is empty, it reads what that member serves and no more.
func NewScan(view *ring.View, from memtable.Position, only ring.Name) *Scan {
	s, byID := &Scan{overlay: view.Overlay}, make([]*source, view.Size())
	add := func(span ring.Span, primary ring.ID) {
		first, found := from.NextIn(view.Overlay, span)
		switch known := byID[primary]; {
		case !found || only != "" && view.Members[primary].Name != only:
		case known == nil:
			byID[primary] = &source{id: primary, head: first}
			s.sources = append(s.sources, byID[primary])
		default:
			known.head = min(known.head, first)
		}
	}
	for _, p := range view.Spans {
		add(p.Span, p.Holders[0])
	}
	for id := ring.ID(0); len(view.Spans) == 0 && int(id) < view.Size(); id++ {
		add(view.Span(id), id)
	}
	heap.Init(&s.sources)
	return s
}

// Done reports whether every record has been given out. Then no other method may be called.
func (s *Scan) Done() bool { return len(s.sources) == 0 }

// Position is where the scan goes on.
func (s *Scan) Position() memtable.Position { return s.sources[0].head }

// Member is the one that has the next record, or whose page from Position on is needed.
func (s *Scan) Member() ring.ID { return s.sources[0].id }

// NeedsPage reports whether the next call must be Take, and not Next.
func (s *Scan) NeedsPage() bool { return len(s.sources[0].entries) == 0 }

// Take is given the page that was needed. It keeps the entries.
func (s *Scan) Take(page protocol.Page) {
	s.sources[0].entries, s.sources[0].next = page.Entries, memtable.Position(page.Next)
	s.reorder()
}

// Next gives out the next record.
func (s *Scan) Next() protocol.Entry {
	first := s.sources[0]
	e, size := first.entries.First()
	first.entries = first.entries[size:]
	s.reorder()
	return e
}

// reorder follows a change of the first source.
func (s *Scan) reorder() {
	first := s.sources[0]
	switch e, size := first.entries.First(); {
	case size > 0:
		first.head = memtable.KeyOf(s.overlay, e.Table, e.Key).Position(s.overlay)
	case first.next != 0:
		first.head, first.entries = first.next, nil
	default:
		heap.Pop(&s.sources)
		return
	}
	heap.Fix(&s.sources, 0)
}
