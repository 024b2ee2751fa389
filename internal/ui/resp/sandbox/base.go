package sandbox

import (
	"math"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// maxResults bounds what unpack and string.byte return, as in Lua.
const maxResults = 8000

func (m *Machine) openBase() {
	// These neither allocate nor reach outside.
	for _, name := range []string{"_VERSION", "getmetatable", "ipairs", "next", "pairs", "rawequal", "rawget", "select", "type"} {
		m.globals.RawSetString(name, m.root.GetGlobal(name))
	}
	functions := Library{
		"assert": baseAssert, "error": raise, "pcall": m.pcall, "xpcall": m.xpcall, "rawset": m.rawset, "setmetatable": m.setmetatable,
		"tonumber": tonumber, "tostring": m.tostring, "unpack": unpack, "loadstring": m.loadstring,
		"collectgarbage": func(L *lua.LState) int { return push(L, lua.LNumber(m.meter.allocated>>10)) },
	}
	for name, f := range functions {
		m.globals.RawSetString(name, m.root.NewFunction(f))
	}
}

func push(L *lua.LState, values ...lua.LValue) int {
	for _, v := range values {
		L.Push(v)
	}
	return len(values)
}

// ToString is a string, or a number as Lua writes it.
func ToString(v lua.LValue) string {
	if n, ok := v.(lua.LNumber); ok {
		return FormatNumber(float64(n), 14)
	}
	return v.String()
}

// FormatNumber is C's %g with so many digits.
func FormatNumber(f float64, digits int) string {
	switch {
	case math.IsInf(f, 1):
		return "inf"
	case math.IsInf(f, -1):
		return "-inf"
	case math.IsNaN(f):
		return "nan"
	case f == math.Trunc(f) && math.Abs(f) < 1e14 && f != 0 && digits >= 14:
		return strconv.FormatInt(int64(f), 10)
	}
	return strconv.FormatFloat(f, 'g', digits, 64)
}

const spaces = " \t\n\v\f\r"

func toNumber(v lua.LValue) (float64, bool) {
	const longest = 1 << 10
	if n, ok := v.(lua.LNumber); ok {
		return float64(n), true
	}
	s, ok := v.(lua.LString)
	if !ok || len(s) > longest || strings.Contains(string(s), "_") {
		return 0, false
	}
	text := strings.Trim(string(s), spaces)
	if strings.ContainsAny(text, "xX") && !strings.ContainsAny(text, "pP") {
		text += "p0"
	}
	f, err := strconv.ParseFloat(text, 64)
	return f, err == nil || math.IsInf(f, 0)
}

// The check functions take an argument with Lua's conversions between strings and numbers.

func checkNumber(L *lua.LState, n int) float64 {
	f, ok := toNumber(L.Get(n))
	if !ok {
		L.TypeError(n, lua.LTNumber)
	}
	return f
}

// checkInt clips a number to a range in which sums cannot overflow.
func checkInt(L *lua.LState, n int) int {
	const limit = 1 << 29
	f := checkNumber(L, n)
	if math.IsNaN(f) {
		return 0
	}
	return int(max(-limit, min(f, limit)))
}

func optInt(L *lua.LState, n, otherwise int) int {
	if L.Get(n) == lua.LNil {
		return otherwise
	}
	return checkInt(L, n)
}

func checkString(L *lua.LState, n int) string {
	if !lua.LVCanConvToString(L.Get(n)) {
		L.TypeError(n, lua.LTString)
	}
	return ToString(L.Get(n))
}

func tonumber(L *lua.LState) int {
	f, ok := toNumber(L.CheckAny(1))
	if base := optInt(L, 2, 10); base != 10 {
		if base < 2 || base > 36 {
			L.ArgError(2, "base out of range")
		}
		digits := strings.ToLower(strings.Trim(clip(checkString(L, 1)), spaces))
		if base == 16 {
			digits = strings.TrimPrefix(digits, "0x")
		}
		n, err := strconv.ParseUint(digits, base, 64)
		f, ok = float64(n), err == nil
	}
	if !ok {
		return push(L, lua.LNil)
	}
	return push(L, lua.LNumber(f))
}

func clip(text string) string { return text[:min(len(text), 1<<10)] }

func (m *Machine) tostring(L *lua.LState) int {
	switch v := L.CheckAny(1); {
	case v.Type() == lua.LTString:
		return push(L, v)
	case L.GetMetaField(v, "__tostring") != lua.LNil:
		return push(L, L.ToStringMeta(v))
	default:
		return push(L, m.NewString(L, ToString(v)))
	}
}

func baseAssert(L *lua.LState) int {
	if !lua.LVAsBool(L.CheckAny(1)) {
		L.RaiseError("%s", L.OptString(2, "assertion failed!"))
	}
	return L.GetTop()
}

func raise(L *lua.LState) int {
	v, level := L.Get(1), optInt(L, 2, 1)
	if lua.LVCanConvToString(v) && level > 0 {
		L.RaiseError("%s", ToString(v))
	}
	L.Error(v, 0)
	return 0
}

// try calls the first of some values with the others, and returns its results.
func (m *Machine) try(L *lua.LState, call []lua.LValue) (results []lua.LValue, _ *Error) {
	if m.depth > maxProtected {
		L.RaiseError("C stack overflow")
	}
	failure := m.protect(func(thread *lua.LState) {
		push(thread, call...)
		thread.Call(len(call)-1, lua.MultRet)
		results = stack(thread)
	})
	m.Work(L, len(call)+len(results))
	if failure != nil {
		m.Work(L, clockSteps)
		if message, ok := failure.Value.(lua.LString); ok {
			m.Allocate(L, len(message))
		}
	}
	return results, failure
}

func stack(L *lua.LState) []lua.LValue {
	values := make([]lua.LValue, L.GetTop())
	for i := range values {
		values[i] = L.Get(i + 1)
	}
	return values
}

// pcall is that of Redis, which gives the text of an error table.
func (m *Machine) pcall(L *lua.LState) int {
	L.CheckAny(1)
	results, failure := m.try(L, stack(L))
	if failure == nil {
		return push(L, lua.LTrue) + push(L, results...)
	}
	if t, ok := failure.Value.(*lua.LTable); ok && lua.LVCanConvToString(t.RawGetString("err")) {
		return push(L, lua.LFalse, t.RawGetString("err"))
	}
	return push(L, lua.LFalse, failure.Value)
}

func (m *Machine) xpcall(L *lua.LState) int {
	handler := L.CheckAny(2)
	results, failure := m.try(L, []lua.LValue{L.Get(1)})
	if failure == nil {
		return push(L, lua.LTrue) + push(L, results...)
	}
	results, failure = m.try(L, []lua.LValue{handler, failure.Value})
	if failure != nil {
		return push(L, lua.LFalse, lua.LString("error in error handling"))
	}
	return push(L, lua.LFalse, append(results, lua.LNil)[0])
}

func (m *Machine) rawset(L *lua.LState) int {
	t := m.writable(L, 1)
	m.rawSet(L, t, L.CheckAny(2), L.CheckAny(3))
	return push(L, t)
}

// setmetatable takes only tables: the metatable of any other type is shared by all runs.
func (m *Machine) setmetatable(L *lua.LState) int {
	t := m.writable(L, 1)
	L.CheckTypes(2, lua.LTNil, lua.LTTable)
	if L.GetMetaField(t, "__metatable") != lua.LNil {
		L.RaiseError("cannot change a protected metatable")
	}
	t.Metatable = L.Get(2)
	return push(L, t)
}

func unpack(L *lua.LState) int {
	t := L.CheckTable(1)
	first, last := optInt(L, 2, 1), optInt(L, 3, t.Len())
	if last-first >= maxResults {
		L.RaiseError("too many results to unpack")
	}
	for i := first; i <= last; i++ {
		L.Push(t.RawGet(lua.LNumber(i)))
	}
	return max(last-first+1, 0)
}

func (m *Machine) loadstring(L *lua.LState) int {
	const bytesPerSourceByte = 128
	source := checkString(L, 1)
	m.Allocate(L, bytesPerSourceByte*min(len(source), MaxSourceBytes)+1<<10)
	m.Work(L, clockSteps)
	script, err := Compile(source)
	if err != nil {
		return push(L, lua.LNil, lua.LString(err.Error()))
	}
	return push(L, m.instantiate(L, script))
}
