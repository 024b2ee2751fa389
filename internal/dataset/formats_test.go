package dataset

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/simplifiedchinese"
	"pgregory.net/rapid"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// outcome is what comes of a file: a table and a part of its notes, or a part of its refusal.
type outcome struct{ table, note, refusal string }

func (want outcome) check(t *testing.T, src Source, opts Options) {
	t.Helper()
	if want.refusal != "" {
		_, err := Check(src, opts)
		assert.ErrorContains(t, err, want.refusal)
		return
	}
	got := load(t, src, opts)
	assert.Equal(t, want.table, got.brief())
	assert.Equal(t, want.note == "", len(got.Notes) == 0, got.Notes)
	assert.Contains(t, strings.Join(got.Notes, "\n"), want.note)
}

func TestFilesInTheShapeOfRealExports(t *testing.T) {
	const people = "id|name|town / 1|Ada|Oxbury / 2|Ben|Farwick / 3|Cy|Lunmoor"
	bare := Options{Quotes: NoQuotes}
	for _, c := range []struct {
		file string
		opts Options
		want outcome
	}{
		{"people.jsonl", Options{}, outcome{table: people}},
		{"people.json", Options{}, outcome{table: people}},
		{"quotes-swallow.tsv", Options{}, outcome{table: "id|item|price / 1|Big Sky poster\t4\n2\tlamp\t9\n3\tchair\t20\n4\tshelf 30|15 / 5|rug|8", note: "--quotes none"}},
		{"quotes-swallow.tsv", bare, outcome{table: `id|item|price / 1|"Big Sky poster|4 / 2|lamp|9 / 3|chair|20 / 4|shelf 30"|15 / 5|rug|8`}},
		{"quotes-refused.tsv", Options{}, outcome{refusal: "--quotes none"}},
		{"quotes-refused.tsv", bare, outcome{table: `id|title / 1|Plain / 2|"Hello" again`}},
		{"comments.tsv", Options{}, outcome{table: "day|level / 1|2.5 / 2|2.7", note: "--skip 51"}},
		{"footer.csv", Options{}, outcome{refusal: "give --footer 2"}},
		{"footer.csv", Options{Footer: 2}, outcome{table: "Item|2023|2024 / Oats|1.1|1.2 / Rye|2.0|2.4"}},
		{"footer-loaded.csv", Options{}, outcome{table: "Year|Count / 2022|10 / 2023|12 / __________| / (c) Example Office|", note: "give --footer 2"}},
		{"footer-loaded.csv", Options{Footer: 2}, outcome{table: "Year|Count / 2022|10 / 2023|12"}},
		{"sjis.csv", Options{}, outcome{refusal: "--encoding cp932"}},
		{"late-bom.csv", Options{}, outcome{table: "id|name / 1|Ada / 2|Ben"}},
		{"pointer.csv", Options{}, outcome{refusal: "Git LFS pointer"}},
	} {
		t.Run(c.file, func(t *testing.T) { c.want.check(t, File(filepath.Join("testdata", c.file)), c.opts) })
	}
}

