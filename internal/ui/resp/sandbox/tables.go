package sandbox

import (
	"slices"

	lua "github.com/yuin/gopher-lua"
)

func (m *Machine) tableLibrary() Library {
	return Library{
		"concat": m.tableConcat, "insert": m.tableInsert, "remove": m.tableRemove, "sort": m.tableSort, "maxn": m.tableMaxn,
		"foreach": m.tableForeach(false), "foreachi": m.tableForeach(true),
		"getn": func(L *lua.LState) int { return push(L, lua.LNumber(L.CheckTable(1).Len())) },
	}
}

func (m *Machine) tableConcat(L *lua.LState) int {
	t, separator := L.CheckTable(1), ""
	if L.Get(2) != lua.LNil {
		separator = checkString(L, 2)
	}
	var parts []string
	for i, last := optInt(L, 3, 1), optInt(L, 4, t.Len()); i <= last; i++ {
		v := t.RawGet(lua.LNumber(i))
		if !lua.LVCanConvToString(v) {
			L.RaiseError("invalid value (%s) at index %d in table for 'concat'", v.Type(), i)
		}
		parts = append(parts, ToString(v))
	}
	m.Work(L, len(parts))
	return push(L, m.join(L, parts, separator))
}

func (m *Machine) tableInsert(L *lua.LState) int {
	t := m.writable(L, 1)
	end := t.Len() + 1
	at := end
	if L.GetTop() == 3 {
		at = checkInt(L, 2)
	} else if L.GetTop() != 2 {
		L.RaiseError("wrong number of arguments to 'insert'")
	}
	if at >= 1 && at < end {
		m.rawSet(L, t, lua.LNumber(end), t.RawGetInt(end-1))
		for i := end - 1; i > at; i-- {
			t.RawSetInt(i, t.RawGetInt(i-1))
		}
		m.Work(L, end-at)
	}
	m.rawSet(L, t, lua.LNumber(at), L.Get(-1))
	return 0
}

func (m *Machine) tableRemove(L *lua.LState) int {
	t := m.writable(L, 1)
	last := t.Len()
	at := optInt(L, 2, last)
	if at < 1 || at > last {
		return 0
	}
	m.Work(L, (last-at)/16)
	return push(L, t.Remove(at))
}

func (m *Machine) tableSort(L *lua.LState) int {
	t := m.writable(L, 1)
	less := L.LessThan
	if L.Get(2) != lua.LNil {
		order := L.CheckFunction(2)
		less = func(a, b lua.LValue) bool {
			L.Call(push(L, order, a, b)-1, 1)
			defer L.Pop(1)
			return lua.LVAsBool(L.Get(-1))
		}
	}
	m.Allocate(L, t.Len()*stringBytes)
	elements := make([]lua.LValue, t.Len())
	for i := range elements {
		elements[i] = t.RawGetInt(i + 1)
	}
	slices.SortStableFunc(elements, func(a, b lua.LValue) int { // which only asks whether a is less
		m.Work(L, 1)
		if less(a, b) {
			return -1
		}
		return 0
	})
	for i, v := range elements {
		t.RawSetInt(i+1, v)
	}
	return 0
}

func (m *Machine) tableMaxn(L *lua.LState) int {
	var largest lua.LNumber
	m.Each(L, L.CheckTable(1), func(key, _ lua.LValue) {
		if n, ok := key.(lua.LNumber); ok {
			largest = max(largest, n)
		}
	})
	return push(L, largest)
}

// tableForeach calls a function for each key, or each index, until that returns something.
func (m *Machine) tableForeach(sequence bool) lua.LGFunction {
	return func(L *lua.LState) int {
		t, f, result := L.CheckTable(1), L.CheckFunction(2), lua.LNil
		visit := func(key, value lua.LValue) {
			if result == lua.LNil {
				L.Call(push(L, f, key, value)-1, 1)
				result = L.Get(-1)
				L.Pop(1)
			}
		}
		if !sequence {
			m.Each(L, t, visit)
		}
		for i, last := 1, t.Len(); sequence && i <= last; i++ {
			m.Work(L, 1)
			visit(lua.LNumber(i), t.RawGetInt(i))
		}
		return push(L, result)
	}
}

// Each visits the sequence of a table, and then its other keys from the oldest on.
func (m *Machine) Each(L *lua.LState, t *lua.LTable, visit func(key, value lua.LValue)) {
	for key, value := t.Next(lua.LNil); key != lua.LNil; key, value = t.Next(key) {
		m.Work(L, 1)
		visit(key, value)
	}
}
