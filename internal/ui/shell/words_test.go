package shell

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

func TestSplit(t *testing.T) {
	for line, want := range map[string][]string{
		" a \t b ":                      {"a", "b"},
		`"a b" 'c d' "" e\ f`:           {"a b", "c d", "", "e f"},
		`"Short Name"="a b" v='x "y"'`:  {"Short Name=a b", `v=x "y"`},
		`d'Ivoire 5" 'Côte d'Ivoire'`:   {"d'Ivoire", `5"`, "Côte d'Ivoire"},
		`C:\data\x.csv "C:\my data\x"`:  {`C:\data\x.csv`, `C:\my data\x`},
		`"say \"hi\" \\" v=a="b" v=#1`:  {`say "hi" \`, `v=a="b"`, "v=#1"},
		`--data="my file.csv" "\xff"=1`: {"--data=my file.csv", `\xff=1`},
	} {
		got, err := split(line)
		require.NoError(t, err, line)
		assert.Equal(t, want, got, line)
	}
	_, err := split(`a "b c`)
	assert.ErrorIs(t, err, errOpenQuote)
}

func TestQueryTakesTheRestOfTheLine(t *testing.T) {
	for rest, want := range map[string]string{
		`Côte  d'Ivoire`: "Côte  d'Ivoire", `"Côte d'Ivoire"`: "Côte d'Ivoire", `'Côte d'Ivoire'`: "Côte d'Ivoire",
		`'s-Hertogenbosch`: "'s-Hertogenbosch", `'Peoples' Republic'`: "Peoples' Republic", `"a" or "b"`: `"a" or "b"`, `-5 # x`: "-5 # x",
	} {
		_, a := parse("query " + rest)
		assert.Equal(t, &query{key: want}, a)
	}
}

func TestHelpNamesOnlyOptionsThatExist(t *testing.T) {
	for _, c := range commands() {
		for _, option := range c.optionList() {
			flag, _ := cutWord(option)
			_, a := parse(c.name + " " + flag)
			if refused, ok := a.(refusal); ok {
				assert.NotContains(t, refused.err.Error(), "unknown flag", c.name)
			}
		}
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
