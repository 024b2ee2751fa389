package diagram

import (
	"bytes"
	"encoding/csv"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/ring"
)

var update = flag.Bool("update", false, "rewrite docs/diagrams and the transcripts in testdata")

const docs = "../../../docs"

// stage is a simulated world whose trace is being kept.
type stage struct {
	*sim.World
	t      *testing.T
	events []trace.Event
}

// steady is a network on which the order of events does not depend on the seed.
var steady = sim.Network{MinDelay: time.Millisecond, MaxDelay: time.Millisecond}

func newStage(t *testing.T, cfg sim.Config) *stage {
	s := &stage{t: t}
	cfg.Sink = func(e trace.Event) { s.events = append(s.events, e) }
	s.World = sim.New(cfg)
	return s
}

// action starts what is to be drawn, and forgets what led up to it.
func (s *stage) action() { s.events = nil }

// newRing tries seeds until the server seats the peers in the order of their
// names, so that a change in how randomness is used does not change a diagram.
// The set-up is the stage's action.
func newRing(t *testing.T, shape sim.Shape) *stage {
	shape.Overlay = ring.Ring
	for seed := range uint64(200) {
		s := newStage(t, sim.Config{Seed: seed, Network: steady, Level: trace.All})
		require.NoError(t, s.AddRegistered(shape.N))
		s.Run(2 * time.Second)
		s.action()
		require.NoError(t, s.Peers[0].Setup(shape))
		if slices.EqualFunc(s.View().Members, s.Peers, func(m ring.Member, h *sim.Host) bool { return m.Name == h.Name }) {
			return s
		}
	}
	require.FailNow(t, "no seed seats the peers in order")
	return nil
}

func countries(t *testing.T) (rows []sim.Row) {
	data, err := os.ReadFile("../../../data/StatsCountry.csv")
	require.NoError(t, err)
	records, err := csv.NewReader(bytes.NewReader(data)).ReadAll()
	require.NoError(t, err)
	key := slices.Index(records[0], "Long Name")
	for _, record := range records[1:] {
		rows = append(rows, sim.Row{Key: record[key], Value: strings.Join(slices.Delete(slices.Clone(record), key, key+1), ",")})
	}
	return rows
}

// running is a ring that holds the countries, ready for the action.
func running(t *testing.T, n int) *stage {
	s := newRing(t, sim.Shape{N: n, Backups: 2, Rows: countries(t)})
	s.Run(time.Second)
	s.action()
	return s
}

// addFree registers one more peer, before the action.
func (s *stage) addFree() *sim.Host {
	h := s.AddPeer()
	require.NoError(s.t, h.Register())
	s.Run(time.Second)
	s.action()
	return h
}

// query has dave ask until the server picks bob as the entry peer.
func query(key string, found bool) func(*testing.T) *stage {
	return func(t *testing.T) *stage {
		s := running(t, 3)
		dave := s.addFree()
		for range 100 {
			s.action()
			answer := dave.Query(key)
			require.NoError(t, answer.Err)
			require.Equal(t, found, answer.Found)
			if answer.Path[0] == "bob" {
				return s
			}
		}
		require.FailNow(t, "the server never picks bob")
		return nil
	}
}

var scenes = []struct {
	name    string
	options Options
	play    func(*testing.T) *stage
}{
	{"register", Options{Title: "register, and a name that is taken"}, func(t *testing.T) *stage {
		s := newStage(t, sim.Config{Network: steady, Level: trace.All})
		s.Run(2 * time.Second)
		require.NoError(t, s.AddPeer().Register())
		second := s.AddPeer()
		second.Name = "alice"
		require.Error(t, second.Register())
		return s
	}},
	{"setup-dht", Options{Title: "setup-dht 3 alice"}, func(t *testing.T) *stage {
		return newRing(t, sim.Shape{N: 3, Backups: 2, Rows: countries(t)})
	}},
	{"store", Options{Title: "One store of a set-up, with its backups and acknowledgements", Kinds: []string{"store", "copy"}, All: true, Unfold: true}, func(t *testing.T) *stage {
		return newRing(t, sim.Shape{N: 3, Backups: 2, Rows: []sim.Row{{Key: "Canada"}}})
	}},
	{"query-hit", Options{Title: "query-dht dave Aruba"}, query("Aruba", true)},
	{"query-miss", Options{Title: "query-dht dave Atlantis"}, query("Atlantis", false)},
	{"leave-dht", Options{Title: "leave-dht bob"}, func(t *testing.T) *stage {
		s := running(t, 3)
		require.NoError(t, s.Peers[1].Leave())
		return s
	}},
	{"join-dht", Options{Title: "join-dht dave"}, func(t *testing.T) *stage {
		s := running(t, 3)
		require.NoError(t, s.addFree().Join())
		return s
	}},
	{"teardown-dht", Options{Title: "teardown-dht alice"}, func(t *testing.T) *stage {
		s := running(t, 3)
		require.NoError(t, s.Peers[0].Teardown())
		return s
	}},
	{"deregister", Options{Title: "deregister: a member may not, a Free peer may"}, func(t *testing.T) *stage {
		s := running(t, 3)
		dave := s.addFree()
		require.Error(t, s.Peers[1].Deregister())
		require.NoError(t, dave.Deregister())
		return s
	}},
	{"put", Options{Title: "put Aruba, with two backups", Kinds: []string{"get-view", "write", "replicate", "replicated", NoteKind}}, func(t *testing.T) *stage {
		s := running(t, 3)
		require.NoError(t, s.AddClient().Put("Aruba", "ABW").Err)
		return s
	}},
	{"crash", Options{Title: "carol dies, and the ring is repaired"}, func(t *testing.T) *stage {
		s := running(t, 4)
		carol := s.Peers[2]
		carol.Crash()
		s.events = append(s.events, trace.Event{Node: "carol", Addr: carol.Addr.String(), Dir: trace.Note, Text: "(the process is killed)"})
		require.True(t, s.Until(time.Minute, func() bool { return s.View().Size() == 3 }))
		s.Run(time.Second)
		shown := map[string]bool{}
		for i, e := range s.events { // one of each node's unanswered calls stands for them all
			if e.Dir == trace.Send && e.Peer == "carol" && !shown[e.Node] {
				s.events[i].Quiet, s.events[i].Text, shown[e.Node] = false, "", true
			}
		}
		return s
	}},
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
	for _, scene := range scenes {
		t.Run(scene.name, func(t *testing.T) {
			d := build(t, scene.options, viaFile(t, scene.name, slices.DeleteFunc(scene.play(t).events, background)))
			golden(t, filepath.Join("testdata", scene.name+".txt"), d.Text())
			golden(t, filepath.Join(docs, "diagrams", scene.name+".svg"), d.SVG())
			assert.True(t, bytes.Contains(page, []byte("(diagrams/"+scene.name+".svg)")), "messages.md does not show it")
		})
	}
	drawn, err := filepath.Glob(filepath.Join(docs, "diagrams", "*"))
	require.NoError(t, err)
	assert.Len(t, drawn, len(scenes), "docs/diagrams holds a file that no scene draws")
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
