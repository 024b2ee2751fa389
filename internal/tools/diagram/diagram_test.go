package diagram

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/sim/scenario"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func jsonLines(t *testing.T, events []trace.Event) []byte {
	var b bytes.Buffer
	for _, e := range events {
		require.NoError(t, json.NewEncoder(&b).Encode(e))
	}
	return b.Bytes()
}

func build(t *testing.T, options Options, files ...File) *Diagram {
	d, err := Build(files, options)
	require.NoError(t, err)
	return d
}

// transcript is the text of a diagram, without its padding.
func transcript(t *testing.T, options Options, files ...File) (lines []string) {
	for line := range strings.Lines(string(build(t, options, files...).Text())) {
		lines = append(lines, strings.Join(strings.Fields(line), " "))
	}
	return lines
}

func byNode(events []trace.Event) (files []File) {
	for _, e := range events {
		i := slices.IndexFunc(files, func(f File) bool { return f.Name == e.Node })
		if i < 0 {
			i, files = len(files), append(files, File{Name: e.Node})
		}
		files[i].Events = append(files[i].Events, e)
	}
	return files
}

// lossyLife is a whole life cycle on a bad network, with every quiet event.
func lossyLife(t *testing.T, seed uint64) (events []trace.Event) {
	s := sim.New(sim.Config{Seed: seed, Level: trace.All, Sink: func(e trace.Event) { events = append(events, e) }, Network: sim.Network{
		Loss: 0.2, Duplication: 0.1, MinDelay: time.Millisecond, MaxDelay: 20 * time.Millisecond,
	}})
	require.NoError(t, s.Build(sim.Shape{N: 3, Overlay: ring.Ring, Backups: 1, Rows: sim.Rows(12)}))
	dave := s.AddPeer()
	require.NoError(t, dave.Register())
	require.NoError(t, s.AddClient().Put("a", "b").Err)
	require.NoError(t, dave.Join())
	require.NoError(t, s.Peers[1].Leave())
	return events
}

func TestClocksAndTheOrderOfFilesDoNotMatter(t *testing.T) {
	events := lossyLife(t, 1)
	want := build(t, Options{All: true}, File{Events: events})
	random := rand.New(rand.NewPCG(1, 2))
	for range 3 {
		files := byNode(events)
		random.Shuffle(len(files), func(i, j int) { files[i], files[j] = files[j], files[i] })
		for i, f := range files {
			for j := range f.Events {
				f.Events[j].Time = sim.Origin.AddDate(random.IntN(100), 0, -j)
			}
			files[i] = viaFile(t, fmt.Sprint(random.Int()), f.Events)
		}
		got := build(t, Options{All: true}, files...)
		require.Equal(t, string(want.Text()), string(got.Text()))
		require.True(t, bytes.Equal(want.SVG(), got.SVG()))
	}
}

// Reading a lane from the top must give that node's trace, whoever's file is missing.
func TestEachLaneKeepsItsOrder(t *testing.T) {
	for seed := range uint64(5) {
		files := byNode(lossyLife(t, seed))
		if seed > 0 {
			files = slices.Delete(files, int(seed)-1, int(seed))
		}
		drawn, sent := map[string][]string{}, map[*step]bool{}
		for _, s := range build(t, Options{All: true, Unfold: true}, files...).steps {
			if s.kind == stepArrival {
				require.True(t, sent[s.message], "a message arrives before it is sent")
			} else {
				sent[s], drawn[s.from.name] = true, append(drawn[s.from.name], "out "+s.event.Msg)
			}
			if s.kind != stepNote && !s.late && !s.lost {
				drawn[s.to.name] = append(drawn[s.to.name], "in "+s.event.Msg)
			}
		}
		for _, f := range files {
			var want []string
			for _, e := range f.Events {
				want = append(want, map[bool]string{true: "in ", false: "out "}[e.Dir == trace.Recv]+e.Msg)
			}
			if f.Name == "client" { // it has no quiet events, so nothing shows that it missed any
				assert.Subset(t, drawn[f.Name], want)
				continue
			}
			require.Equal(t, want, drawn[f.Name], "seed %d, %s", seed, f.Name)
		}
	}
}

type node struct{ name, addr string }

var (
	server = node{"server", "10.0.0.1:1500"}
	alice  = node{"alice", "10.0.0.2:1500"}
	bob    = node{"bob", "10.0.0.3:1500"}
)

