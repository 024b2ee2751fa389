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

// errPartial and errPartialQuote say that the buffer ends inside a row.
var (
	errPartial      = errors.New("partial row")
	errPartialQuote = errors.New("partial quoted cell")
)

// scanner splits text into rows and cells. Unlike encoding/csv it takes a bare
// CR as a line end, keeps CRLF inside quotes, bounds a row, and does not allocate.
type scanner struct {
	in        io.Reader
	delimiter byte
	spaced    bool // a space after the delimiter is part of it

	// The current row, valid until the next call of scan.
	cells  [][]byte
	quoted []int  // indexes of the cells that were in quotes
	raw    []byte // as it stands in the file
	spaces bool   // spaced is set, and a space was skipped
	tight  bool   // spaced is set, but an unquoted cell follows its delimiter directly
	line   int    // where it starts

	buf      []byte
	pos      int
	eof      bool
	ascii    bool // all of buf is, so its rows are valid and in NFC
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

// skipTo moves to the start of a line, and takes no notice of quotes on the way.
func (s *scanner) skipTo(line int) error {
	for s.nextLine < line && (!s.eof || s.pos < len(s.buf)) {
		if s.pos = s.lineEnd(s.pos); s.pos+1 < len(s.buf) || s.eof {
			s.passLineEnd(s.pos)
		} else if err := s.fill(); err != nil {
			return err
		}
	}
	return nil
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
	if s.nextLine == 1 {
		s.buf = s.buf[:copy(s.buf, trimBOM(s.buf))]
	}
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
		if at == end || s.buf[at] != '"' {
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
			`line %d opens a quote, and text follows the next quote on line %d; close the quote at the end of its cell, and write a quote inside a cell as ""`,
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
	return protocol.Failf(protocol.BadData, `line %d opens a quote that is never closed; close it, and write a quote inside a cell as ""`, s.lineOf(s.quoteAt))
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
