package exercise

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const root = "../../.."

// patient is a wait that a loaded machine does not use up.
const patient = 4 * time.Second

var folder string

func TestMain(m *testing.M) {
	if how := os.Args[min(1, len(os.Args)-1)]; strings.HasPrefix(how, "misbehave:") {
		misbehave(strings.TrimPrefix(how, "misbehave:"), os.Args[2:])
		return
	}
	var err error
	if folder, err = os.MkdirTemp("", "exercise"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(folder) }()
	m.Run()
}

// solution builds the solution once, with every mistake in it behind a switch.
var solution = sync.OnceValues(func() (string, error) {
	sources, err := planted(filepath.Join(root, "exercise/solution"))
	if err != nil {
		return "", err
	}
	overlay := map[string]string{}
	for path, source := range sources {
		overlay[path] = filepath.Join(folder, filepath.Base(path))
		if err := os.WriteFile(overlay[path], []byte(source), 0o600); err != nil {
			return "", err
		}
	}
	program, list := filepath.Join(folder, "solution.exe"), filepath.Join(folder, "overlay.json")
	if err := os.WriteFile(list, []byte(`{"Replace":`+encode(overlay)+`}`), 0o600); err != nil {
		return "", err
	}
	build := exec.Command("go", "build", "-ldflags=-s -w", "-overlay", list, "-o", program, filepath.Join(root, "exercise/solution"))
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return program, nil
})

func solutionWith(t *testing.T, mistake string, role Role) []string {
	program, err := solution()
	require.NoError(t, err)
	return []string{program, mistake, string(role)}
}

func check(t *testing.T, cfg Config) (verdicts []Verdict) {
	require.NoError(t, Run(t.Context(), cfg, func(v Verdict) { verdicts = append(verdicts, v) }))
	require.NotEmpty(t, verdicts)
	return verdicts
}

func assertAllPass(t *testing.T, verdicts []Verdict) {
	for _, v := range verdicts {
		assert.Equal(t, Pass, v.Result, encode(v))
	}
}

// together runs subtests all at once, for they spend their time waiting.
func together(t *testing.T, tests map[string]func(*testing.T)) {
	var running sync.WaitGroup
	for name, test := range tests {
		running.Go(func() { t.Run(name, test) })
	}
	running.Wait()
}

func TestTheSolutionPasses(t *testing.T) {
	t.Parallel()
	tests := map[string]func(*testing.T){}
	for _, role := range []Role{Server, Peer} {
		for seed := range uint64(2) {
			tests[fmt.Sprint(role, seed)] = func(t *testing.T) {
				verdicts := check(t, Config{Role: role, Command: solutionWith(t, "none", role), Seed: seed, Wait: patient})
				assert.Len(t, verdicts, len(role.rules()))
				assertAllPass(t, verdicts)
			}
		}
	}
	together(t, tests)
}

// withNeeds returns a rule after all that it builds on.
func withNeeds(role Role, name string) (names []string) {
	rules := role.rules()
	for need := range strings.FieldsSeq(rules[slices.IndexFunc(rules, func(r rule) bool { return r.name == name })].needs) {
		names = append(names, withNeeds(role, need)...)
	}
	return append(names, name)
}

func TestEachMistakeFailsItsRule(t *testing.T) {
	t.Parallel()
	tests := map[string]func(*testing.T){}
	for i, m := range mistakes {
		tests[m.name] = func(t *testing.T) {
			cfg := Config{Role: m.role(), Command: solutionWith(t, m.name, m.role()), Only: withNeeds(m.role(), m.rule), Seed: uint64(i), Wait: patient}
			verdicts := check(t, cfg)
			last := verdicts[len(verdicts)-1]
			assertAllPass(t, verdicts[:len(verdicts)-1])
			require.Equal(t, m.rule, last.Rule)
			require.NotNil(t, last.Failure, "the rule should fail")
			assert.Regexp(t, m.explained, strings.Join([]string{last.Expected, last.Got, last.Why}, " | "))
			assert.NotEmpty(t, last.Sent)
			assert.Contains(t, last.Diagram[0], "YOU")
		}
	}
	together(t, tests)
}

func TestARuleNeedsOnlyEarlierRules(t *testing.T) {
	for _, role := range []Role{Server, Peer} {
		var earlier []string
		for _, r := range role.rules() {
			assert.Subset(t, earlier, strings.Fields(r.needs), r.name)
			assert.NotContains(t, earlier, r.name)
			earlier = append(earlier, r.name)
		}
	}
}

func TestTheSeedDecidesWhatIsAsked(t *testing.T) {
	t.Parallel()
	key := func(seed uint64, only ...string) string {
		verdicts := check(t, Config{Role: Peer, Command: solutionWith(t, "store-to-left", Peer), Only: only, Seed: seed, Wait: patient})
		return verdicts[len(verdicts)-1].Why
	}
	assert.Equal(t, key(1, "member/forward"), key(1, "register", "member/forward"))
	assert.NotEqual(t, key(1, "member/forward"), key(2, "member/forward"))
}

func TestBadUsageGivesNoVerdict(t *testing.T) {
	none := func(v Verdict) { t.Errorf("got %s", encode(v)) }
	missing := []string{filepath.Join(t.TempDir(), "missing")}
	assert.ErrorContains(t, Run(t.Context(), Config{Role: Peer, Command: missing, Wait: patient}, none), "cannot start")
	assert.ErrorContains(t, Run(t.Context(), Config{Role: Server, Command: missing, Only: []string{"member"}}, none), "register, setup, query")
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	assert.ErrorIs(t, Run(interrupted, Config{Role: Peer, Command: misbehaving("hang"), Wait: patient}, none), context.Canceled)
}

func TestThePageHasEveryStageAndMessage(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(root, "docs/exercise.md"))
	require.NoError(t, err)
	for _, role := range []Role{Server, Peer} {
		var stages []string
		for _, r := range role.rules() {
			stages = append(stages, r.stage())
		}
		assert.Contains(t, string(page), fmt.Sprintf("| `%s` | `%s` |", role, strings.Join(slices.Compact(stages), "`, `")))
	}
	examples := regexp.MustCompile(`ALICE|BOB|CAROL|DAVE`).ReplaceAllString(string(page), encode(tuple{"a", loopback, 1}))
	shown := map[kind]bool{}
	for _, line := range regexp.MustCompile(`(?m)^\{"type".*`).FindAllString(strings.ReplaceAll(examples, "RECORD", encode(header)), -1) {
		var m message
		require.NoError(t, json.Unmarshal([]byte(line), &m))
		assert.JSONEq(t, line, m.String())
		shown[m.Type] = true
	}
	assert.Len(t, shown, 2+10+8, "two replies, ten requests, and eight messages between peers")
}

func FuzzDatagram(f *testing.F) {
	wanted := message{Type: setID, ID: new(1), N: 3, Left: tuple{"a", loopback, 1}}
	for _, raw := range []string{wanted.String(), "", "null", "[]", `{"type":{}}`, `{"type":"set-id","left":[1]}`, `{"type":"store","record":[]}`, "\xff"} {
		f.Add([]byte(raw))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		d := parse(&host{}, raw)
		_ = d.message.label()
		if len(d.differences(wanted)) == 0 {
			assert.Equal(t, "set-id", d.fields["type"])
			assert.EqualValues(t, 1, d.fields["id"])
		}
	})
}
