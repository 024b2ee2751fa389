package dataset

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// brief writes a table as "a|b / 1|2".
func (l loaded) brief() string {
	var rows []string
	for _, row := range l.rows {
		rows = append(rows, strings.Join(row, "|"))
	}
	return strings.Join(rows, " / ")
}

func TestExportsAsTheyAreSaved(t *testing.T) {
	const (
		bank   = "Account for:,Demo 000\nBalance,\"1,000.00\"\n\nHistory\nDate,Text,Out\n01/02/2020,Tea,3.00\n"
		banked = "Date|Text|Out / 01/02/2020|Tea|3.00"
		trees  = "index|height|kind / oak|21|broadleaf / fir|34|conifer"
	)
	noHeader := Options{NoHeader: true}
	for name, c := range map[string]struct {
		file       string
		opts       Options
		want, note string
	}{
		"no header":            {"1,North,12.5\n2,South,40\n", noHeader, "1|2|3 / 1|North|12.5 / 2|South|40", ""},
		"no header, one row":   {"sep=;\r\nx;x;;\r\n", noHeader, "1|2|3|4 / x|x||", ""},
		"no header, short top": {"a,,\nb,c,d\ne,f,g\n", noHeader, "1|2|3 / a|| / b|c|d / e|f|g", ""},
		"decimal commas":       {"1.2.20;\"Tee\";-3,00;;\n2.2.20;Brot;-2,10;;\n", noHeader, "1|2|3|4|5 / 1.2.20|Tee|-3,00|| / 2.2.20|Brot|-2,10||", ""},
		"columns":              {"1,a\n", Options{NoHeader: true, Columns: []string{"id", " name"}}, "id|name / 1|a", ""},
		"header replaced":      {"x,x\n1,a\n", Options{Skip: new(1), NoHeader: true, Columns: []string{"id", "name"}}, "id|name / 1|a", ""},
		"row numbers":          {"a,b\nx,y\n\nx,y\n,z\n", Options{RowNumbers: true}, "row|a|b / 1|x|y / 2|x|y / 3||z", ""},
		"only words":           {"oak,Northern hills\nfir,Coast\nelm,River plain\n", Options{}, "oak|Northern hills / fir|Coast / elm|River plain", "--no-header"},
		"words, compound":      {"hostname,role\nfir,web\n", Options{}, "hostname|role / fir|web", ""},
		"words, other case":    {"tree,place\nfir,Coast\n", Options{}, "tree|place / fir|Coast", ""},
		"words, usual name":    {"Tree name,Place\nFir,Coast\n", Options{}, "Tree name|Place / Fir|Coast", ""},
		"header only":          {"id,name\n", Options{}, "id|name", "the table is empty"},

		"pandas":              {",name,score\n0,ada,3\n", Options{}, "index|name|score / 0|ada|3", `is called "index"`},
		"pandas, one column":  {",name\n0,ada\n1,bo\n", Options{}, "index|name / 0|ada / 1|bo", `is called "index"`},
		"pandas, name taken":  {",index\n0,7\n", Options{}, "index_2|index / 0|7", `is called "index_2"`},
		"write.csv":           {"\"\",\"height\",\"kind\"\n\"oak\",21,\"broadleaf\"\n\"fir\",34,\"conifer\"\n", Options{}, trees, "index"},
		"write.table":         {"\"height\" \"kind\"\n\"oak\" 21 \"broadleaf\"\n\"fir\" 34 \"conifer\"\n", Options{}, trees, "index"},
		"write.table, commas": {"\"height\",\"kind\"\n\"oak\",21,\"broadleaf\"\n\"fir\",34,\"conifer\"\n", Options{}, trees, "index"},
		"write.table, tabs":   {"height\tkind\noak\t21\tbroadleaf\nfir\t34\tconifer\n", Options{}, trees, "index"},
		"write.table, one":    {"\"x\"\n\"1\",5\n\"2\",6\n", Options{}, "index|x / 1|5 / 2|6", "index"},
		"write.table, spaced": {"\"x\"\n\"a\" \"b c\"\n", Options{}, "index|x / a|b c", "index"},
		"write.table, bare":   {"height kind\noak 21 broadleaf\nfir 34 conifer\n", Options{Delimiter: "space"}, trees, "index"},
		"bare, undeclared":    {"height kind\noak 21 broadleaf\n", Options{}, "height kind / oak 21 broadleaf", "--delimiter space"},
		"quoted title":        {"\"Trees\"\n\"id\",\"n\"\n\"a\",\"1\"\n", Options{}, "id|n / a|1", "title"},

		"preamble":            {bank, Options{}, banked, "took line 5 as the header, and skipped the 3 rows"},
		"preamble, --skip":    {bank, Options{Skip: new(4)}, banked, ""},
		"preamble, padded":    {"Bank,,\nAccount,Demo,\n,,\nDate,Text,Out\n01/02/2020,Tea,3.00\n", Options{}, banked, "line 4"},
		"preamble, no gap":    {"Account,Demo\nDate,Text,Out\n01/02/2020,Tea,3.00\n", Options{}, banked, "line 2"},
		"preamble, wider":     {"a,b,c,d,e\n1,2,3,4,5\n\nDate,Text,Out\n01/02/2020,Tea,3.00\n", Options{}, banked, "line 4"},
		"preamble, as wide":   {"From,2020-01-01,EUR\n\nDate,Text,Out\n01/02/2020,Tea,3.00\n", Options{}, banked, "line 3"},
		"preamble, comments":  {"# by a, b, c, d\n# 2\nname,city\nAda,Rome\n", Options{}, "name|city / Ada|Rome", "line 3"},
		"preamble, named key": {"By,me\nname,city\nAda,Rome\n", Options{Keys: []string{"name"}}, "name|city / Ada|Rome", "line 2"},
		"preamble, a quote":   {"5\" \"disks\r\n\"open\ra,b\nx,y\n", Options{Skip: new(2)}, "a|b / x|y", ""},
		"preamble, long":      {strings.Repeat("a line;\r\n", 300_000) + "a,b\nx,y\n", Options{Skip: new(300_000)}, "a|b / x|y", ""},
		"preamble, a summary": {"What,,Sum\nIn,,9\nOut,,3\nEnd,,6\n\nDate,Text,Out,In\n1.2.20,Tea,3,\n", Options{}, "Date|Text|Out|In / 1.2.20|Tea|3|", "line 6"},
		"preamble, in doubt":  {"By,me\nFor,you\n\nDay,Text\n1,Tea\n", Options{}, "By|me / For|you / Day|Text / 1|Tea", "give --skip 3"},
		"gap under a header":  {"name,age,notes\n\nbob,NA,\nal,5,\n", Options{}, "name|age|notes / bob|NA| / al|5|", ""},

		"years":      {"Country,1960,1961\nAruba,54922,55578\n", Options{}, "Country|1960|1961 / Aruba|54922|55578", ""},
		"days":       {"Country,1/22/20\nAruba,0\n", Options{}, "Country|1/22/20 / Aruba|0", ""},
		"World Bank": {"\"Source\",\"WDI\",\n\n\"Updated\",\"2024-06-28\",\n\n\"Name\",\"1960\",\"1961\",\n\"Aruba\",\"5\",\"\",\n", Options{}, "Name|1960|1961 / Aruba|5|", "line 5"},
	} {
		t.Run(name, func(t *testing.T) {
			got := load(t, textSource(c.file), c.opts)
			assert.Equal(t, c.want, got.brief())
			assert.Len(t, got.Notes, min(len(c.note), 1))
			assert.Contains(t, strings.Join(got.Notes, "\n"), c.note)
			for i, key := range got.keys {
				assert.Equal(t, got.rows[i+1][0], key)
			}
		})
	}
}

