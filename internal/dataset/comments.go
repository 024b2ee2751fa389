package dataset

import (
	"bytes"
	"io"
	"regexp"
	"strings"
)

// plainComment cannot be a record whose first cell starts with #, such as a colour.
var plainComment = regexp.MustCompile(`^#(?:[#\s]|$)`)

// comments are the lines of # at the top of a file.
type comments struct {
	count int
	first string
	// next is the line after them.
	next int
}

// findComments passes any number of comments, taking no notice of their quotes. Lines that
// may belong to the table, such as the header "#id,name", are left to findHeader.
func (t *Table) findComments() (comments, error) {
	file, err := t.src.Open()
	if err != nil {
		return comments{}, err
	}
	defer func() { _ = file.Close() }()
	s := newScanner(t.text(file), '\n') // which makes each line one cell
	s.bare = true
	var found comments
	var lastLine int
	var inLast string
	inAll, allPlain := delimiters, true
	for {
		if err := s.scan(); err == io.EOF || isRefusal(err) { // a later pass words a refusal better
			return comments{}, nil
		} else if err != nil {
			return comments{}, err
		}
		line := bytes.TrimRight(trimBOM(s.raw), delimiters+" ")
		if len(line) == 0 {
			continue
		}
		if line[0] == '#' {
			if found.count++; found.count == 1 {
				found.first = string(line)
			}
			lastLine, inLast = s.line, delimitersIn(line, delimiters)
			if bytes.Count(line, []byte(`"`))%2 == 1 { // an open quote shows that it is no header
				inLast = ""
			}
			inAll, allPlain = delimitersIn(line, inAll), allPlain && plainComment.Match(line)
			continue
		}
		switch found.next = s.line; {
		case !allPlain && delimitersIn(s.raw, inAll) != "":
			return comments{}, nil
		case delimitersIn(s.raw, delimiters) == "" && (!allPlain || found.count <= maxPreamble):
			return comments{}, nil // in a single column, they may be values
		case delimitersIn(s.raw, inLast) != "":
			found.count, found.next = found.count-1, lastLine
		}
		return found, nil
	}
}

// delimitersIn returns those of some delimiters that a line has.
func delimitersIn(line []byte, some string) string {
	return strings.Map(func(r rune) rune {
		if bytes.ContainsRune(line, r) {
			return r
		}
		return -1
	}, some)
}
