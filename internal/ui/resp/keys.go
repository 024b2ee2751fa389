package resp

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

func keyCommands() []command {
	return []command{
		deleter("del"), deleter("unlink"),
		{name: "exists", arity: -2, flags: plain, fold: sum, apply: exists},
		{name: "touch", arity: -2, flags: plain, fold: sum, apply: exists},
		{name: "rename", arity: 3, flags: writes, keys: twoKeys, across: renamer(true)},
		{name: "renamenx", arity: 3, flags: writes, keys: twoKeys, across: renamer(false)},
		{name: "copy", arity: -3, flags: writes, keys: twoKeys, across: copyKey},
		{name: "move", arity: 3, flags: writes, keys: oneKey, across: moveKey},
		{name: "sort", arity: -2, flags: writes | anyKeys, keys: oneKey, across: sorter(true)},
		{name: "sort_ro", arity: -2, flags: anyKeys, keys: oneKey, across: sorter(false)},
		{name: "type", arity: 2, flags: plain, apply: func(it *item, _ []string, out *writer) { out.status(string(it.Kind)) }},
		expirer("expire", seconds), expirer("pexpire", millis), expirer("expireat", units["exat"]), expirer("pexpireat", units["pxat"]),
		{name: "ttl", arity: 2, flags: plain, apply: seconds.tell},
		{name: "pttl", arity: 2, flags: plain, apply: millis.tell},
		{name: "expiretime", arity: 2, flags: plain, apply: units["exat"].tell},
		{name: "pexpiretime", arity: 2, flags: plain, apply: units["pxat"].tell},
		{name: "persist", arity: 2, flags: writes, apply: persist},
	}
}

func exists(it *item, _ []string, out *writer) { out.flag(it.exists()) }

func replyFound(r *client.Result, out *writer) { out.flag(r.Found) }

func deleter(name string) command {
	return command{
		name: name, arity: -2, flags: writes, fold: sum, directReply: replyFound,
		apply: func(it *item, _ []string, out *writer) {
			out.flag(it.exists())
			it.remove()
		},
		direct: func([]string) (client.Op, bool) { return client.Op{Verb: client.OpDelete}, true },
	}
}

// unit is a way to give a time.
type unit struct {
	millis int64
	// absolute times count from 1970, by the gateway's clock.
	absolute bool
}

var (
	seconds, millis = unit{millis: 1000}, unit{millis: 1}
	units           = map[string]unit{"ex": seconds, "px": millis, "exat": {1000, true}, "pxat": {1, true}}
)

func errBadTime(command string) refusal {
	return refusal("ERR invalid expire time in '" + command + "' command")
}

// parse returns the time from now, which is zero if it has passed.
func (u unit) parse(amount, command string) (time.Duration, refusal) {
	n, ok := parseInt(amount)
	now := time.Now().UnixMilli()
	switch {
	case !ok:
		return 0, errNotInteger
	case n > math.MaxInt64/u.millis || n < math.MinInt64/u.millis || !u.absolute && n*u.millis > math.MaxInt64-now:
		return 0, errBadTime(command)
	}
	n = max(n*u.millis, 0)
	if u.absolute {
		n = max(n-now, 0)
	}
	return protocol.Millis(n).Duration(), ""
}

func (u unit) parsePositive(amount, command string) (time.Duration, refusal) {
	if n, ok := parseInt(amount); ok && n <= 0 {
		return 0, errBadTime(command)
	}
	return u.parse(amount, command)
}

// expiryRule is the options of EXPIRE.
type expiryRule struct{ nx, xx, gt, lt bool }

func parseExpiryRule(args []string) (r expiryRule, _ refusal) {
	for _, arg := range args {
		option := map[string]*bool{"nx": &r.nx, "xx": &r.xx, "gt": &r.gt, "lt": &r.lt}[strings.ToLower(clip(arg))]
		if option == nil {
			return r, refusal("ERR Unsupported option " + clip(arg))
		}
		*option = true
	}
	switch {
	case r.nx && (r.xx || r.gt || r.lt):
		return r, "ERR NX and XX, GT or LT options at the same time are not compatible"
	case r.gt && r.lt:
		return r, "ERR GT and LT options at the same time are not compatible"
	}
	return r, ""
}

