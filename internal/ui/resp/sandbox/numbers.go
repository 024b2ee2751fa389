package sandbox

import (
	"math"
	"math/rand/v2"

	lua "github.com/yuin/gopher-lua"
)

// gopher-lua takes "010" for octal where Lua has ten. So strings become numbers here,
// before its arithmetic and its math library see them.

var arithmetic = map[string]func(a, b float64) float64{
	"__add": func(a, b float64) float64 { return a + b },
	"__sub": func(a, b float64) float64 { return a - b },
	"__mul": func(a, b float64) float64 { return a * b },
	"__div": func(a, b float64) float64 { return a / b },
	"__mod": func(a, b float64) float64 { return a - math.Floor(a/b)*b },
	"__pow": math.Pow,
}

// stringOperators are the metamethods for arithmetic on a string.
func stringOperators() Library {
	operators := Library{"__unm": func(L *lua.LState) int { return push(L, lua.LNumber(-operand(L, 1))) }}
	for event, operate := range arithmetic {
		operators[event] = func(L *lua.LState) int {
			if handler := L.GetMetaField(L.Get(2), event); handler != lua.LNil && L.Get(2).Type() == lua.LTTable {
				L.Insert(handler, 1)
				L.Call(2, 1)
				return 1
			}
			return push(L, lua.LNumber(operate(operand(L, 1), operand(L, 2))))
		}
	}
	return operators
}

func operand(L *lua.LState, n int) float64 {
	f, ok := toNumber(L.Get(n))
	if !ok {
		L.RaiseError("attempt to perform arithmetic on a %s value", L.Get(n).Type())
	}
	return f
}

func onNumbers(f lua.LGFunction) lua.LGFunction {
	return func(L *lua.LState) int {
		for n := 1; n <= L.GetTop(); n++ {
			if L.Get(n).Type() == lua.LTString {
				L.Replace(n, lua.LNumber(checkNumber(L, n)))
			}
		}
		return f(L)
	}
}

func (m *Machine) openMath() {
	functions := Library{}
	m.root.GetGlobal("math").(*lua.LTable).ForEach(func(name, v lua.LValue) {
		if f, ok := v.(*lua.LFunction); ok {
			functions[name.String()] = onNumbers(f.GFunction)
		}
	})
	// gopher-lua's would share one generator with the whole process.
	functions["random"] = m.draw
	functions["randomseed"] = func(L *lua.LState) int {
		m.random = uint64(uint32(int64(checkNumber(L, 1))))<<16 | 0x330E
		return 0
	}
	m.Provide("math", functions, map[string]lua.LValue{"pi": lua.LNumber(math.Pi), "huge": lua.LNumber(math.Inf(1))})
}

// unseeded is the generator's state until a run draws from it, or seeds it.
const unseeded = math.MaxUint64

// draw is math.random. Its generator is POSIX's lrand48, so a seed gives the numbers that it gives in Redis.
func (m *Machine) draw(L *lua.LState) int {
	if m.random == unseeded {
		m.random = rand.Uint64()
	}
	m.random = (m.random*0x5DEECE66D + 0xB) % (1 << 48)
	r := float64(m.random>>17%math.MaxInt32) / math.MaxInt32
	low, high := 1.0, 0.0
	switch L.GetTop() {
	case 0:
		return push(L, lua.LNumber(r))
	case 1:
		high = math.Trunc(checkNumber(L, 1))
	case 2:
		low, high = math.Trunc(checkNumber(L, 1)), math.Trunc(checkNumber(L, 2))
	default:
		L.RaiseError("wrong number of arguments")
	}
	if low > high {
		L.ArgError(L.GetTop(), "interval is empty")
	}
	return push(L, lua.LNumber(math.Floor(r*(high-low+1))+low))
}
