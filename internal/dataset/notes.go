package dataset

import (
	"fmt"
	"strings"

	"github.com/ringdht/ringdht/internal/text"
)

// This file tells the user what was guessed or skipped.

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
	t.noteRows(r.swallowing, "a quoted cell that looks like several rows or cells run together; "+quotesAsText)
	t.noteFooter(r.footer)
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
	case l.titleRows > 0 && t.opts.NoHeader:
		t.notef("skipped the comments above line %d, from %s on; that is --skip %d", l.header, excerpt(l.title), l.header-1)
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
