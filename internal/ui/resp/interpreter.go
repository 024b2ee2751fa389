package resp

import (
	"errors"
	"fmt"
	"strings"
	"sync"

	lua "github.com/yuin/gopher-lua"

	"github.com/ringdht/ringdht/internal/ui/resp/sandbox"
)

// scriptStopped is the failure of a script that has met a limit. Unlike after an error
// in the script, none of its changes are kept.
type scriptStopped refusal

func (s scriptStopped) Error() string { return string(s) }

// interpreter is a sandbox with the library "redis", whose commands work on a view.
type interpreter struct {
	*sandbox.Machine
	// The rest is for one run.
	view     *view
	readOnly bool
	// memory holds what the script has allocated.
	memory account
	// reply is that of the last command, in the protocol that the script has chosen.
	reply writer
}

var interpreters = sync.Pool{New: func() any { return newInterpreter() }}

func newInterpreter() *interpreter {
	in := &interpreter{Machine: sandbox.NewMachine()}
	ignore := func(*lua.LState) int { return 0 }
	agree := func(L *lua.LState) int { return results(L, lua.LTrue) }
	constants := map[string]lua.LValue{"REDIS_VERSION": lua.LString(redisVersion), "REDIS_VERSION_NUM": lua.LNumber(redisVersionNumber)}
	for name, n := range map[string]int{
		"LOG_DEBUG": 0, "LOG_VERBOSE": 1, "LOG_NOTICE": 2, "LOG_WARNING": 3,
		"REPL_NONE": 0, "REPL_AOF": 1, "REPL_SLAVE": 2, "REPL_REPLICA": 2, "REPL_ALL": replicateAll,
	} {
		constants[name] = lua.LNumber(n)
	}
	in.Provide("redis", sandbox.Library{
		"call": in.call, "pcall": in.pcall, "error_reply": in.errorReply, "status_reply": in.statusReply,
		"sha1hex": in.sha1hex, "setresp": in.setresp, "log": in.log, "set_repl": in.setRepl,
		"replicate_commands": agree, "acl_check_cmd": agree, "debug": ignore,
		"breakpoint": func(L *lua.LState) int { return results(L, lua.LFalse) },
	}, constants)
	return in
}

func results(L *lua.LState, v lua.LValue) int {
	L.Push(v)
	return 1
}

// evaluate runs a script on a view, and writes its reply.
func evaluate(v *view, s *script, readOnly bool, keys, args []string, out *writer) {
	in := interpreters.Get().(*interpreter)
	in.view, in.readOnly, in.memory, in.reply.resp3 = v, readOnly, account{budget: &v.g.smallScripts}, false
	in.reply.chargeTo(v)
	db, start := v.db, len(out.buf)
	err := in.Run(s.Script, in, keys, args, func(L *lua.LState, result lua.LValue) { in.write(L, result, out, 0) })
	v.db = db
	if raised, ok := errors.AsType[*sandbox.Error](err); ok {
		out.buf = out.buf[:start]
		out.refuse(refusal(fmt.Sprintf("%s script: %s, on @user_script:%d.", errorText(raised.Value), s.sha, raised.Line)))
	} else if errors.Is(err, sandbox.ErrHost) {
		v.fail(errNoMemory) // unless the view has failed, which is the other cause
	} else if err != nil {
		v.fail(scriptStopped(fmt.Sprintf("ERR %v, and was stopped; nothing changed. script: %s", err, s.sha)))
	}
	large := in.memory.held > smallScriptBytes
	if in.memory.held > 0 {
		in.memory.close()
	}
	in.view = nil
	in.reply.chargeTo(nil)
	in.reply.reset(smallBytes)
	if !large { // its stacks may still refer to what it allocated
		interpreters.Put(in)
	}
}

func errorText(raised lua.LValue) string {
	if t, ok := raised.(*lua.LTable); ok {
		if text := t.RawGetString("err"); lua.LVCanConvToString(text) {
			return sandbox.ToString(text)
		}
		return "ERR unknown error"
	}
	return "ERR " + sandbox.ToString(raised)
}

// Reserve takes the script's memory from the gateway's budgets.
func (in *interpreter) Reserve(bytes int) bool {
	if large := &in.view.g.largeScripts; bytes > smallScriptBytes && in.memory.budget != large {
		small := in.memory.split(in.memory.held)
		defer small.resize(0)
		in.memory.close()
		in.memory = account{budget: large}
	}
	return in.memory.resize(bytes)
}

// tagged makes a table such as {err = text}, which is how Lua has the replies that it has no type for.
func (in *interpreter) tagged(L *lua.LState, tag string, v lua.LValue) *lua.LTable {
	t := in.NewTable(L, 0, 1)
	t.RawSetString(tag, v)
	return t
}

