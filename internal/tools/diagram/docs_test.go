package diagram

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/sim/scenario"
	"github.com/ringdht/ringdht/internal/trace"
)

var update = flag.Bool("update", false, "rewrite docs/diagrams and the transcripts in testdata")

const docs = "../../../docs"

// lessonOptions are those of the lessons that are not drawn with the defaults.
var lessonOptions = map[string]Options{
	"store": {Kinds: []string{"store", "copy"}, All: true, Unfold: true},
	"put":   {Kinds: []string{"get-view", "write", "replicate", "replicated", NoteKind}},
}

// action plays a scenario, and returns the trace from its first show to its second.
func action(t *testing.T, s *scenario.Scenario) (events []trace.Event) {
	shows := 0
	_, err := scenario.NewPlayer(scenario.Options{
		Step: func(step scenario.Step) {
			if strings.HasPrefix(step.Command, "show ") {
				shows++
			}
		},
		Sink: func(e trace.Event) {
			if shows == 1 {
				events = append(events, e)
			}
		},
	}).Play(s)
	require.NoError(t, err)
	return events
}

// showCallsTo lets one of each node's unanswered calls to the dead stand for them all.
func showCallsTo(dead string, events []trace.Event) {
	shown := map[string]bool{}
	for i, e := range events {
		if e.Dir == trace.Send && e.Peer == dead && !shown[e.Node] {
			events[i].Quiet, events[i].Text, shown[e.Node] = false, "", true
		}
	}
}

// background is what goes on all the time. Left in, its timing would sway the
// order of events that do not depend on each other.
func background(e trace.Event) bool {
	return e.Quiet && (e.Kind == "ping" || e.Kind == "hello" || e.Kind == "probe" || e.Dir == trace.Note)
}

// viaFile takes events the way that dhtctl diagram gets them.
func viaFile(t *testing.T, name string, events []trace.Event) File {
	file, err := Read(name, bytes.NewReader(jsonLines(t, events)))
	require.NoError(t, err)
	return file
}

func TestDocsAreFresh(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(docs, "messages.md"))
	require.NoError(t, err)
	shown := regexp.MustCompile(`\(diagrams/(.*)\.svg\)`).FindAllStringSubmatch(string(page), -1)
	for _, link := range shown {
		name := link[1]
		t.Run(name, func(t *testing.T) {
			lesson, err := scenario.Lesson(name)
			require.NoError(t, err)
			events, options := action(t, lesson), lessonOptions[name]
			if options.Title = lesson.Title(); name == "crash" {
				showCallsTo("carol", events)
			}
			d := build(t, options, viaFile(t, name, slices.DeleteFunc(events, background)))
			golden(t, filepath.Join("testdata", name+".txt"), d.Text())
			golden(t, filepath.Join(docs, "diagrams", name+".svg"), d.SVG())
		})
	}
	drawn, err := filepath.Glob(filepath.Join(docs, "diagrams", "*"))
	require.NoError(t, err)
	assert.Len(t, drawn, len(shown), "docs/diagrams holds a file that messages.md does not show")
}

func golden(t *testing.T, path string, fresh []byte) {
	if *update {
		require.NoError(t, os.WriteFile(path, fresh, 0o644))
	}
	const remedy = "%s is stale; run: go test ./internal/tools/diagram -update"
	kept, err := os.ReadFile(path)
	require.NoError(t, err, remedy, path)
	if filepath.Ext(path) == ".svg" {
		assert.True(t, bytes.Equal(kept, fresh), remedy, path)
		return
	}
	assert.Equal(t, string(kept), string(fresh), remedy, path)
}
