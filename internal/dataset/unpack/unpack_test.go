package unpack

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"errors"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/xuri/excelize/v2"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// read gives a table as "a|b / 1|2", with its notes. It checks that no temporary file is left.
func read(t *testing.T, name, file string, opts dataset.Options) (table, notes string, _ error) {
	folder := t.TempDir()
	t.Setenv("TMPDIR", folder)
	defer func() {
		left, err := os.ReadDir(folder)
		require.NoError(t, err)
		assert.Empty(t, left)
	}()
	src, cleanup, err := Open(t.Context(), dataset.Text(name, file), opts.Sheet)
	if err != nil {
		return "", "", err
	}
	defer cleanup()
	checked, err := dataset.Check(src, opts)
	if err != nil {
		return "", "", err
	}
	r, err := checked.Open()
	require.NoError(t, err)
	defer func() { require.NoError(t, r.Close()) }()
	for table = strings.Join(checked.Columns, "|"); ; {
		_, cells, err := r.Next()
		if err == io.EOF {
			return table, strings.Join(checked.Notes, "\n"), nil
		}
		require.NoError(t, err)
		table += " / " + string(bytes.Join(cells, []byte("|")))
	}
}

func gzipped(t testing.TB, file string) string {
	var out strings.Builder
	w := gzip.NewWriter(&out)
	_, err := io.WriteString(w, file)
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return out.String()
}

// zipped takes pairs of a name and its contents.
func zipped(t testing.TB, files ...string) string {
	var out strings.Builder
	archive := zip.NewWriter(&out)
	for i := 0; i < len(files); i += 2 {
		w, err := archive.Create(files[i])
		require.NoError(t, err)
		_, err = io.WriteString(w, files[i+1])
		require.NoError(t, err)
	}
	require.NoError(t, archive.Close())
	return out.String()
}

// workbook has a hidden sheet, an empty one, Towns with these rows, and one more.
func workbook(t testing.TB, edit func(*excelize.File), rows ...[]any) string {
	book := excelize.NewFile()
	for _, name := range []string{"Empty", "Towns", "Other"} {
		_, err := book.NewSheet(name)
		require.NoError(t, err)
	}
	book.SetActiveSheet(2)
	require.NoError(t, book.SetCellValue("Sheet1", "A1", "hidden"))
	require.NoError(t, book.SetSheetVisible("Sheet1", false))
	require.NoError(t, book.SetSheetCol("Other", "A1", &[]string{"id", "x"}))
	for i, row := range rows {
		cell, _ := excelize.CoordinatesToCellName(1, i+1)
		require.NoError(t, book.SetSheetRow("Towns", cell, &row))
	}
	if edit != nil {
		edit(book)
	}
	out, err := book.WriteToBuffer()
	require.NoError(t, err)
	return out.String()
}

// edited replaces a text in the parts of a workbook.
func edited(t testing.TB, book, old, with string) string {
	archive, err := zip.NewReader(strings.NewReader(book), int64(len(book)))
	require.NoError(t, err)
	var files []string
	for _, f := range archive.File {
		part, err := f.Open()
		require.NoError(t, err)
		data, err := io.ReadAll(part)
		require.NoError(t, err)
		files = append(files, f.Name, strings.ReplaceAll(string(data), old, with))
	}
	return zipped(t, files...)
}

const csv, two = "id,n\na,1\nb,2\n", "id|n / a|1 / b|2"

func TestEveryWrappingGivesTheSameRecords(t *testing.T) {
	bzipped, err := base64.StdEncoding.DecodeString("QlpoOTFBWSZTWZmnp/YAAAXZAAAQAAQwADQhIAAhoB6QgyYh3m8CE5rxdyRThQkJmnp/YA==")
	require.NoError(t, err)
	book := workbook(t, nil, []any{"id", "n"}, []any{"a", 1}, []any{"b", 2})
	for name, file := range map[string]string{
		"plain.csv":    csv,
		"t.csv.gz":     gzipped(t, csv),
		"joined.gz":    gzipped(t, csv[:7]) + gzipped(t, csv[7:]),
		"t.csv.bz2":    string(bzipped),
		"t.json.gz":    gzipped(t, `[{"id":"a","n":1},{"id":"b","n":2}]`),
		"mac.zip":      zipped(t, "d/", "", "../d/t.csv", csv, "__MACOSX/d/._t.csv", "x", "d/.DS_Store", "x"),
		"t.xlsx":       book,
		"t.xlsx.gz":    gzipped(t, book),
		"workbook.zip": zipped(t, "t.xlsx", book),
	} {
		table, _, err := read(t, name, file, dataset.Options{})
		require.NoError(t, err, name)
		assert.Equal(t, two, table, name)
	}
}

