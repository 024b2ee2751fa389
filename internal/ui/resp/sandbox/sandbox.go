// Package sandbox runs Lua 5.1 that nobody vouches for, on gopher-lua. A script cannot
// reach files, processes or the state of another run, and ends with an error at its
// limits of time and memory. The package knows nothing of Redis's commands.
//
// gopher-lua has no limit on memory, and its libraries have none on time. So a script
// is rewritten to allocate only through functions that count (rewrite.go, guards.go),
// and every library function that allocates or loops is one of ours.
package sandbox

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/parse"
)

const (
	// MaxSourceBytes bounds a script, and with it the time to compile it.
	MaxSourceBytes = 128 << 10
	// MaxElements bounds a table's sequence. gopher-lua allocates all elements below an
	// index, so a larger one must count as a key like any other.
	MaxElements = 1<<18 - 1
	// maxCalls bounds the depth of calls, and maxProtected that of pcall.
	maxCalls, maxProtected = 1000, 16
	// maxStack bounds the values of all calls in progress.
	maxStack = 1 << 15
	// chunkName is what Redis calls a script in its errors.
	chunkName = "user_script"
)

func init() {
	lua.MaxArrayIndex = MaxElements + 1
	lua.CompatVarArg = false // it makes a table that nothing counts, for each call
}

// Script is compiled source. Any number of machines may run it at once.
type Script struct{ proto *lua.FunctionProto }

// Compile checks and compiles a script.
func Compile(source string) (*Script, error) {
	if len(source) > MaxSourceBytes {
		return nil, fmt.Errorf("the script is longer than %d KiB", MaxSourceBytes>>10)
	}
	chunk, err := parse.Parse(strings.NewReader(source), chunkName)
	if syntax, ok := errors.AsType[*parse.Error](err); ok {
		if syntax.Pos.Line == parse.EOF {
			syntax.Pos.Line, syntax.Token = 1+strings.Count(source, "\n"), "<eof>"
		}
		return nil, fmt.Errorf("%s:%d: %s near '%.40s'", chunkName, syntax.Pos.Line, syntax.Message, syntax.Token)
	}
	if err == nil {
		chunk, err = rewrite(chunk)
	}
	if err != nil {
		return nil, err
	}
	proto, err := lua.Compile(chunk, chunkName)
	return &Script{proto}, err
}

// Library is functions that a script finds in one global table.
type Library map[string]lua.LGFunction

// Machine runs one script at a time. It is costly to make, and keeps nothing from a run.
type Machine struct {
	// root makes the threads. threads[0] runs the script, and each pcall the next.
	root    *lua.LState
	threads []*lua.LState
	depth   int
	// globals has the variables, and env is the empty table that scripts reach them through.
	globals, env *lua.LTable
	// frozen is the metatable of the tables that scripts may not change.
	frozen *lua.LTable
	guards []lua.LValue
	// null is cjson.null.
	null *lua.LUserData

	meter  meter
	random uint64
}

// NewMachine makes a machine with Lua's base, string, table and math libraries, cjson and bit.
func NewMachine() *Machine {
	root := lua.NewState(lua.Options{
		SkipOpenLibs: true, MinimizeStackMemory: true, CallStackSize: maxCalls,
		RegistrySize: 256, RegistryGrowStep: 1024, RegistryMaxSize: maxStack,
	})
	m := &Machine{root: root, globals: root.NewTable(), env: root.NewTable(), frozen: root.NewTable(), null: root.NewUserData()}
	m.meter.reset(nil)
	m.frozen.RawSetString("__metatable", lua.LFalse)
	for _, open := range []lua.LGFunction{lua.OpenBase, lua.OpenMath} {
		root.Push(root.NewFunction(open))
		root.Call(0, 0)
	}
	m.makeGuards()
	m.openBase()
	m.openMath()
	m.Provide("table", m.tableLibrary(), nil)
	m.Provide("bit", bitLibrary(), nil)
	m.Provide("cjson", m.jsonLibrary(), map[string]lua.LValue{"null": m.null})
	methods := m.table(stringOperators())
	methods.RawSetString("__index", m.Provide("string", m.stringLibrary(), nil))
	methods.Metatable = m.frozen
	root.SetMetatable(lua.LString(""), methods)

	// An assignment to a global that exists would not ask __newindex, so env has none.
	m.globals.Metatable = m.table(Library{"__index": func(L *lua.LState) int {
		L.RaiseError("Script attempted to access nonexistent global variable '%.128s'", L.Get(2).String())
		return 0
	}})
	gate := m.table(Library{"__newindex": func(L *lua.LState) int {
		L.RaiseError(readOnly)
		return 0
	}})
	gate.RawSetString("__index", m.globals)
	gate.RawSetString("__metatable", lua.LFalse)
	m.env.Metatable = gate
	m.globals.RawSetString("_G", m.env)
	return m
}

