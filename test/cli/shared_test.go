//go:build unix

package cli_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/charmap"
)

type records []map[string]string

// readPlainly reads a file without the product's own reader.
func readPlainly(t *testing.T, path string) (all records) {
	raw, err := os.ReadFile(path)
	require.NoError(t, err)
	decoded, err := charmap.Windows1252.NewDecoder().Bytes(raw)
	require.NoError(t, err)
	rows, err := csv.NewReader(strings.NewReader(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(decoded)))).ReadAll()
	require.NoError(t, err)
	for _, row := range rows[1:] {
		record := map[string]string{}
		for i, column := range rows[0] {
			record[column] = row[i]
		}
		all = append(all, record)
	}
	return all
}

func TestOriginalCountryFile(t *testing.T) {
	path := sharedFile(t, "StatsCountry-original.csv")
	s := newSite(t)
	alice := s.peer("alice", nil, "--trace", "off", "--data", path)
	for i, counts := range [][]int{{126, 115}, {82, 75, 84}, {60, 61, 66, 54}, {50, 55, 47, 51, 38}} {
		s.peer([]string{"bob", "carol", "dave", "erin"}[i], nil, "--trace", "off")
		if i > 0 {
			s.succeeds(alice, "teardown-dht")
		}
		output := s.succeeds(alice, fmt.Sprint("setup-dht ", len(counts)))
		for id, count := range counts {
			assert.Regexp(t, fmt.Sprintf(`(?m)^  id %d +\w+ +%d records$`, id, count), output)
		}
	}
	frank, want := s.peer("frank", nil, "--trace", "off", "--json"), readPlainly(t, path)
	require.Len(t, want, 241)
	for _, record := range want {
		var got struct{ Record map[string]string }
		require.NoError(t, json.Unmarshal([]byte(s.succeeds(frank, "query "+record["Long Name"])), &got))
		assert.Equal(t, record, got.Record)
	}
}

func TestLargeFilesAndTheirWholeTrace(t *testing.T) {
	storms, population := sharedFile(t, "storms-1990.csv"), sharedFile(t, "population.csv")
	s := newSite(t)
	alice := s.peer("alice", nil)
	s.peer("bob", nil, "--trace", "off")
	assert.Contains(t, s.succeeds(alice, fmt.Sprintf("setup-dht 2 --backups 0 --key EVENT_ID --data %q", storms)), "10945 records")

	refusal, err := s.dhtctl("--table", "people", "load", population, "--key", "Country Code").Output()
	require.Error(t, err)
	assert.Regexp(t, `BAD_DATA.*\b2\b.*\b3\b`, string(refusal))
	loaded, err := s.dhtctl("--json", "--table", "people", "load", population, "--key", "Country Code", "--key", "Year").Output()
	require.NoError(t, err)
	assert.Contains(t, string(loaded), `"records":17195`)
	got, err := s.dhtctl("--table", "people", "get", "ABW/1960").Output()
	require.NoError(t, err)
	assert.Regexp(t, `Value +54922\n`, string(got))

	s.succeeds(alice, "teardown-dht")
	s.succeeds(alice, "deregister")
	_, err = alice.status()
	require.NoError(t, err)
	assert.False(t, strings.Contains(alice.stderr.String(), "left out"))
	assert.True(t, strings.Contains(alice.stderr.String(), "recv SUCCESS deregister"))
}

func TestCheckOfTheCSVSpectrum(t *testing.T) {
	s := newSite(t)
	paths, err := filepath.Glob(filepath.Join(sharedFile(t, "csv-spectrum"), "*.csv"))
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		var want, got records
		raw, err := os.ReadFile(strings.TrimSuffix(path, "csv") + "json")
		require.NoError(t, err)
		require.NoError(t, json.Unmarshal(raw, &want))
		out, err := s.dhtctl("load", "--check", path).Output()
		require.NoError(t, err, path)
		for line := range bytes.Lines(out) {
			got = append(got, nil)
			require.NoError(t, json.Unmarshal(line, &got[len(got)-1]))
		}
		assert.Equal(t, want, got, path)
	}
}
