package dataset

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"

	"golang.org/x/text/unicode/norm"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Reader streams a Table's records in the file's order.
type Reader struct {
	table  *Table
	file   io.Closer
	blocks *blockReader
	// Either scanner or objects is set, and row is its current row.
	scanner *scanner
	objects *objectScanner
	row     *row
	err     error

	rows  int // read so far, superseded ones included
	key   []byte
	cells [][]byte
	// number and numbered are the memory of a row with its number.
	number   []byte
	numbered [][]byte

	// What the first pass has noticed.
	short, long, guarded, headers, swallowing tally
	footer                                    footerSigns
	afterBlank                                bool
}

// Open starts another pass over the file. Several Readers may be open at once.
func (t *Table) Open() (*Reader, error) {
	r, err := t.reopen()
	if err != nil {
		return nil, t.src.Failure(err)
	}
	return r, nil
}

func (t *Table) reopen() (*Reader, error) {
	r, err := t.open()
	if err != nil {
		return nil, err
	}
	if err := r.toRecords(); err != nil {
		_ = r.Close()
		return nil, err
	}
	return r, nil
}

func (t *Table) open() (*Reader, error) {
	file, err := t.src.Open()
	if err != nil {
		return nil, err
	}
	blocks := &blockReader{file: file, sums: t.sums, verify: t.sums != nil, buf: make([]byte, blockBytes)}
	r := &Reader{table: t, file: file, blocks: blocks}
	if t.json == nil {
		r.scanner = t.layout.scanner(t.text(blocks))
		r.row = &r.scanner.row
		return r, nil
	}
	if r.objects, err = t.newObjectScanner(blocks); err != nil {
		_ = file.Close()
		return nil, err
	}
	r.row = &r.objects.row
	return r, nil
}

// text decodes the file, and leaves out its footer.
func (t *Table) text(file io.Reader) io.Reader {
	if t.lastLine == 0 {
		return t.charset.reader(file)
	}
	return &firstLines{in: t.charset.reader(file), last: t.lastLine}
}

// Next returns a record's normalized key and one cell for each column, valid until
// the next call, or io.EOF. If the file has changed since Check, it fails before
// it returns any changed record.
func (r *Reader) Next() (key []byte, cells [][]byte, err error) {
	for r.err == nil {
		switch err := r.nextRow(); {
		case err == io.EOF:
			r.err = err
		case err != nil:
			r.err = r.table.src.Failure(err)
		case !r.table.superseded.has(r.rows):
			return r.key, r.cells, nil
		}
	}
	return nil, nil, r.err
}

// Close releases the file.
func (r *Reader) Close() error { return r.file.Close() }

// toRecords passes all above the first record. The scanner is left with the header, if there is one.
func (r *Reader) toRecords() error {
	t := r.table
	if r.objects != nil {
		return nil
	}
	if err := r.scanner.skipTo(t.layout.header); err != nil || t.opts.NoHeader && (t.layout.width > 0 || len(t.opts.Columns) > 0) {
		return err
	}
	return r.scan()
}

// scan moves to the next row that is not blank, and lifts its formula guards.
func (r *Reader) scan() error {
	s, cs := r.scanner, &r.table.charset
	for r.afterBlank = false; ; r.afterBlank = true {
		if err := s.scan(); err != nil {
			return err
		}
		if !s.ascii && !r.blocks.verify && !cs.valid(s.raw) {
			return &encodingError{line: s.line, charset: cmp.Or(cs.name, "UTF-8")}
		}
		if !s.blank() {
			break
		}
	}
	lifted := false
	for _, i := range s.quoted {
		if !r.table.opts.Raw && isGuarded(s.cells[i]) {
			s.cells[i], lifted = s.cells[i][1:], true
		}
	}
	if lifted {
		r.guarded.add(s.line)
	}
	return nil
}

// scanRecord moves to the next row or object. The first pass also looks for oddities.
func (r *Reader) scanRecord() error {
	if r.objects != nil {
		err := r.objects.scan()
		if err == nil && r.objects.members < len(r.row.cells) {
			r.short.add(r.row.line)
		}
		return err
	}
	if err := r.scan(); err != nil || r.blocks.verify {
		return err
	}
	r.footer.see(r.row, r.table.width, r.afterBlank)
	if r.scanner.swallows(r.table.width) {
		r.swallowing.add(r.row.line)
	}
	names := r.table.Columns[len(r.table.Columns)-len(r.table.places):]
	if cells := r.row.cells; len(cells) >= len(names) && slices.EqualFunc(cells[:len(names)], names, isName) {
		r.headers.add(r.row.line)
	}
	return nil
}

