package diagram

import (
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// shortestFold is the fewest messages that are worth summing up.
const shortestFold = 6

// The notes that belong to a run of stores have these words.
const (
	keepNote       = "keep "
	retransmitNote = "retransmit "
	ackNote        = " acknowledges "
)

// inRun reports whether an event can be part of a run of stores. A refusal
// cannot, for it is what the reader is looking for.
func inRun(e trace.Event) bool {
	if e.Dir == trace.Note {
		return strings.HasPrefix(e.Text, keepNote) || strings.HasPrefix(e.Text, retransmitNote) || e.Quiet && strings.Contains(e.Text, ackNote)
	}
	return e.Reply != trace.Failure && (e.Kind == protocol.KindStore.String() || e.Kind == protocol.KindCopy.String())
}

// fold replaces each run of stores by its summary.
func fold(steps []*step) []*step {
	var out []*step
	folded := map[*step]bool{}
	for len(steps) > 0 {
		end := slices.IndexFunc(steps, func(s *step) bool { return !inRun(s.event) })
		if end < 0 {
			end = len(steps)
		}
		run := steps[:max(end, 1)]
		steps = steps[len(run):]
		t := tallyOf(run)
		if t.stores+t.copies < shortestFold {
			out = append(out, run...)
			continue
		}
		for _, s := range run {
			folded[s] = true
		}
		out = append(out, t.summary()...)
	}
	return slices.DeleteFunc(out, func(s *step) bool { return folded[s.message] })
}

// tally sums up a run.
type tally struct {
	// groups has one step for each kind and pair of nodes, in order of first use.
	groups  []*step
	records map[*step]int

	stores, copies, copied, retransmissions int
}

func tallyOf(run []*step) tally {
	type key struct {
		kind     string
		from, to *lane
		lost     bool
	}
	var t tally
	if len(run) < shortestFold {
		return t
	}
	t.records = map[*step]int{}
	byKey := map[key]*step{}
	for _, s := range run {
		e := s.event
		switch {
		case s.kind == stepArrival || e.Quiet:
			continue
		case s.kind == stepNote && strings.HasPrefix(e.Text, retransmitNote):
			t.retransmissions++
			continue
		case e.Kind == protocol.KindStore.String():
			t.stores++
		case e.Kind == protocol.KindCopy.String():
			t.copies, t.copied = t.copies+1, t.copied+e.Records()
		}
		k := key{e.Kind, s.from, s.to, s.lost}
		if byKey[k] == nil {
			byKey[k] = &step{kind: s.kind, event: trace.Event{Kind: e.Kind}, from: s.from, to: s.to, lost: s.lost}
			t.groups = append(t.groups, byKey[k])
		}
		byKey[k].times++
		t.records[byKey[k]] += e.Records()
	}
	return t
}

// summary draws the stores as arrows. The copies to backups that go with them
// would hide the way round the ring, so they are only counted.
func (t tally) summary() []*step {
	var arrows, notes []*step
	for _, g := range t.groups {
		count := text.Count(t.records[g], "record")
		switch {
		case g.kind == stepNote:
			g.event.Text, notes = keepNote+count, append(notes, g)
		case t.stores > 0 && g.event.Kind == protocol.KindCopy.String() && !g.lost:
		default:
			// How records fall into batches is chance, so batches are not counted.
			arrows = append(arrows, g)
			if t.records[g] != g.times {
				g.event.Text, g.times = count, 1
			}
		}
	}
	slices.SortStableFunc(notes, func(a, b *step) int { return compareLanes(a.from, b.from) })
	caption := "a run of copies"
	if t.stores > 0 {
		caption = "a run of stores"
	}
	if t.stores > 0 && t.copies > 0 {
		caption += ", with " + text.Count(t.copied, "record") + " copied to backups"
	}
	if t.retransmissions > 0 {
		caption += "; " + text.Count(t.retransmissions, "retransmission")
	}
	return slices.Concat([]*step{{kind: stepFold, event: trace.Event{Text: caption}}}, arrows, notes, []*step{{kind: stepFoldEnd}})
}
