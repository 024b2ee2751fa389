package sandbox

import (
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	lua "github.com/yuin/gopher-lua"
)

// What scripts mean is compared with Redis, in the package above.

// host allows so many bytes.
type host int

func (h host) Reserve(bytes int) bool { return bytes <= int(h) }

func run(m *Machine, h Host, source string) (result string, _ error) {
	script, err := Compile(source)
	if err != nil {
		return "", err
	}
	err = m.Run(script, h, nil, nil, func(_ *lua.LState, v lua.LValue) { result = v.String() })
	return result, err
}

// hurried makes a machine whose scripts can call clock.skip() to use up their time, but for a moment.
func hurried() *Machine {
	m := NewMachine()
	m.Provide("clock", Library{"skip": func(*lua.LState) int {
		m.meter.began = time.Now().Add(5*time.Millisecond - MaxTime)
		return 0
	}}, nil)
	return m
}

func TestEveryWayToTakeLongIsStopped(t *testing.T) {
	m := hurried()
	for _, source := range []string{
		`while true do end`,
		`::again:: goto again`,
		`while true do pcall(function() while true do end end) end`,
		`xpcall(function() while true do end end, function() while true do end end) return "caught"`,
		`return ("a"):rep(100):find(("a*"):rep(50) .. "b")`,
		`return ("("):rep(1e6):gsub("%b()", "")`,
		`local t = {} for i = 1, 1000 do t[i] = i end while true do table.insert(t, 1, table.remove(t)) end`,
	} {
		_, err := run(m, host(MaxBytes), "clock.skip() "+source)
		assert.ErrorIs(t, err, ErrTime, source)
	}
	assert.Empty(t, turn, "no script keeps its turn")
}

func TestComparingLongStringsCountsAsLongWork(t *testing.T) {
	m := hurried()
	comparisons := 0
	m.Provide("counter", Library{"add": func(*lua.LState) int {
		comparisons++
		m.meter.began = time.Time{}
		return 0
	}}, nil)
	_, err := run(m, host(MaxBytes), `local a = ("x"):rep(2e7) local b = a:sub(1, -2) while true do local c = a < b counter.add() end`)
	assert.ErrorIs(t, err, ErrTime)
	assert.Equal(t, 1, comparisons, "the clock is read after each")
}

func TestEveryWayToAllocateIsCounted(t *testing.T) {
	const allowed = 2 << 20
	for _, source := range []string{
		`return ("x"):rep(1e7)`,
		`local s = "x" while true do s = s .. s end`,
		`local t = {} for i = 1, 1e9 do t[i] = i / 2 end`,
		`local t = {} for i = 1, 1e9 do t[-i] = true end`,
		`local t = {} for i = 1, 1e9 do t[-i] = true t[-i] = nil end`,
		`local t = {} for i = 1, 1e9 do rawset(t, tostring(i), i) end`,
		`local t = {} while true do table.insert(t, 1) end`,
		`local t while true do t = {t} end`,
		`local t while true do t = {next = t} end`,
		`local t while true do local new = {} new.next, t = t, new end`,
		`local t while true do local new = {1} new.next, t = t, new end`,
		`local t while true do t = {[2e5] = t} end`,
		`local t while true do local new = {} new[2e5], t = t or 1, new end`,
		`local t while true do t = {t, ("x"):rep(1000):byte(1, -1)} end`,
		`local f while true do local old = f f = function() return old end end`,
		`local f while true do local old = f local function new() return old end f = new end`,
		`local f while true do f = string.gmatch("", "") f = loadstring("return 1") end`,
		`local s, t = ("x"):rep(1e5), {} for i = 1, 100 do t[i] = s end return table.concat(t)`,
		`local s = ("x"):rep(1e4) return s:gsub(".", s)`,
		`local s = "x" while true do s = ("%s%s"):format(s, s) end`,
		`local s, t = ("x"):rep(1e5), {} for i = 1, 1e9 do t[i] = s:upper() end`,
		`local s, t = ("x"):rep(1e5), {} for i = 1, 1e9 do t[i] = select(2, pcall(error, s)) end`,
		`local t = {1} for i = 1, 50 do t = {t, t} end return cjson.encode(t)`,
		`return cjson.decode("[" .. ('{"a":1},'):rep(2e4) .. "1]")`,
	} {
		m := NewMachine()
		var before, during runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&before)
		_, err := run(m, measuringHost{allowed, &during}, "pcall(function() "+source+" end)")
		assert.ErrorIs(t, err, ErrHost, source)
		assert.Less(t, int(during.HeapAlloc)-int(before.HeapAlloc), 2*allowed, source)
	}
	_, err := run(NewMachine(), host(MaxBytes), `return ("x"):rep(1e12)`)
	assert.ErrorIs(t, err, ErrMemory)
}

