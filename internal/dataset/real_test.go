package dataset

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/data"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// shared returns the path of a real file that is kept beside the repository.
func shared(t *testing.T, name string) string {
	path := filepath.Join("..", "..", "..", "shared", "data", name)
	if _, err := os.Stat(path); err != nil {
		require.NotEqual(t, "true", os.Getenv("CI"), "CI needs the real files: %v", err)
		t.Skip(err)
	}
	return path
}

func TestBuiltinTable(t *testing.T) {
	got := load(t, Builtin(), Options{})
	assert.Empty(t, got.Notes)
	assert.Len(t, got.Columns, 9)
	assert.Equal(t, []string{"Long Name"}, got.KeyColumns())
	countries, err := got.Countries()
	require.NoError(t, err)
	require.Len(t, countries, 241)
	assert.Equal(t, data.Country{Code: "ABW", ShortName: "Aruba", TableName: "Aruba", LongName: "Aruba", Alpha2: "AW", Currency: "Aruban florin", Region: "Caribbean"}, countries[0])
	for _, c := range countries {
		assert.NotContains(t, []string{c.Code, c.ShortName, c.TableName, c.Alpha2, c.Currency, c.Region}, "", c.LongName)
	}
}

func TestCountriesNeedsEveryColumn(t *testing.T) {
	_, err := load(t, textSource("country code\nABW\n"), Options{}).Countries()
	assert.ErrorContains(t, err, `lacks the column "Short Name"`)
}

func TestWorldBankCountries(t *testing.T) {
	got := load(t, File(shared(t, "StatsCountry-original.csv")), Options{})
	assert.Equal(t, load(t, Builtin(), Options{}).Columns, got.Columns)
	require.Len(t, got.Notes, 1)
	assert.Contains(t, got.Notes[0], "Windows-1252")
	for _, want := range [][]int{{126, 115}, {82, 75, 84}, {60, 61, 66, 54}, {50, 55, 47, 51, 38}} {
		counts := make([]int, len(want))
		for _, key := range got.keys {
			counts[int(ring.Ring.Place([]byte(key)))%len(want)]++
		}
		assert.Equal(t, want, counts)
	}
	countries, err := got.Countries()
	require.NoError(t, err)
	namibia := slices.IndexFunc(countries, func(c data.Country) bool { return c.Code == "NAM" })
	assert.Equal(t, "NA", countries[namibia].Alpha2)
}

func TestStorms(t *testing.T) {
	got := load(t, File(shared(t, "storms-1990.csv")), Options{Keys: []string{"EVENT_ID"}})
	assert.Equal(t, 10_945, got.Records)
	assert.Empty(t, got.Notes)
}

func TestPopulation(t *testing.T) {
	src := File(shared(t, "population.csv"))
	_, err := Check(src, Options{Keys: []string{"Country Code"}})
	assert.ErrorIs(t, err, protocol.BadData)
	assert.ErrorContains(t, err, "lines 2 and 3")
	got := load(t, src, Options{Keys: []string{"Country Code", "Year"}})
	assert.Equal(t, 17_195, got.Records)
	assert.Equal(t, "54922", got.rows[1+slices.Index(got.keys, "ABW/1960")][slices.Index(got.Columns, "Value")])
}

func TestCSVSpectrum(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(shared(t, "csv-spectrum"), "*.csv"))
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		answer, err := os.ReadFile(strings.TrimSuffix(path, "csv") + "json")
		require.NoError(t, err)
		var want, records []map[string]string
		require.NoError(t, json.Unmarshal(answer, &want))
		got := load(t, File(path), Options{})
		for _, row := range got.rows[1:] {
			record := map[string]string{}
			for i, cell := range row {
				record[got.Columns[i]] = cell
			}
			records = append(records, record)
		}
		assert.Equal(t, want, records, path)
	}
}