func at(addr string) node { return node{addr, addr} }

func (n node) event(dir trace.Direction, other node, kind string) trace.Event {
	return trace.Event{Node: n.name, Addr: n.addr, Dir: dir, Peer: other.name, PeerAddr: other.addr, Kind: kind, Msg: kind}
}

func (n node) send(to node, kind string) trace.Event   { return n.event(trace.Send, to, kind) }
func (n node) recv(from node, kind string) trace.Event { return n.event(trace.Recv, from, kind) }

func file(events ...trace.Event) File { return File{Name: events[0].Node, Events: events} }

func TestMerging(t *testing.T) {
	everywhere, nobody, guest := node{"server", "0.0.0.0:1500"}, node{name: unnamed}, node{name: "dhtctl"}
	for name, test := range map[string]struct {
		files []File
		want  []string
	}{
		"equal messages go first to first, and the rest is lost": {
			[]File{file(alice.send(bob, "query"), alice.send(bob, "query")), file(bob.recv(alice, "query"))},
			[]string{"alice → bob query", "alice → bob query [not received]"},
		},
		"one message to two nodes": {
			[]File{file(server.send(alice, "abort"), server.send(bob, "abort")), file(bob.recv(server, "abort"))},
			[]string{"server → alice abort", "server → bob abort"},
		},
		"messages that cross": {
			[]File{file(alice.send(bob, "a"), alice.recv(bob, "b")), file(bob.send(alice, "b"), bob.recv(alice, "a"))},
			[]string{"alice → bob a", "bob → alice b", "bob ← alice a arrives only now"},
		},
		"a missing file": {
			[]File{file(alice.recv(server, "b")), file(bob.send(at(server.addr), "a"))},
			[]string{"bob → server a", "server → alice b"},
		},
		"a trace that starts late": {
			[]File{file(alice.recv(bob, "b"), alice.send(bob, "a")), file(bob.recv(alice, "a"), bob.send(alice, "b"))},
			[]string{"bob → alice b", "alice → bob a", "bob → alice b [not received]"},
		},
		"a peer before it registers, a guest, and a server on all addresses": {
			[]File{
				file(nobody.send(server, "list-peers"), alice.send(server, "register")),
				file(guest.send(server, "get-view")),
				file(everywhere.recv(at("10.0.0.2:40000"), "list-peers"), everywhere.recv(at(alice.addr), "register"),
					everywhere.recv(at("10.0.0.2:40000"), "get-view")),
			},
			[]string{"alice → server list-peers", "alice → server register", "dhtctl → server get-view"},
		},
		"a ring of one": {
			[]File{file(alice.send(alice, "teardown"), alice.recv(alice, "teardown"))},
			[]string{"alice → alice teardown"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			assert.Equal(t, test.want, transcript(t, Options{}, test.files...))
			textsOf(t, build(t, Options{}, test.files...).SVG())
		})
	}
}

func TestHiddenMessagesStillOrderTheRest(t *testing.T) {
	carol := node{"carol", "10.0.0.4:1500"}
	files := []File{
		file(alice.recv(carol, "seal"), alice.send(server, "query")),
		file(carol.send(bob, "query"), carol.send(alice, "seal")),
	}
	assert.Equal(t, []string{"carol → bob query", "alice → server query"}, transcript(t, Options{Kinds: []string{"query"}}, files...))

	_, err := Build(files, Options{Kinds: []string{"qeury"}})
	assert.ErrorContains(t, err, `no kind "qeury"; choose from register, `)
	_, err = Build(files, Options{Kinds: []string{"ping"}})
	assert.ErrorContains(t, err, "--kind")
	_, err = Build([]File{{}}, Options{})
	assert.ErrorIs(t, err, protocol.BadData)
}

func TestFoldsAddUp(t *testing.T) {
	for _, records := range []int{30, 1200} { // a store each, and in batches
		rows := sim.Rows(records)
		owned := make([]int, 3)
		for _, row := range rows {
			owned[ring.Ring.Place([]byte(row.Key))%3]++
		}
		s, err := scenario.Parse("set-up", fmt.Sprint("peers alice bob carol --registered\nshow results\nalice: setup-dht 3 --backups 1 --rows ", records))
		require.NoError(t, err)
		events := File{Events: action(t, s)}
		assert.Subset(t, transcript(t, Options{All: true}, events), []string{
			fmt.Sprintf("┌ a run of stores, with %d records copied to backups", records),
			fmt.Sprintf("│ alice * keep %d records", owned[0]),
			fmt.Sprintf("│ carol * keep %d records", owned[2]),
		})
		assert.NotContains(t, string(build(t, Options{Unfold: true}, events).Text()), "┌")
	}
}