func TestAMissingHeaderIsNeverSilent(t *testing.T) {
	for _, file := range []string{
		"1,\"North Field\",12.5\n2,\"South Field\",40.25\n", "Ada,1815\nAlan,1912\n", "Ada,1815,1852\nAlan,1912,1954\n",
		"tea,2020-01-01\nrye,2021-11-30\n", "A-17,oak\nA-9,fir\n", "Ada,ada@example.org\nBo,bo@example.org\n",
		"Ada,Rome\nBo,Oslo\nCy,Rome\n", "1,only\n", "01.02.2020;Tee;01.02.2020\n02.02.2020;Brot;01.02.2020\n", "a,,1\nb,x,2\n",
	} {
		table, err := Check(textSource(file), Options{})
		if err != nil {
			assert.ErrorContains(t, err, "--no-header", "%q", file)
		} else {
			assert.Contains(t, strings.Join(table.Notes, "\n"), "--no-header", "%q", file)
		}
	}
}

func TestRefusalsNameTheOption(t *testing.T) {
	for _, c := range []struct {
		file string
		opts Options
		says string
	}{
		{"a,b\n1,x\n1,x\n", Options{}, "keep every row with --row-numbers"},
		{"name,price\ntea,1,50\nrye,2,30\n", Options{}, "--skip 1 --no-header --columns"},
		{"name,city\nSmith, Jo,Rome\nDoe, Al,Oslo\n", Options{}, "line 2 has too many cells"},
		{"name,city\n\nSmith,Jo,Rome\n\nDoe,Al,Oslo\n", Options{}, "line 3 has too many cells"},
		{"id,n\na,1\nb,2\nc,3\n\nx,y,z\n1,2,3\n", Options{}, "line 6 has too many cells"},
		{"\"Report\" of May\na,b\n1,2\n", Options{}, "give --skip"},
		{"Title\na,b\n1,2\n", Options{Skip: new(0)}, "line 2 has too many cells"},
		{"a\n", Options{Skip: new(5)}, "after the 5 lines"},
		{"a\n", Options{Skip: new(-1)}, "--skip takes"},
		{"", Options{NoHeader: true}, "no rows"},
		{"1\n2,3\n", Options{NoHeader: true, Delimiter: ","}, "--columns"},
		{"1\n", Options{Columns: []string{"a"}}, "--no-header"},
		{"1,2\n", Options{NoHeader: true, Columns: []string{"a", "A"}}, "twice"},
		{"Row\n1\n", Options{RowNumbers: true}, "has already"},
		{"a\n1\n", Options{RowNumbers: true, Keys: []string{"a"}}, "either it or --key"},
		{"a\n1\n", Options{DefaultKeys: []string{"row"}}, "give --row-numbers"},
	} {
		_, err := Check(textSource(c.file), c.opts)
		assert.ErrorContains(t, err, c.says, "%q", c.file)
	}
}