func (in *interpreter) failure(L *lua.LState, r refusal) *lua.LTable {
	return in.tagged(L, "err", in.NewString(L, string(r)))
}

func (in *interpreter) call(L *lua.LState) int {
	reply, failed := in.command(L)
	if failed {
		L.Error(reply, 0)
	}
	return results(L, reply)
}

func (in *interpreter) pcall(L *lua.LState) int {
	reply, _ := in.command(L)
	return results(L, reply)
}

// command carries out the one that is on Lua's stack.
func (in *interpreter) command(L *lua.LState) (reply lua.LValue, failed bool) {
	args := make([]string, L.GetTop())
	for i := range args {
		switch arg := L.Get(i + 1).(type) {
		case lua.LString:
			args[i] = string(arg)
		case lua.LNumber:
			args[i] = sandbox.FormatNumber(float64(arg), doubleDigits)
		default:
			return in.failure(L, "ERR Lua redis lib command arguments must be strings or integers"), true
		}
	}
	c, refused := in.lookUp(args)
	if refused != "" {
		return in.failure(L, refused), true
	}
	v := in.view
	in.reply.buf = in.reply.buf[:0]
	in.Outside(L, func() bool {
		// What the script has allocated lives on in the items that it is given to.
		for i := 1; c.flags&writes != 0 && i < len(args); i++ {
			v.charge(len(args[i]))
		}
		v.execute(c, args, &in.reply)
		return v.err == nil
	})
	v.job.tally.ran(c, in.reply.buf)
	reply, _ = in.read(L, string(in.NewString(L, string(in.reply.buf))))
	return reply, isError(in.reply.buf)
}

func (in *interpreter) lookUp(args []string) (*command, refusal) {
	if len(args) == 0 {
		return nil, "ERR Please specify at least one argument for this redis lib call"
	}
	switch c, refused := lookUp(args); {
	case c == nil:
		return nil, "ERR Unknown Redis command called from script"
	case !c.takes(len(args)):
		return nil, "ERR Wrong number of args calling Redis command from script"
	case c.apply == nil && c.across == nil || c.flags&notInScripts != 0:
		return nil, "ERR This Redis command is not allowed from script"
	case c.flags&writes != 0 && in.readOnly:
		return nil, "ERR Write commands are not allowed from read-only scripts."
	default:
		return c, refused
	}
}

const errArguments refusal = "ERR wrong number or type of arguments"

// errorReply gives a text of one word the code ERR.
func (in *interpreter) errorReply(L *lua.LState) int {
	text, ok := L.Get(1).(lua.LString)
	if !ok || L.GetTop() != 1 {
		return results(L, in.failure(L, errArguments))
	}
	code, message, coded := strings.Cut(strings.TrimPrefix(string(text), "-"), " ")
	if !coded {
		code, message = "ERR", code
	}
	return results(L, in.failure(L, refusal(code+" "+strings.Trim(message, "\r\n"))))
}

func (in *interpreter) statusReply(L *lua.LState) int {
	if L.Get(1).Type() != lua.LTString || L.GetTop() != 1 {
		return results(L, in.failure(L, errArguments))
	}
	return results(L, in.tagged(L, "ok", L.Get(1)))
}

func (in *interpreter) sha1hex(L *lua.LState) int {
	if L.GetTop() != 1 {
		L.Error(in.failure(L, "ERR wrong number of arguments"), 0)
	}
	text := ""
	if lua.LVCanConvToString(L.Get(1)) {
		text = sandbox.ToString(L.Get(1))
	}
	in.Work(L, len(text)/16)
	return results(L, in.NewString(L, sha1Hex(text)))
}

func (in *interpreter) setresp(L *lua.LState) int {
	version := lua.LVAsNumber(L.Get(1))
	if version != 2 && version != 3 {
		L.Error(in.failure(L, "ERR RESP version must be 2 or 3."), 0)
	}
	in.reply.resp3 = version == 3
	return 0
}

// log writes nothing, for a gateway keeps no log.
func (in *interpreter) log(L *lua.LState) int {
	if L.GetTop() < 2 {
		L.Error(in.failure(L, "ERR redis.log() requires two arguments or more."), 0)
	}
	return 0
}

const replicateAll = 3

func (in *interpreter) setRepl(L *lua.LState) int {
	if L.Get(1) != lua.LNumber(replicateAll) {
		L.Error(in.failure(L, "ERR every write goes to all holders, so redis.set_repl takes only redis.REPL_ALL"), 0)
	}
	return 0
}
