package shell

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/sim/scenario"
	"github.com/ringdht/ringdht/pkg/protocol"
)

func TestQueryTakesTheRestOfTheLine(t *testing.T) {
	for rest, want := range map[string]string{
		`Côte  d'Ivoire`: "Côte  d'Ivoire", `"Côte d'Ivoire"`: "Côte d'Ivoire", `'Côte d'Ivoire'`: "Côte d'Ivoire",
		`'s-Hertogenbosch`: "'s-Hertogenbosch", `'Peoples' Republic'`: "Peoples' Republic", `"a" or "b"`: `"a" or "b"`, `-5 # x`: "-5 # x",
	} {
		_, a := parse("query " + rest)
		assert.Equal(t, &query{key: want}, a)
	}
}

func TestHelpExplainsEveryOption(t *testing.T) {
	assert.Len(t, actions, len(grammar.Verbs()))
	for _, v := range grammar.Verbs() {
		for _, option := range optionsOf(v) {
			assert.NotEmpty(t, option.Help, "%s %s", v.Name, option.Flag)
		}
	}
	for _, line := range []string{"help load", "load --help"} {
		_, a := parse(line)
		rows := a.run(t.Context(), nil).Details
		assert.Contains(t, rows, []string{"--skip N", "The number of lines above the table (default: detected)."})
		for _, flag := range []string{"--no-header", "--columns A,B", "--row-numbers", "--ttl D", "--table NAME"} {
			assert.True(t, slices.ContainsFunc(rows, func(row []string) bool { return row[0] == flag }), flag)
		}
	}
}

func TestTheSimulatorTakesEveryOption(t *testing.T) {
	flags := func(options []grammar.Option) (all []string) {
		for _, option := range options {
			all = append(all, option.Flag)
		}
		return all
	}
	for _, v := range grammar.Verbs() {
		assert.Subset(t, flags(scenario.OptionsOf(v)), flags(optionsOf(v)), "add it to %s in internal/sim/scenario", v.Name)
	}
}

func TestASetUpSaysWhereAFileGoes(t *testing.T) {
	for line, want := range map[string]string{
		"setup-dht 3 carol towns.csv": "try: setup-dht 3 carol --data towns.csv",
		`setup-dht 3 "my towns.csv"`:  `try: setup-dht 3 --data "my towns.csv"`,
	} {
		_, a := parse(line)
		assert.ErrorContains(t, a.run(t.Context(), nil).Err, want)
	}
}

func TestCompletion(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.Mkdir("my data", 0o700))
	for _, name := range []string{"é.csv", "è.csv"} {
		require.NoError(t, os.WriteFile(filepath.Join("my data", name), nil, 0o600))
	}
	for typed, want := range map[string]string{
		"reg": "register ", "trace s": "trace steps ", "tear": "teardown-", "zzz": "zzz", "help fing": "help fingers ", "query A": "query A",
		"setup-dht 3 --ov": "setup-dht 3 --overlay ", "setup-dht 3 --overlay c": "setup-dht 3 --overlay chord ",
		"load m": `load my\ data/`, `load my\ data/`: `load my\ data/`, `load my\ data/é`: `load my\ data/é.csv `,
	} {
		got, _ := completeLine(typed)
		assert.Equal(t, want, got)
	}
}

func TestAnUnknownCommandGetsASuggestion(t *testing.T) {
	for typed, want := range map[string]string{
		"regster": "register NAME IP PORT", "join": "join-dht [NAME]", "jion": "join-dht [NAME]", "exit": "quit", "LEAVE": "leave-dht [NAME]",
		"setup_dht": "setup-dht N [NAME]", "teardown": "teardown-dht [NAME]", "qeury": "query KEY", "store": "put KEY COLUMN=VALUE…", "frobnicate": "help", "x": "help",
	} {
		_, a := parse(typed + " a b")
		require.IsType(t, refusal{}, a, typed)
		assert.Equal(t, "there is no such command; try: "+want, protocol.AsFailure(a.(refusal).err, "").Message)
	}
}
