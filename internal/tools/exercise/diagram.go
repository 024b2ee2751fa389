package exercise

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/text"
)

// event is a message between two hosts, or a line typed at one.
type event struct {
	from, to *host
	label    string
}

// expectedLabel starts the label of a message that did not come. Its arrow is dotted.
const expectedLabel = "EXPECTED: "

// diagram draws the last events for a terminal, with a lane for each host and time running down.
func (t *trial) diagram() []string {
	const rows, laneWidth = 14, 9
	events := t.history[max(0, len(t.history)-rows):]
	lanes := slices.DeleteFunc(slices.Clone(t.hosts), func(h *host) bool {
		return h != t.learner && !slices.ContainsFunc(events, func(e event) bool { return e.from == h || e.to == h })
	})
	names, idle := "", ""
	for _, h := range lanes {
		name := text.Clip(h.Name, laneWidth-2)
		if h == t.learner {
			name = "YOU"
		}
		names += fmt.Sprintf("%-*s", laneWidth, name)
		idle += fmt.Sprintf("%-*s", laneWidth, "|")
	}
	idle = strings.TrimRight(idle, " ")
	lines := []string{strings.TrimRight(names, " ")}
	if earlier := len(t.history) - len(events); earlier > 0 {
		lines = append(lines, strings.ReplaceAll(idle, "|", ":")+"  "+text.Count(earlier, "earlier step"))
	}
	for _, e := range events {
		row := []byte(idle)
		from, to := laneWidth*slices.Index(lanes, e.from), laneWidth*slices.Index(lanes, e.to)
		stroke := byte('-')
		if strings.HasPrefix(e.label, expectedLabel) {
			stroke = '.'
		}
		for x := min(from, to) + 1; x < max(from, to); x++ {
			row[x] = stroke
		}
		switch {
		case from < to:
			row[to-1] = '>'
		case from > to:
			row[to+1] = '<'
		default:
			row[to] = '*'
		}
		lines = append(lines, string(row)+"  "+text.Clip(strings.TrimSpace(e.label), 70))
	}
	return lines
}
