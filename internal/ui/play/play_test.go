package play

import (
	"flag"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

var update = flag.Bool("update", false, "write the real output into the lessons")

func filmOf(t *testing.T, o order) *film {
	t.Helper()
	f, err := o.carryOut(t.Context())
	require.NoError(t, err)
	require.Empty(t, f.Problem)
	return f
}

func lesson(t *testing.T, name string) order {
	i := slices.IndexFunc(Lessons(), func(s Script) bool { return s.Name == name })
	require.GreaterOrEqual(t, i, 0)
	return order{Name: name, Text: Lessons()[i].Text}
}

func TestLessonsPlayAsWritten(t *testing.T) {
	paths, err := filepath.Glob("lessons/*.txt")
	require.NoError(t, err)
	for i, script := range Lessons() {
		t.Run(script.Name, func(t *testing.T) {
			t.Parallel()
			f := filmOf(t, order{Name: script.Name, Text: script.Text})
			if *update {
				require.NoError(t, os.WriteFile(paths[i], []byte(f.Text), 0o644))
				return
			}
			assert.Equal(t, script.Text, f.Text, "if the change is meant, and the lesson's text still true, run: go test ./internal/ui/play -update")
			checkClaims(t, script.Name, f)
			flown := map[int]bool{}
			for _, d := range f.Flights {
				for _, i := range d.Messages {
					flown[i] = true
				}
			}
			for i, m := range f.Messages {
				assert.True(t, m.To == "" || m.Event.Quiet || flown[i], "no datagram is drawn for %s", m.Event)
			}
		})
	}
}

func TestAJoinMovesMostRecordsOnRingAndFewOnChord(t *testing.T) {
	f := filmOf(t, lesson(t, "overlays"))
	require.Len(t, f.Moves, 2)
	onRing, onChord := f.Moves[0], f.Moves[1]
	assert.Equal(t, []int{241, 241}, []int{onRing.Of, onChord.Of})
	assert.Greater(t, onRing.Moved, 241*3/4)
	last := f.Frames[len(f.Frames)-1].Status
	for _, p := range last.Peers {
		if p.Name == "frank" {
			assert.Equal(t, p.Records, onChord.Moved, "what moved is what the newcomer owns")
		}
	}
	assert.Positive(t, onChord.Moved)
	assert.Less(t, onChord.Moved, 241/4)
}

// sentBefore lists a film's messages up to a time.
func sentBefore(f *film, end time.Duration) (lines []string) {
	for _, m := range f.Messages {
		if m.At < end {
			lines = append(lines, m.At.String()+m.Event.String())
		}
	}
	return lines
}

func TestALineThatDoesNothingChangesNothingWhereverItIsPut(t *testing.T) {
	o := order{Text: "dht 2 --rows 9\nloss 0.1\npeers carol\ncarol: register\nwait 30ms\ncarol: join-dht &\nuntil carol server dht-rebuilt\nwait\n"}
	whole := filmOf(t, o)
	for i, s := range whole.Steps[whole.Opening:] {
		o.Step, o.Begun, o.Lines = whole.Opening+i, true, "alice: status"
		end := whole.End
		if o.Step+1 < len(whole.Steps) {
			end = whole.Steps[o.Step+1].At
		}
		o.Into = (end - s.At) / 2
		f := filmOf(t, o)
		assert.Equal(t, s.At+o.Into, f.Steps[f.Added].At, f.Text)
		assert.Contains(t, f.Steps[f.Added].Command, "alice: status")
		assert.Equal(t, sentBefore(whole, whole.End), sentBefore(f, whole.End), f.Text)
	}
}

func TestADroppedMessageIsSentAgainAndTheScenarioSaysSo(t *testing.T) {
	o := order{Text: "dht 3 --rows 9\nalice: teardown-dht\n"}
	carries := func(f *film) (flights []flight) {
		for _, d := range f.Flights {
			if d.From == "bob" && slices.ContainsFunc(d.Messages, func(i int) bool { return f.Messages[i].Event.Label() == "teardown" }) {
				flights = append(flights, d)
			}
		}
		return flights
	}
	whole := filmOf(t, o)
	require.Len(t, carries(whole), 1)
	at := carries(whole)[0].At + 700*time.Microsecond
	o.Step, o.Begun, o.Into, o.Lines = 1, true, at-whole.Steps[1].At, "drop bob carol teardown"
	f := filmOf(t, o)
	flights := carries(f)
	require.Len(t, flights, 2)
	assert.Equal(t, &at, flights[0].LostAt)
	assert.Nil(t, flights[1].LostAt)
	assert.Contains(t, f.Messages[flights[0].Messages[0]].Fields, field{"epoch", "2"})
	assert.Contains(t, f.Text, "alice: SUCCESS teardown-dht")
	assert.Equal(t, f.Flights, filmOf(t, order{Text: f.Text}).Flights, "the saved file plays the same")

	o.Lines, o.Begun, o.Forget = "", false, true
	assert.Equal(t, "dht 3 --rows 9\n", filmOf(t, o).Text)
}

func TestTheShellsCommandsAnswer(t *testing.T) {
	f := filmOf(t, order{Text: "dht 3\nalice: status\nalice: fingers\nbob: find arub\nalice: table\nbob: quit\nbob: table\nalice: peers\nbob: help\n"})
	for _, want := range []string{
		"alice is Leader, with id 0 of 3; left carol, right bob; 90 records and 151 backups", "alice forwards to bob", "find: 1 record: Aruba",
		"table: 90 records: ", "SUCCESS quit", "FAILURE table NOT_MEMBER", "carol Leader, alice InDHT\n", "join-dht, leave-dht",
	} {
		assert.Contains(t, f.Text, want)
	}
}

func TestBadScenariosAreRefusedOrCutShort(t *testing.T) {
	for want, o := range map[string]order{
		`x.txt, line 2: there is no command "explode"`: {Name: "x.txt", Text: "dht 2\nexplode\n"},
		`there is no command "regster"`:                {Text: "dht 2\n", Lines: "alice: regster"},
		`there is no host "zed"`:                       {Text: "dht 2\n", Step: 1, Lines: "kill zed"},
		"no such moment":                               {Text: "dht 2\n", Step: 7, Lines: "heal"},
		"may have 512 KiB":                             {Text: strings.Repeat("#\n", MaxScriptBytes)},
	} {
		_, err := o.carryOut(t.Context())
		require.Error(t, err, want)
		assert.Contains(t, protocol.AsFailure(err, protocol.Unavailable).Message, want)
	}
	for want, text := range map[string]string{
		`line 3: there is no host "zed"`: "dht 2 --rows 1\nkill bob\nkill zed\nheal\n",
		"there is a host alice already":  "peers alice\npeers alice\n",
		"it can hold only":               "dht 12 --rows 1\nheal\nwait 50m\n",
		"":                               "",
	} {
		f, err := order{Text: text}.carryOut(t.Context())
		require.NoError(t, err, text)
		assert.Contains(t, f.Problem, want)
		assert.Equal(t, text, f.Text, "nothing of the scenario is lost")
		assert.NotEmpty(t, f.Frames)
	}
}

func TestTheSiteHasTheLivePagesGuards(t *testing.T) {
	site, err := Listen("127.0.0.1:0", "", Lessons()[0])
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, site.Close()) })
	for _, c := range []struct {
		body, origin, host string
		want               int
	}{
		{body: `{"text": "peers alice"}`, want: http.StatusOK},
		{body: `{"text": "peers alice"}`, origin: "http://elsewhere.example", want: http.StatusForbidden},
		{body: `{"text": "peers alice"}`, host: "elsewhere.example", want: http.StatusForbidden},
		{body: `{"text": 7}`, want: http.StatusBadRequest},
		{body: `{"text": "` + strings.Repeat("#", 1<<20) + `"}`, want: http.StatusRequestEntityTooLarge},
	} {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, site.URL()+"api/v1/film", strings.NewReader(c.body))
		require.NoError(t, err)
		req.Host, req.Close = c.host, true
		req.Header.Set("Origin", c.origin)
		resp, err := http.DefaultClient.Do(req)
		require.NoError(t, err)
		require.NoError(t, resp.Body.Close())
		assert.Equal(t, c.want, resp.StatusCode)
		assert.Contains(t, resp.Header.Get("Content-Security-Policy"), "default-src 'none'")
	}
}

