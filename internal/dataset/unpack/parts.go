package unpack

import (
	"archive/zip"
	"bufio"
	"cmp"
	"encoding/xml"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/net/html/charset"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// This file prepares a workbook for excelize, which would hold its pictures and pivot
// tables in memory, and would take the first error in a sheet's XML for its end.

const (
	// maxHeldBytes bounds the parts that excelize holds whole, such as the styles.
	maxHeldBytes = 64 << 20
	// maxItemBytes bounds the XML of one row, or of one text that cells share.
	maxItemBytes = 8 << 20
	// maxRowBytes bounds a row whose every cell refers to the longest shared text.
	maxRowBytes = 512 << 20
)

const sharedTexts = "xl/sharedstrings.xml"

func partName(f *zip.File) string { return strings.ToLower(strings.ReplaceAll(f.Name, `\`, "/")) }

// affectsCells reports whether a part of a workbook is needed to show its cells.
func affectsCells(name string) bool {
	folders := []string{".", "_rels", "xl", "xl/_rels", "xl/worksheets", "xl/chartsheets"}
	return slices.Contains(folders, path.Dir(name)) && (path.Ext(name) == ".xml" || path.Ext(name) == ".rels") && name != "xl/calcchain.xml"
}

// copyCellParts checks the parts that affect cells, and writes a workbook of only those.
func (u *unpacker) copyCellParts(files []*zip.File, to string, checker *partChecker) error {
	files = slices.DeleteFunc(files, func(f *zip.File) bool { return !affectsCells(partName(f)) })
	var total, held uint64
	for _, f := range files {
		size, name := min(f.UncompressedSize64, uint64(u.limit)+1), partName(f)
		if total += size; size <= streamedFrom || name != sharedTexts && !strings.HasPrefix(name, "xl/worksheets/sheet") {
			held += size
		}
	}
	if total > uint64(u.limit) {
		return protocol.Failf(protocol.TooLarge, "it unpacks to more than %s, the limit for a file of its size; save the sheet as CSV", text.Size(u.limit))
	}
	if held > maxHeldBytes {
		return protocol.Failf(protocol.TooLarge, "its styles and small sheets take more than %s; save the sheet as CSV", text.Size(maxHeldBytes))
	}
	out, err := os.Create(to)
	if err != nil {
		return err
	}
	defer func() { _ = out.Close() }() // after a failure
	archive := zip.NewWriter(out)
	for _, f := range files {
		part, err := f.Open()
		if err == nil {
			err = cmp.Or(checker.check(u.bounded(part, part), partName(f) == sharedTexts), part.Close())
		}
		if err != nil {
			return damaged("workbook", err)
		}
		if err := archive.Copy(f); err != nil {
			return err
		}
	}
	return cmp.Or(archive.Close(), out.Close())
}

// partChecker reads the XML of a workbook's parts.
type partChecker struct {
	// uncalculated counts the formulas that were saved without a result.
	uncalculated int
	// results counts the other formulas, and zeros those of them that give 0.
	results, zeros int
	merged         int
	// unsignedFormat is a number format that marks a negative number by its colour alone.
	unsignedFormat string
	// longestText is in bytes of XML, and widestRow in cells.
	longestText, widestRow int64

	// The cells of the current row, and what the current cell has.
	cells                 int64
	isText, formula, full bool
}

func (c *partChecker) check(part io.Reader, isShared bool) error {
	item := &io.LimitedReader{R: part, N: maxItemBytes}
	d := xml.NewDecoder(bufio.NewReaderSize(item, 64<<10))
	d.CharsetReader = charset.NewReaderLabel
	itemDepth := 2 // worksheet, sheetData, row
	if isShared {
		itemDepth = 1
	}
	var element string
	for depth, itemStart := 0, int64(0); ; {
		token, err := d.Token()
		switch {
		case item.N == 0 || c.longestText*c.widestRow > maxRowBytes:
			return protocol.Failf(protocol.TooLarge, "it has a row or a text far beyond a record's limit of %s; shorten it", text.Size(protocol.MaxRecordBytes))
		case err == io.EOF:
			return nil
		case err != nil:
			return err
		}
		switch token := token.(type) {
		case xml.StartElement:
			depth, element = depth+1, token.Name.Local
			c.enter(token)
		case xml.CharData:
			c.full = c.full || element == "v"
			if element == "v" && c.formula {
				c.results++
				if string(token) == "0" {
					c.zeros++
				}
			}
		case xml.EndElement:
			if depth, element = depth-1, ""; token.Name.Local == "c" && c.formula && !c.full {
				c.uncalculated++
			}
			if depth == itemDepth && isShared {
				c.longestText = max(c.longestText, d.InputOffset()-itemStart)
			}
			if depth <= itemDepth {
				item.N, itemStart, c.cells = maxItemBytes, d.InputOffset(), 0
			}
		}
	}
}

func (c *partChecker) enter(element xml.StartElement) {
	switch element.Name.Local {
	case "c":
		c.cells, c.formula, c.full = c.cells+1, false, false
		c.widestRow = max(c.widestRow, c.cells)
		c.isText = slices.Contains(element.Attr, xml.Attr{Name: xml.Name{Local: "t"}, Value: "str"})
	case "mergeCell":
		c.merged++
	case "numFmt":
		for _, attr := range element.Attr {
			if attr.Name.Local == "formatCode" && hidesSign(attr.Value) {
				c.unsignedFormat = attr.Value
			}
		}
	case "f":
		c.formula = true
	case "v":
		c.full = c.isText // the result of a formula may be an empty text
	}
}

// hidesSign reports whether a number format's section for negative numbers has a colour, and no sign.
func hidesSign(format string) bool {
	sections := strings.Split(format, ";")
	return len(sections) > 1 && strings.Contains(strings.ToLower(sections[1]), "[red]") && !strings.ContainsAny(sections[1], "-(−")
}

// notes tells of what a sheet shows in a way that its text cannot.
func (c *partChecker) notes() (notes []string) {
	const resave = "open it in a spreadsheet, and save it"
	if c.uncalculated > 0 {
		notes = append(notes, fmt.Sprintf("the workbook has %s with no saved result, which read as empty; %s", text.Count(c.uncalculated, "formula"), resave))
	}
	if c.zeros > 0 && c.zeros == c.results {
		notes = append(notes, "every formula in the workbook has the saved result 0, so they may never have been calculated; "+resave)
	}
	if c.merged > 0 {
		notes = append(notes, fmt.Sprintf("the workbook has %s; only the first cell of each has the text", text.Count(c.merged, "merged range")))
	}
	if c.unsignedFormat != "" {
		notes = append(notes, fmt.Sprintf("the workbook has the number format %.60q, which shows a negative number in red and with no sign, so the sign is lost; choose another", c.unsignedFormat))
	}
	return notes
}
