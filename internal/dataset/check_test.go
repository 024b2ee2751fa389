package dataset

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// loaded is a whole table; rows[0] is the header.
type loaded struct {
	*Table
	keys []string
	rows [][]string
}

func load(t require.TestingT, src Source, opts Options) loaded {
	table, err := Check(src, opts)
	require.NoError(t, err)
	r, err := table.Open()
	require.NoError(t, err)
	defer func() { require.NoError(t, r.Close()) }()
	l := loaded{Table: table, rows: [][]string{table.Columns}}
	for {
		key, cells, err := r.Next()
		if err == io.EOF {
			require.Len(t, l.keys, table.Records)
			return l
		}
		require.NoError(t, err)
		row := make([]string, len(cells))
		for i, cell := range cells {
			row[i] = string(cell)
		}
		l.keys, l.rows = append(l.keys, string(key)), append(l.rows, row)
	}
}

func textSource(content string) Source { return Text("t.csv", content) }

func encode(t *testing.T, e encoding.Encoding, content string) string {
	encoded, err := e.NewEncoder().String(content)
	require.NoError(t, err)
	return encoded
}

func TestSavedFormsGiveTheSameRecords(t *testing.T) {
	const clean = "id,név,n\n007,Zoë,\"1,5\"\nNA, x ,1e5\n"
	want := [][]string{{"id", "név", "n"}, {"007", "Zoë", "1,5"}, {"NA", " x ", "1e5"}}
	const semicolons = "id;név;n\n007;Zoë;1,5\nNA; x ;1e5\n"
	for name, c := range map[string]struct{ file, note string }{
		"clean":              {file: clean},
		"no last line end":   {file: strings.TrimSuffix(clean, "\n")},
		"BOM":                {file: byteOrderMark + clean},
		"two BOMs":           {file: byteOrderMark + byteOrderMark + clean},
		"UTF-16LE":           {file: encode(t, utf16LE.decoder, byteOrderMark+clean)},
		"UTF-16BE":           {file: encode(t, utf16BE.decoder, byteOrderMark+clean)},
		"UTF-16LE, no BOM":   {file: encode(t, utf16LE.decoder, clean)},
		"UTF-16BE, no BOM":   {file: encode(t, utf16BE.decoder, clean)},
		"Windows-1252":       {encode(t, charmap.Windows1252, clean), "read as Windows-1252"},
		"CR":                 {file: strings.ReplaceAll(clean, "\n", "\r")},
		"CRLF":               {file: strings.ReplaceAll(clean, "\n", "\r\n")},
		"Ctrl-Z":             {file: clean + "\x1a"},
		"semicolons":         {file: semicolons},
		"tabs":               {file: strings.ReplaceAll(semicolons, ";", "\t")},
		"pipes":              {file: strings.ReplaceAll(semicolons, ";", "|")},
		"sep line":           {file: "sep=:\r\n" + strings.ReplaceAll(semicolons, ";", ":")},
		"title":              {"People\n" + clean, `skipped the title "People"`},
		"padded title":       {"People,,\n,,\n" + clean, "took line 3"},
		"title with a comma": {"People, 2024\n" + semicolons, "took line 2"},
		"blank rows":         {file: "\n \n" + strings.ReplaceAll(clean, "\n", "\n,,\n\n")},
		"trailing delimiter": {file: strings.ReplaceAll(clean, "\n", ",\n")},
		"trailing in rows":   {strings.Replace(clean, "1e5", "1e5,", 1), "line 3 has empty cells"},
		"empty first column": {file: ",id,név,n\n,007,Zoë,\"1,5\"\n,NA, x ,1e5\n"},
		"spaced":             {strings.ReplaceAll(semicolons, ";", "; "), "a space follows"},
		"spaced, quoted":     {"id, név, n\n007, Zoë, \"1,5\"\nNA,  x , 1e5\n", "a space follows"},
		"untidy names":       {file: strings.Replace(clean, "id,név", " id , ne\u0301v", 1)},
	} {
		t.Run(name, func(t *testing.T) {
			got := load(t, textSource(c.file), Options{})
			assert.Equal(t, want, got.rows)
			assert.Equal(t, c.note == "", len(got.Notes) == 0, got.Notes)
			assert.Contains(t, strings.Join(got.Notes, "\n"), c.note)
		})
	}
}