func TestALessonGoesOnWithoutTheMessagesThatAKillPrevents(t *testing.T) {
	o := lesson(t, "join")
	o.Step, o.Begun, o.Into, o.Lines = 5, true, time.Millisecond, "kill bob"
	f := filmOf(t, o)
	assert.True(t, slices.ContainsFunc(f.Steps, func(s step) bool { return s.Skipped }))
	assert.Contains(t, f.Text, "dave: FAILURE join-dht")
	assert.Less(t, f.End, 30*time.Second)
	assert.Equal(t, f.Text, filmOf(t, order{Text: f.Text}).Text, "the saved file plays the same")
}

func TestAReplyShowsItsRecordByColumn(t *testing.T) {
	f := filmOf(t, order{Text: "dht 2\ndhtctl: get Aruba\n"})
	i := slices.IndexFunc(f.Messages, func(m message) bool { return m.Event.Label() == "SUCCESS query" })
	assert.Contains(t, f.Messages[i].Fields, field{"value: Long Name", "Aruba"})
	assert.Contains(t, f.Messages[i].Fields, field{"value: Currency Unit", "Aruban florin"})
}

// Some paragraphs end with something to try, and say what will come of it.
func TestWhatTheLessonsSuggestComesTrue(t *testing.T) {
	after := func(name, line, added string) *film {
		o := lesson(t, name)
		o.Step, o.Lines, o.Forget = 1+slices.IndexFunc(filmOf(t, o).Steps, func(s step) bool { return s.Command == line }), added, true
		require.Positive(t, o.Step)
		return filmOf(t, o)
	}
	f := after("death", "kill carol", "erin: query Aruba --via bob")
	answer := f.Results[len(f.Results)-1]
	assert.Contains(t, answer.Record, field{"Currency Unit", "Aruban florin"})
	assert.Greater(t, answer.At-f.Steps[f.Added].At, time.Second, "late, but right")

	f = after("host", "kill server2 bob", "kill server3 carol")
	assert.Equal(t, f.Frames[0].Status.Epoch, f.Frames[len(f.Frames)-1].Status.Epoch, "one server repairs nothing")

	assert.Contains(t, after("file", "loss 0.2", "loss 0.5\nwait").Text, "SUCCESS store-file")
}
