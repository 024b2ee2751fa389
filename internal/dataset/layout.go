package dataset

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// delimiters are the ones found without being named.
	delimiters = ",;\t|"
	// sampleSize is how many rows the layout is judged by.
	sampleSize = 100
)

// sepLine is Excel's way to declare the delimiter. Saving it again may pad it with delimiters.
var sepLine = regexp.MustCompile(`^(?i:sep)=([^\r\n])[,;\t| ]*(?:\r\n?|\n|$)`)

// spacedQuotes starts what R's write.table saves by default: quoted names with a
// space between them, or one name above a quoted row name and a space.
var spacedQuotes = regexp.MustCompile(`^"[^"\r\n]*"(?:(?: "[^"\r\n]*")+(?:[\r\n]|$)|\r?\n"[^"\r\n]*" [^\s,;|])`)

// dialect is what is known of a file's text before it is looked at.
type dialect struct {
	bare       bool // a quote is text like any other
	sheetWidth int  // that of the Source
}

// layout says how a file's text is arranged.
type layout struct {
	dialect
	delimiter byte
	spaced    bool   // every delimiter is followed by a space
	header    int    // the line of the header, or without one, of the first row
	title     string // the first text above the header
	titleRows int    // the rows above the header that hold text
	doubtful  bool   // the header of a single column may be a title
	other     int    // the line of a later row that may be the real header
	wordy     bool   // a single column may be several, with spaces between
	likeData  string // a cell by which the header may be a record
	likeWords string // its first cell, if nothing speaks for a header
	short     bool   // the header has no cell for the first column
	index     []int  // the leading columns that have values, but no name
	width     int    // the cells of the first row
	fit       int    // sampled rows that are as wide as the header
	decimal   bool   // the delimiter is a comma that stands only between digits
}

// merit ranks the delimiters that are in equally many rows.
func (l layout) merit() int {
	if l.decimal {
		return 0
	}
	return l.fit
}

func (l layout) scanner(text io.Reader) *scanner {
	s := newScanner(text, l.delimiter)
	s.spaced, s.bare, s.sheetWidth = l.spaced, l.bare, l.sheetWidth
	return s
}

// opening is the decoded start of a file, with what the user has said about it.
type opening struct {
	dialect
	text []byte
	// line is the number of the text's first line.
	line int
	// fixed means that the table starts with the first row.
	fixed bool
	// keys are the columns that the header is expected to hold.
	keys []string
	// favoured is the delimiter that the file's extension stands for, or 0.
	favoured byte
}

func delimiterOfExtension(name string) byte {
	return map[string]byte{".tsv": '\t', ".tab": '\t', ".psv": '|'}[extension(name)]
}

func parseDelimiter(name string) (byte, error) {
	named := map[string]byte{"": 0, "comma": ',', "semicolon": ';', "tab": '\t', `\t`: '\t', "pipe": '|', "space": ' ', " ": ' '}
	if c, ok := named[strings.ToLower(name)]; ok {
		return c, nil
	}
	if len(name) != 1 || !canDelimit(name[0]) {
		return 0, protocol.Failf(protocol.BadRequest, "--delimiter %s is not usable; give comma, semicolon, tab, pipe, space, or one ASCII character other than a quote or line end", excerpt(name))
	}
	return name[0], nil
}

func canDelimit(c byte) bool { return c < 0x80 && !strings.ContainsRune("\"\r\n \x00", rune(c)) }

// detectLayout judges the start of a file. The delimiter is 0 unless the user named it.
func (o opening) detectLayout(delimiter byte) (layout, error) {
	for _, end := range []string{"\n", "\r"} { // as skipTo will, if the header has one
		o.text = bytes.ReplaceAll(o.text, []byte(end+byteOrderMark), []byte(end))
	}
	if m := sepLine.FindSubmatch(o.text[:min(len(o.text), maxRowCells)]); m != nil && canDelimit(m[1][0]) {
		delimiter = cmp.Or(delimiter, m[1][0])
		o.text, o.line = o.text[len(m[0]):], o.line+1
	}
	if delimiter == 0 && !o.bare && spacedQuotes.Match(o.text) {
		delimiter = ' '
	}
	if delimiter != 0 {
		l, _ := o.layoutWith(delimiter)
		return l, nil
	}
	// The delimiter is in the most rows; among equals, it gives the most rows the header's width.
	var best, rival layout
	bestRows := 0
	for i, rows := range o.rowsWithDelimiter() {
		if rows == 0 {
			continue
		}
		l, splits := o.layoutWith(delimiters[i])
		if !splits {
			continue
		}
		if l.delimiter == o.favoured {
			return l, nil
		}
		switch order := cmp.Or(cmp.Compare(rows, bestRows), cmp.Compare(l.merit(), best.merit())); {
		case order > 0:
			best, bestRows, rival = l, rows, layout{}
		case order == 0:
			rival = l
		}
	}
	if rival.delimiter != 0 {
		return layout{}, fmt.Errorf("line %d and the rows below it can be split at %q or at %q; choose one with --delimiter", best.header, best.delimiter, rival.delimiter)
	}
	if best.delimiter == 0 {
		best, _ = o.layoutWith(',')
	}
	return best, nil
}