// isName takes a name also with the byte-order mark that it has where two files were joined.
func isName(cell []byte, name string) bool {
	return string(bytes.TrimPrefix(cell, []byte(byteOrderMark))) == name
}

func (r *Reader) nextRow() error {
	if err := r.scanRecord(); err != nil {
		return err
	}
	r.rows++
	r.cells = r.row.cells
	if columns := len(r.table.places); len(r.cells) != columns || r.table.width != columns {
		if err := r.fitCells(); err != nil {
			return err
		}
	}
	if r.table.opts.RowNumbers {
		r.number = strconv.AppendInt(r.number[:0], int64(r.rows), 10)
		r.numbered = append(append(r.numbered[:0], r.number), r.cells...)
		r.cells = r.numbered
	}
	size := 0
	for _, cell := range r.cells {
		size += len(cell)
	}
	if size > protocol.MaxRecordBytes {
		return recordTooLarge(r.row.line)
	}
	return r.buildKey()
}

// fitCells makes the row as wide as Columns, dropping only cells that hold no text.
func (r *Reader) fitCells() error {
	t, line, row := r.table, r.row.line, r.cells
	kept := row[:0]
	for i, cell := range row {
		switch {
		case len(kept) < len(t.places) && t.places[len(kept)] == i:
			kept = append(kept, cell)
		case isBlank(cell):
		case i < t.width:
			return fmt.Errorf("line %d has %s in column %d, which has no name on line %d; name the column or remove it, or give --no-header if that line is a record", line, excerpt(cell), i+1, t.layout.header)
		default:
			return r.tooManyCells(len(row))
		}
	}
	if len(row) > t.width && t.src.SheetWidth == 0 {
		r.long.add(line)
	}
	if len(kept) < len(t.places) {
		r.short.add(line)
	}
	for len(kept) < len(t.places) {
		kept = append(kept, nil)
	}
	r.cells, r.row.cells = kept, kept
	return nil
}

func (r *Reader) tooManyCells(cells int) error {
	t := r.table
	problem := fmt.Sprintf("line %d has too many cells, %d where the header on line %d has %d", r.row.line, cells, t.layout.header, t.width)
	other := "if the table starts further down, give --skip"
	switch {
	case t.opts.NoHeader:
		problem = fmt.Sprintf("line %d has too many cells, %d for %d columns", r.row.line, cells, t.width)
		other = "if there are more columns, name them all with --columns; " + other
	case r.rows == 1 && cells == t.width+1:
		other += fmt.Sprintf("; if the header leaves out a column, name them all with --skip %d --no-header --columns", r.row.line-1)
	}
	if t.src.SheetWidth > 0 {
		return fmt.Errorf("%s; %s", problem, other)
	}
	if r.swallowing.count > 0 || r.scanner.nextLine > r.row.line+1 {
		other += "; " + quotesAsText
	}
	return fmt.Errorf("%s; put quotes around a cell that holds %q, or name the right --delimiter; %s", problem, t.layout.delimiter, other)
}

func (r *Reader) buildKey() error {
	r.key = r.key[:0]
	for i, column := range r.table.Key {
		if i > 0 {
			r.key = append(r.key, '/')
		}
		part, cell := r.keyPart(column), r.cells[column]
		if !bytes.Equal(part, cell) && text.IsBinaryKey(string(cell)) {
			return fmt.Errorf("line %d has the key %s, which has control characters and would be trimmed; trim it, choose another --key, or load into a byte table", r.row.line, excerpt(cell))
		}
		r.key = append(r.key, part...)
	}
	switch {
	case len(r.key) < len(r.table.Key) && !r.table.opts.ExactKeys:
		return fmt.Errorf("line %d has an empty key in %s; fill it in, remove the row, choose another --key, or give --row-numbers", r.row.line, listNames(r.table.KeyColumns()))
	case len(r.key) > protocol.MaxKeyBytes:
		return protocol.Failf(protocol.TooLarge, "line %d has a key of %d bytes, and the limit is %d; shorten it or choose another --key", r.row.line, len(r.key), protocol.MaxKeyBytes)
	}
	return nil
}

// keyPart is ring.NormalizeKey without an allocation for text that is already in NFC.
func (r *Reader) keyPart(column int) []byte {
	cell := r.cells[column]
	if r.table.opts.ExactKeys || r.row.ascii && len(cell) > 0 && isVisible(cell[0]) && isVisible(cell[len(cell)-1]) {
		return cell
	}
	if part := bytes.TrimSpace(cell); norm.NFC.QuickSpan(part) == len(part) {
		return part
	}
	return []byte(ring.NormalizeKey(string(cell)))
}
