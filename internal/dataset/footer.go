package dataset

import (
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// This file deals with the lines below a table: it leaves out those that --footer names,
// and suggests that option where the last lines look like no records.

const (
	// maxFooter is the most lines that are suspected of being a footer.
	maxFooter = 200
	// lastFew lines are suspected of being one if they break a rule, however they look.
	lastFew = 2
)

// remark starts a line that is about a table rather than in it.
var remark = regexp.MustCompile(`(?i)^\s*(?:©|\(c\)|copyright|sources?\b|(?:foot)?notes?\b|generated\b|\(\d+ rows?\b|[*#]|[-_=]{3})`)

// footerSigns follows the rows of the first pass, to find where a footer may start.
type footerSigns struct {
	// from is the line where it would start, or 0.
	from int
	// apart is set if a blank line stands above that.
	apart bool
	// inTable is set once a row has had several cells with text.
	inTable bool
}

// see takes a row of a table with several columns. A footer starts with a single cell.
func (f *footerSigns) see(r *row, width int, afterBlank bool) {
	single := true
	for i := 1; i < len(r.cells) && single; i++ {
		single = isBlank(r.cells[i])
	}
	switch {
	case !single:
		// Footnotes may have several cells, so those below a blank line stay suspect.
		if f.inTable = true; f.from != 0 && (!f.apart && len(r.cells) >= width || r.line-f.from > maxFooter) {
			f.from = 0
		}
	case f.from == 0 && f.inTable && (afterBlank || len(r.cells) < width || remark.Match(r.cells[0])):
		f.from, f.apart = r.line, afterBlank
	}
}

// countLines returns the number of the last line that is not blank. It stops early once
// that is known to be beyond a limit.
func (t *Table) countLines(limit int) (last int, _ error) {
	file, err := t.src.Open()
	if err != nil {
		return 0, err
	}
	defer func() { _ = file.Close() }()
	in, buf := t.charset.reader(file), make([]byte, blockBytes)
	var lines lineCounter
	for err == nil && last <= limit {
		var n int
		n, err = in.Read(buf)
		for _, c := range buf[:n] {
			if lines.see(c); c > ' ' {
				last = lines.ended + 1
			}
		}
	}
	if err == io.EOF {
		err = nil
	}
	return last, err
}

// lineCounter counts line ends as the scanner does: LF, CRLF and CR.
type lineCounter struct {
	ended   int
	afterCR bool
}

func (l *lineCounter) see(c byte) {
	if c == '\r' || c == '\n' && !l.afterCR {
		l.ended++
	}
	l.afterCR = c == '\r'
}

// firstLines reads no further than the end of a line.
type firstLines struct {
	in    io.Reader
	last  int
	lines lineCounter
}

func (f *firstLines) Read(p []byte) (int, error) {
	if f.lines.ended == f.last {
		return 0, io.EOF
	}
	n, err := f.in.Read(p)
	for i, c := range p[:n] {
		if f.lines.see(c); f.lines.ended == f.last {
			return i + 1, nil
		}
	}
	return n, err
}

// cutFooter works out the last line that --footer leaves in.
func (t *Table) cutFooter() error {
	if t.opts.Footer == 0 {
		return nil
	}
	lines, err := t.countLines(math.MaxInt)
	if t.lastLine = lines - t.opts.Footer; err == nil && t.lastLine < 1 {
		err = fmt.Errorf("it has %s, so --footer %d leaves none", text.Count(lines, "line"), t.opts.Footer)
	}
	return err
}

// footerFrom returns the value of --footer that leaves out a line and all below it, or 0
// if those are more than a limit.
func (t *Table) footerFrom(line, limit int) int {
	lines, err := t.countLines(line + limit + t.opts.Footer)
	if footer := lines - line + 1; err == nil && footer > 0 && footer <= limit+t.opts.Footer {
		return footer
	}
	return 0
}

func (t *Table) noteFooter(signs footerSigns) {
	if signs.from == 0 {
		return
	}
	if footer := t.footerFrom(signs.from, maxFooter); footer > 0 {
		t.notef("the rows from line %d on look like a footer, but are loaded as records; to leave them out, give --footer %d", signs.from, footer)
	}
}

// suggestFooter adds --footer to the refusal of a row that may be below the table.
func (t *Table) suggestFooter(err error, r *Reader) error {
	if protocol.AsFailure(err, protocol.BadData).Reason != protocol.BadData || r.objects != nil || errors.As(err, new(*encodingError)) {
		return err
	}
	from, limit := r.row.line, lastFew
	switch {
	case r.footer.from != 0:
		from, limit = r.footer.from, maxFooter
	case !r.footer.inTable:
		return err
	case r.afterBlank:
		limit = maxFooter
	}
	if footer := t.footerFrom(from, limit); footer > 0 {
		return withHint(err, fmt.Sprintf("if the table ends above line %d, give --footer %d", from, footer))
	}
	return err
}
