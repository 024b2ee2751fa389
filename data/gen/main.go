// Command gen makes the built-in country table from iso-codes and Unicode CLDR.
// It reads local files only, and the same files always give the same bytes.
package main

import (
	"bytes"
	"encoding/csv"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/gocarina/gocsv"

	"github.com/ringdht/ringdht/data"
)

// rows is the specification's number of records.
const rows = 241

// omitted lists the eight ISO 3166-1 territories with the fewest inhabitants in CLDR.
var omitted = []string{"AQ", "BV", "CC", "GS", "HM", "PN", "TF", "UM"}

func main() {
	iso := flag.String("iso", "/usr/share/iso-codes/json/iso_3166-1.json", "iso-codes' list of countries")
	cldr := flag.String("cldr", "/usr/share/unicode/cldr/common", "CLDR's common folder")
	out := flag.String("o", "StatsCountry.csv", "the file to write")
	flag.Parse()
	if err := run(*iso, *cldr, *out); err != nil {
		fmt.Fprintln(os.Stderr, "gen:", err)
		os.Exit(1)
	}
}

func run(iso, cldr, out string) error {
	src, err := readSources(iso, cldr)
	if err != nil {
		return fmt.Errorf("%w; install Debian's iso-codes and unicode-cldr-core, or pass -iso and -cldr", err)
	}
	countries := src.countries()
	if len(countries) != rows {
		return fmt.Errorf("the sources give %d countries, not %d; adjust the list of omitted territories", len(countries), rows)
	}
	var text bytes.Buffer
	if err := gocsv.MarshalCSV(countries, gocsv.NewSafeCSVWriter(csv.NewWriter(&text))); err != nil {
		return err
	}
	return os.WriteFile(out, text.Bytes(), 0o644)
}

// countries joins the sources, in the order of the three-letter codes.
func (s *sources) countries() []data.Country {
	var countries []data.Country
	for _, c := range s.ISO {
		if slices.Contains(omitted, c.Alpha2) {
			continue
		}
		countries = append(countries, data.Country{
			Code:      c.Alpha3,
			ShortName: s.territoryName(c.Alpha2),
			TableName: c.Name,
			LongName:  c.longName(),
			Alpha2:    c.Alpha2,
			Currency:  s.currencyName(s.currency(c.Alpha2)),
			Region:    s.territoryName(s.region(c.Alpha2)),
		})
	}
	slices.SortFunc(countries, func(a, b data.Country) int { return strings.Compare(a.Code, b.Code) })
	return countries
}

// longName is the official name. Where iso-codes has none, it is the listed name
// in reading order: "Korea, Republic of" becomes "Republic of Korea".
func (c isoCountry) longName() string {
	if c.Official != "" {
		return strings.TrimPrefix(c.Official, "the ")
	}
	place, form, _ := strings.Cut(c.Name, ", ")
	if strings.HasSuffix(form, " of") || strings.HasSuffix(form, " of the") {
		return strings.TrimPrefix(form, "The ") + " " + place
	}
	return c.Name
}
