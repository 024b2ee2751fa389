package dataset

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/text"

	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// delimiters are the ones found without being named.
	delimiters = ",;\t|"
	// sampleRows is how many rows the layout is judged by.
	sampleRows = 100
	// maxTitleRows is how many rows may stand above the header.
	maxTitleRows = 10
)

// sepLine is Excel's way to declare the delimiter. Saving it again may pad it with delimiters.
var sepLine = regexp.MustCompile(`^(?i:sep)=([^\r\n])[,;\t| ]*(?:[\r\n]|$)`)

// layout says how a file's text is arranged.
type layout struct {
	delimiter byte
	spaced    bool   // every delimiter is followed by a space
	header    int    // the line of the header
	title     string // the first text above the header
	doubtful  bool   // the header of a single column may be a title
	fit       int    // sampled rows that are as wide as the header
}

func (l layout) scanner(text io.Reader) *scanner {
	s := newScanner(text, l.delimiter)
	s.spaced = l.spaced
	return s
}

// sampleRow is a row that is not blank.
type sampleRow struct {
	line       int
	width      int      // cells, empty ones included
	used       int      // cells up to the last that holds text
	filled     []string // the cells that hold text
	afterBlank bool
	tight      bool // some unquoted cell has no space before it
	spaces     bool // some cell has one
}

func parseDelimiter(name string) (byte, error) {
	named := map[string]byte{"": 0, "comma": ',', "semicolon": ';', "tab": '\t', `\t`: '\t', "pipe": '|'}
	if c, ok := named[strings.ToLower(name)]; ok {
		return c, nil
	}
	if len(name) != 1 || !canDelimit(name[0]) {
		return 0, protocol.Failf(protocol.BadRequest, "--delimiter %s is not usable; give comma, semicolon, tab, pipe, or one ASCII character other than a quote, space or line end", excerpt(name))
	}
	return name[0], nil
}

func canDelimit(c byte) bool { return c < 0x80 && !strings.ContainsRune("\"\r\n \x00", rune(c)) }

// detectLayout judges the decoded start of a file. The delimiter is 0 unless the
// user named it; keys are the columns that the header is expected to hold.
func detectLayout(head []byte, delimiter byte, keys []string) (layout, error) {
	firstLine := 1
	if m := sepLine.FindSubmatch(head[:min(len(head), maxRowCells)]); m != nil && canDelimit(m[1][0]) {
		delimiter, firstLine = cmp.Or(delimiter, m[1][0]), 2
	}
	if delimiter != 0 {
		l, _ := layoutWith(head, delimiter, firstLine, keys)
		return l, nil
	}
	// The delimiter is in the most rows; among equals, it gives the most rows the header's width.
	var best, rival layout
	bestRows := 0
	for i, rows := range rowsWithDelimiter(head) {
		if rows == 0 {
			continue
		}
		l, splits := layoutWith(head, delimiters[i], firstLine, keys)
		if !splits {
			continue
		}
		switch order := cmp.Or(cmp.Compare(rows, bestRows), cmp.Compare(l.fit, best.fit)); {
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
		best, _ = layoutWith(head, ',', firstLine, keys)
	}
	return best, nil
}

// rowsWithDelimiter counts the sampled rows that have each delimiter outside quotes.
func rowsWithDelimiter(head []byte) (counts [len(delimiters)]int) {
	var seen [len(delimiters)]bool
	inQuotes, mayQuote, hasText, rows := false, true, false, 0
	for _, c := range head {
		i := strings.IndexByte(delimiters, c)
		switch {
		case c == '"' && (inQuotes || mayQuote):
			inQuotes, mayQuote, hasText = !inQuotes, true, true
		case inQuotes || c == ' ':
		case c == '\n' || c == '\r':
			if hasText {
				rows++
			}
			if rows == sampleRows {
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
func layoutWith(head []byte, delimiter byte, firstLine int, keys []string) (l layout, splits bool) {
	l = layout{delimiter: delimiter, header: firstLine, spaced: true}
	rows, broken := sample(head, l)
	if l.spaced = isSpaced(rows, keys); !l.spaced {
		rows, broken = sample(head, l)
	}
	if len(rows) == 0 {
		return l, broken
	}
	at := findHeader(rows, keys)
	header := rows[at]
	if l.header = header.line; at > 0 {
		l.title = rows[0].filled[0]
	}
	l.doubtful = at == 0 && !header.names(keys) && mayBeTitled(rows)
	for _, row := range rows[at:] {
		if row.width >= header.used && row.used <= header.used {
			l.fit++
		}
	}
	// A broken file stays in the running, so that it is refused rather than read another way.
	return l, header.width > 1 || broken
}

// mayBeTitled reports whether a single column starts with a comment, or has a blank line near its top.
func mayBeTitled(rows []sampleRow) bool {
	gap := slices.ContainsFunc(rows[1:min(len(rows), maxTitleRows)], func(r sampleRow) bool { return r.afterBlank })
	return len(rows[0].filled) == 1 && (gap || rows[0].comment())
}

func (r sampleRow) comment() bool { return strings.HasPrefix(r.filled[0], "#") }

// isSpaced reports whether the header and all rows below it are typed as "a, b, c".
func isSpaced(rows []sampleRow, keys []string) bool {
	rows = rows[findHeader(rows, keys):]
	return len(rows) > 1 && rows[0].spaces && !slices.ContainsFunc(rows, func(r sampleRow) bool { return r.tight })
}

// sample returns the first rows, and whether an error cut them short. The full pass reports that error.
func sample(head []byte, l layout) (rows []sampleRow, broken bool) {
	s := l.scanner(bytes.NewReader(head))
	for afterBlank := false; len(rows) < sampleRows; {
		if err := s.scan(); err != nil {
			return rows, s.pos < len(s.buf)
		}
		if s.line < l.header || s.blank() {
			afterBlank = true
			continue
		}
		row := sampleRow{line: s.line, width: len(s.cells), afterBlank: afterBlank, tight: s.tight, spaces: s.spaces}
		for i, cell := range s.cells {
			if !isBlank(cell) {
				row.used, row.filled = i+1, append(row.filled, string(cell))
			}
		}
		rows, afterBlank = append(rows, row), false
	}
	return rows, false
}

// findHeader returns the index of the header. The test for a title is strict,
// since a header mistaken for one would hide rows that have too many cells.
func findHeader(rows []sampleRow, keys []string) int {
	widest := 0
	for i, row := range rows[:min(max(len(rows)-1, 0), maxTitleRows+1)] {
		cells := len(row.filled)
		underTitle := widest == 1 && cells > 1 && mostlySplit(rows[i+1:])
		underNotes := widest == 2 && cells > 3 && row.afterBlank && mostlySplit(rows[i+1:])
		namesKey := widest == 1 && (row.afterBlank || rows[i-1].comment()) && row.names(keys)
		if (underTitle || underNotes || namesKey) && (row.names(keys) || !rows[0].names(keys)) {
			return i
		}
		widest = max(widest, cells)
	}
	return 0
}

func mostlySplit(rows []sampleRow) bool {
	split := 0
	for _, row := range rows {
		if row.width > 1 {
			split++
		}
	}
	return 2*split > len(rows)
}

// names reports whether the row holds the name of every key column.
func (r sampleRow) names(keys []string) bool {
	return len(keys) > 0 && !slices.ContainsFunc(keys, func(key string) bool {
		_, found := text.MatchColumn(r.filled, key)
		return !found
	})
}
