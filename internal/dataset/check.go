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
	json       *jsonLayout // nil unless the file is JSON
	lastLine   int         // the last above the footer, or 0 if there is none
	places     []int       // the place of each of the file's columns among a row's cells
	width      int         // the header's cells, named or not
	sums       []uint64    // of the file's blocks
	lostKey    []string    // the key of the table that it replaces, if it lacks that and no other was named
	superseded bitset      // rows that a later row replaces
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
	if err == nil && t.lostKey != nil && t.Records < 2 {
		err = fmt.Errorf("it lacks the table's key %s and has %s, as a failed download would; if it is meant to replace the table, give --key",
			listNames(t.lostKey), text.Count(t.Records, "record"))
	}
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
	if c.src.SheetWidth > 0 {
		if option := c.opts.onlyForText(); option != "" {
			return nil, protocol.Failf(protocol.BadRequest, "it is a workbook, to which %s does not apply; leave that out", option)
		}
		c.delimiter = '\t'
		return c.checkAs(charset{name: "UTF-8"})
	}
	head, err := readStart(c.src)
	if err == nil {
		err = refuseForeign(head)
	}
	if err != nil {
		return nil, err
	}
	if c.opts.Sheet != "" {
		return nil, protocol.Failf(protocol.BadRequest, "it is not a workbook, so --sheet does not apply; leave that out")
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

// readStart returns enough of a file's bytes to tell its format and its encoding.
func readStart(src Source) ([]byte, error) {
	file, err := src.Open()
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, maxRowBytes))
}

// readHead returns enough of the text, from a line on, to hold any header.
func (t *Table) readHead(line int) ([]byte, error) {
	file, err := t.src.Open()
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	text, err := fromLine(t.text(file), line)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(text, maxRowBytes))
}

func (c checker) checkAs(cs charset) (*Table, error) {
	t := &Table{src: c.src, opts: c.opts, charset: cs}
	for _, note := range c.src.Notes {
		t.notef("%s", note)
	}
	if err := t.cutFooter(); err != nil {
		return nil, err
	}
	if err := t.findLayout(c.delimiter); err != nil {
		return nil, err
	}
	err := t.checkRecords()
	if err != nil && t.json != nil && t.json.sharesLines && strings.HasPrefix(protocol.AsFailure(err, protocol.BadData).Message, "line") {
		err = withHint(err, "each object counts as a line here")
	}
	return t, err
}

// findLayout tells JSON from CSV, and works out where the records start.
func (t *Table) findLayout(delimiter byte) (err error) {
	start := opening{line: 1, fixed: t.opts.Skip != nil || t.opts.NoHeader, keys: t.opts.keys(), favoured: delimiterOfExtension(t.src.Name)}
	start.dialect = dialect{bare: t.opts.Quotes == NoQuotes || t.src.SheetWidth > 0, sheetWidth: t.src.SheetWidth}
	var above comments
	if t.opts.Skip != nil {
		start.line += *t.opts.Skip
	} else if above, err = t.findComments(); err != nil {
		return err
	}
	if above.count > 0 {
		start.line = above.next
	}
	if start.text, err = t.readHead(start.line); err != nil {
		return err
	}
	if t.isJSON(start.text) {
		t.layout.header = start.line + lineBreaks(start.text[:len(start.text)-len(bytes.TrimLeft(start.text, leadingSpace))])
		return t.findMembers()
	}
	if t.layout, err = start.detectLayout(delimiter); err != nil {
		return err
	}
	if line := start.findJSON(t.layout); line > 0 && delimiter == 0 {
		return fmt.Errorf("it has JSON from line %d on, and other text above that; give --skip %d, or if it is CSV, --delimiter", line, line-1)
	}
	if above.count > 0 {
		t.layout.title, t.layout.titleRows, t.layout.doubtful = above.first, t.layout.titleRows+above.count, false
	}
	t.noteLayout()
	return nil
}

// checkRecords is the first pass over the records, which checks every one.
func (t *Table) checkRecords() error {
	r, err := t.open()
	if err != nil {
		return err
	}
	defer func() { _ = r.Close() }()
	if err := r.toRecords(); err != nil {
		return t.headerProblem(err)
	}
	if err := t.setColumns(r.row.cells); err != nil {
		return err
	}
	if err := t.setKey(); err != nil {
		return err
	}
	hashes := new(keyHashes)
	for err = r.nextRow(); err == nil; err = r.nextRow() {
		hashes.add(hashKey(r.key))
	}
	if err != io.EOF {
		return t.suggestFooter(err, r)
	}
	t.Records, t.sums = r.rows, r.blocks.sums
	t.noteRecords(r)
	if err = t.settleDuplicates(hashes.repeated(), t.opts.OnDuplicate); err != nil && r.footer.from != 0 {
		err = t.suggestFooter(err, r)
	}
	return err
}

// withHint adds to the message of a refusal.
func withHint(err error, hint string) error {
	failure := protocol.AsFailure(err, protocol.BadData)
	return protocol.Failf(failure.Reason, "%s; %s", failure.Message, hint)
}

func (t *Table) headerProblem(err error) error {
	switch {
	case err == io.EOF && t.opts.Skip != nil:
		return fmt.Errorf("it has no rows after the %s that --skip leaves out", text.Count(*t.opts.Skip, "line"))
	case err == io.EOF:
		return errors.New("it has no rows; write a header, and the records below it")
	case errors.Is(err, protocol.BadData):
		return withHint(err, "if the table starts further down, give --skip")
	}
	return err
}
