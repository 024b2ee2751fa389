package trace_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/ring"
)

// steps is one node's lines at level Steps.
func steps(events []trace.Event, node string) (lines []string) {
	s := trace.Summary{Sink: func(e trace.Event) { lines = append(lines, e.String()) }}
	for _, e := range events {
		if e.Node == node {
			s.Add(e)
		}
	}
	s.Flush()
	return lines
}

func TestStepsFitAScreenAndKeepEverySpecifiedMessage(t *testing.T) {
	specified := []string{"setup-dht", "set-id", "dht-complete", "join-dht", "leave-dht", "teardown", "reset-id", "reset-left", "reset-right", "rebuild-dht", "dht-rebuilt"}
	var events []trace.Event
	w := sim.New(sim.Config{Level: trace.Text, Sink: func(e trace.Event) { events = append(events, e) }})
	require.NoError(t, w.AddRegistered(3))
	for _, change := range []func() error{
		func() error {
			return w.Peers[0].Setup(sim.Shape{N: 3, Overlay: ring.Ring, Backups: 2, Rows: sim.Rows(241)})
		},
		func() error { require.NoError(t, w.AddRegistered(1)); return w.Peers[3].Join() },
		w.Peers[1].Leave,
	} {
		events = nil
		require.NoError(t, change())
		for _, h := range w.Peers {
			lines := steps(events, string(h.Name))
			assert.LessOrEqual(t, len(lines), 24, lines)
			assert.NotRegexp(t, "successor|backups|epoch|commit|retired", lines)
			for _, e := range events {
				if e.Node == string(h.Name) && slices.Contains(specified, e.Kind) {
					assert.Contains(t, lines, e.String())
				}
			}
		}
	}
	assert.NotContains(t, fmt.Sprint(events), "id 3 of 3")
}

func TestStepsSumUpARun(t *testing.T) {
	store := trace.Event{Node: "a", Dir: trace.Send, Kind: "store", Peer: "b", Text: `"k" for id 1`}
	write := trace.Event{Node: "a", Dir: trace.Recv, Kind: "write", Peer: "c", Text: "5 records"}
	refusal := trace.Event{Node: "a", Dir: trace.Recv, Kind: "store", Reply: trace.Failure, Peer: "b"}
	keep := trace.Event{Node: "a", Dir: trace.Note, Text: "keep 3 records: which is me"}
	backup := trace.Event{Node: "a", Dir: trace.Send, Kind: "copy", Peer: "b", Text: "3 records for id 0"}
	assert.Equal(t, []string{"[a] send store ×2 → b; keep 3 records", refusal.String(), "[a] send store ×1 → b"},
		steps([]trace.Event{keep, store, backup, store, refusal, store}, "a"))
	assert.Equal(t, append(slices.Repeat([]string{write.String()}, 6), "[a] recv write ×94 ← c (470 records)"),
		steps(slices.Repeat([]trace.Event{write}, 100), "a"))
}
