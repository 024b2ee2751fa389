package dataset

import (
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/text"
)

// maxPreamble is how many rows may stand above a header that is found by itself.
const maxPreamble = 50

// sampleRow is a row that is not blank.
type sampleRow struct {
	line       int
	cells      []string // trimmed, empty ones included
	used       int      // cells up to the last that holds text
	filled     []string // the cells that hold text
	quoted     []int    // indexes of the cells that were in quotes
	afterBlank bool
	tight      bool // some unquoted cell has no space before it
	spaces     bool // some cell has one
}

func (r sampleRow) cell(i int) string {
	if i < len(r.cells) {
		return r.cells[i]
	}
	return ""
}

func (r sampleRow) comment() bool { return strings.HasPrefix(r.filled[0], "#") }

// splitsOnlyNumbers reports whether each delimiter has a digit on either side.
func (r sampleRow) splitsOnlyNumbers() bool {
	isDigit := func(c byte) bool { return '0' <= c && c <= '9' }
	for i, right := range r.cells[1:] {
		if left := r.cells[i]; left == "" || right == "" || !isDigit(left[len(left)-1]) || !isDigit(right[0]) {
			return false
		}
	}
	return true
}

// names reports whether the row holds the name of every key column.
func (r sampleRow) names(keys []string) bool {
	return len(keys) > 0 && !slices.ContainsFunc(keys, func(key string) bool {
		_, found := text.MatchColumn(r.filled, key)
		return !found
	})
}

type sampleRows []sampleRow

func countOf[Item any](items []Item, is func(Item) bool) (n int) {
	for _, item := range items {
		if is(item) {
			n++
		}
	}
	return n
}

func mostOf[Item any](items []Item, is func(Item) bool) bool {
	return 2*countOf(items, is) > len(items)
}

func (rows sampleRows) all(is func(sampleRow) bool) bool  { return countOf(rows, is) == len(rows) }
func (rows sampleRows) some(is func(sampleRow) bool) bool { return countOf(rows, is) > 0 }
func (rows sampleRows) most(is func(sampleRow) bool) bool { return mostOf(rows, is) }

// findHeader returns the index of the header. The tests are strict, since a header
// mistaken for a preamble would hide rows that have too many cells.
func (rows sampleRows) findHeader(delimiter byte, keys []string) int {
	if len(rows) < 2 || rows.indexed() || rows.lacksRowNames(delimiter) {
		return 0
	}
	for _, heads := range []func(int, []string) bool{rows.endsPreamble, rows.endsTitle} {
		for i := 1; i < min(len(rows)-1, maxPreamble+1); i++ {
			if heads(i, keys) && (rows[i].names(keys) || !rows[0].names(keys)) {
				return i
			}
		}
	}
	return 0
}

// endsTitle reports whether all above row i are single cells, and it is more.
func (rows sampleRows) endsTitle(i int, keys []string) bool {
	if rows[:i].some(func(r sampleRow) bool { return len(r.filled) > 1 }) {
		return false
	}
	row := rows[i]
	return len(row.filled) > 1 && rows[i+1:].most(func(r sampleRow) bool { return len(r.cells) > 1 }) ||
		(row.afterBlank || rows[i-1].comment()) && row.names(keys)
}

// endsPreamble reports whether row i heads the rest better than any row above it.
func (rows sampleRows) endsPreamble(i int, keys []string) bool {
	above, row, below := rows[:i], rows[i], rows[i+1:]
	if len(row.filled) < 2 || below.some(func(r sampleRow) bool { return r.used > row.used }) ||
		!below.most(func(r sampleRow) bool { return len(r.cells) >= row.used }) {
		return false
	}
	if len(above) > max(len(below), 2) && above.labelled() && len(above[0].filled) == above[0].used { // a table, with something after it
		return false
	}
	return rows.standsOut(i, keys) && rows[i:].likeData() == ""
}

