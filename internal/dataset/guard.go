package dataset

import (
	"bytes"
	"regexp"
	"unicode"
	"unicode/utf8"
)

// negativeNumber also takes a lone dash, the usual mark for a missing value.
var negativeNumber = regexp.MustCompile(`^-(?:[.,]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?%?)?$`)

// needsGuard reports whether a cell is a formula after any number of apostrophes.
// Ignoring them is what makes the guard reversible: adding one never changes the answer.
func needsGuard(cell []byte) bool {
	cell = bytes.TrimLeft(cell, "'")
	if len(cell) > 0 && (cell[0] == '\t' || cell[0] == '\r') {
		return true
	}
	cell = bytes.TrimLeftFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
	switch first, _ := utf8.DecodeRune(cell); first {
	case '=', '+', '@', '＝', '＋', '－', '＠':
		return true
	case '-':
		return !negativeNumber.Match(cell)
	}
	return false
}

// isGuarded reports whether a quoted cell's first byte is a Writer's guard.
func isGuarded(cell []byte) bool { return len(cell) > 0 && cell[0] == '\'' && needsGuard(cell) }