// allows takes an old time to live of zero for an endless one.
func (r expiryRule) allows(old, ttl time.Duration) bool {
	if old == 0 {
		return !r.xx && !r.gt
	}
	return !r.nx && (!r.gt || ttl >= old) && (!r.lt || ttl < old)
}

func expirer(name string, u unit) command {
	return command{
		name: name, arity: -3, flags: writes, directReply: replyFound,
		apply: func(it *item, args []string, out *writer) {
			rule, refused := parseExpiryRule(args[3:])
			var ttl time.Duration
			if refused == "" {
				ttl, refused = u.parse(args[2], name)
			}
			if refused != "" {
				out.refuse(refused)
				return
			}
			// A date that was stored comes back a little later, by the time that it was on its way.
			same := u.absolute && it.ttl != 0 && (ttl-it.ttl).Abs() <= time.Duration(u.millis)*time.Millisecond/10
			allowed := it.exists() && rule.allows(it.ttl, ttl) && (!same || !rule.gt && !rule.lt)
			out.flag(allowed)
			if allowed {
				it.expire(ttl)
			}
		},
		direct: func(args []string) (client.Op, bool) {
			ttl, _ := u.parse(args[2], name) // apply tells what is wrong
			return client.Op{Verb: client.OpExpire, TTL: ttl}, len(args) == 3 && ttl > 0
		},
	}
}

// tell replies with the time at which a key expires.
func (u unit) tell(it *item, _ []string, out *writer) {
	left := it.ttl.Round(time.Millisecond).Milliseconds()
	if u.absolute {
		left += time.Now().UnixMilli()
	}
	switch {
	case !it.exists():
		out.int(-2)
	case it.ttl == 0:
		out.int(-1)
	default:
		out.int((left + u.millis/2) / u.millis)
	}
}

func persist(it *item, _ []string, out *writer) {
	out.flag(it.ttl != 0)
	if it.ttl != 0 {
		it.persist()
	}
}

const errSameKey refusal = "ERR source and destination objects are the same"

// copyFrom makes the item what another is, with its time to live.
func (it *item) copyFrom(source *item) {
	source.sort()
	v := source.value
	v.Fields, v.Items, v.Scored = slices.Clone(v.Fields), slices.Clone(v.Items), slices.Clone(v.Scored)
	it.set(v)
	it.ttl, it.retimed = source.ttl, true
}

func renamer(replace bool) func(*view, []string, *writer) {
	return func(v *view, args []string, out *writer) {
		source := v.item(args[1])
		if !source.exists() {
			out.refuse(errNoKey)
			return
		}
		target := v.item(args[2])
		renamed := target != source && (replace || !target.exists())
		if renamed {
			target.copyFrom(source)
			source.remove()
		}
		if replace {
			out.ok()
		} else {
			out.flag(renamed)
		}
	}
}

func copyKey(v *view, args []string, out *writer) {
	db, replace := v.db, false
	var refused refusal
	for options := args[3:]; len(options) > 0 && refused == ""; options = options[1:] {
		switch {
		case is(options[0], "replace"):
			replace = true
		case is(options[0], "db") && len(options) > 1:
			options = options[1:]
			db, refused = v.g.database(options[0])
		default:
			refused = errSyntax
		}
	}
	if refused == "" && db.name == v.db.name && args[1] == args[2] {
		refused = errSameKey
	}
	if refused != "" {
		out.refuse(refused)
		return
	}
	source, target := v.item(args[1]), v.use(keyID{db, args[2]}, false)
	copied := source.exists() && (replace || !target.exists())
	if copied {
		target.copyFrom(source)
		v.weigh(target)
	}
	out.flag(copied)
}

func moveKey(v *view, args []string, out *writer) {
	db, refused := v.g.database(args[2])
	if refused == "" && db.name == v.db.name {
		refused = errSameKey
	}
	if refused != "" {
		out.refuse(refused)
		return
	}
	source, target := v.item(args[1]), v.use(keyID{db, args[1]}, false)
	moved := source.exists() && !target.exists()
	if moved {
		target.copyFrom(source)
		source.remove()
	}
	out.flag(moved)
}
