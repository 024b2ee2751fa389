package sandbox

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf16"

	lua "github.com/yuin/gopher-lua"
)

// This is Lua CJSON with its default settings. encoding/json would not do: Lua's strings
// need not be UTF-8, and the result has to be counted as it grows.

const maxJSONDepth = 1000

func (m *Machine) jsonLibrary() Library {
	oneArgument := func(L *lua.LState) {
		if L.GetTop() != 1 {
			L.ArgError(1, "expected 1 argument")
		}
	}
	return Library{
		"encode": func(L *lua.LState) int {
			oneArgument(L)
			out := builder{m: m, L: L}
			out.json(L.Get(1), 1)
			return out.push()
		},
		"decode": func(L *lua.LState) int {
			oneArgument(L)
			d := decoder{m: m, L: L, text: checkString(L, 1)}
			m.Work(L, len(d.text)/8)
			v := d.value(1)
			d.peek()
			if d.at < len(d.text) {
				d.expected("the end")
			}
			return push(L, v)
		},
	}
}

// Each of these bytes has the escape at the same place in escapeLetters.
const escapedBytes, escapeLetters = "\"\\/\b\f\n\r\t", `"\/bfnrt`

var jsonEscapes = func() (escapes [256]string) {
	for b := range escapes {
		if i := strings.IndexByte(escapedBytes, byte(b)); i >= 0 {
			escapes[b] = `\` + escapeLetters[i:i+1]
		} else if b < ' ' || b == 0x7f {
			escapes[b] = fmt.Sprintf(`\u%04x`, b)
		}
	}
	return escapes
}()

func (b *builder) json(v lua.LValue, depth int) {
	b.m.Work(b.L, 1)
	switch v := v.(type) {
	case lua.LString:
		b.quote(string(v), &jsonEscapes)
	case lua.LNumber:
		if math.IsInf(float64(v), 0) || math.IsNaN(float64(v)) {
			b.L.RaiseError("Cannot serialise number: must not be NaN or Inf")
		}
		b.add(ToString(v))
	case lua.LBool:
		b.add(v.String())
	case *lua.LNilType, *lua.LUserData:
		b.add("null")
	case *lua.LTable:
		if depth > maxJSONDepth {
			b.L.RaiseError("Cannot serialise, excessive nesting (%d)", depth)
		}
		if n := b.arrayLength(v); n > 0 {
			b.array(v, n, depth)
		} else {
			b.object(v, depth)
		}
	default:
		b.L.RaiseError("Cannot serialise %s: type not supported", v.Type())
	}
}

// arrayLength is zero for a table that is to be an object.
func (b *builder) arrayLength(t *lua.LTable) int {
	var count, last float64
	isArray := true
	b.m.Each(b.L, t, func(key, _ lua.LValue) {
		n, ok := key.(lua.LNumber)
		isArray = isArray && ok && n >= 1 && float64(n) == math.Floor(float64(n))
		count, last = count+1, max(last, float64(n))
	})
	if !isArray {
		return 0
	}
	if last > 2*count && last > 10 {
		b.L.RaiseError("Cannot serialise table: excessively sparse array")
	}
	return int(last)
}

func (b *builder) array(t *lua.LTable, n, depth int) {
	for i, before := 1, "["; i <= n; i, before = i+1, "," {
		b.add(before)
		b.json(t.RawGet(lua.LNumber(i)), depth+1)
	}
	b.add("]")
}

func (b *builder) object(t *lua.LTable, depth int) {
	b.add("{")
	before := ""
	b.m.Each(b.L, t, func(key, value lua.LValue) {
		if !lua.LVCanConvToString(key) {
			b.L.RaiseError("Cannot serialise %s: table key must be a number or string", key.Type())
		}
		b.add(before)
		b.quote(ToString(key), &jsonEscapes)
		b.add(":")
		b.json(value, depth+1)
		before = ","
	})
	b.add("}")
}

type decoder struct {
	m    *Machine
	L    *lua.LState
	text string
	at   int
}

// peek passes over white space, and returns the next byte, or zero at the end.
func (d *decoder) peek() byte {
	rest := strings.TrimLeft(d.text[d.at:], " \t\r\n")
	d.at = len(d.text) - len(rest)
	if rest == "" {
		return 0
	}
	return rest[0]
}

// take passes over a word if that comes next.
func (d *decoder) take(word string) bool {
	d.peek()
	found := strings.HasPrefix(d.text[d.at:], word)
	if found {
		d.at += len(word)
	}
	return found
}

var tokenNames = map[byte]string{
	0: "T_END", '{': "T_OBJ_BEGIN", '}': "T_OBJ_END", '[': "T_ARR_BEGIN", ']': "T_ARR_END", ',': "T_COMMA", ':': "T_COLON", '"': "T_STRING",
}

func (d *decoder) expected(what string) {
	found, known := tokenNames[d.peek()]
	if isDigit(d.peek()) {
		found = "T_NUMBER"
	} else if !known {
		found = "invalid token"
	}
	d.fail(what, found)
}

func (d *decoder) fail(expected, found string) {
	d.L.RaiseError("Expected %s but found %s at character %d", expected, found, d.at+1)
}

func (d *decoder) value(depth int) lua.LValue {
	switch next := d.peek(); {
	case depth > maxJSONDepth && (next == '{' || next == '['):
		d.L.RaiseError("Found too many nested data structures (%d) at character %d", depth, d.at+1)
	case next == '"':
		return d.string()
	case d.take("{"):
		return d.members("}", "comma or object end", func(t *lua.LTable) { d.field(t, depth) })
	case d.take("["):
		return d.members("]", "comma or array end", func(t *lua.LTable) { d.m.rawSet(d.L, t, lua.LNumber(t.Len()+1), d.value(depth+1)) })
	case d.take("true"):
		return lua.LTrue
	case d.take("false"):
		return lua.LFalse
	case d.take("null"):
		return d.m.null
	}
	rest := d.text[d.at:]
	word := rest[:len(rest)-len(strings.TrimLeft(rest, "+-.0123456789abcdefinxyABCDEFINXt"))]
	n, ok := toNumber(lua.LString(word))
	if !ok {
		d.expected("value")
	}
	d.at += len(word)
	return lua.LNumber(n)
}

func (d *decoder) members(end, expected string, member func(*lua.LTable)) *lua.LTable {
	t := d.m.NewTable(d.L, 0, 0)
	if d.take(end) {
		return t
	}
	for more := true; more; more = d.take(",") {
		member(t)
	}
	if !d.take(end) {
		d.expected(expected)
	}
	return t
}

func (d *decoder) field(t *lua.LTable, depth int) {
	if d.peek() != '"' {
		d.expected("object key string")
	}
	name := d.string()
	if !d.take(":") {
		d.expected("colon")
	}
	d.m.rawSet(d.L, t, name, d.value(depth+1))
}

func (d *decoder) string() lua.LString {
	out := builder{m: d.m, L: d.L}
	for d.at++; ; {
		size := strings.IndexAny(d.text[d.at:], `"\`)
		if size < 0 {
			d.at = len(d.text)
			d.fail("value", "unexpected end of string")
		}
		out.add(d.text[d.at : d.at+size])
		d.at += size
		if d.take(`"`) {
			return lua.LString(out.String())
		}
		out.add(d.escape())
	}
}

func (d *decoder) escape() string {
	if rest := d.text[d.at+1:]; rest == "" || rest[0] != 'u' {
		i := strings.Index(escapeLetters, rest[:min(len(rest), 1)])
		if i < 0 || rest == "" {
			d.fail("value", "invalid escape code")
		}
		d.at += 2
		return escapedBytes[i : i+1]
	}
	r := d.codeUnit()
	if utf16.IsSurrogate(r) {
		r = utf16.DecodeRune(r, d.codeUnit())
		if r == '\uFFFD' {
			d.fail("value", "invalid unicode escape code")
		}
	}
	return string(r)
}

func (d *decoder) codeUnit() rune {
	digits, ok := strings.CutPrefix(d.text[d.at:], `\u`)
	unit, err := strconv.ParseUint(digits[:min(len(digits), 4)], 16, 16)
	if !ok || err != nil || len(digits) < 4 {
		d.fail("value", "invalid unicode escape code")
	}
	d.at += len(`\u0000`)
	return rune(unit)
}
