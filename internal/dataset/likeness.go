package dataset

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// This file tells the names of columns from their values.

var (
	// figure is a number, an amount, a date or a time.
	figure = regexp.MustCompile(`^[-+(]?[$€£¥]?[.,]?\d(?:[-\d.,:/' T]*\d)?(?:[eE][-+]?\d+)?(?: ?[%$€£¥Z)])?$`)
	number = regexp.MustCompile(`^[-+]?[$€£¥]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?%?$`)
	year   = regexp.MustCompile(`^(?:1[6-9]|2[01])\d\d$`)
	digits = regexp.MustCompile(`\d+`)
	// marked are texts that no column is named, whatever their letters.
	marked = []*regexp.Regexp{
		regexp.MustCompile(`^[^@\s]+@[^@\s]+\.\w+$`), regexp.MustCompile(`^https?://`),
		regexp.MustCompile(`^[-[:xdigit:]]{16,}$`), regexp.MustCompile(`^(?i:true|false)$`),
	}
)

// shape is equal for values of one kind, and empty for a plain word.
func shape(cell string) string {
	if number.MatchString(cell) && strings.Count(cell, ".") < 2 {
		return "0"
	}
	for _, kind := range marked {
		if kind.MatchString(cell) {
			return kind.String()
		}
	}
	if digits.MatchString(cell) {
		return digits.ReplaceAllString(cell, "0")
	}
	return ""
}

// hasYears reports whether the row has several years, rising or falling.
func (r sampleRow) hasYears() bool {
	years := slices.DeleteFunc(slices.Clone(r.filled), func(cell string) bool { return !year.MatchString(cell) })
	if len(years) > 1 && years[0] > years[1] {
		slices.Reverse(years)
	}
	return len(years) > 1 && slices.IsSorted(years) && len(slices.Compact(years)) == len(years)
}

// below appends the texts under the first row's cell i, but not those of a repeated header.
func (rows sampleRows) below(dst []string, i int) []string {
	for n := 1; n < len(rows); n++ {
		r := &rows[n]
		if cell := r.cell(i); cell != "" && (cell != rows[0].cell(i) || !slices.Equal(r.cells, rows[0].cells)) {
			dst = append(dst, cell)
		}
	}
	return dst
}

// likeData returns a cell of the first row that is like those below it, or "".
func (rows sampleRows) likeData() string {
	years := rows[0].hasYears()
	var column []string
	for i, cell := range rows[0].cells {
		if cell == "" {
			continue
		}
		kind := shape(cell)
		alike := func(other string) bool { return kind != "" && shape(other) == kind }
		if years && year.MatchString(cell) {
			alike = year.MatchString
		}
		if column = rows.below(column[:0], i); slices.Contains(column, cell) || mostOf(column, alike) {
			return cell
		}
	}
	return ""
}

// columnWords are in most English headers.
var columnWords = strings.Fields("id key value name title code type kind label text word description category column field")

// isColumnWord takes compounds too, such as "hostname".
func isColumnWord(word string) bool {
	return slices.ContainsFunc(columnWords, func(usual string) bool { return word == usual || len(usual) > 3 && strings.HasSuffix(word, usual) })
}

// likeWords returns the first cell of a row of words in which nothing speaks for a
// header: each is written as those below it are, and none is a usual name, a
// letter or a year. Else it is "".
func (rows sampleRows) likeWords() string {
	var column []string
	for i, cell := range rows[0].cells {
		if cell == "" {
			continue
		}
		words := strings.FieldsFunc(strings.ToLower(cell), func(r rune) bool { return !unicode.IsLetter(r) })
		if len(cell) == 1 || year.MatchString(cell) || slices.ContainsFunc(words, isColumnWord) {
			return ""
		}
		column = rows.below(column[:0], i)
		if !mostOf(column, func(other string) bool { return letteringOf(other) == letteringOf(cell) && shape(other) == shape(cell) }) {
			return ""
		}
	}
	return rows[0].filled[0]
}

// lettering is the cases of the letters in a text.
type lettering struct{ upper, lower bool }

func letteringOf(cell string) lettering {
	return lettering{upper: strings.ContainsFunc(cell, unicode.IsUpper), lower: strings.ContainsFunc(cell, unicode.IsLower)}
}
