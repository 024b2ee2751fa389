package grammar

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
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
		got, err := Split(line)
		require.NoError(t, err, line)
		assert.Equal(t, want, got, line)
	}
	_, err := Split(`a "b c`)
	assert.ErrorIs(t, err, ErrOpenQuote)
}

func FuzzQuoteIsReadBack(f *testing.F) {
	for _, text := range []string{"", "a b", `C:\x`, `a\ b\`, `"a" b`, "'s-Hertogenbosch", `a="b"`} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = Split(text)
		words, err := Split(Quote(text))
		require.NoError(t, err)
		assert.Equal(t, []string{text}, words)
		assert.Equal(t, text, Unquote(Quote(text)))
	})
}
