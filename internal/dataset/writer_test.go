package dataset

import (
	"encoding/csv"
	"flag"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/ringdht/ringdht/internal/text"

	"github.com/ringdht/ringdht/pkg/ring"
)

func export(t require.TestingT, rows [][]string, raw bool) string {
	var out strings.Builder
	w := NewWriter(&out, raw)
	for _, row := range rows {
		require.NoError(t, w.Write(row))
	}
	require.NoError(t, w.Flush())
	return out.String()
}

func TestGuard(t *testing.T) {
	for cell, want := range map[string]string{
		"=1+1": `"'=1+1"`, "+44": `"'+44"`, "@x": `"'@x"`, "-1+2": `"'-1+2"`, " =1": `"' =1"`,
		"\tx": "\"'\tx\"", "＝1": `"'＝1"`, "'=1": `"''=1"`, "a;=1": `"a;=1"`,
		"-5": "-5", "-.5e-3": "-.5e-3", "-1,5": `"-1,5"`, "-": "-", "'tis": "'tis", "'-5": "'-5",
	} {
		assert.Equal(t, want+"\n", export(t, [][]string{{cell}}, false))
	}
	assert.Equal(t, "=1,'=1\n", export(t, [][]string{{"=1", "'=1"}}, true))
}

// awkwardText is made of the pieces that mean something to the reader or to a spreadsheet.
var awkwardText = rapid.Map(rapid.SliceOfN(rapid.OneOf(
	rapid.SampledFrom([]string{",", ";", "\t", "|", `"`, "'", " ", "\r", "\n", "=", "-", "+", "@", "1", "a", "\x00", "\x1a"}),
	rapid.SampledFrom([]string{"sep=", "Long Name", byteOrderMark, "\uFFFD", "\u00a0", "e\u0301", "PK\x03\x04", "%PDF-", "<html", "'="}),
	rapid.StringN(0, 3, -1),
), 0, 4), func(pieces []string) string { return strings.Join(pieces, "") })

func drawTable(t *rapid.T) (rows [][]string, key string) {
	present := func(s string) bool { return ring.NormalizeKey(s) != "" }
	header := rapid.SliceOfNDistinct(rapid.Map(awkwardText.Filter(present), ring.NormalizeKey), 1, 5, text.FoldName).Draw(t, "header")
	at := rapid.IntRange(0, len(header)-1).Draw(t, "key column")
	rows = [][]string{header}
	for _, key := range rapid.SliceOfNDistinct(awkwardText.Filter(func(s string) bool { return present(s) && !text.IsBinaryKey(s) }), 1, 5, ring.NormalizeKey).Draw(t, "keys") {
		others := rapid.SliceOfN(awkwardText, len(header)-1, len(header)-1).Draw(t, "cells")
		rows = append(rows, slices.Insert(others, at, key))
	}
	return rows, header[at]
}

func seedRapid(t *testing.T) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		require.NoError(t, seed.Set("1"))
	}
}

func TestExportIsReadBack(t *testing.T) {
	seedRapid(t)
	rapid.Check(t, func(t *rapid.T) {
		rows, key := drawTable(t)
		for _, raw := range []bool{false, true} {
			file := export(t, rows, raw)
			require.Equal(t, rows, load(t, textSource(file), Options{Keys: []string{key}, Raw: raw}).rows, "%q", file)

			standard, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(file, byteOrderMark))).ReadAll()
			require.NoError(t, err)
			require.Len(t, standard, len(rows))
		}
		looksGuarded := func(cell string) bool { return isGuarded([]byte(cell)) }
		if !slices.ContainsFunc(slices.Concat(rows...), looksGuarded) {
			require.Equal(t, rows, load(t, textSource(export(t, rows, true)), Options{Keys: []string{key}}).rows)
		}
	})
}

func TestMisleadingHeadersAreReadBack(t *testing.T) {
	for _, name := range []string{"sep=;", "SEP=a", "a;b", "a\tb", "Report, 2024", "\x00a", "a\x00", byteOrderMark + "a", "%PDF-1", "[1]", "{a: 1}", "# a", "=A1", "\x1a"} {
		for _, rows := range [][][]string{{{name}, {"x;y"}, {"z;w"}}, {{name, "v"}, {"x", ""}, {"y", "  "}}} {
			for _, raw := range []bool{false, true} {
				assert.Equal(t, rows, load(t, textSource(export(t, rows, raw)), Options{}).rows)
			}
		}
	}
}
