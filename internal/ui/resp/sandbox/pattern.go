package sandbox

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxCaptures, maxPatternDepth = 32, 200
	// These stand for the end of a capture that has none.
	unclosed, positionOnly = -1, -2
	noMatch                = -1
)

// search matches one of Lua's patterns. It backtracks, which can take exponential time,
// so it counts its steps. gopher-lua's own matcher cannot be stopped.
type search struct {
	m             *Machine
	L             *lua.LState
	text, pattern string
	anchored      bool
	// start, end and captures describe the last match.
	start, end int
	captures   []span
	depth      int
}

type span struct{ start, end int }

// next finds the first match from a position on.
func (s *search) next(from int) bool {
	for s.start = from; s.start <= len(s.text); s.start++ {
		s.captures, s.depth = s.captures[:0], 0
		s.end = s.match(s.start, s.pattern)
		if s.end != noMatch || s.anchored {
			return s.end != noMatch
		}
	}
	return false
}

// capture returns the whole match as the first one, if the pattern has none.
func (s *search) capture(i int) lua.LValue {
	switch {
	case i == 0 && len(s.captures) == 0:
		return lua.LString(s.text[s.start:s.end])
	case i >= len(s.captures):
		s.L.RaiseError("invalid capture index")
	case s.captures[i].end == unclosed:
		s.L.RaiseError("unfinished capture")
	case s.captures[i].end == positionOnly:
		return lua.LNumber(s.captures[i].start + 1)
	}
	return lua.LString(s.text[s.captures[i].start:s.captures[i].end])
}

func (s *search) pushCaptures(least int) int {
	n := max(len(s.captures), least)
	for i := range n {
		s.L.Push(s.capture(i))
	}
	return n
}

// match returns where the text from at on stops matching all of a pattern.
func (s *search) match(at int, pattern string) int {
	s.depth++
	defer func() { s.depth-- }()
	if s.depth > maxPatternDepth {
		s.L.RaiseError("pattern too complex")
	}
	for at != noMatch {
		s.m.Work(s.L, 1)
		switch {
		case pattern == "":
			return at
		case pattern == "$" && at == len(s.text):
			return at
		case pattern == "$":
			return noMatch
		case pattern[0] == '(':
			return s.open(at, pattern[1:])
		case pattern[0] == ')':
			return s.close(at, pattern[1:])
		case len(pattern) > 1 && pattern[0] == '%' && (pattern[1] == 'b' || pattern[1] == 'f' || isDigit(pattern[1])):
			at, pattern = s.special(at, pattern[1], pattern[2:])
			continue
		}
		class, rest := s.cutClass(pattern)
		if rest != "" && strings.IndexByte("?*+-", rest[0]) >= 0 {
			return s.repeat(at, class, rest[0], rest[1:])
		}
		if !s.fits(at, class) {
			return noMatch
		}
		at, pattern = at+1, rest
	}
	return noMatch
}

func (s *search) open(at int, rest string) int {
	if len(s.captures) == maxCaptures {
		s.L.RaiseError("too many captures")
	}
	capture := span{at, unclosed}
	if strings.HasPrefix(rest, ")") {
		capture.end, rest = positionOnly, rest[1:]
	}
	s.captures = append(s.captures, capture)
	end := s.match(at, rest)
	if end == noMatch {
		s.captures = s.captures[:len(s.captures)-1]
	}
	return end
}

func (s *search) close(at int, rest string) int {
	i := len(s.captures) - 1
	for i >= 0 && s.captures[i].end != unclosed {
		i--
	}
	if i < 0 {
		s.L.RaiseError("invalid pattern capture")
	}
	s.captures[i].end = at
	end := s.match(at, rest)
	if end == noMatch {
		s.captures[i].end = unclosed
	}
	return end
}

// special matches %b, %f, or the text of an earlier capture, and returns the rest of the pattern too.
func (s *search) special(at int, letter byte, rest string) (int, string) {
	switch letter {
	case 'b':
		if len(rest) < 2 {
			s.L.RaiseError("unbalanced pattern")
		}
		return s.balanced(at, rest[0], rest[1]), rest[2:]
	case 'f':
		if !strings.HasPrefix(rest, "[") {
			s.L.RaiseError("missing '[' after '%%f' in pattern")
		}
		class, rest := s.cutClass(rest)
		if inSet(s.byteAt(at-1), class) || !inSet(s.byteAt(at), class) {
			return noMatch, rest
		}
		return at, rest
	}
	i := int(letter) - '1'
	if i < 0 || i >= len(s.captures) || s.captures[i].end < 0 {
		s.L.RaiseError("invalid capture index")
	}
	earlier := s.text[s.captures[i].start:s.captures[i].end]
	s.m.Work(s.L, len(earlier)/stepBytes)
	if !strings.HasPrefix(s.text[at:], earlier) {
		return noMatch, rest
	}
	return at + len(earlier), rest
}

