package dataset

import (
	"bufio"
	"bytes"
	"io"
	"slices"
	"strings"
)

// RowWriter writes a table in some format. The first row is the header.
type RowWriter interface {
	Write(cells []string) error
	// Flush writes out what is buffered.
	Flush() error
}

// lineWriter is what the RowWriters share.
type lineWriter struct {
	out *bufio.Writer
	row []byte
}

func newLineWriter(w io.Writer) lineWriter {
	return lineWriter{out: bufio.NewWriterSize(w, blockBytes)}
}

func (w *lineWriter) endLine() error {
	w.row = append(w.row, '\n')
	_, err := w.out.Write(w.row)
	return err
}

// Flush implements RowWriter.
func (w *lineWriter) Flush() error { return w.out.Flush() }

// Writer writes CSV that Check reads back to the same records: UTF-8, commas, LF.
type Writer struct {
	lineWriter
	raw     bool
	started bool
	cell    []byte
}

// NewWriter returns a Writer. Unless raw is set, it makes formulas harmless.
func NewWriter(w io.Writer, raw bool) *Writer { return &Writer{lineWriter: newLineWriter(w), raw: raw} }

// Write writes a row. The first row is the header.
func (w *Writer) Write(cells []string) error {
	w.row = w.row[:0]
	// Without the mark, a NUL in the first line would suggest UTF-16.
	if !w.started && slices.ContainsFunc(cells, func(name string) bool { return strings.Contains(name, "\x00") }) {
		w.row = append(w.row, byteOrderMark...)
	}
	for i, cell := range cells {
		if i > 0 {
			w.row = append(w.row, ',')
		}
		w.cell = append(w.cell[:0], cell...)
		w.appendCell(w.cell, !w.started && misleads(cell))
	}
	w.started = true
	return w.endLine()
}

func (w *Writer) appendCell(cell []byte, quote bool) {
	guard := !w.raw && needsGuard(cell)
	if !guard && !quote && !slices.ContainsFunc(cell, needsQuotes) {
		w.row = append(w.row, cell...)
		return
	}
	w.row = append(w.row, '"')
	if guard {
		w.row = append(w.row, '\'')
	}
	for i := bytes.IndexByte(cell, '"'); i >= 0; i = bytes.IndexByte(cell, '"') {
		w.row, cell = append(append(w.row, cell[:i+1]...), '"'), cell[i+1:]
	}
	w.row = append(append(w.row, cell...), '"')
}

// needsQuotes covers every detectable delimiter, so that only our commas stand outside quotes.
func needsQuotes(c byte) bool { return c < ' ' || c == '"' || c == ',' || c == ';' || c == '|' }

// misleads reports whether a column's name, left bare, could pass for a mark of the file's format.
func misleads(name string) bool {
	for _, format := range foreignFormats {
		if strings.HasPrefix(name, format.prefix) {
			return true
		}
	}
	return strings.IndexAny(name, " #[{") == 0 || strings.HasPrefix(name, byteOrderMark) || strings.HasPrefix(strings.ToLower(name), "sep=")
}