// standsOut reports whether something sets row i apart from those above it.
func (rows sampleRows) standsOut(i int, keys []string) bool {
	above, row, apart := rows[:i], rows[i], rows.apart(i)
	rival := slices.MaxFunc(above, func(a, b sampleRow) int { return len(a.filled) - len(b.filled) })
	switch {
	case row.names(keys) && !rival.names(keys):
		return true
	case above.all(sampleRow.comment) && !row.comment(): // but "#id,name" may be the header
		return rival.used != row.used || apart || rows[i:].labelled()
	case len(rival.filled) < len(row.filled) && rival.used < row.used:
		return len(rival.filled) == 1 || apart || rows[i:].labelled()
	case len(rival.cells) != len(row.cells):
		return rows[i:].labelled() && (apart || rival.states())
	}
	return apart && rival.states() && rows[i:].labelled()
}

// apart reports whether there is a blank line above row i, in a file that is not double-spaced.
func (rows sampleRows) apart(i int) bool {
	afterBlank := func(r sampleRow) bool { return r.afterBlank }
	return rows[1:i+1].some(afterBlank) && !rows[i+1:].most(afterBlank)
}

// otherHeader returns the line of a later row that may be the real header, or 0.
func (rows sampleRows) otherHeader() int {
	for i := 2; i < min(len(rows)-1, maxPreamble+1); i++ {
		if rows[i].afterBlank && rows.apart(i) && rows[i:].labelled() && rows[i:].likeData() == "" && !slices.Equal(rows[i].cells, rows[0].cells) {
			return rows[i].line
		}
	}
	return 0
}

// splitBySpaces reports whether a single column looks like several with spaces between.
func (rows sampleRows) splitBySpaces() bool {
	names := len(strings.Fields(rows[0].cells[0]))
	return len(rows) > 1 && len(rows[0].cells) == 1 && names > 1 && rows[1:].all(func(r sampleRow) bool {
		words := strings.Fields(r.cells[0])
		return (len(words) == names || len(words) == names+1) && slices.ContainsFunc(words, figure.MatchString)
	})
}

// states reports whether a row gives a fact, as "Balance:" or "From,2020-01-01" does.
func (r sampleRow) states() bool {
	return !r.hasYears() && slices.ContainsFunc(r.filled, func(cell string) bool { return figure.MatchString(cell) || strings.HasSuffix(cell, ":") })
}

// labelled reports whether the first row has a word above a column of figures.
func (rows sampleRows) labelled() bool {
	for i, name := range rows[0].cells {
		if name != "" && (!figure.MatchString(name) || rows[0].hasYears()) && rows[1:].most(func(r sampleRow) bool { return figure.MatchString(r.cell(i)) }) {
			return true
		}
	}
	return false
}

// indexed reports whether the first row names one column beside an unnamed index,
// which makes it look like a title.
func (rows sampleRows) indexed() bool {
	first := rows[0]
	return first.cells[0] == "" && first.used == 2 &&
		rows[1:].all(func(r sampleRow) bool { return r.cells[0] != "" && r.used <= 2 })
}

// lacksRowNames reports whether the header has no cell at all for the first column,
// as R's write.table saves it. A delimiter that strayed into a cell of every row
// looks the same, so R's quotes must vouch for it, or tabs, which text seldom has, or
// R's own space.
func (rows sampleRows) lacksRowNames(delimiter byte) bool {
	header, below := rows[0], rows[1:]
	width := len(header.cells)
	if !below.all(func(r sampleRow) bool { return len(r.cells) == width+1 && r.cells[0] != "" }) ||
		!below.some(func(r sampleRow) bool { return r.used > width }) || len(header.filled) < width {
		return false
	}
	quoted := len(header.quoted) == width && below.all(func(r sampleRow) bool { return slices.Contains(r.quoted, 0) })
	if quoted || delimiter == '\t' || delimiter == ' ' {
		// Else the first row is a title, and the second the header.
		return delimiter == ' ' || below.likeData() != "" || width > 1 && !below[0].afterBlank && !below.labelled()
	}
	return false
}