func TestWhatStandsAroundATable(t *testing.T) {
	const table, two = "id,n\na,1\nb,2\n", "id|n / a|1 / b|2"
	many := func(line string) string { return strings.Repeat(line+"\n", 30_000) }
	for name, c := range map[string]struct {
		file string
		opts Options
		want outcome
	}{
		"many comments":            {many(`# a, "b; c`) + table, Options{}, outcome{table: two, note: "--skip 30000"}},
		"many comments, commas":    {many("# a, b, c") + table, Options{}, outcome{table: two, note: "--skip 30000"}},
		"many comments, quotes":    {many(`#"open`) + "\n" + table, Options{}, outcome{table: two, note: "--skip 30001"}},
		"a header among them":      {many("##x=1,2") + "#id\tn\na\t1\n", Options{}, outcome{table: "#id|n / a|1", note: "--skip 30000"}},
		"comments, one column":     {many("# x") + "id\na\n", Options{}, outcome{table: "id / a", note: "--skip 30000"}},
		"comments, no header":      {"# x\n1,a\n", Options{NoHeader: true}, outcome{table: "1|2 / 1|a", note: "--skip 1"}},
		"colours":                  {"#hex,name\n#f00,red\n#0f0,green\nnone,clear\n", Options{}, outcome{table: "#hex|name / #f00|red / #0f0|green / none|clear"}},
		"a mark below a title":     {"Report\n" + byteOrderMark + "\"id\",n\na,1\nb,2\n", Options{}, outcome{table: two, note: "Report"}},
		"a mark after --skip":      {"x\n" + byteOrderMark + table, Options{Skip: new(1)}, outcome{table: two}},
		"two files joined":         {byteOrderMark + "id,n\na,1\n" + byteOrderMark + "id,n\n", Options{}, outcome{table: "id|n / a|1 / " + byteOrderMark + "id|n", note: "own names"}},
		"a padded footer":          {table + "Source: us,\n", Options{}, outcome{table: two + " / Source: us|", note: "--footer 1"}},
		"footnotes":                {table + "\nKey\n1,estimated\n", Options{}, outcome{table: two + " / Key| / 1|estimated", note: "--footer 2"}},
		"a footer's rules":         {table + "---\nUs\n---\n", Options{}, outcome{refusal: "--footer 3"}},
		"a footer with commas":     {table + "Made by us, today, here\n", Options{}, outcome{refusal: "--footer 1"}},
		"an empty last cell":       {table + "c,\n", Options{}, outcome{table: two + " / c|"}},
		"blank lines don't count":  {strings.ReplaceAll(table+"\"x\n\n \n", "\n", "\r\n"), Options{Footer: 1}, outcome{table: two}},
		"a footer of all":          {table, Options{Footer: 3}, outcome{refusal: "leaves none"}},
		"two cells run together":   {"id\ta\tb\n1\t\"x\t3\"\n", Options{}, outcome{table: "id|a|b / 1|x\t3|", note: "--quotes none"}},
		"a cell of two lines":      {"id,text\n1,\"x\ny\"\n", Options{}, outcome{table: "id|text / 1|x\ny"}},
		"brackets in a header":     {"[id],[n]\na,1\n", Options{}, outcome{table: "[id]|[n] / a|1"}},
		"a page after blank lines": {"\n\n<!DOCTYPE html>\n", Options{}, outcome{refusal: "web page"}},
		"xz":                       {"\xfd7zXZ\x00\x00", Options{}, outcome{refusal: "with xz"}},
		"SQLite":                   {"SQLite format 3\x00\x10", Options{}, outcome{refusal: "SQLite"}},
		"Parquet":                  {"PAR1\x15\x04", Options{}, outcome{refusal: "Parquet"}},
		"not Parquet":              {"PAR1,PAR2\na,1\n", Options{}, outcome{table: "PAR1|PAR2 / a|1"}},
		"xls":                      {"\xd0\xcf\x11\xe0\xa1\xb1", Options{}, outcome{refusal: "old .xls"}},
		"Chinese":                  {encode(t, simplifiedchinese.GBK, "编号,名称\n1,北京市朝阳区\n2,上海市浦东新区\n"), Options{}, outcome{refusal: "gbk"}},
		"a sheet of CSV":           {table, Options{Sheet: "a"}, outcome{refusal: "not a workbook"}},
	} {
		t.Run(name, func(t *testing.T) { c.want.check(t, textSource(c.file), c.opts) })
	}
}

