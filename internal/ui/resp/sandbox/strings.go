package sandbox

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

func (m *Machine) stringLibrary() Library {
	return Library{
		"len":  func(L *lua.LState) int { return push(L, lua.LNumber(len(checkString(L, 1)))) },
		"byte": stringByte, "char": m.stringChar, "sub": stringSub, "rep": m.stringRep, "format": m.format,
		"lower": m.mapper(shiftLetters('A', 'a')), "upper": m.mapper(shiftLetters('a', 'A')), "reverse": m.mapper(slices.Reverse[[]byte]),
		"find": m.finder(true), "match": m.finder(false), "gmatch": m.gmatch, "gfind": m.gmatch, "gsub": m.gsub,
	}
}

// position turns one that counts back from the end into one that counts from 1.
func position(i int, text string) int {
	if i < 0 {
		return max(i+len(text)+1, 0)
	}
	return i
}

func between(text string, first, last int) string {
	first, last = max(position(first, text), 1), min(position(last, text), len(text))
	if first > last {
		return ""
	}
	return text[first-1 : last]
}

// stringSub shares the bytes of a string that has been counted.
func stringSub(L *lua.LState) int {
	return push(L, lua.LString(between(checkString(L, 1), checkInt(L, 2), optInt(L, 3, -1))))
}

func stringByte(L *lua.LState) int {
	first := optInt(L, 2, 1)
	part := between(checkString(L, 1), first, optInt(L, 3, first))
	if len(part) > maxResults {
		L.RaiseError("stack overflow (string slice too long)")
	}
	for _, b := range []byte(part) {
		L.Push(lua.LNumber(b))
	}
	return len(part)
}

func (m *Machine) stringChar(L *lua.LState) int {
	text := make([]byte, L.GetTop())
	for i := range text {
		b := checkInt(L, i+1)
		if b < 0 || b > math.MaxUint8 {
			L.ArgError(i+1, "invalid value")
		}
		text[i] = byte(b)
	}
	return push(L, m.NewString(L, string(text)))
}

func (m *Machine) stringRep(L *lua.LState) int {
	text, n := checkString(L, 1), max(checkInt(L, 2), 0)
	m.Allocate(L, int(min(int64(len(text))*int64(n), MaxBytes))+stringBytes)
	return push(L, lua.LString(strings.Repeat(text, n)))
}

func (m *Machine) mapper(change func([]byte)) lua.LGFunction {
	return func(L *lua.LState) int {
		text := checkString(L, 1)
		m.Allocate(L, 2*len(text)+stringBytes)
		changed := []byte(text)
		change(changed)
		return push(L, lua.LString(changed))
	}
}

func shiftLetters(from, to byte) func([]byte) {
	return func(text []byte) {
		for i, b := range text {
			if b-from < 26 {
				text[i] = b - from + to
			}
		}
	}
}

// directive is what follows a % in a format: flags, a width, a precision and a verb.
var directive = regexp.MustCompile(`(?s)^([-+ #0]{0,5})(\d{0,2})(\.\d{0,2})?(.?)`)

func (m *Machine) format(L *lua.LState) int {
	out := builder{m: m, L: L}
	rest := checkString(L, 1)
	for n := 1; ; {
		literal, after, found := strings.Cut(rest, "%")
		out.add(literal)
		if !found {
			return out.push()
		}
		if strings.HasPrefix(after, "%") {
			out.add("%")
			rest = after[1:]
			continue
		}
		n++
		d := directive.FindStringSubmatch(after)
		formatArgument(&out, n, d[1], d[2], d[3], d[4])
		rest = after[len(d[0]):]
	}
}

// formatArgument writes as C's printf does.
func formatArgument(out *builder, n int, flags, width, precision, verb string) {
	L := out.L
	spec := "%" + flags + width + precision
	pad := func(text string) {
		columns, _ := toNumber(lua.LString(width))
		padding := strings.Repeat(" ", max(int(columns)-len(text), 0))
		if strings.Contains(flags, "-") {
			text, padding = padding, text
		}
		out.add(padding)
		out.add(text)
	}
	switch verb {
	case "d", "i":
		out.add(fmt.Sprintf(spec+"d", Truncate(checkNumber(L, n))))
	case "u", "o", "x", "X":
		out.add(fmt.Sprintf(spec+strings.ReplaceAll(verb, "u", "d"), uint64(Truncate(checkNumber(L, n)))))
	case "e", "E", "f", "g", "G":
		if precision == "" {
			spec += ".6"
		}
		if f := checkNumber(L, n); math.IsInf(f, 0) || math.IsNaN(f) {
			pad(FormatNumber(f, 0))
		} else {
			out.add(fmt.Sprintf(spec+verb, f))
		}
	case "c":
		pad(string([]byte{byte(checkInt(L, n))}))
	case "s":
		text := checkString(L, n)
		if precision != "" {
			longest, _ := toNumber(lua.LString(precision[1:]))
			text = text[:min(len(text), int(longest))]
		}
		pad(text)
	case "q":
		out.quote(checkString(L, n), &luaEscapes)
	default:
		L.RaiseError("invalid option '%%%s' to 'format'", verb)
	}
}

