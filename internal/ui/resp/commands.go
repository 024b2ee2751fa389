package resp

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/pkg/client"
)

type flags uint8

const (
	// writes marks a command that may change its key.
	writes flags = 1 << iota
	// beforeAuth commands need no password.
	beforeAuth
	// unqueued commands run at once between MULTI and EXEC, and alone ones not at all.
	unqueued
	alone
)

// fold says how the replies for the keys of one command become its reply.
type fold uint8

const (
	// single commands have one key.
	single fold = iota
	sum
	list
	// allOK commands have a value after each key.
	allOK
)

// command is either local, or about keys. args[0] is its name, and args[1] its key.
type command struct {
	name string
	// arity counts the name too. A negative one is the least.
	arity int
	flags flags
	fold  fold
	// check, unless nil, says more than arity about the arguments.
	check func(args []string) refusal
	// apply is what the command means: it changes the item, and writes the reply. It
	// may run several times, and has no other effect.
	apply func(it *item, args []string, out *writer)
	// direct returns one operation that does the same as apply without a read, if
	// there is one for these arguments, and told writes the reply for its result.
	direct func(args []string) (client.Op, bool)
	told   func(r *client.Result, out *writer)

	local func(s *session, args []string, out *writer)
}

// commands is filled in init, because COMMAND refers to it.
var commands = map[string]*command{}

func init() {
	for _, c := range slices.Concat(stringCommands(), keyCommands(), hashCommands(), spaceCommands(), transactionCommands(), serverCommands()) {
		commands[c.name] = &c
	}
}

// lookUp finds a command, and checks how many arguments it has.
func lookUp(args []string) (*command, refusal) {
	var space [16]byte
	name := append(space[:0], args[0][:min(len(args[0]), len(space))]...)
	for i, b := range name {
		if 'A' <= b && b <= 'Z' {
			name[i] = b + 'a' - 'A'
		}
	}
	c := commands[string(name)]
	switch {
	case c == nil:
		return nil, unknown(args)
	case len(args) != c.arity && (c.arity > 0 || len(args) < -c.arity):
		return nil, errArity(c.name)
	case c.check != nil:
		return c, c.check(args)
	}
	return c, ""
}

// lacking names the best known commands of what the gateway does not have.
var lacking = map[string]string{
	"lists":       "lpush rpush lpop rpop blpop brpop lrange llen lindex lrem lset ltrim lmove blmove rpoplpush",
	"sets":        "sadd srem smembers sismember scard spop sscan sinter sunion sdiff",
	"sorted sets": "zadd zrem zrange zrangebyscore zrevrange zscore zcard zrank zincrby zscan zpopmin",
	"streams":     "xadd xread xrange xlen xgroup xreadgroup xack",
	"pub/sub":     "publish subscribe psubscribe ssubscribe unsubscribe punsubscribe pubsub",
	"Lua (for a lock, use SET with NX or IFEQ, and DELEX with IFEQ)": "eval evalsha eval_ro evalsha_ro script function fcall",
	"cluster mode (connect as to a single Redis)":                    "cluster readonly readwrite asking sentinel",
}

func unknown(args []string) refusal {
	for family, names := range lacking {
		if slices.Contains(strings.Fields(names), strings.ToLower(clip(args[0]))) {
			return refusal(fmt.Sprintf("ERR unknown command '%s': the ringdht gateway has no %s", args[0], family))
		}
	}
	shown := ""
	for _, arg := range args[1:] {
		if len(shown) < 128 {
			shown += fmt.Sprintf("'%.*s' ", 128-len(shown), arg)
		}
	}
	return refusal(fmt.Sprintf("ERR unknown command '%s', with args beginning with: %s", clip(args[0]), shown))
}

// is reports whether an argument is a keyword, which is given in lower case.
func is(arg, keyword string) bool { return len(arg) == len(keyword) && strings.EqualFold(arg, keyword) }

// step is how many arguments go with each key.
func (c *command) step() int {
	if c.fold == allOK {
		return 2
	}
	return 1
}

// parts yields the command once for each of its keys.
func (c *command) parts(args []string) iter.Seq[[]string] {
	return func(yield func([]string) bool) {
		if c.fold == single {
			yield(args)
			return
		}
		for part := range slices.Chunk(args[1:], c.step()) {
			if !yield(append([]string{args[0]}, part...)) {
				return
			}
		}
	}
}

// whole refuses a command whose last key lacks its value.
func (c *command) whole(args []string) refusal {
	if (len(args)-1)%c.step() != 0 {
		return errArity(c.name)
	}
	return ""
}

// folder makes one reply of those for each key. The first error stands for all.
type folder struct {
	fold    fold
	count   int
	items   []byte
	refused []byte
}

func (f *folder) add(reply []byte) {
	switch {
	case f.refused != nil:
	case reply[0] == '-':
		f.refused = bytes.Clone(reply)
	case f.fold == list && len(f.items)+len(reply) > maxUnreadBytes:
		var w writer
		w.refuse(errReplyTooLarge)
		f.refused = w.buf
	case f.fold == list:
		f.items, f.count = append(f.items, reply...), f.count+1
	case string(reply) == ":1\r\n":
		f.count++
	}
}

func (f *folder) finish(out *writer) {
	switch {
	case f.refused != nil:
		out.buf = append(out.buf, f.refused...)
	case f.fold == list:
		out.array(f.count)
		out.buf = append(out.buf, f.items...)
	case f.fold == sum:
		out.count(f.count)
	default:
		out.ok()
	}
}