func TestLookalikes(t *testing.T) {
	for file, want := range map[string][][]string{
		"name\nfoo\na;b\nbar\n":          {{"name"}, {"foo"}, {"a;b"}, {"bar"}},
		"id,tags\n1,a;b;c\n2,d;e;f\n":    {{"id", "tags"}, {"1", "a;b;c"}, {"2", "d;e;f"}},
		"a;b\n1,5;2,5\n3,5;4,5\n":        {{"a", "b"}, {"1,5", "2,5"}, {"3,5", "4,5"}},
		"a,b,c\n1\n2,5\" nail,x\n":       {{"a", "b", "c"}, {"1", "", ""}, {"2", `5" nail`, "x"}},
		"a,b\n'tis,'=1\n\"'x\",'+44\n":   {{"a", "b"}, {"'tis", "'=1"}, {"'x", "'+44"}},
		"By,me\n\na,b,c,d\n1,2,3,4\n":    {{"a", "b", "c", "d"}, {"1", "2", "3", "4"}},
		"a,b\n1,\"x\r\ny\rz\"\r2,\"\"\r": {{"a", "b"}, {"1", "x\r\ny\rz"}, {"2", ""}},
	} {
		assert.Equal(t, want, load(t, textSource(file), Options{}).rows, "%q", file)
	}
}

func TestDoubtfulRowsAreLoadedWithANote(t *testing.T) {
	for file, note := range map[string]string{
		"a,b\n1\n2\n":         "2 rows, the first on line 2, have fewer cells",
		"a,b\n1,2\na,b\n":     "line 3 has the header's own names",
		"a,b\n1,2\nTotal,2\n": `the last row has the key "Total"`,
		"Report\n\nname\nx\n": "if it is a title",
		"a\n\"'=1\"\nx\n":     "--raw keeps it",
	} {
		got := load(t, textSource(file), Options{})
		assert.Equal(t, 2, got.Records, file)
		assert.Contains(t, strings.Join(got.Notes, "\n"), note)
	}
}

func TestRefusals(t *testing.T) {
	const bad, request = protocol.BadData, protocol.BadRequest
	for _, c := range []struct {
		file   string
		opts   Options
		reason protocol.Reason
		says   string
	}{
		{"", Options{}, bad, "no rows"},
		{"a,b\né,\"1\n2\"\nx,2\n e\u0301 ,3\n", Options{}, bad, `lines 2 and 5 have the duplicate key "é"`},
		{"a,b\n1,2\n ,3\n", Options{}, bad, "line 3 has an empty key"},
		{"a,b,c\n,,3\n", Options{Keys: []string{"a", "b"}}, bad, "line 2 has an empty key"},
		{"a,b\nx/y,z\nx,y/z\n", Options{Keys: []string{"a", "b"}, OnDuplicate: KeepLast}, bad, "lines 2 and 3 differ"},
		{"a,b\nx,1\n\"y\n\",2\n", Options{}, bad, `line 3 has the key "y\n", which has control`},
		{"a,b, A\n1,2,3\n", Options{}, bad, `duplicate column "A"`},
		{"a,b\n1,2,3\n4,5,6\n", Options{}, bad, "line 2 has too many cells"},
		{"id,tags\n1,a;b,x\n2,c;d,y\n", Options{}, bad, "line 2 has too many cells"},
		{"name\nfoo\nSmith, Jo\nbar\n", Options{}, bad, "line 3 has too many cells"},
		{"a,,b\n0,1,2\n", Options{}, bad, "column 2, which has no name"},
		{"a,b\r\n1,2\r\n3,\"x\r\n4,5\r\n", Options{}, bad, "line 3 opens a quote that is never closed"},
		{"a,b\n1,\"x\n2,\"y\"\n", Options{}, bad, "line 2 opens a quote, and text follows the next quote on line 3"},
		{"a,b;c\n1,2;3\n", Options{}, bad, "--delimiter"},
		{"PK\x03\x04\x14\x00", Options{}, bad, "workbook"},
		{"\xd0\xcf\x11\xe0\xa1\xb1", Options{}, bad, "workbook"},
		{"```csv\na,b\n1,2\n```\n", Options{}, bad, "Markdown"},
		{"\x7fELF\x02\x01\x01\x00\x00\x00\x00", Options{}, bad, "NUL"},
		{"a,b\n1,é\n2,\xe9\n", Options{}, bad, "line 3 is not UTF-8, but other text"},
		{"a,b\n1,\xcc\xee\xf1\xea\xe2\xe0\n", Options{}, bad, "does not look like Windows-1252"},
		{numbered(1000) + "x,\xe9\n" + numbered(1), Options{Encoding: "utf-8"}, bad, "line 1002 is not valid"},
		{"a,b\n1,x\x81\n", Options{}, bad, "line 2 is not valid Windows-1252"},
		{"\xff\xfea\x00\n\x00b", Options{}, bad, "line 2 is not valid UTF-16LE"},
		{"a,b\n1,\xe9\n", Options{Encoding: "utf8"}, bad, "line 2 is not valid UTF-8"},
		{"a\n\x1b[2J\n\x1b[2J\n", Options{}, bad, `"\x1b[2J"`},
		{"a\n1\n", Options{DefaultKeys: []string{"id"}}, bad, `lacks the table's key column "id"`},
		{"a\n1\n", Options{Keys: []string{"id"}}, request, `--key one of "a"`},
		{"a\n1\n", Options{Keys: []string{"a", "A"}}, request, "twice"},
		{"a\n1\n", Options{Encoding: "klingon"}, request, "--encoding"},
		{"a\n1\n", Options{Delimiter: `"`}, request, "--delimiter"},
		{"a\n1\n", Options{OnDuplicate: "first"}, request, "--on-duplicate"},
	} {
		_, err := Check(textSource(c.file), c.opts)
		assert.ErrorIs(t, err, c.reason, "%q", c.file)
		assert.ErrorContains(t, err, c.says, "%q", c.file)
	}
}

