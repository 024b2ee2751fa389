package sandbox

import (
	"fmt"
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// What gopher-lua's values take, rounded up. A table's slices and maps grow in steps.
const (
	stringBytes, elementBytes, fieldBytes, upvalueBytes = 16, 64, 256, 64
	emptyTableBytes, functionBytes                      = 96, 96
	// The first element or field that is added to a table makes room for 32.
	firstElementBytes, firstFieldBytes = 512, 2048
)

func tableBytes(elements, fields int) int {
	size := emptyTableBytes + elements*elementBytes + fields*fieldBytes
	if fields > 0 {
		size += 2 * fieldBytes
	}
	return size
}

const readOnly = "Attempt to modify a readonly table"

var tooManyElements = fmt.Sprintf("a table may have %d elements in sequence at most", MaxElements)

func (m *Machine) makeGuards() {
	guards := Library{
		guardSet: m.set, guardConcat: m.concat, guardMade: m.made,
		guardKey: func(L *lua.LState) int {
			if i, ok := index(L.Get(1)); ok {
				m.Allocate(L, firstElementBytes+i*elementBytes)
			}
			return 1
		},
		guardNumber: func(L *lua.LState) int {
			if n, ok := toNumber(L.Get(1)); ok {
				L.Push(lua.LNumber(n))
			}
			return 1
		},
		guardReturn: (*lua.LState).GetTop,
	}
	for _, name := range guardNames {
		m.guards = append(m.guards, m.root.NewFunction(guards[name]))
	}
}

// index reports whether a key is in the sequence of a table.
func index(key lua.LValue) (int, bool) {
	n, ok := key.(lua.LNumber)
	return int(n), ok && n >= 1 && n <= MaxElements && float64(n) == math.Trunc(float64(n))
}

func (m *Machine) made(L *lua.LState) int {
	switch v := L.Get(1).(type) {
	case *lua.LFunction:
		m.Allocate(L, functionBytes+len(v.Upvalues)*upvalueBytes)
	case *lua.LTable: // a call at the end of its constructor may have added any number of elements
		m.Allocate(L, max(int(L.CheckNumber(2)), firstElementBytes*min(v.Len(), 1)+tableBytes(v.Len(), 0)))
	}
	L.SetTop(1)
	return 1
}

// writable returns an argument that is a table which scripts may change.
func (m *Machine) writable(L *lua.LState, n int) *lua.LTable {
	t := L.CheckTable(n)
	if t.Metatable == m.frozen || t == m.env {
		L.RaiseError(readOnly)
	}
	return t
}

// set is an assignment to an element or a field, with __newindex.
func (m *Machine) set(L *lua.LState) int {
	key, value := L.Get(2), L.Get(3)
	for range lua.MaxTableGetLoop {
		if L.Get(1).Type() != lua.LTTable {
			L.RaiseError("attempt to index a %s value", L.Get(1).Type())
		}
		t, handler := m.writable(L, 1), lua.LNil
		if meta, ok := t.Metatable.(*lua.LTable); ok && t.RawGet(key) == lua.LNil {
			handler = meta.RawGetString("__newindex")
		}
		switch handler.Type() {
		case lua.LTNil:
			m.rawSet(L, t, key, value)
			return 0
		case lua.LTFunction:
			L.Insert(handler, 1)
			L.Call(3, 0)
			return 0
		}
		L.Replace(1, handler)
	}
	L.RaiseError("loop in settable")
	return 0
}

// rawSet counts what a new key makes a table grow by.
func (m *Machine) rawSet(L *lua.LState, t *lua.LTable, key, value lua.LValue) {
	if t.RawGet(key) == lua.LNil {
		if value == lua.LNil && key != lua.LNil {
			return
		}
		m.Allocate(L, growth(L, t, key))
	}
	if n, ok := value.(lua.LNumber); ok {
		value = n // a copy, for the result of arithmetic keeps a block of numbers alive
	}
	L.RawSet(t, key, value)
}

func growth(L *lua.LState, t *lua.LTable, key lua.LValue) int {
	i, inSequence := index(key)
	switch {
	case key == lua.LNumber(MaxElements+1) && t.RawGetInt(MaxElements) != lua.LNil:
		L.RaiseError("%s", tooManyElements)
	case inSequence && i == 1:
		return firstElementBytes
	case inSequence && t.RawGetInt(i-1) != lua.LNil:
		return elementBytes
	case inSequence: // the elements before it are made too
		return firstElementBytes + max(i-t.Len(), 1)*elementBytes/2
	}
	// The first key of a table is in its sequence if it has one, and otherwise its oldest.
	if first, _ := t.Next(lua.LNil); key.Type() == lua.LTString && first.Type() != lua.LTString {
		return firstFieldBytes
	}
	return fieldBytes
}

// concat is the operator .., from right to left, with __concat.
func (m *Machine) concat(L *lua.LState) int {
	for L.GetTop() > 1 {
		top := L.GetTop()
		from := top + 1
		for from > 1 && lua.LVCanConvToString(L.Get(from-1)) {
			from--
		}
		if from >= top {
			m.concatByHandler(L)
			continue
		}
		parts := make([]string, 0, 8)
		for i := from; i <= top; i++ {
			parts = append(parts, ToString(L.Get(i)))
		}
		L.SetTop(from - 1)
		L.Push(m.join(L, parts, ""))
	}
	return 1
}

func (m *Machine) concatByHandler(L *lua.LState) {
	left, right := L.Get(-2), L.Get(-1)
	handler := L.GetMetaField(left, "__concat")
	if handler == lua.LNil {
		handler = L.GetMetaField(right, "__concat")
	}
	if handler == lua.LNil {
		if lua.LVCanConvToString(left) {
			left = right
		}
		L.RaiseError("attempt to concatenate a %s value", left.Type())
	}
	L.Insert(handler, L.GetTop()-1)
	L.Call(2, 1)
}

func (m *Machine) join(L *lua.LState, parts []string, separator string) lua.LString {
	size := 0
	for _, part := range parts {
		size = min(size+len(part)+len(separator), MaxBytes+1)
	}
	m.Allocate(L, stringBytes+size)
	return lua.LString(strings.Join(parts, separator))
}

// builder makes a string, and counts it as it grows.
type builder struct {
	m *Machine
	L *lua.LState
	strings.Builder
}

func (b *builder) add(text string) {
	if b.Len()+len(text) > b.Cap() {
		b.m.Allocate(b.L, b.Cap()+len(text)+stringBytes)
		b.Grow(len(text))
	}
	b.WriteString(text)
}

// push makes the string the one result of a function.
func (b *builder) push() int {
	b.L.Push(lua.LString(b.String()))
	return 1
}