func TestTheExtensionSettlesATie(t *testing.T) {
	const file = "unit,sex,geo\\time\t2021 \t2020 \nYR,F,AA\t80.1 \t: \n"
	got := load(t, Text("life.TSV", file), Options{})
	assert.Equal(t, "unit,sex,geo\\time|2021|2020 / YR,F,AA|80.1 |: ", got.brief())
	assert.Empty(t, got.Notes)
}

func TestEastAsianCodePages(t *testing.T) {
	for name, c := range map[string]struct{ text, file string }{
		"cp932": {"①髙表のコード", encode(t, japanese.ShiftJIS, "a\n①髙表のコード\n")},
		"CP949": {"똠방각하", encode(t, korean.EUCKR, "a\n똠방각하\n")},
		"sjis":  {"アイス", encode(t, japanese.ShiftJIS, "a\nアイス\n")},
	} {
		assert.Equal(t, []string{c.text}, load(t, textSource(c.file), Options{Encoding: name}).keys)
		_, err := Check(textSource(c.file), Options{})
		require.ErrorIs(t, err, protocol.BadData, name)
		assert.ErrorContains(t, err, "--encoding")
	}
	for _, name := range []string{"utf-8-sig", "utf_8", "latin-1", "cp850", "euc_kr", "mac_roman", "cp936", "cp950", "iso8859_15"} {
		assert.NotNil(t, findEncoding(name), name)
	}
}