// textsOf parses an SVG, and returns its text. Only the drawing's own elements may be in it.
func textsOf(t *testing.T, svg []byte) string {
	var all strings.Builder
	for decoder := xml.NewDecoder(bytes.NewReader(svg)); ; {
		token, err := decoder.Token()
		if err == io.EOF {
			return strings.Join(strings.Fields(all.String()), "")
		}
		require.NoError(t, err)
		switch token := token.(type) {
		case xml.StartElement:
			require.Contains(t, []string{"svg", "title", "style", "g", "rect", "path", "circle", "text", "tspan"}, token.Name.Local)
		case xml.CharData:
			all.Write(token)
		}
	}
}

func TestUsersTextStaysText(t *testing.T) {
	const odd = "</text><script>x</script>]]>&amp;\n%%{init}%%;#59;$$x$$```\x1b\u202e\uffff日本"
	e := node{odd, alice.addr}.send(node{odd, odd}, odd)
	e.Text, e.Why, e.Reply = odd, odd, odd
	d := build(t, Options{Title: odd}, file(e, trace.Event{Node: odd, Dir: trace.Note, Text: odd}))

	assert.Contains(t, textsOf(t, d.SVG()), `</text><script>x</script>]]>&amp;\n%%{init}%%;#59;$$x$$`+"```"+`\x1b\u202e\uffff日本`)
	assert.Equal(t, 3, bytes.Count(d.Text(), []byte("\n")))
	assert.NotContains(t, string(d.Text()), "\x1b")
	statement := regexp.MustCompile(`^    (title|participant n\d as|Note over n\d:|n\d--\)n\d:) ([\pL\d ()/]|#\d+;)+\n$`)
	for _, line := range slices.Collect(strings.Lines(string(d.Mermaid())))[1:] {
		assert.Regexp(t, statement, line)
	}
}

func TestMermaid(t *testing.T) {
	reply := server.send(alice, "register")
	reply.Reply, reply.Msg = trace.Success, "reply"
	d := build(t, Options{}, file(server.recv(alice, "register"), reply, server.send(bob, "seal")), file(alice.send(server, "register")))
	assert.Equal(t, `sequenceDiagram
    participant n0 as server
    participant n1 as alice
    participant n2 as bob
    n1->>n0: register
    n0--xn1: SUCCESS register
    n0-)n2: seal
`, string(d.Mermaid()))
}

func TestLinesCutShort(t *testing.T) {
	e := alice.send(bob, "query")
	e.Text = `"é{"time":`
	whole := string(jsonLines(t, []trace.Event{e}))
	for cut := 1; cut < len(whole)-1; cut++ {
		for rest, events := range map[string]int{"": 1, whole: 2} {
			f, err := Read("a.jsonl", strings.NewReader(whole+whole[:cut]+rest))
			require.NoError(t, err, whole[:cut])
			assert.Len(t, f.Events, events)
			assert.Equal(t, []int{2}, f.Cut)
		}
	}
	f, err := Read("a.jsonl", strings.NewReader("\uFEFF"+strings.TrimSpace(whole)+"\r\n\r\n"+strings.TrimSpace(whole)))
	require.NoError(t, err)
	assert.Equal(t, File{Name: "a.jsonl", Events: []trace.Event{e, e}}, f)
}

func TestGarbage(t *testing.T) {
	whole := string(jsonLines(t, []trace.Event{alice.send(bob, "query")}))
	for garbage, problem := range map[string]string{
		"12:00:00.000 [alice] send query":    "not JSON",
		"[1]":                                "not an object",
		`{"status":"SUCCESS"}`:               `no "node"`,
		`{"node":"a","dir":"up"}`:            `"dir"`,
		`{"node":"a","dir":"send"}`:          `needs "kind"`,
		whole[:30] + "\n" + whole:            "cut short",
		strings.Repeat("\x00", maxLineBytes): "too long",
	} {
		_, err := Read("a.jsonl", strings.NewReader(whole+garbage))
		assert.ErrorIs(t, err, protocol.BadData)
		assert.ErrorContains(t, err, "a.jsonl, line 2,")
		assert.ErrorContains(t, err, problem)
	}
}
