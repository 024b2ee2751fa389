package dataset

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"

	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// maxRowCells allows a row padded to the full width of a spreadsheet.
	maxRowCells = 4*protocol.MaxColumns + 1
	// maxRowBytes holds the largest record with every byte a doubled quote, and
	// quotes, a guard and a delimiter for each cell.
	maxRowBytes = 2*protocol.MaxRecordBytes + 4*maxRowCells
)

const quotesAsText = "if quotes are plain text in this file, give --quotes none"

// errPartial and errPartialQuote say that the buffer ends inside a row.
var (
	errPartial      = errors.New("partial row")
	errPartialQuote = errors.New("partial quoted cell")
)

// row is the current row of a scanner of either kind, valid until the next.
type row struct {
	cells [][]byte
	line  int  // where it starts
	ascii bool // the cells are known to be, so they are valid and in NFC
}

// scanner splits text into rows and cells. Unlike encoding/csv it takes a bare
// CR as a line end, keeps CRLF inside quotes, bounds a row, and does not allocate.
type scanner struct {
	in         io.Reader
	delimiter  byte
	spaced     bool // a space after the delimiter is part of it
	bare       bool // a quote is text like any other
	sheetWidth int  // that of the Source

	row
	quoted []int  // indexes of the cells that were in quotes
	raw    []byte // as it stands in the file
	spaces bool   // spaced is set, and a space was skipped
	tight  bool   // spaced is set, but an unquoted cell follows its delimiter directly

	buf      []byte
	pos      int
	eof      bool
	nextLine int
	lf, cr   int    // where the last search for each ended, so that no byte is searched twice
	quoteAt  int    // the opening quote of the cell being read
	unquoted []byte // cells whose doubled quotes were undone
}

func newScanner(in io.Reader, delimiter byte) *scanner {
	return &scanner{in: in, delimiter: delimiter, buf: make([]byte, 0, blockBytes), nextLine: 1, lf: -1, cr: -1}
}

// scan moves to the next row, or returns io.EOF.
func (s *scanner) scan() error {
	s.line = s.nextLine
	for {
		if s.eof && s.pos == len(s.buf) {
			return io.EOF
		}
		err := s.splitRow()
		if err != errPartial && err != errPartialQuote {
			return err
		}
		if len(s.buf)-s.pos >= maxRowBytes {
			return s.oversized(err == errPartialQuote)
		}
		if err := s.fill(); err != nil {
			return err
		}
	}
}

// skipTo moves to the start of a line, and takes no notice of quotes on the way. It also
// passes a byte-order mark there, which a program that printed some lines first leaves behind.
func (s *scanner) skipTo(line int) error {
	for s.nextLine < line && (!s.eof || s.pos < len(s.buf)) {
		if s.pos = s.lineEnd(s.pos); s.pos+1 < len(s.buf) || s.eof {
			s.passLineEnd(s.pos)
		} else if err := s.fill(); err != nil {
			return err
		}
	}
	if !s.eof {
		if err := s.fill(); err != nil {
			return err
		}
	}
	s.pos = len(s.buf) - len(trimBOM(s.buf[s.pos:]))
	return nil
}

// fromLine returns a text from the start of a line on.
func fromLine(text io.Reader, line int) (io.Reader, error) {
	s := newScanner(text, 0)
	err := s.skipTo(line)
	return io.MultiReader(bytes.NewReader(s.buf[s.pos:]), text), err
}

func (s *scanner) passLineEnd(end int) {
	s.pos = min(end+1, len(s.buf))
	if s.pos < len(s.buf) && s.buf[end] == '\r' && s.buf[s.pos] == '\n' {
		s.pos++
	}
	s.nextLine++
}

// fill moves the unfinished row to the front of the buffer and reads on.
func (s *scanner) fill() error {
	rest := s.buf[s.pos:]
	if len(rest) == cap(s.buf) {
		s.buf = make([]byte, min(2*cap(s.buf), maxRowBytes))
	}
	s.buf = s.buf[:cap(s.buf)]
	kept := copy(s.buf, rest)
	n, err := readFull(s.in, s.buf[kept:])
	s.buf, s.pos, s.lf, s.cr = s.buf[:kept+n], 0, -1, -1
	s.ascii = isASCII(s.buf)
	if s.eof = err == io.EOF; s.eof {
		return nil
	}
	return err
}

func isASCII(text []byte) bool {
	var all uint64
	for le := binary.LittleEndian; len(text) >= 32; text = text[32:] {
		all |= le.Uint64(text) | le.Uint64(text[8:]) | le.Uint64(text[16:]) | le.Uint64(text[24:])
	}
	for _, c := range text {
		all |= uint64(c)
	}
	return all&0x8080808080808080 == 0
}

func trimBOM(text []byte) []byte { return bytes.TrimLeft(text, byteOrderMark) }

// lineEnd returns the first CR or LF at or after from, or the end of the buffer.
func (s *scanner) lineEnd(from int) int {
	if s.lf < from {
		s.lf = indexFrom(s.buf, from, '\n')
	}
	if s.cr < from {
		s.cr = indexFrom(s.buf, from, '\r')
	}
	return min(s.lf, s.cr)
}

func indexFrom(text []byte, from int, c byte) int {
	if i := bytes.IndexByte(text[from:], c); i >= 0 {
		return from + i
	}
	return len(text)
}

