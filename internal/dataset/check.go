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

// Duplicates says what to do with rows that share a key.
type Duplicates string

// The choices. The zero value refuses.
const (
	RefuseDuplicates Duplicates = "refuse"
	KeepLast         Duplicates = "last"
)

// Options settle what a file leaves open. The zero value detects everything.
type Options struct {
	// Keys names the key columns.
	Keys []string
	// DefaultKeys are an existing table's key columns, used when Keys is empty.
	DefaultKeys []string
	// Encoding is a WHATWG or IANA name.
	Encoding string
	// Delimiter is one character, or comma, semicolon, tab or pipe.
	Delimiter   string
	OnDuplicate Duplicates
	// Raw keeps apostrophes that look like the Writer's formula guard.
	Raw bool
}

func (o Options) keys() []string {
	if len(o.Keys) > 0 {
		return o.Keys
	}
	return o.DefaultKeys
}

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
	raw        bool
	charset    charset
	layout     layout
	places     []int    // each column's place among a row's cells
	width      int      // the header's cells, named or not
	sums       []uint64 // of the file's blocks
	superseded bitset   // rows that a later row replaces
}

// Check reads the whole file, and refuses whatever is broken (BadData), over a
// limit (TooLarge) or wrongly asked for (BadRequest).
func Check(src Source, opts Options) (*Table, error) {
	if d := opts.OnDuplicate; d != "" && d != RefuseDuplicates && d != KeepLast {
		return nil, protocol.Failf(protocol.BadRequest, "--on-duplicate must be %s or %s, not %s", RefuseDuplicates, KeepLast, excerpt(string(d)))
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
		return nil, src.failure(err)
	}
	return t, nil
}

// checker holds what stays the same when a file is tried in a second encoding.
type checker struct {
	src       Source
	opts      Options
	delimiter byte
	head      []byte
}

func (c checker) check(given charset) (t *Table, err error) {
	if c.head, err = readHead(c.src); err != nil {
		return nil, err
	}
	cs, err := detectCharset(c.head, given)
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

// readHead returns enough of a file to hold any header.
func readHead(src Source) ([]byte, error) {
	file, err := src.Open()
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, maxRowBytes))
}

func (c checker) checkAs(cs charset) (t *Table, err error) {
	text := c.head
	if cs.decoder != nil {
		if text, err = io.ReadAll(cs.reader(bytes.NewReader(text))); err != nil {
			return nil, err
		}
	}
	t = &Table{src: c.src, raw: c.opts.Raw, charset: cs}
	if t.layout, err = detectLayout(trimBOM(text), c.delimiter, c.opts.keys()); err != nil {
		return nil, err
	}
	t.noteLayout()
	hashes, err := t.firstPass(c.opts)
	if err != nil {
		return nil, err
	}
	return t, t.settleDuplicates(hashes.repeated(), c.opts.OnDuplicate)
}

// firstPass checks every row, and returns the hashes of the keys.
func (t *Table) firstPass(opts Options) (*keyHashes, error) {
	r, err := t.open()
	if err != nil {
		return nil, err
	}
	defer func() { _ = r.Close() }()
	if err := r.toHeader(); err == io.EOF {
		return nil, errors.New("it has no rows; write a header and at least one row below it")
	} else if err != nil {
		return nil, err
	}
	t.width = len(r.scanner.cells)
	if err := t.setColumns(r.scanner.cells, r.scanner.line); err != nil {
		return nil, err
	}
	if err := t.setKey(opts); err != nil {
		return nil, err
	}
	hashes := new(keyHashes)
	for err = r.nextRow(); err == nil; err = r.nextRow() {
		hashes.add(hashKey(r.key))
	}
	if err != io.EOF {
		return nil, err
	}
	if r.rows == 0 {
		return nil, fmt.Errorf("it has no rows below the header on line %d; add at least one", t.layout.header)
	}
	t.Records, t.sums = r.rows, r.blocks.sums
	t.noteRows(r.short, "fewer cells than the header; the missing cells are empty")
	t.noteRows(r.long, "empty cells beyond the header, which were ignored")
	t.noteRows(r.guarded, "the apostrophe that export puts before a formula, which was removed; --raw keeps it")
	t.noteRows(r.headers, "the header's own names; it is loaded as a record")
	if last := text.FoldName(strings.Trim(string(r.key), "/:")); last == "total" || last == "grand total" {
		t.notef("the last row has the key %s, and is loaded as a record; remove it if it only sums the others", excerpt(r.key))
	}
	return hashes, nil
}

func (t *Table) notef(format string, args ...any) {
	t.Notes = append(t.Notes, printable(t.src.Name)+": "+fmt.Sprintf(format, args...))
}

func (t *Table) noteLayout() {
	l := t.layout
	if l.title != "" {
		t.notef("took line %d as the header, and skipped the title %s above it", l.header, excerpt(l.title))
	}
	if l.doubtful {
		t.notef("took line %d as the header of a single column; if it is a title, name the column with --key", l.header)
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