// rowsWithDelimiter counts the sampled rows that have each delimiter outside quotes.
func (o opening) rowsWithDelimiter() (counts [len(delimiters)]int) {
	var seen [len(delimiters)]bool
	inQuotes, mayQuote, hasText, rows := false, true, false, 0
	for _, c := range o.text {
		i := strings.IndexByte(delimiters, c)
		switch {
		case c == '"' && !o.bare && (inQuotes || mayQuote):
			inQuotes, mayQuote, hasText = !inQuotes, true, true
		case inQuotes || c == ' ':
		case c == '\n' || c == '\r':
			if hasText {
				rows++
			}
			if rows == sampleSize {
				return counts
			}
			seen, mayQuote, hasText = [len(delimiters)]bool{}, true, false
		case i >= 0:
			if !seen[i] {
				counts[i]++
			}
			seen[i], mayQuote = true, true
		default:
			mayQuote, hasText = false, true
		}
	}
	return counts
}

// layoutWith finds the header under one delimiter, and reports whether the delimiter splits it.
func (o opening) layoutWith(delimiter byte) (l layout, splits bool) {
	l = layout{dialect: o.dialect, delimiter: delimiter, header: o.line, spaced: delimiter != ' ' && o.sheetWidth == 0}
	rows, broken := o.sample(l)
	if l.spaced && !rows[o.findHeader(rows, delimiter):].spaced() {
		if l.spaced = false; rows.some(func(r sampleRow) bool { return r.spaces }) {
			rows, broken = o.sample(l)
		}
	}
	if len(rows) == 0 {
		return l, broken
	}
	if l.titleRows = o.findHeader(rows, delimiter); l.titleRows > 0 {
		l.title = rows[0].filled[0]
	}
	rows = rows[l.titleRows:]
	header := rows[0]
	l.header, l.width, l.short = header.line, len(header.cells), rows.lacksRowNames(delimiter)
	l.doubtful = l.titleRows == 0 && !o.fixed && !header.names(o.keys) && rows.mayBeTitled()
	if l.wordy = o.sheetWidth == 0 && rows.splitBySpaces(); !o.fixed && l.titleRows == 0 {
		l.other = rows.otherHeader()
	}
	if !l.short && !header.names(o.keys) {
		if l.likeData = rows.likeData(); l.likeData == "" {
			l.likeWords = rows.likeWords()
		}
	}
	for i := 0; header.cells[i] == ""; i++ {
		if rows.some(func(r sampleRow) bool { return r.cell(i) != "" }) {
			l.index = append(l.index, i)
		}
	}
	l.fit = countOf(rows, func(r sampleRow) bool { return l.short || len(r.cells) >= header.used && r.used <= header.used })
	l.decimal = delimiter == ',' && rows.all(sampleRow.splitsOnlyNumbers)
	// A broken file stays in the running, so that it is refused rather than read another way.
	return l, l.width > 1 || l.short || broken
}

func (o opening) findHeader(rows sampleRows, delimiter byte) int {
	if o.fixed {
		return 0
	}
	return rows.findHeader(delimiter, o.keys)
}

// mayBeTitled reports whether a single column starts with a comment, or has a blank line near its top.
func (rows sampleRows) mayBeTitled() bool {
	const near = 10
	gap := rows[1:min(len(rows), near)].some(func(r sampleRow) bool { return r.afterBlank })
	return len(rows[0].filled) == 1 && (gap || rows[0].comment())
}

// spaced reports whether the header and all rows below it are typed as "a, b, c".
func (rows sampleRows) spaced() bool {
	return len(rows) > 1 && rows[0].spaces && !rows.some(func(r sampleRow) bool { return r.tight })
}

// sample returns the first rows, and whether an error cut them short. The full pass reports that error.
func (o opening) sample(l layout) (rows sampleRows, broken bool) {
	s := l.scanner(bytes.NewReader(o.text))
	s.nextLine = o.line
	for afterBlank := false; len(rows) < sampleSize; {
		if err := s.scan(); err != nil {
			return rows, s.pos < len(s.buf)
		}
		if s.blank() {
			afterBlank = true
			continue
		}
		row := sampleRow{line: s.line, quoted: slices.Clone(s.quoted), afterBlank: afterBlank, tight: s.tight, spaces: s.spaces}
		row.cells, row.filled = make([]string, 0, len(s.cells)), make([]string, 0, len(s.cells))
		for i, cell := range s.cells {
			if row.cells = append(row.cells, string(bytes.TrimSpace(cell))); row.cells[i] != "" {
				row.used, row.filled = i+1, append(row.filled, row.cells[i])
			}
		}
		rows, afterBlank = append(rows, row), false
	}
	return rows, false
}
