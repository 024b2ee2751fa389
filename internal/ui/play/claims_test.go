package play

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// claims has, for each paragraph of each lesson, some of its words and what its part of the
// film must then show, in this order. Each is a regular expression for a line of happenings.
var claims = map[string][][]string{
	"setup": {
		{"tells the server its name and address", `alice>server register alice 10\.`, "dave>server register", "frame.* dave:Free"},
		{"has all three prepare", "alice>server setup-dht", "server>alice prepare", "server>carol prepare", "server>alice SUCCESS setup-dht alice .*bob .*carol"},
		{"With set-id", "alice>bob set-id id 1 of 3, left alice, right carol", "alice>carol set-id"},
		{"A store goes to the right", "alice>bob store", "bob>carol store", "carol>alice (copy|replicate)"},
		{"seals and commits", "server>alice seal", "server>alice commit", "frame.* alice:Leader"},
	},
	"query": {
		{"asks the server where to start", "frank>server query-dht frank$", "server>frank SUCCESS query-dht start at erin"},
		{"138 mod 5 = 3", "erin>alice query .*138 mod 5 = id 3", "carol>dave query", "dave>frank SUCCESS query"},
		{"Only its owner can say so", "frank>erin query", "alice>bob query", "bob>frank FAILURE query"},
		{"the server refuses it", "server>bob FAILURE query-dht"},
	},
	"leave": {
		{"has everyone prepare", "bob>server leave-dht", "server>alice prepare", "server>dave prepare"},
		{"teardown goes once round", "carol>dave teardown", "alice>bob teardown"},
		{"starting with 0 at bob's right neighbour", "bob>carol reset-id id 0", "dave>alice reset-id id 2"},
		{"reset-left and reset-right", "bob>carol reset-left left alice", "bob>alice reset-right right carol"},
		{"and bob last of all", "carol>dave store", "carol>dave rebuild-dht", "alice>bob rebuild-dht", "bob>carol store"},
		{"names the new leader", "bob>server dht-rebuilt bob carol", "server>alice commit", "frame.* carol:Leader .*bob:Free", `moved 1\d\d of 241`},
	},
	"join": {
		{"between the last peer and the leader", "dave>server join-dht", "server>dave SUCCESS join-dht alice .*carol .*dave"},
		{"comes back to dave", "alice>bob teardown", "carol>dave teardown"},
		{"dave gets 3", "dave>alice reset-id id 0 of 4", "carol>dave reset-id id 3 of 4"},
		{"point alice and carol at dave", "dave>alice reset-left left dave", "dave>carol reset-right right dave"},
		{"rebuild-dht goes round", "alice>bob store", "alice>bob rebuild-dht", "carol>dave rebuild-dht"},
		{"now dave takes his seat", "dave>server dht-rebuilt", "server>dave commit", "frame.* dave:InDHT", `moved 1\d\d of 241`},
	},
	"loss": {
		{"loses a query between bob and carol", "lost bob>carol query"},
		{"asks again from the start", "dave>bob query", "bob>carol query", "alice>dave SUCCESS query"},
		{"This one is lost too", "lost alice>bob teardown"},
		{"alice sends it again", "again alice>bob teardown", "bob>carol teardown"},
	},
	"file": {
		{"each of the two hidden tables", "dave>server create-table", "server>alice commit", "dave>server create-table"},
		{"names the upload in the manifest", `dave>\w+ write "notes.pdf"`},
		{"retransmits only the parts that were lost", `dave>\w+ write "\w+/0/`, "^lost part", "^again part", `\w+>dave SUCCESS write`},
		{"A last write of the manifest", `dave>\w+ write "notes.pdf"`, "result true"},
		{"Its SHA-256 shows", `dave>\w+ query "notes.pdf"`, `dave>\w+ query "\w+/0/`, "result true 12000 bytes, which match"},
	},
	"death": {
		{"carol owns Aruba", "carol>erin SUCCESS query"},
		{"starts to probe her", "process is killed", "server>carol probe"},
		{"each sends the server a suspect", "server>carol probe", "(alice|bob)>server suspect", "(alice|bob)>server suspect"},
		{"They copy her records", "server>dave prepare", " copy ", "server>alice commit"},
		{"Aruba has a new owner", "alice>erin SUCCESS query"},
	},
	"host": {
		{"replicate it to alice and carol", "server2>app SUCCESS get-view", "app>bob write", "bob>(alice|carol) replicate", "bob>(alice|carol) replicate", "bob>app SUCCESS write"},
		{"use raft to elect", "server2>.*killed", "bob>.*killed", "^server3?>server3? raft"},
		{"prepare a view without bob", "^server3?>alice prepare", "^server3?>carol commit"},
		{"fetches the new view", "app>bob query", "SUCCESS get-view", "(alice|carol)>app SUCCESS query"},
		{"bob joins by himself", "bob>server3? join-dht", "frame.* bob:InDHT"},
	},
	"overlays": {
		{"nearly every record", "frank>server join-dht", `moved (19|2\d)\d of 241`},
		{"on chord", "alice>server teardown-dht", "alice>server setup-dht 5 alice, on chord"},
		{"fed to him first", "frank>server join-dht", `\w+>frank feed`, "server>frank commit", `moved \d\d? of 241`},
	},
}

