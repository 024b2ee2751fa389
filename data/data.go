// Package data holds the built-in country table and the type of its records.
// It parses nothing: internal/dataset reads the table like any other CSV file.
package data

import _ "embed" // for StatsCountry

//go:generate go run ./gen -o StatsCountry.csv

// StatsCountry is the built-in table as UTF-8 CSV. README.md gives its sources and licences.
//
//go:embed StatsCountry.csv
var StatsCountry string

// Country is the specification's record. Every field is text, so Namibia's code stays "NA".
type Country struct {
	Code         string `csv:"Country Code"`
	ShortName    string `csv:"Short Name"`
	TableName    string `csv:"Table Name"`
	LongName     string `csv:"Long Name"`
	Alpha2       string `csv:"2-Alpha Code"`
	Currency     string `csv:"Currency Unit"`
	Region       string `csv:"Region"`
	WB2          string `csv:"WB-2 Code"`
	LatestCensus string `csv:"Latest Population Census"`
}