func TestOptionsSettleWhatIsAmbiguous(t *testing.T) {
	assert.Equal(t, []string{"1,2"}, load(t, textSource("a,b;c\n1,2;3\n"), Options{Delimiter: "semicolon"}).keys)
	assert.Equal(t, []string{"Москва"}, load(t, textSource("a\n\xcc\xee\xf1\xea\xe2\xe0\n"), Options{Encoding: "cp1251"}).keys)
	assert.Equal(t, []string{"x"}, load(t, textSource("# a\n# b\nname\nx\n"), Options{Keys: []string{"name"}}).keys)
	assert.Equal(t, []string{"x"}, load(t, textSource("Title\n\nname\nx\n"), Options{Keys: []string{"name"}}).keys)
}

func TestKeys(t *testing.T) {
	src := textSource("a,LONG NAME,Année\n1, e\u0301 ,\n")
	got := load(t, src, Options{})
	assert.Equal(t, []string{"é"}, got.keys)
	assert.Equal(t, " e\u0301 ", got.rows[1][1])
	assert.Equal(t, []string{"1"}, load(t, src, Options{DefaultKeys: []string{"A"}}).keys)
	got = load(t, src, Options{Keys: []string{"long name", " anne\u0301e", "a"}, DefaultKeys: []string{"a"}})
	assert.Equal(t, []string{"é//1"}, got.keys)
	assert.Equal(t, []int{1, 2, 0}, got.Key)
	assert.Equal(t, []string{"a", "a\t", ""}, load(t, textSource("k,v\na,1\na\t,2\n,3\n"), Options{ExactKeys: true}).keys)
}

func TestMatchColumnPrefersTheExactName(t *testing.T) {
	i, found := text.MatchColumn([]string{"name", "Name"}, "Name")
	assert.True(t, found)
	assert.Equal(t, 1, i)
	_, found = text.MatchColumn([]string{"name"}, "names")
	assert.False(t, found)
}

func TestKeepLast(t *testing.T) {
	got := load(t, textSource("k,v\na,1\nb,2\na,3\n\nc,4\na,5\n"), Options{OnDuplicate: KeepLast})
	assert.Equal(t, [][]string{{"k", "v"}, {"b", "2"}, {"c", "4"}, {"a", "5"}}, got.rows)
}

func TestHashCollisionsAreNotDuplicates(t *testing.T) {
	defer func(hash func([]byte) uint64) { hashKey = hash }(hashKey)
	hashKey = func([]byte) uint64 { return 0 }
	assert.Equal(t, []string{"a", "b"}, load(t, textSource("k\na\nb\n"), Options{}).keys)
	assert.Equal(t, []string{"b", "a"}, load(t, textSource("k\na\nb\na\n"), Options{OnDuplicate: KeepLast}).keys)
}

func TestLimitsAtTheEdge(t *testing.T) {
	for limit, file := range map[int]func(n int) string{
		protocol.MaxKeyBytes:    func(n int) string { return "k\n" + strings.Repeat("x", n) },
		protocol.MaxRecordBytes: func(n int) string { return "k,v\n1,\"" + strings.Repeat(`""`, n-1) + "\"\r\n2,x" },
		protocol.MaxColumns: func(n int) string {
			var header strings.Builder
			for i := range n {
				fmt.Fprintf(&header, "c%d,", i)
			}
			return header.String() + "\n1\n"
		},
	} {
		_, err := Check(textSource(file(limit)), Options{})
		assert.NoError(t, err, limit)
		for _, n := range []int{limit + 1, 5 * limit} {
			_, err = Check(textSource(file(n)), Options{})
			assert.ErrorIs(t, err, protocol.TooLarge, n)
		}
	}
}
