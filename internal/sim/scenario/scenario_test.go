package scenario

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/trace"
)

var (
	update    = flag.Bool("update", false, "write the real output into the scenarios")
	showTrace = flag.Bool("show", false, "print the trace; use with -run")
)

func TestScenarios(t *testing.T) {
	paths, err := filepath.Glob("*/*.txt")
	require.NoError(t, err)
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			t.Parallel()
			text, err := os.ReadFile(path)
			require.NoError(t, err)
			s, err := Parse(path, string(text))
			require.NoError(t, err)
			p := NewPlayer(printing())
			played, err := p.Play(s)
			require.NoError(t, err)
			assert.Zero(t, p.World().Traps(), "a message that a fault was aimed at never came")
			if *update {
				require.NoError(t, os.WriteFile(path, []byte(played.Format()), 0o644))
			} else if played.Format() != string(text) {
				assert.Equal(t, strings.Split(string(text), "\n"), strings.Split(played.Format(), "\n"),
					"if the change is meant, run: go test ./internal/sim/scenario -update")
			}
		})
	}
}

func printing() Options {
	if !*showTrace {
		return Options{}
	}
	return Options{
		Step:   func(s Step) { fmt.Println(">>>", s.Command) },
		Result: func(r Result) { fmt.Println("<<<", r, r.Failure) },
		Sink: func(e trace.Event) {
			if !e.Quiet && e.Dir != trace.Recv {
				fmt.Printf("%9.4f %s\n", e.Time.Sub(sim.Origin).Seconds(), e)
			}
		},
	}
}

func play(text string, options Options) (string, error) {
	s, err := Parse("test", text)
	if err != nil {
		return "", err
	}
	played, err := NewPlayer(options).Play(s)
	return played.Format(), err
}

func TestMistakesNameTheirLine(t *testing.T) {
	for line, says := range map[string]string{
		"explode":                     `no command "explode"`,
		"alice: explode":              `no command "explode"`,
		"zed: register":               `no host "zed"`,
		"kill zed":                    `no host "zed"`,
		"peers alice":                 "already",
		"seed 2":                      "must come before",
		"loss 20":                     "from 0 to 1",
		"delay 0s":                    "from 1us",
		"clock alice NaN":             "from 0.5 to 2",
		"drop alice * gossip":         `no message "gossip"`,
		"on * * seal":                 "say what is to happen",
		"on * * seal: wait 1s":        "no time can pass",
		"until alice server seal":     "no such message",
		"older-disk alice":            "no copy",
		"file empty":                  "put the file below",
		"dht 2 --rows 4000000000":     "at most 100000 rows",
		"dht 1":                       "at least 2 peers",
		"wait 1000h":                  "may last 3m",
		"alice: setup-dht two":        "setup-dht",
		"alice: register alice 1.2.3": "register",
	} {
		_, err := play("peers alice\n"+line, Options{Limit: 3 * time.Minute})
		assert.ErrorContains(t, err, "test, line 2: ", line)
		assert.ErrorContains(t, err, says, line)
	}
}

func TestEveryCommandHasAResultAtAnyHost(t *testing.T) {
	arguments := map[string]string{"setup-dht": "2", "query": "k", "get": "k", "put": "k", "delete": "k", "load": "f", "create-table": "t", "drop-table": "t", "evict": "x", "store-file": "f", "request": "f", "discard": "x", "find": "x", "set-backups": "1"}
	for verb := range hostVerbs {
		text := "peers alice bob carol\nkill bob\npause carol\n"
		for _, host := range []string{"alice", "bob", "carol", "server", "dhtctl"} {
			text += fmt.Sprintf("%s: %s %s\n", host, verb, arguments[verb])
		}
		results := 0
		_, err := play(text, Options{Result: func(Result) { results++ }})
		if assert.NoError(t, err, verb) {
			assert.Equal(t, 5, results, verb)
		}
	}
}

func TestALaterLineLeavesThePastAsItWas(t *testing.T) {
	const start = "loss 0.2\ndelay 1ms 9ms\ndht 3 --rows 9\nbob: leave-dht &\n"
	record := func(text string) (events []trace.Event, lost int) {
		var sent []*sim.Datagram
		_, err := play(start+text, Options{Sink: func(e trace.Event) { events = append(events, e) }, Sent: func(d *sim.Datagram) { sent = append(sent, d) }})
		require.NoError(t, err)
		for _, d := range sent {
			if d.Lost {
				lost++
			}
		}
		return events, lost
	}
	past, lostBefore := record("wait 3ms\nwait 9ms")
	whole, _ := record("wait 12ms\nkill carol\nwait")
	assert.Equal(t, past, whole[:len(past)])
	_, lost := record("wait 12ms\ndrop * *")
	assert.Greater(t, lost, lostBefore)
}
