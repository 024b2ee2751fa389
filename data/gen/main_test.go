package main

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestLongName(t *testing.T) {
	for want, country := range map[string]isoCountry{
		"Aruba":                            {Name: "Aruba"},
		"Kingdom of Spain":                 {Name: "Spain", Official: "Kingdom of Spain"},
		"State of Eritrea":                 {Name: "Eritrea", Official: "the State of Eritrea"},
		"Republic of Korea":                {Name: "Korea, Republic of"},
		"Democratic Republic of the Congo": {Name: "Congo, The Democratic Republic of the"},
		"Saint Helena, Ascension":          {Name: "Saint Helena, Ascension"},
	} {
		assert.Equal(t, want, country.longName())
	}
}

func TestMissingSourcesNameThePackages(t *testing.T) {
	dir := t.TempDir()
	out := filepath.Join(dir, "out.csv")
	assert.ErrorContains(t, run(filepath.Join(dir, "none.json"), dir, out), "unicode-cldr-core")
	assert.NoFileExists(t, out)
}