func (m *Machine) table(functions Library) *lua.LTable {
	t := m.root.NewTable()
	for name, f := range functions {
		t.RawSetString(name, m.root.NewFunction(f))
	}
	return t
}

// Provide makes a global table of functions and constants, which scripts cannot change.
func (m *Machine) Provide(name string, functions Library, constants map[string]lua.LValue) *lua.LTable {
	t := m.table(functions)
	for name, constant := range constants {
		t.RawSetString(name, constant)
	}
	t.Metatable = m.frozen
	m.globals.RawSetString(name, t)
	return t
}

// Error is an error that a script raised, or ran into.
type Error struct {
	Value lua.LValue
	Line  int
}

func (e *Error) Error() string { return e.Value.String() }

// Run runs a script with the globals KEYS and ARGV, and passes its result to done, which
// may still use the machine's limits. The error is an *Error, or what stopped the script.
func (m *Machine) Run(s *Script, host Host, keys, args []string, done func(*lua.LState, lua.LValue)) error {
	m.meter.reset(host)
	defer m.meter.reset(nil)
	m.random = unseeded
	err := m.protect(func(L *lua.LState) {
		m.globals.RawSetString("KEYS", m.Strings(L, keys))
		m.globals.RawSetString("ARGV", m.Strings(L, args))
		L.Push(m.instantiate(L, s))
		L.Call(0, 1)
		done(L, L.Get(-1))
	})
	m.globals.RawSetString("KEYS", lua.LNil)
	m.globals.RawSetString("ARGV", lua.LNil)
	switch {
	case m.meter.stopped != nil:
		return m.meter.stopped
	case err != nil:
		return err
	}
	return nil
}

// instantiate returns the script's function, with the guards that the rewriting calls.
func (m *Machine) instantiate(L *lua.LState, s *Script) lua.LValue {
	L.Push(&lua.LFunction{Env: m.env, Proto: s.proto})
	for _, guard := range m.guards {
		L.Push(guard)
	}
	L.Call(len(m.guards), 1)
	defer L.Pop(1)
	return L.Get(-1)
}

var scriptLine = regexp.MustCompile(chunkName + `:(\d+)`)

// protect calls f on a thread of its own. On an error gopher-lua closes the upvalues of
// the whole thread, which would part the functions that live on from their variables.
func (m *Machine) protect(f func(L *lua.LState)) *Error {
	if m.depth == len(m.threads) {
		thread, _ := m.root.NewThread() // the root has no context to cancel
		thread.SetContext(&m.meter)
		m.threads = append(m.threads, thread)
	}
	L := m.threads[m.depth]
	m.depth++
	L.Push(L.NewFunction(func(L *lua.LState) int {
		f(L)
		return 0
	}))
	err := L.PCall(0, 0, nil)
	m.depth--
	raised, ok := errors.AsType[*lua.ApiError](err)
	if !ok {
		return nil
	}
	failure := &Error{Value: raised.Object, Line: 1}
	if match := scriptLine.FindStringSubmatch(raised.StackTrace); match != nil {
		failure.Line, _ = strconv.Atoi(match[1]) // it is digits
	}
	return failure
}

// Strings makes a table of texts that are in memory already.
func (m *Machine) Strings(L *lua.LState, texts []string) *lua.LTable {
	t := m.NewTable(L, len(texts), 0)
	for i, text := range texts {
		t.RawSetInt(i+1, lua.LString(text))
		m.meter.hasString(len(text))
	}
	return t
}

// NewTable makes a table, and counts it as having so many elements and other fields.
func (m *Machine) NewTable(L *lua.LState, elements, fields int) *lua.LTable {
	if elements > MaxElements {
		L.RaiseError("%s", tooManyElements)
	}
	m.Allocate(L, tableBytes(elements, fields))
	return L.CreateTable(elements, fields)
}

// NewString counts a text that was made for the script.
func (m *Machine) NewString(L *lua.LState, text string) lua.LString {
	m.Allocate(L, stringBytes+len(text))
	return lua.LString(text)
}