func TestJSON(t *testing.T) {
	const lines, two = `{"id":"a","n":1}` + "\n" + `{"id":"b","n":2}` + "\n", "id|n / a|1 / b|2"
	huge := strings.Repeat(`{"a":1},`, maxObjectBytes/8+blockBytes)
	for name, c := range map[string]struct {
		name, file string
		opts       Options
		want       outcome
	}{
		"values as written": {file: `[{"k": 1.50, "big": 12345678901234567890e+2, "s": "\u00e9\n\"", "t": true, "z": null, "o": {"a": [1.0, "x y"]}}]`,
			want: outcome{table: "k|big|s|t|z|o / 1.50|12345678901234567890e+2|é\n\"|true||" + `{"a":[1.0,"x y"]}`}},
		"members come and go": {file: `{"id":1}` + "\n" + `{"n":5,"id":2}`, want: outcome{table: "id|n / 1| / 2|5", note: "line 1 has fewer"}},
		"as jq prints":        {file: "{\n \"id\": \"a\",\n \"n\": 1\n}\n{\n \"id\": \"b\",\n \"n\": 2\n}\n", want: outcome{table: two}},
		"a mark and CRLF":     {file: "\r\n" + byteOrderMark + strings.ReplaceAll(lines, "\n", "\r\n\r\n"), want: outcome{table: two}},
		"UTF-16":              {file: encode(t, utf16LE.decoder, byteOrderMark+lines), want: outcome{table: two}},
		"Windows-1252":        {file: encode(t, charmap.Windows1252, `[{"id":"café"}]`), want: outcome{table: "id / café", note: "Windows-1252"}},
		"skip and footer":     {file: "log\n" + lines + "done\n", opts: Options{Skip: new(1), Footer: 1}, want: outcome{table: two}},
		"row numbers":         {file: lines, opts: Options{RowNumbers: true}, want: outcome{table: "row|id|n / 1|a|1 / 2|b|2"}},
		"the last of a key":   {file: `{"id":"a","n":0}` + "\n" + lines, opts: Options{OnDuplicate: KeepLast}, want: outcome{table: two, note: "last row"}},
		"one line":            {name: "t.jsonl", file: `{"id":"a","o":[{}]}`, want: outcome{table: "id|o / a|[{}]"}},
		"one flat object":     {file: `{"id":"a"}`, want: outcome{table: "id / a", note: "single JSON object"}},

		"duplicate key":       {file: "\n" + lines + lines, want: outcome{refusal: "lines 2 and 4 have the duplicate key"}},
		"all on one line":     {file: `[{"id":1},{"id":2},{"id":null}]`, want: outcome{refusal: "line 3 has an empty key"}},
		"below a title":       {file: "Export\n\n" + lines + lines, want: outcome{refusal: "JSON from line 3 on"}},
		"a document":          {file: `{"count": 1, "data": [{"id": 1}]}`, want: outcome{refusal: `single JSON object, and ` + jsonForms + `; if its member "data"`}},
		"a large document":    {file: `{"type": "x", "features": [` + huge + `{}]}`, want: outcome{refusal: `its member "features"`}},
		"a map":               {name: "t.json", file: `{"a": "b"}`, want: outcome{refusal: "single JSON object"}},
		"arrays":              {file: `[["id"],[1]]`, want: outcome{refusal: "JSON array of arrays"}},
		"numbers":             {file: "[1, 2]", want: outcome{refusal: "JSON array of numbers"}},
		"a string":            {name: "t.json.gz", file: `"x"`, want: outcome{refusal: "JSON string"}},
		"an empty array":      {file: "[]", want: outcome{refusal: "empty JSON array"}},
		"two arrays":          {file: "[{\"a\":1}]\n[{\"a\":2}]", want: outcome{refusal: "line 2 has more JSON"}},
		"a stray value":       {file: lines + "null\n", want: outcome{refusal: "line 3 has a JSON null"}},
		"cut in an object":    {file: lines + `{"id":`, want: outcome{refusal: "cut short on line 3"}},
		"cut between objects": {file: `[{"id":1},{"id":2}`, want: outcome{refusal: "cut short"}},
		"Python":              {file: "{'id': 1}\n", want: outcome{refusal: "line 1 is not valid JSON"}},
		"NaN":                 {file: lines + `{"id":NaN}`, want: outcome{refusal: "line 3 is not valid JSON"}},
		"half a pair":         {file: `[{"id":"\ud800"}]`, want: outcome{refusal: "line 1"}},
		"a member twice":      {file: lines + `{"id":1,"id":2}`, want: outcome{refusal: `line 3 has the member "id" twice`}},
		"names alike":         {file: lines + `{"ID":1}`, want: outcome{refusal: `line 3 has the member "ID"`}},
		"a large record":      {file: lines + `{"id":"c","n":[` + huge + `0]}`, want: outcome{refusal: "TOO_LARGE: t: line 3"}},
		"an option of CSV":    {file: lines, opts: Options{Delimiter: ","}, want: outcome{refusal: "--delimiter does not apply"}},
	} {
		t.Run(name, func(t *testing.T) {
			if c.name == "" {
				c.name = "t"
			}
			c.want.check(t, Text(c.name, c.file), c.opts)
		})
	}
}

func exportJSON(t require.TestingT, rows [][]string) string {
	var out strings.Builder
	w := NewJSONWriter(&out)
	for _, row := range rows {
		require.NoError(t, w.Write(row))
	}
	require.NoError(t, w.Flush())
	return out.String()
}

func TestJSONLinesAreReadBack(t *testing.T) {
	seedRapid(t)
	rapid.Check(t, func(t *rapid.T) {
		rows, key := drawTable(t)
		file := exportJSON(t, rows)
		require.Equal(t, rows, load(t, Text("standard input", file), Options{Keys: []string{key}}).rows, "%q", file)
	})
	largest := [][]string{{"k", "v"}, {"1", strings.Repeat("\x01", protocol.MaxRecordBytes-1)}, {"2", ""}}
	assert.True(t, slices.EqualFunc(largest, load(t, textSource(exportJSON(t, largest)), Options{}).rows, slices.Equal))
}

func TestAnArrayIsNotHeld(t *testing.T) {
	var file strings.Builder
	for i := range 20_000 {
		fmt.Fprintf(&file, `,{"key":%d,"value":"%0100d"}`+"\n", i, i)
	}
	table, err := Check(textSource("["+file.String()[1:]+"]"), Options{})
	require.NoError(t, err)
	r, err := table.Open()
	for err == nil {
		_, _, err = r.Next()
		require.Less(t, cap(r.objects.decoder.UnreadBuffer())+cap(r.objects.in.breaks), 2*blockBytes)
	}
	assert.Equal(t, io.EOF, err)
	assert.Equal(t, 20_000, r.rows)
}
