//go:build system

package web

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/web/browsertest"
	"github.com/ringdht/ringdht/pkg/ring"
)

// story is the requests of some changes in order, with those of one kind in a row counted
// together, and the copies, which run beside the stores, counted apart.
type story struct {
	steps  []string
	counts []int
	copies int
	// leaveStores is one sum, since those who forward them cannot tell the leaver's
	// stores from those of its left neighbour, which come the same way just before.
	leaveStores int
}

func (s *story) add(kind, from string, count int) {
	switch kind {
	case "copy":
		s.copies += count
		return
	case "", "note", "register", "query", "get-view", "scan":
		return
	case "store":
		if from = "all"; slices.Contains(s.steps, "bob leave-dht") {
			s.leaveStores, count = s.leaveStores+count, 0
		}
	}
	if step := strings.TrimPrefix(from, ":") + " " + kind; len(s.steps) == 0 || s.steps[len(s.steps)-1] != step {
		s.steps, s.counts = append(s.steps, step), append(s.counts, 0)
	}
	s.counts[len(s.counts)-1] += count
}

func storyOfFile(t *testing.T, path string) (s story) {
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	for line := range bytes.Lines(data) {
		var e trace.Event
		if json.Unmarshal(line, &e) == nil && e.Dir == trace.Send && e.Reply == "" {
			s.add(e.Kind, e.Node, 1)
		}
	}
	return s
}

func storyOfPage(t *testing.T, b *browsertest.Browser) (s story) {
	for _, row := range b.Each("#diagram [data-kind]:not(.reply)", `[e.dataset.kind, e.dataset.from, e.dataset.count].join(" ")`) {
		var kind, from string
		var count int
		_, err := fmt.Sscan(row, &kind, &from, &count)
		require.NoError(t, err)
		s.add(kind, from, count)
	}
	return s
}

func TestPageDrawsChangesAsTheTraceFileHasThem(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "trace.jsonl"))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, file.Close()) })
	var cfg up.Config
	cfg.Server.Sink, cfg.Server.Level = (&cli.TraceWriter{Terminal: io.Discard, File: file}).Show(trace.Off)
	f := start(t, cfg)
	b := browsertest.Visit(t, f.site.URL())
	for range 4 {
		_, err := f.cluster.AddFree(t.Context())
		require.NoError(t, err)
	}
	b.AwaitCount("#diagram .reply[data-kind=register]", 4)
	table, err := dataset.Check(dataset.Builtin(), dataset.Options{})
	require.NoError(t, err)

	_, err = f.cluster.Node("alice").Setup(t.Context(), peerhost.Setup{N: 3, Name: "alice", Overlay: ring.Ring, Backups: 2, Table: table})
	require.NoError(t, err)
	require.NoError(t, f.cluster.Join(t.Context(), ring.Name(f.status().Peers[3].Name)))
	require.NoError(t, f.cluster.Leave(t.Context(), "bob"))

	b.AwaitCount("#diagram .reply[data-kind=dht-rebuilt]", 2)
	want := storyOfFile(t, file.Name())
	assert.Equal(t, want, storyOfPage(t, b))
	assert.Greater(t, slices.Max(want.counts), 100, "the stores are a flood")
	assert.Len(t, b.Each("#diagram .broadcast[data-kind=commit]", "e.tagName"), 3)
	assert.NotContains(t, b.Each("#diagram [data-kind]", "e.dataset.kind"), "get-view")
}