// byteAt is zero outside the text.
func (s *search) byteAt(at int) byte {
	if at < 0 || at >= len(s.text) {
		return 0
	}
	return s.text[at]
}

func (s *search) balanced(at int, opening, closing byte) int {
	if at == len(s.text) || s.text[at] != opening {
		return noMatch
	}
	for depth, i := 1, at+1; i < len(s.text); i++ {
		s.m.Work(s.L, 1)
		switch s.text[i] {
		case closing:
			depth--
		case opening:
			depth++
		}
		if depth == 0 {
			return i + 1
		}
	}
	return noMatch
}

// repeat matches a class as often as a quantifier allows, and then the rest of the pattern.
func (s *search) repeat(at int, class string, quantifier byte, rest string) int {
	if quantifier == '-' {
		for ; ; at++ {
			if end := s.match(at, rest); end != noMatch || !s.fits(at, class) {
				return end
			}
		}
	}
	least, most := 0, 0
	if quantifier == '+' {
		least = 1
	}
	for (quantifier != '?' || most == 0) && s.fits(at+most, class) {
		most++
	}
	for ; most >= least; most-- {
		if end := s.match(at+most, rest); end != noMatch {
			return end
		}
	}
	return noMatch
}

// cutClass takes what stands for one byte off a pattern: a literal, a dot, %a or a [set].
func (s *search) cutClass(pattern string) (class, rest string) {
	size := 1
	switch {
	case pattern == "%":
		s.L.RaiseError("malformed pattern (ends with '%%')")
	case pattern[0] == '%':
		size = 2
	case pattern[0] == '[':
		if strings.HasPrefix(pattern, "[^") {
			size++
		}
		for first := size; size < len(pattern) && (pattern[size] != ']' || size == first); size++ {
			if pattern[size] == '%' {
				size++
			}
		}
		if size >= len(pattern) {
			s.L.RaiseError("malformed pattern (missing ']')")
		}
		size++
		s.m.Work(s.L, size/8)
	}
	return pattern[:size], pattern[size:]
}

func (s *search) fits(at int, class string) bool {
	s.m.Work(s.L, 1+len(class)/8)
	switch {
	case at >= len(s.text):
		return false
	case class[0] == '%':
		return inClass(s.text[at], class[1])
	case class[0] == '[':
		return inSet(s.text[at], class)
	}
	return class[0] == '.' || class[0] == s.text[at]
}

func inSet(b byte, class string) bool {
	set, negated := strings.CutPrefix(class[1:len(class)-1], "^")
	for set != "" {
		var found bool
		switch {
		case set[0] == '%' && len(set) > 1:
			found, set = inClass(b, set[1]), set[2:]
		case len(set) > 2 && set[1] == '-':
			found, set = set[0] <= b && b <= set[2], set[3:]
		default:
			found, set = set[0] == b, set[1:]
		}
		if found {
			return !negated
		}
	}
	return negated
}

func isDigit(b byte) bool { return b-'0' < 10 }

// inClass takes the letter after a %. Its capital stands for all other bytes.
func inClass(b, letter byte) bool {
	const caseBit = 'a' - 'A'
	isLetter := (b|caseBit)-'a' < 26
	var in bool
	switch letter | caseBit {
	case 'a':
		in = isLetter
	case 'c':
		in = b < ' ' || b == 0x7f
	case 'd':
		in = isDigit(b)
	case 'l':
		in = b-'a' < 26
	case 'p':
		in = b > ' ' && b < 0x7f && !isLetter && !isDigit(b)
	case 's':
		in = strings.IndexByte(spaces, b) >= 0
	case 'u':
		in = b-'A' < 26
	case 'w':
		in = isLetter || isDigit(b)
	case 'x':
		in = isDigit(b) || (b|caseBit)-'a' < 6
	case 'z':
		in = b == 0
	default:
		return b == letter
	}
	return in == (letter&caseBit != 0)
}
