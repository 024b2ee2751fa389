package resp

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/pkg/client"
)

type flags uint16

const (
	// writes marks a command that may change its keys, and mayWrite a script that may call one.
	writes flags = 1 << iota
	mayWrite
	// plain commands can be one operation on one key, without a view. Those that have
	// direct are plain by themselves.
	plain
	// beforeAuth commands need no password.
	beforeAuth
	// unqueued commands run at once between MULTI and EXEC, and neverQueued ones not at all.
	unqueued
	neverQueued
	// inPipeline marks a local command that need not wait for the commands before it.
	inPipeline
	// notInScripts marks a command that a script may not call. It may call no local one.
	notInScripts
	// anyKeys marks a command that is apt to use other keys than those it names.
	anyKeys
	// hasSource marks a command whose first argument is a script.
	hasSource
)

// command is a row in the table of commands. args[0] is its name. It has one of apply,
// across and local, which say what it means. The first two may run several times for
// one request, so they may have no effect but on items and the reply.
type command struct {
	name string
	// arity counts the name too. A negative one is the least.
	arity int
	flags flags
	// keys says which arguments are keys. It may be left out with apply.
	keys keySpec
	// check, unless nil, says more than arity about the arguments.
	check func(args []string) refusal

	// apply works on the key args[1]. With a fold, it is applied to each key in turn.
	apply applier
	fold  fold
	// direct returns one operation that does the same as apply without a read, if
	// there is one for these arguments, and directReply writes the reply for its result.
	direct      func(args []string) (client.Op, bool)
	directReply func(r *client.Result, out *writer)

	// across works on any keys.
	across func(v *view, args []string, out *writer)
	// local works on the connection, or on the gateway.
	local func(s *session, args []string, out *writer)

	// id is its place in the statistics.
	id int
}

// keySpec has the positions of keys as COMMAND reports them: from first to last in
// steps, where -1 is the last argument. If countAt is set, that argument is a number,
// and so many more keys follow it.
type keySpec struct{ first, last, step, countAt int }

var (
	oneKey  = keySpec{first: 1, last: 1, step: 1}
	twoKeys = keySpec{first: 1, last: 2, step: 1}
	allKeys = keySpec{first: 1, last: -1, step: 1}
)

// all yields the keys. A wrong count gives none, and is left to the command to refuse.
func (k keySpec) all(args []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		last := k.last
		if last < 0 {
			last = len(args) - 1
		}
		for i := k.first; i > 0 && i <= last; i += k.step {
			if !yield(args[i]) {
				return
			}
		}
		if k.countAt == 0 {
			return
		}
		n, _ := parseInt(args[k.countAt])
		rest := args[k.countAt+1:]
		for i := 0; n <= int64(len(rest)) && int64(i) < n; i++ {
			if !yield(rest[i]) {
				return
			}
		}
	}
}

// namesKeys is false for a command that may use any key.
func (c *command) namesKeys(args []string) bool {
	for range c.keys.all(args) {
		return c.flags&anyKeys == 0
	}
	return false
}

// overwrites reports whether the command replaces its key, whatever that holds.
func (c *command) overwrites(args []string) bool {
	if c.direct == nil {
		return false
	}
	op, ok := c.direct(args)
	return ok && op.Verb == client.OpPut && op.If == client.Condition{} && !op.KeepTTL
}

// commands is filled in init, because COMMAND and scripts refer to it.
var commands = map[string]*command{}

func init() {
	for i, c := range slices.Concat(
		stringCommands(), keyCommands(), hashCommands(), listCommands(), setCommands(), sortedSetCommands(), rangeCommands(), combiningCommands(),
		spaceCommands(), transactionCommands(), scriptCommands(), serverCommands(), monitoringCommands(),
	) {
		if c.direct != nil {
			c.flags |= plain
		}
		if c.apply != nil && c.fold == single {
			c.keys = oneKey
		} else if c.apply != nil {
			c.keys = keySpec{first: 1, last: -1, step: c.step()}
		}
		c.id, commands[c.name] = i, &c
	}
}

// lookUp finds a command, and checks how many arguments it has.
func lookUp(args []string) (*command, refusal) {
	var space [24]byte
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
	case !c.takes(len(args)):
		return c, errArity(c.name)
	case c.check != nil:
		return c, c.check(args)
	}
	return c, ""
}

func (c *command) takes(args int) bool { return args == c.arity || c.arity < 0 && args >= -c.arity }

// lacking names the best known commands of what the gateway does not have.
var lacking = map[string]string{
	"blocking pops":        "blpop brpop blmove brpoplpush blmpop bzpopmin bzpopmax bzmpop",
	"streams":              "xadd xread xrange xlen xgroup xreadgroup xack",
	"pub/sub":              "publish spublish subscribe psubscribe ssubscribe unsubscribe punsubscribe pubsub",
	"geo commands":         "geoadd geodist geohash geopos georadius geosearch",
	"bitmaps":              "setbit getbit bitcount bitop bitpos bitfield",
	"HyperLogLog":          "pfadd pfcount pfmerge",
	"functions (use EVAL)": "function fcall fcall_ro",
	"RDB format (docs/redis.md says how to bring data over)": "dump restore migrate sync psync",
	"cluster mode (connect as to a single Redis)":            "cluster readonly readwrite asking sentinel",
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