// Truncate turns a number into an integer as x86 does, which has one result for all that do not fit.
func Truncate(f float64) int64 {
	if f >= math.MinInt64 && f < math.MaxInt64 {
		return int64(f)
	}
	return math.MinInt64
}

var luaEscapes = [256]string{'"': `\"`, '\\': `\\`, '\n': "\\\n", '\r': `\r`, 0: `\000`}

func (b *builder) quote(text string, escapes *[256]string) {
	b.add(`"`)
	start := 0
	for i := range len(text) {
		if escape := escapes[text[i]]; escape != "" {
			b.add(text[start:i])
			b.add(escape)
			start = i + 1
		}
	}
	b.add(text[start:])
	b.add(`"`)
}

// finder makes string.find, which gives the positions too, or string.match.
func (m *Machine) finder(positions bool) lua.LGFunction {
	return func(L *lua.LState) int {
		s := search{m: m, L: L, text: checkString(L, 1), pattern: checkString(L, 2)}
		from := min(max(position(optInt(L, 3, 1), s.text), 1)-1, len(s.text))
		if positions && (L.ToBool(4) || !strings.ContainsAny(s.pattern, "^$*+?.([%-")) {
			m.Work(L, (len(s.text)+len(s.pattern))/stepBytes)
			at := strings.Index(s.text[from:], s.pattern)
			if at < 0 {
				return push(L, lua.LNil)
			}
			return push(L, lua.LNumber(from+at+1), lua.LNumber(from+at+len(s.pattern)))
		}
		s.pattern, s.anchored = strings.CutPrefix(s.pattern, "^")
		switch {
		case !s.next(from):
			return push(L, lua.LNil)
		case positions:
			return push(L, lua.LNumber(s.start+1), lua.LNumber(s.end)) + s.pushCaptures(0)
		}
		return s.pushCaptures(1)
	}
}

func (m *Machine) gmatch(L *lua.LState) int {
	s, from := search{m: m, text: checkString(L, 1), pattern: checkString(L, 2)}, 0
	m.Allocate(L, 2*fieldBytes)
	return push(L, L.NewFunction(func(L *lua.LState) int {
		s.L = L
		if !s.next(from) {
			return 0
		}
		from = max(s.end, s.start+1)
		return s.pushCaptures(1)
	}))
}

func (m *Machine) gsub(L *lua.LState) int {
	s := search{m: m, L: L, text: checkString(L, 1)}
	s.pattern, s.anchored = strings.CutPrefix(checkString(L, 2), "^")
	L.CheckTypes(3, lua.LTString, lua.LTNumber, lua.LTTable, lua.LTFunction)
	limit := optInt(L, 4, len(s.text)+1)
	if s.anchored {
		limit = min(limit, 1)
	}
	out := builder{m: m, L: L}
	count, copied := 0, 0
	for from := 0; count < limit && s.next(from); count++ {
		out.add(s.text[copied:s.start])
		s.replace(&out, L.Get(3))
		copied, from = s.end, max(s.end, s.start+1)
	}
	out.add(s.text[copied:])
	return out.push() + push(L, lua.LNumber(count))
}

// replace writes what gsub puts in the place of a match.
func (s *search) replace(out *builder, with lua.LValue) {
	L := s.L
	switch with.Type() {
	case lua.LTTable:
		with = L.GetTable(with, s.capture(0))
	case lua.LTFunction:
		L.Push(with)
		L.Call(s.pushCaptures(1), 1)
		with = L.Get(-1)
		L.Pop(1)
	default:
		s.expand(out, ToString(with))
		return
	}
	switch {
	case lua.LVIsFalse(with):
		out.add(s.text[s.start:s.end])
	case lua.LVCanConvToString(with):
		out.add(ToString(with))
	default:
		L.RaiseError("invalid replacement value (a %s)", with.Type())
	}
}

func (s *search) expand(out *builder, template string) {
	for {
		s.m.Work(s.L, 1)
		literal, rest, _ := strings.Cut(template, "%")
		out.add(literal)
		switch {
		case rest == "":
			return
		case rest[0] == '0':
			out.add(s.text[s.start:s.end])
		case isDigit(rest[0]):
			out.add(ToString(s.capture(int(rest[0] - '1'))))
		default:
			out.add(rest[:1])
		}
		template = rest[1:]
	}
}
