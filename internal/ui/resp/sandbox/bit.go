package sandbox

import (
	"fmt"
	"math"
	"math/bits"

	lua "github.com/yuin/gopher-lua"
)

// bitLibrary is LuaBitOp, which works on 32 bits and gives signed results.
func bitLibrary() Library {
	result := func(L *lua.LState, x uint32) int { return push(L, lua.LNumber(int32(x))) }
	unary := func(op func(x uint32) uint32) lua.LGFunction {
		return func(L *lua.LState) int { return result(L, op(checkBits(L, 1))) }
	}
	shift := func(op func(x uint32, n int) uint32) lua.LGFunction {
		return func(L *lua.LState) int { return result(L, op(checkBits(L, 1), int(checkBits(L, 2)%32))) }
	}
	fold := func(op func(x, y uint32) uint32) lua.LGFunction {
		return func(L *lua.LState) int {
			x := checkBits(L, 1)
			for i := 2; i <= L.GetTop(); i++ {
				x = op(x, checkBits(L, i))
			}
			return result(L, x)
		}
	}
	return Library{
		"tobit":   unary(func(x uint32) uint32 { return x }),
		"bnot":    unary(func(x uint32) uint32 { return ^x }),
		"bswap":   unary(bits.ReverseBytes32),
		"band":    fold(func(x, y uint32) uint32 { return x & y }),
		"bor":     fold(func(x, y uint32) uint32 { return x | y }),
		"bxor":    fold(func(x, y uint32) uint32 { return x ^ y }),
		"lshift":  shift(func(x uint32, n int) uint32 { return x << n }),
		"rshift":  shift(func(x uint32, n int) uint32 { return x >> n }),
		"arshift": shift(func(x uint32, n int) uint32 { return uint32(int32(x) >> n) }),
		"rol":     shift(bits.RotateLeft32),
		"ror":     shift(func(x uint32, n int) uint32 { return bits.RotateLeft32(x, -n) }),
		"tohex":   tohex,
	}
}

func checkBits(L *lua.LState, n int) uint32 {
	return uint32(int64(math.Mod(math.RoundToEven(checkNumber(L, n)), 1<<32)))
}

// tohex gives capitals for a negative number of digits.
func tohex(L *lua.LState) int {
	format, digits := "%08x", optInt(L, 2, 8)
	if digits < 0 {
		format, digits = "%08X", -digits
	}
	return push(L, lua.LString(fmt.Sprintf(format, checkBits(L, 1))[8-min(digits, 8):]))
}
