package dataset

import "strings"

// A worksheet is read as text with a line for each row and a tab between cells, so its
// header is found as that of any file, and a line's number is the row's. Within a cell,
// bytes that UTF-8 never uses stand in for tabs and line ends.
const (
	sheetBreaks   = "\t\n\r"
	sheetStandIns = "\xf5\xf6\xf7"
)

// AppendSheetRow appends one line of a Source that has a SheetWidth. The cells are UTF-8.
func AppendSheetRow(dst []byte, cells []string) []byte {
	for i, cell := range cells {
		if i > 0 {
			dst = append(dst, '\t')
		}
		dst = append(dst, cell...)
		swapBytes(dst[len(dst)-len(cell):], sheetBreaks, sheetStandIns)
	}
	return append(dst, '\n')
}

// restoreSheetRow undoes AppendSheetRow, and gives the row the width of the sheet.
func (s *scanner) restoreSheetRow() {
	if !s.ascii {
		swapBytes(s.raw, sheetStandIns, sheetBreaks)
	}
	for len(s.cells) < s.sheetWidth {
		s.cells = append(s.cells, nil)
	}
}

func swapBytes(text []byte, from, to string) {
	for i, c := range text {
		if at := strings.IndexByte(from, c); at >= 0 {
			text[i] = to[at]
		}
	}
}