func (s *scanner) splitRow() (err error) {
	s.cells, s.quoted, s.unquoted = s.cells[:0], s.quoted[:0], s.unquoted[:0]
	end := s.lineEnd(s.pos)
	multiline := false
	s.tight, s.spaces = false, false
	for at := s.pos; at <= end; at++ {
		if len(s.cells) == maxRowCells {
			return protocol.Failf(protocol.TooLarge, "line %d has more than the limit of %d columns; split the table", s.line, protocol.MaxColumns)
		}
		if s.spaced && at > s.pos && at < end {
			if s.buf[at] == ' ' {
				at, s.spaces = at+1, true
			} else if s.buf[at] != s.delimiter && s.buf[at] != '"' {
				s.tight = true
			}
		}
		if at == end || s.buf[at] != '"' || s.bare {
			stop := indexFrom(s.buf[:end], at, s.delimiter)
			s.cells, at = append(s.cells, s.buf[at:stop:stop]), stop
			continue
		}
		if at, err = s.quotedCell(at); err != nil {
			return err
		}
		if at > end {
			end, multiline = s.lineEnd(at), true
		}
	}
	// One byte of look-ahead tells CR from CRLF.
	if end+1 >= len(s.buf) && !s.eof {
		return errPartial
	}
	s.raw = s.buf[s.pos:end]
	s.passLineEnd(end)
	if multiline {
		s.nextLine += lineBreaks(s.raw)
	}
	if s.sheetWidth > 0 {
		s.restoreSheetRow()
	}
	return nil
}

// quotedCell takes the cell whose opening quote is at open, and returns the
// place of the delimiter or line end that follows it.
func (s *scanner) quotedCell(open int) (int, error) {
	s.quoteAt = open
	from, first := open+1, len(s.unquoted)
	quote := indexFrom(s.buf, from, '"')
	for quote+1 < len(s.buf) && s.buf[quote+1] == '"' {
		s.unquoted = append(s.unquoted, s.buf[from:quote+1]...)
		from = quote + 2
		quote = indexFrom(s.buf, from, '"')
	}
	if quote+1 >= len(s.buf) && !s.eof {
		return 0, errPartialQuote
	}
	if quote == len(s.buf) {
		return 0, s.openQuote()
	}
	cell := s.buf[from:quote]
	if from > open+1 {
		s.unquoted = append(s.unquoted, cell...)
		cell = s.unquoted[first:]
	}
	s.quoted = append(s.quoted, len(s.cells))
	s.cells = append(s.cells, cell[:len(cell):len(cell)])

	after := quote + 1
	for after < len(s.buf) && s.buf[after] == ' ' && s.delimiter != ' ' {
		after++
	}
	if after < len(s.buf) && !s.endsCell(s.buf[after]) {
		return 0, protocol.Failf(protocol.BadData,
			`line %d opens a quote, and text follows the next quote on line %d; close the quote at the end of its cell, and write a quote inside a cell as ""; `+quotesAsText,
			s.lineOf(open), s.lineOf(quote))
	}
	return after, nil
}

func (s *scanner) endsCell(c byte) bool { return c == s.delimiter || c == '\n' || c == '\r' }

func (s *scanner) lineOf(at int) int { return s.line + lineBreaks(s.buf[s.pos:at]) }

func lineBreaks(text []byte) int {
	return bytes.Count(text, []byte("\n")) + bytes.Count(text, []byte("\r")) - bytes.Count(text, []byte("\r\n"))
}

func (s *scanner) openQuote() error {
	return protocol.Failf(protocol.BadData, `line %d opens a quote that is never closed; close it, and write a quote inside a cell as ""; `+quotesAsText, s.lineOf(s.quoteAt))
}

// oversized explains a row that outgrew the buffer. Inside quotes it reads on,
// keeping nothing, to tell a huge cell from a quote that was left open.
func (s *scanner) oversized(inQuotes bool) error {
	rest := bufio.NewReader(io.MultiReader(bytes.NewReader(s.buf[s.quoteAt+1:]), s.in))
	for inQuotes {
		switch _, err := rest.ReadSlice('"'); {
		case errors.Is(err, bufio.ErrBufferFull):
			continue
		case err == io.EOF:
			return s.openQuote()
		case err != nil:
			return err
		}
		next, err := rest.ReadByte()
		if inQuotes = err == nil && !s.endsCell(next); inQuotes && next != '"' {
			return s.openQuote()
		}
	}
	return recordTooLarge(s.line)
}

func recordTooLarge(line int) error {
	return protocol.Failf(protocol.TooLarge, "line %d holds more than a record's limit of %d bytes; shorten it, or keep large values with store-file", line, protocol.MaxRecordBytes)
}

// blank reports whether the row holds only white space, or the Ctrl-Z with which DOS programs end a file.
func (s *scanner) blank() bool {
	for _, cell := range s.cells {
		if !isBlank(cell) {
			return string(s.raw) == "\x1a"
		}
	}
	return true
}

func isBlank(cell []byte) bool {
	return len(cell) == 0 || !isVisible(cell[0]) && len(bytes.TrimSpace(cell)) == 0
}

// isVisible reports whether c is ASCII and cannot be white space.
func isVisible(c byte) bool { return ' ' < c && c < 0x80 }

// swallows reports whether a row's quotes may be plain text that joins several rows or
// cells: without them, most of its lines would be as wide as the table.
func (s *scanner) swallows(width int) bool {
	if len(s.quoted) == 0 || s.nextLine == s.line+1 && len(s.cells) >= width {
		return false
	}
	lines := bytes.FieldsFunc(s.raw, func(r rune) bool { return r == '\n' || r == '\r' })
	return mostOf(lines, func(line []byte) bool { return bytes.Count(line, []byte{s.delimiter}) == width-1 })
}