// measuringHost notes what is really in use when it refuses more.
type measuringHost struct {
	allowed int
	stats   *runtime.MemStats
}

func (h measuringHost) Reserve(bytes int) bool {
	if bytes > h.allowed {
		runtime.GC()
		runtime.ReadMemStats(h.stats)
	}
	return bytes <= h.allowed
}

func TestWhatIsTooDeepOrTooLongIsAnError(t *testing.T) {
	m := NewMachine()
	for source, want := range map[string]string{
		`local function f() return f() end return f()`:                                        "overflow",
		`local function f() error(select(2, pcall(f)), 0) end f()`:                            "overflow",
		`local function f(...) return 1 + f(1, ...) end return f(("x"):rep(999):byte(1, -1))`: "overflow",
		`local t = {} t[262143] = 1 t[262144] = 1`:                                            "262143 elements",
		`return ("a"):rep(300):match(("a?"):rep(300))`:                                        "too complex",
		"return " + strings.Repeat("-  ", 2000) + "x":                                         "too many syntax levels",
		strings.Repeat("do ", 2000) + strings.Repeat("end ", 2000):                            "too many syntax levels",
		strings.Repeat(" ", MaxSourceBytes+1):                                                 "longer than",
	} {
		_, err := run(m, host(MaxBytes), source)
		assert.ErrorContains(t, err, want, "%.80s", source)
	}
	result, err := run(m, host(MaxBytes), `return 1 + 1`)
	assert.NoError(t, err)
	assert.Equal(t, "2", result)
}

func TestARunLeavesNothingForTheNext(t *testing.T) {
	m := NewMachine()
	for _, source := range []string{
		`left = 1`, `_G.left = 1`, `type = nil`, `string.left = 1`, `function math.left() end`, `rawset(bit, "left", 1)`, `rawset(_G, "left", 1)`,
		`table.insert(cjson, 1)`, `getmetatable("").left = 1`, `getmetatable("").__index.left = 1`, `getmetatable(_G).__index.left = 1`,
		`getmetatable(string).left = 1`, `setmetatable(string, {})`, `setmetatable(cjson.null, {})`, `setmetatable(1, {})`,
		`setmetatable({}, {__newindex = string}).left = 1`, `local a a, table.left = 1, 1`, `loadstring("left = 1")()`, `loadstring("math.left = 1")()`,
	} {
		_, err := run(m, host(MaxBytes), source)
		assert.ErrorAs(t, err, new(*Error), source)
	}
	var names []string
	m.globals.ForEach(func(name, _ lua.LValue) { names = append(names, name.String()) })
	assert.ElementsMatch(t, strings.Fields(`_G _VERSION assert bit cjson collectgarbage error getmetatable ipairs loadstring math next pairs pcall
		rawequal rawget rawset select setmetatable string table tonumber tostring type unpack xpcall`), names, "nothing that reaches outside")
}

// FuzzLibraries gives any text to the parsers of patterns, formats and JSON. They may
// raise Lua's errors, but never Go's.
func FuzzLibraries(f *testing.F) {
	f.Add(`{"a": [1, "\ud83d\ude00", null]}`, `^(%a-)%b{}[^%]a-z]?%f[%w]%1$`)
	f.Add(`%5.2f %q %-3s %%`, `()(.)`)
	m := hurried()
	script, err := Compile(`clock.skip()
		local text, pattern, all = ARGV[1], ARGV[2], {}
		for _, call in ipairs({{string.find, text, pattern}, {string.gsub, text, pattern, text}, {string.format, text, 1, pattern, 3}, {cjson.decode, text}, {loadstring, text}}) do
			all[#all + 1] = tostring((select(2, pcall(unpack(call)))))
		end
		assert(cjson.decode(cjson.encode(text)) == text)
		return table.concat(all)`)
	require.NoError(f, err)
	f.Fuzz(func(t *testing.T, text, pattern string) {
		err := m.Run(script, host(MaxBytes), nil, []string{text, pattern}, func(_ *lua.LState, v lua.LValue) {
			assert.NotContains(t, v.String(), "runtime error")
		})
		assert.NotErrorAs(t, err, new(*Error))
	})
}