func TestCellsAreAsTheSheetShowsThem(t *testing.T) {
	book := workbook(t, func(book *excelize.File) {
		for cell, style := range map[string]*excelize.Style{"A4": {CustomNumFmt: new("000")}, "B4": {NumFmt: 14}, "C4": {NumFmt: 10}} {
			id, err := book.NewStyle(style)
			require.NoError(t, err)
			require.NoError(t, book.SetCellStyle("Towns", cell, cell, id))
		}
		require.NoError(t, book.SetCellFormula("Towns", "B5", "1+1"))
	},
		[]any{"A title\nof two lines"}, nil, []any{"id", "day", "share", "note"},
		[]any{7, time.Date(1999, 3, 4, 0, 0, 0, 0, time.UTC), 0.125, "\"é\", a\tb\nc"}, []any{"'=x"})
	book = edited(t, book, ` t="str"`, "")
	table, notes, err := read(t, "t.xlsx", book, dataset.Options{})
	require.NoError(t, err)
	assert.Equal(t, "id|day|share|note / 007|1999-03-04|12.50%|\"é\", a\tb\nc / '=x|||", table)
	assert.Contains(t, notes, `took the sheet "Towns", and left out "Sheet1", "Empty", "Other"`)
	assert.Contains(t, notes, "took line 3 as the header")
	assert.Contains(t, notes, "1 formula with no saved result")
	assert.NotContains(t, notes, "fewer cells")

	table, _, err = read(t, "t.xlsx", book, dataset.Options{Skip: new(3), NoHeader: true, Footer: 1, Keys: []string{"2"}})
	require.NoError(t, err)
	assert.Equal(t, "1|2|3|4 / 007|1999-03-04|12.50%|\"é\", a\tb\nc", table)
	table, _, err = read(t, "t.xlsx", book, dataset.Options{Sheet: "other"})
	require.NoError(t, err)
	assert.Equal(t, "id / x", table)
}

func TestWhatASheetShowsWithoutTextIsNoted(t *testing.T) {
	book := workbook(t, func(book *excelize.File) {
		red, err := book.NewStyle(&excelize.Style{CustomNumFmt: new("0.00;[Red]0.00")})
		require.NoError(t, errors.Join(err, book.SetCellStyle("Towns", "B2", "B2", red), book.MergeCell("Towns", "C2", "C3")))
	}, []any{"id", "sum", "state"}, []any{1, -5, "WA"}, []any{2, 77})
	_, notes, err := read(t, "t.xlsx", edited(t, book, "<v>77</v>", "<f>5*5</f><v>0</v>"), dataset.Options{})
	require.NoError(t, err)
	for _, note := range []string{"the sign is lost", "1 merged range", "saved result 0"} {
		assert.Contains(t, notes, note)
	}
}

func TestRefusals(t *testing.T) {
	book := workbook(t, nil, []any{"id"}, []any{"a"}, []any{"b"}, []any{"a"})
	whole := gzipped(t, csv)
	for _, c := range []struct{ file, sheet, says string }{
		{whole[:len(whole)-3], "", "gzip data is damaged or cut short"},
		{gzipped(t, gzipped(t, gzipped(t, whole))), "", "packed more than 3 times"},
		{gzipped(t, strings.Repeat("\x00", 257)+"ustar\x0000"), "", "tar archive"},
		{zipped(t), "", "no file in it"},
		{zipped(t, "a.csv", csv, "b\x1b.csv", csv), "", `2 files, "a.csv", "b\x1b.csv"`},
		{zipped(t, "mimetype", "", "content.xml", ""), "", "OpenDocument"},
		{book[:len(book)/2], "", "zip data is damaged"},
		{book, "", "lines 2 and 4 have the duplicate key"},
		{book, "Nope", `--sheet one of "Sheet1", "Empty", "Towns", "Other"`},
		{book, "Empty", "has no cell"},
		{edited(t, book, `<row r="3"`, `& <row r="3"`), "", "workbook data is damaged"},
		{edited(t, book, "<t>b</t>", "<t>"+strings.Repeat("b", maxItemBytes+1<<17)+"</t>"), "", "TOO_LARGE"},
	} {
		_, _, err := read(t, "t", c.file, dataset.Options{Sheet: c.sheet})
		assert.ErrorContains(t, err, c.says)
	}
}

func TestAFileThatUnpacksTooFarIsRefusedUnparsed(t *testing.T) {
	var declared strings.Builder
	archive := zip.NewWriter(&declared)
	_, err := archive.CreateRaw(&zip.FileHeader{Name: "t.csv", Method: zip.Deflate, UncompressedSize64: anyFileBytes + 1})
	require.NoError(t, err)
	require.NoError(t, archive.Close())
	for _, file := range []string{declared.String(), strings.Repeat(gzipped(t, strings.Repeat("\n", 1<<20)), anyFileBytes>>20+1)} {
		_, _, err := Open(t.Context(), dataset.Text("t", file), "")
		assert.ErrorIs(t, err, protocol.TooLarge)
		assert.ErrorContains(t, err, "512 MiB")
	}
}

func FuzzWorkbook(f *testing.F) {
	book := workbook(f, nil, []any{"id", "n"}, []any{"a", 1})
	f.Add(`r="2"`, `r="1048576"`)
	f.Add(`<v>1</v>`, `<v>-1</v>`)
	f.Add(`sheetId="3"`, ``)
	f.Fuzz(func(t *testing.T, old, with string) {
		if _, _, err := read(t, "t", edited(t, book, old, with), dataset.Options{}); err != nil {
			require.ErrorAs(t, err, new(*protocol.Failure))
		}
	})
}
