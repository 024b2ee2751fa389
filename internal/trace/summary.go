package trace

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/text"
)

const (
	// shownInFull is how many events of a run of writes are shown before the rest
	// are counted: as many as one write makes at its owner.
	shownInFull = 6
	// namedEnds is how many peers the sum of a run names for one kind.
	namedEnds = 3
)

// Summary makes level Steps from one node's events: the specification's messages
// and the node's decisions, with each run of records summed up in one line.
type Summary struct {
	Sink Sink
	// seen counts the events of the run, and last is the latest that was folded.
	seen              int
	last              Event
	flows             []flow
	kept, retransmits int
}

// flow is the messages of one kind that went one way.
type flow struct {
	dir               Direction
	kind              string
	ends              []string
	messages, records int
}

// The specification has none of these messages and notes, and they come with every change.
var (
	routineKinds = []string{"prepare", "survey", "seal", "commit", "get-view", "list-peers"}
	routineNotes = []string{"my first successor ", "I am the only member"}
)

func routine(e Event) bool {
	if e.Dir == Note {
		return slices.ContainsFunc(routineNotes, func(start string) bool { return strings.HasPrefix(e.Text, start) })
	}
	return e.Reply != Failure && slices.Contains(routineKinds, e.Kind)
}

// Add takes the node's next event.
func (s *Summary) Add(e Event) {
	switch {
	case e.Quiet || routine(e):
	case e.Reply == Failure || !e.Floods() || e.Kind == "query": // a query's path is the lesson
		s.Flush()
		s.Sink(e)
	case s.showsInFull(e):
		s.seen++
		s.Sink(e)
	default:
		s.fold(e)
	}
}

// showsInFull reports whether e is at the start of a run of requests. A note of
// keeping that no request led to is at the start of a run of stores instead.
func (s *Summary) showsInFull(e Event) bool {
	stores := moves(e.Kind) || s.seen == 0 && strings.HasPrefix(e.Text, keepNote)
	return !stores && !s.folding() && s.seen < shownInFull
}

func (s *Summary) fold(e Event) {
	switch s.last = e; {
	case e.Dir == Note && strings.HasPrefix(e.Text, keepNote):
		s.kept += e.Records()
		return
	case e.Dir == Note:
		s.retransmits++
		return
	}
	i := slices.IndexFunc(s.flows, func(f flow) bool { return f.dir == e.Dir && f.kind == e.Label() })
	if i < 0 {
		i, s.flows = len(s.flows), append(s.flows, flow{dir: e.Dir, kind: e.Label()})
	}
	f := &s.flows[i]
	if f.messages++; e.Reply == "" {
		f.records += e.Records()
	}
	if len(f.ends) <= namedEnds && !slices.Contains(f.ends, e.Peer) {
		f.ends = append(f.ends, e.Peer)
	}
}

func (s *Summary) folding() bool { return s.last.Dir != "" }

// InRun reports whether a run has begun, which only the next step or Flush ends.
func (s *Summary) InRun() bool { return s.seen > 0 || s.folding() }

// Flush ends the run, and shows its sum as a note.
func (s *Summary) Flush() {
	var parts []string
	stored := slices.ContainsFunc(s.flows, func(f flow) bool { return f.kind == "store" })
	for _, f := range s.flows {
		// The copies that go to backups with each store are not part of the specification.
		if !stored || f.kind != "copy" {
			parts = append(parts, f.String())
		}
	}
	if s.kept > 0 {
		parts = append(parts, keepNote+text.Count(s.kept, "record"))
	}
	if s.retransmits > 0 {
		parts = append(parts, text.Count(s.retransmits, "retransmission"))
	}
	if len(parts) > 0 {
		s.Sink(Event{Time: s.last.Time, Node: s.last.Node, Addr: s.last.Addr, Dir: Note, Text: strings.Join(parts, "; ")})
	}
	*s = Summary{Sink: s.Sink}
}

func (f flow) String() string {
	arrow, ends := "→", strings.Join(f.ends, ", ")
	if f.dir == Recv {
		arrow = "←"
	}
	if len(f.ends) > namedEnds {
		ends = strings.Join(f.ends[:namedEnds], ", ") + " and others"
	}
	line := fmt.Sprintf("%s %s ×%d %s %s", f.dir, f.kind, f.messages, arrow, ends)
	if f.records > f.messages {
		line += " (" + text.Count(f.records, "record") + ")"
	}
	return line
}
