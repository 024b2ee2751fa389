package dataset

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/ringdht/ringdht/internal/text"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// Table is a file that passed Check.
type Table struct {
	// Columns are the header's names, trimmed and in NFC.
	Columns []string
	// Key holds indexes into Columns.
	Key []int
	// Records is the number of distinct keys.
	Records int
	// Notes tell the user what was guessed or skipped. They are safe to print.
	Notes []string

	src        Source
	opts       Options
	charset    charset
	layout     layout
	places     []int    // the place of each of the file's columns among a row's cells
	width      int      // the header's cells, named or not
	sums       []uint64 // of the file's blocks
	superseded bitset   // rows that a later row replaces
}

// Check reads the whole file, and refuses whatever is broken (BadData), over a
// limit (TooLarge) or wrongly asked for (BadRequest).
func Check(src Source, opts Options) (*Table, error) {
	if err := opts.check(); err != nil {
		return nil, err
	}
	given, err := parseCharset(opts.Encoding)
	if err != nil {
		return nil, err
	}
	delimiter, err := parseDelimiter(opts.Delimiter)
	if err != nil {
		return nil, err
	}
	t, err := checker{src: src, opts: opts, delimiter: delimiter}.check(given)
	if err != nil {
		return nil, src.Failure(err)
	}
	return t, nil
}

// checker holds what stays the same when a file is tried in a second encoding.
type checker struct {
	src       Source
	opts      Options
	delimiter byte
}

func (c checker) check(given charset) (t *Table, err error) {
	head, err := readHead(c.src, charset{}, 1)
	if err != nil {
		return nil, err
	}
	cs, err := detectCharset(head, given)
	if err != nil {
		return nil, err
	}
	t, err = c.checkAs(cs)
	var invalid *encodingError
	if cs.name != "" || !errors.As(err, &invalid) {
		return t, err
	}
	if err := checkWestern(c.src, invalid.line); err != nil {
		return nil, err
	}
	if t, err = c.checkAs(windows1252); err == nil {
		t.notef("line %d is not UTF-8, so the file was read as Windows-1252; if that is wrong, use --encoding", invalid.line)
	}
	return t, err
}

// readHead returns enough of a file, from a line on, to hold any header.
func readHead(src Source, cs charset, line int) ([]byte, error) {
	file, err := src.Open()
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	s := newScanner(cs.reader(file), 0)
	if err := s.skipTo(line); err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(io.MultiReader(bytes.NewReader(s.buf[s.pos:]), s.in), maxRowBytes))
}

func (c checker) checkAs(cs charset) (t *Table, err error) {
	start := opening{line: 1, fixed: c.opts.Skip != nil || c.opts.NoHeader, keys: c.opts.keys(), favoured: delimiterOfExtension(c.src.Name)}
	if c.opts.Skip != nil {
		start.line += *c.opts.Skip
	}
	if start.text, err = readHead(c.src, cs, start.line); err != nil {
		return nil, err
	}
	start.text = trimBOM(start.text)
	t = &Table{src: c.src, opts: c.opts, charset: cs}
	if t.layout, err = start.detectLayout(c.delimiter); err != nil {
		return nil, err
	}
	t.noteLayout()
	hashes, err := t.firstPass()
	if err != nil {
		return nil, err
	}
	return t, t.settleDuplicates(hashes.repeated(), c.opts.OnDuplicate)
}

// firstPass checks every row, and returns the hashes of the keys.
func (t *Table) firstPass() (*keyHashes, error) {
	r, err := t.open()
	if err != nil {
		return nil, err
	}
	defer func() { _ = r.Close() }()
	if err := r.toRecords(); err != nil {
		return nil, t.headerProblem(err)
	}
	if err := t.setColumns(r.scanner.cells); err != nil {
		return nil, err
	}
	if err := t.setKey(); err != nil {
		return nil, err
	}
	hashes := new(keyHashes)
	for err = r.nextRow(); err == nil; err = r.nextRow() {
		hashes.add(hashKey(r.key))
	}
	if err != io.EOF {
		return nil, err
	}
	t.Records, t.sums = r.rows, r.blocks.sums
	t.noteRecords(r)
	return hashes, nil
}

func (t *Table) headerProblem(err error) error {
	switch {
	case err == io.EOF && t.opts.Skip != nil:
		return fmt.Errorf("it has no rows after the %s that --skip leaves out", text.Count(*t.opts.Skip, "line"))
	case err == io.EOF:
		return errors.New("it has no rows; write a header, and the records below it")
	case errors.Is(err, protocol.BadData):
		return fmt.Errorf("%s; if the table starts further down, give --skip", protocol.AsFailure(err, protocol.BadData).Message)
	}
	return err
}

func (t *Table) noteRecords(r *Reader) {
	switch {
	case t.opts.NoHeader && r.rows == 0:
		t.notef("it has no rows, so the table is empty")
	case r.rows == 0:
		t.notef("it has no rows below the header on line %d, so the table is empty; if that line is a record, give --no-header", t.layout.header)
	case !t.opts.NoHeader && t.layout.likeWords != "":
		t.notef("line %d, from %s on, was taken as the header; it cannot be told from a record, and if it is one, give --no-header",
			t.layout.header, excerpt(t.layout.likeWords))
	case !t.opts.NoHeader && t.layout.likeData != "":
		t.notef("line %d was taken as the header and is not loaded, but its %s looks like data; if the line is a record, give --no-header",
			t.layout.header, excerpt(t.layout.likeData))
	}
	t.noteRows(r.short, "fewer cells than there are columns; the missing cells are empty")
	t.noteRows(r.long, "empty cells beyond the last column, which were ignored")
	t.noteRows(r.guarded, "the apostrophe that export puts before a formula, which was removed; --raw keeps it")
	t.noteRows(r.headers, "the header's own names; it is loaded as a record")
	if last := text.FoldName(strings.Trim(string(r.key), "/:")); last == "total" || last == "grand total" {
		t.notef("the last row has the key %s, and is loaded as a record; remove it if it only sums the others", excerpt(r.key))
	}
}

func (t *Table) notef(format string, args ...any) {
	t.Notes = append(t.Notes, printable(t.src.Name)+": "+fmt.Sprintf(format, args...))
}

func (t *Table) noteLayout() {
	l := t.layout
	switch {
	case l.titleRows == 1:
		t.notef("took line %d as the header, and skipped the title %s above it; that is --skip %d", l.header, excerpt(l.title), l.header-1)
	case l.titleRows > 1:
		t.notef("took line %d as the header, and skipped the %d rows above it, from %s on; that is --skip %d", l.header, l.titleRows, excerpt(l.title), l.header-1)
	}
	if l.doubtful {
		t.notef("took line %d as the header of a single column; if it is a title, give --skip, or name the column with --key", l.header)
	}
	if l.other > 0 {
		t.notef("took line %d as the header, but line %d looks like one too; if the table starts there, give --skip %d", l.header, l.other, l.other-1)
	}
	if l.wordy {
		t.notef("took it as a single column; if spaces separate its columns, give --delimiter space")
	}
	if l.spaced {
		t.notef("a space follows every %q, and was taken as part of the delimiter", l.delimiter)
	}
}

func (t *Table) noteRows(rows tally, what string) {
	switch {
	case rows.count == 1:
		t.notef("line %d has %s", rows.first, what)
	case rows.count > 1:
		t.notef("%d rows, the first on line %d, have %s", rows.count, rows.first, what)
	}
}

// tally counts the rows that share an oddity.
type tally struct{ count, first int }

func (t *tally) add(line int) {
	if t.count++; t.count == 1 {
		t.first = line
	}
}