// happenings lists what a film shows between the beginnings of two steps. What is sent in
// the instant at which a step begins belongs to the paragraphs on both sides.
func happenings(f *film, from, to int) (lines []string) {
	type line struct {
		moment
		text string
	}
	var all []line
	add := func(at moment, format string, args ...any) {
		if (at.Step >= from || at.At == f.Steps[from].At) && (to == len(f.Steps) || at.Step < to) {
			all = append(all, line{at, strings.TrimSpace(fmt.Sprintf(format, args...))})
		}
	}
	for _, m := range f.Messages {
		if !m.Event.Quiet {
			add(m.moment, "%s>%s %s %s %s", m.From, m.To, m.Event.Label(), m.Event.Text, m.Event.Why)
		}
	}
	flown := map[int]bool{}
	for _, d := range f.Flights {
		for _, i := range d.Messages {
			what := fmt.Sprintf("%s>%s %s", d.From, d.To, f.Messages[i].Event.Label())
			if d.Part > 0 {
				what = "part " + what
			}
			if d.LostAt != nil {
				add(d.moment, "lost %s", what)
			}
			if d.Again || d.Part == 0 && flown[i] {
				add(d.moment, "again %s", what)
			}
			flown[i] = true
		}
	}
	for _, frame := range f.Frames {
		states := "frame"
		for _, p := range frame.Status.Peers {
			states += fmt.Sprintf(" %s:%s", p.Name, p.State)
		}
		add(frame.moment, "%s", states)
	}
	for _, r := range f.Results {
		add(r.moment, "result %t %s", r.OK, r.Text)
	}
	for _, m := range f.Moves {
		add(m.moment, "moved %d of %d", m.Moved, m.Of)
	}
	slices.SortStableFunc(all, func(a, b line) int { return int(a.At - b.At) })
	for _, l := range all {
		lines = append(lines, l.text)
	}
	return lines
}

func checkClaims(t *testing.T, name string, f *film) {
	var paragraphs []int
	for i := f.Opening; i < len(f.Steps); i++ {
		if f.Steps[i].Text != "" {
			paragraphs = append(paragraphs, i)
		}
	}
	require.Len(t, claims[name], len(paragraphs), "each paragraph needs its claims")
	for i, claim := range claims[name] {
		assert.Contains(t, f.Steps[paragraphs[i]].Text, claim[0], "the text has changed, so check its claims")
		shown := happenings(f, paragraphs[i], append(paragraphs, len(f.Steps))[i+1])
		rest := shown
		for _, pattern := range claim[1:] {
			at := slices.IndexFunc(rest, regexp.MustCompile(pattern).MatchString)
			if !assert.GreaterOrEqual(t, at, 0, "%q: the film does not go on with %q:\n%.2000s", claim[0], pattern, strings.Join(shown, "\n")) {
				break
			}
			rest = rest[at+1:]
		}
	}
}
