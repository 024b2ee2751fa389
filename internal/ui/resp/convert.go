package resp

import (
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/ringdht/ringdht/internal/ui/resp/sandbox"
)

// maxReplyDepth bounds the tables within tables that a script returns.
const maxReplyDepth = 100

// read takes one of the gateway's own replies off a text, and makes it a Lua value as Redis does.
func (in *interpreter) read(L *lua.LState, text string) (_ lua.LValue, rest string) {
	line, rest, _ := strings.Cut(text[1:], "\r\n")
	switch text[0] {
	case '+':
		return in.tagged(L, "ok", lua.LString(line)), rest
	case '-':
		return in.tagged(L, "err", lua.LString(line)), rest
	case '_':
		return lua.LNil, rest
	case ',':
		f, _ := parseDouble(line)
		return in.tagged(L, "double", lua.LNumber(f)), rest
	}
	n, _ := strconv.ParseInt(line, 10, 64) // every other reply starts with a number
	switch {
	case text[0] == ':':
		return lua.LNumber(n), rest
	case n < 0:
		return lua.LFalse, rest
	case text[0] == '$':
		return lua.LString(rest[:n]), rest[n+2:]
	case text[0] == '*':
		t := in.NewTable(L, int(n), 0)
		for i := range int(n) {
			var element lua.LValue
			element, rest = in.read(L, rest)
			t.RawSetInt(i+1, element)
		}
		return t, rest
	}
	t, tag := in.NewTable(L, 0, int(n)), "set"
	for range n {
		var key lua.LValue
		key, rest = in.read(L, rest)
		value := lua.LValue(lua.LTrue)
		if text[0] == '%' {
			value, rest = in.read(L, rest)
		}
		t.RawSet(key, value)
	}
	if text[0] == '%' {
		tag = "map"
	}
	return in.tagged(L, tag, t), rest
}

// write makes a reply of a Lua value as Redis does.
func (in *interpreter) write(L *lua.LState, result lua.LValue, out *writer, depth int) {
	// A table may hold itself, or the same one many times over.
	in.Work(L, 1)
	if !out.hasRoom(len(":-9223372036854775808\r\n")) {
		in.Outside(L, func() bool { return false })
	}
	switch v := result.(type) {
	case lua.LString:
		out.bulk(string(v))
	case lua.LNumber:
		out.int(sandbox.Truncate(float64(v)))
	case lua.LBool:
		switch {
		case in.reply.resp3 && bool(v):
			out.either(":1\r\n", "#t\r\n")
		case in.reply.resp3:
			out.either(":0\r\n", "#f\r\n")
		case bool(v):
			out.int(1)
		default:
			out.null()
		}
	case *lua.LTable:
		if depth == maxReplyDepth {
			out.refuse("ERR reached lua stack limit")
		} else if !writeTagged(v, out) {
			in.writeCollection(L, v, out, depth+1)
		}
	default:
		out.null()
	}
}

// writeTagged writes a table that stands for a single value, and reports whether it is one.
func writeTagged(t *lua.LTable, out *writer) bool {
	if text, ok := t.RawGetString("err").(lua.LString); ok {
		out.refuse(refusal(text))
	} else if text, ok := t.RawGetString("ok").(lua.LString); ok {
		out.line('+', string(text))
	} else if f, ok := t.RawGetString("double").(lua.LNumber); ok {
		out.double(float64(f))
	} else if digits, ok := t.RawGetString("big_number").(lua.LString); ok && out.resp3 {
		out.line('(', string(digits))
	} else if ok {
		out.bulk(string(digits))
	} else {
		return writeVerbatim(t.RawGetString("verbatim_string"), out)
	}
	return true
}

func writeVerbatim(v lua.LValue, out *writer) bool {
	t, ok := v.(*lua.LTable)
	if !ok {
		return false
	}
	format, hasFormat := t.RawGetString("format").(lua.LString)
	text, hasText := t.RawGetString("string").(lua.LString)
	if hasFormat && hasText {
		out.verbatim((string(format[:min(len(format), 3)]) + "   ")[:3], string(text))
	}
	return hasFormat && hasText
}

func (in *interpreter) writeCollection(L *lua.LState, t *lua.LTable, out *writer, depth int) {
	members, isMap := t.RawGetString("map").(*lua.LTable)
	if !isMap {
		members, _ = t.RawGetString("set").(*lua.LTable)
	}
	n := 0
	if members == nil {
		for t.RawGetInt(n+1) != lua.LNil {
			n++
		}
		out.array(n)
		for i := range n {
			in.write(L, t.RawGetInt(i+1), out, depth)
		}
		return
	}
	in.Each(L, members, func(_, _ lua.LValue) { n++ })
	if isMap {
		out.pairs(n)
	} else {
		out.set(n)
	}
	in.Each(L, members, func(key, value lua.LValue) {
		in.write(L, key, out, depth)
		if isMap {
			in.write(L, value, out, depth)
		}
	})
}
