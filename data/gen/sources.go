package main

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

type isoCountry struct {
	Alpha2   string `json:"alpha_2"`
	Alpha3   string `json:"alpha_3"`
	Name     string `json:"name"`
	Official string `json:"official_name"`
}

// sources holds the parts of iso_3166-1.json, en.xml and supplementalData.xml that the table uses.
type sources struct {
	ISO []isoCountry `json:"3166-1" xml:"-"`

	Territories []struct {
		Code string `xml:"type,attr"`
		Alt  string `xml:"alt,attr"`
		Name string `xml:",chardata"`
	} `xml:"localeDisplayNames>territories>territory"`
	Currencies []struct {
		Code  string `xml:"type,attr"`
		Names []struct {
			Count string `xml:"count,attr"`
			Name  string `xml:",chardata"`
		} `xml:"displayName"`
	} `xml:"numbers>currencies>currency"`

	Groups []struct {
		Code     string `xml:"type,attr"`
		Contains string `xml:"contains,attr"`
		Status   string `xml:"status,attr"`
		Grouping bool   `xml:"grouping,attr"`
	} `xml:"territoryContainment>group"`
	Tenders []struct {
		Territory string `xml:"iso3166,attr"`
		History   []struct {
			Code   string `xml:"iso4217,attr"`
			To     string `xml:"to,attr"`
			Tender string `xml:"tender,attr"`
		} `xml:"currency"`
	} `xml:"currencyData>region"`
}

func readSources(iso, cldr string) (*sources, error) {
	var s sources
	for _, path := range []string{iso, filepath.Join(cldr, "main", "en.xml"), filepath.Join(cldr, "supplemental", "supplementalData.xml")} {
		text, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		unmarshal := xml.Unmarshal
		if path == iso {
			unmarshal = json.Unmarshal
		}
		if err := unmarshal(text, &s); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	return &s, nil
}

func (s *sources) territoryName(code string) string {
	for _, t := range s.Territories {
		if t.Code == code && t.Alt == "" {
			return t.Name
		}
	}
	return ""
}

// region returns the code of a territory's UN M49 subregion. Groupings such as the EU are not regions.
func (s *sources) region(territory string) string {
	for _, g := range s.Groups {
		if g.Status == "" && !g.Grouping && slices.Contains(strings.Fields(g.Contains), territory) {
			return g.Code
		}
	}
	return ""
}

// currency returns the first legal tender with no end date, which does not depend on today's date.
func (s *sources) currency(territory string) string {
	for _, t := range s.Tenders {
		for _, c := range t.History {
			if t.Territory == territory && c.To == "" && c.Tender != "false" {
				return c.Code
			}
		}
	}
	return ""
}

// currencyName prefers the name of one unit ("Aruban florin") to the title ("Aruban Florin").
func (s *sources) currencyName(code string) string {
	title := ""
	for _, c := range s.Currencies {
		for _, n := range c.Names {
			if c.Code == code && n.Count == "one" {
				return n.Name
			}
			if c.Code == code && n.Count == "" {
				title = n.Name
			}
		}
	}
	return title
}
