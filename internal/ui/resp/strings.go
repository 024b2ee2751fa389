package resp

import (
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/redisvalue"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

func stringCommands() []command {
	return []command{
		{name: "get", arity: 2, flags: plain, apply: get},
		{name: "mget", arity: -2, flags: plain, fold: list, apply: func(it *item, _ []string, out *writer) { out.maybe(it.Text, it.Kind == kindString) }},
		{name: "strlen", arity: 2, flags: plain, apply: strlen},
		{name: "getrange", arity: 4, flags: plain, apply: getrange},
		{name: "substr", arity: 4, flags: plain, apply: getrange},
		{name: "setrange", arity: 4, flags: writes, apply: setrange},
		{name: "msetnx", arity: -3, flags: writes, keys: keySpec{first: 1, last: -1, step: 2}, across: msetnx},
		{name: "lcs", arity: -3, keys: twoKeys, across: lcs},
		setter(command{name: "set", arity: -3}, parseSet, storedOrNull),
		setter(command{name: "mset", arity: -3, fold: allOK}, plainSet(setting{}), storedOrNull),
		setter(command{name: "setnx", arity: 3}, plainSet(setting{when: "nx"}), (*writer).flag),
		setter(command{name: "getset", arity: 3}, plainSet(setting{get: true}), nil),
		setter(command{name: "setex", arity: 4}, timedSet("setex", seconds), storedOrNull),
		setter(command{name: "psetex", arity: 4}, timedSet("psetex", millis), storedOrNull),
		{name: "getdel", arity: 2, flags: writes, apply: getdel},
		{name: "getex", arity: -2, flags: writes, apply: getex},
		{name: "delex", arity: -2, flags: writes, apply: delex},
		{name: "append", arity: 3, flags: writes, apply: appendText},
		counter("incr", 2, 1), counter("incrby", 3, 1), counter("decr", 2, -1), counter("decrby", 3, -1),
		{name: "incrbyfloat", arity: 3, flags: writes, apply: incrbyfloat},
	}
}

func get(it *item, _ []string, out *writer) {
	if it.is(kindString, out) {
		out.maybe(it.Text, it.exists())
	}
}

func strlen(it *item, _ []string, out *writer) {
	if it.is(kindString, out) {
		out.count(len(it.Text))
	}
}

// setting is what SET, or one of its older forms, asks for.
type setting struct {
	value string
	// when is "", nx, xx, or ifeq or ifne with other.
	when, other string
	get         bool
	// timing is "", keepttl, persist, or the name of a unit, with amount.
	timing, amount string
	// timed says that there is a ttl, which may have run out already.
	timed bool
	ttl   time.Duration
}

// parseOptions reads those of SET, or those of GETEX. An option may be repeated,
// but excludes the others of its group.
func (s *setting) parseOptions(args []string, getex bool) refusal {
	for i := 0; i < len(args); i++ {
		word := strings.ToLower(clip(args[i]))
		_, timed := units[word]
		group, value := &s.timing, &s.amount
		switch {
		case timed, word == "keepttl" && !getex, word == "persist" && getex:
		case getex:
			return errSyntax
		case word == "get":
			s.get = true
			continue
		case word == "nx", word == "xx", word == "ifeq", word == "ifne":
			group, value = &s.when, &s.other
		case word == "ifdeq", word == "ifdne":
			return errNoDigests
		default:
			return errSyntax
		}
		if *group != "" && *group != word {
			return errSyntax
		}
		*group = word
		if timed || word == "ifeq" || word == "ifne" {
			i++
			if i == len(args) {
				return errSyntax
			}
			*value = args[i]
		}
	}
	return ""
}

const errNoDigests refusal = "ERR the ringdht gateway has no digests; use IFEQ or IFNE"

// parseTime works out the time to live that the options give, if any.
func (s *setting) parseTime(command string) (refused refusal) {
	if u, timed := units[s.timing]; timed {
		s.timed = true
		s.ttl, refused = u.parsePositive(s.amount, command)
	}
	return refused
}

func parseSet(args []string) (setting, refusal) {
	s := setting{value: args[2]}
	if len(args) == 3 {
		return s, ""
	}
	refused := s.parseOptions(args[3:], false)
	if refused == "" {
		refused = s.parseTime("set")
	}
	return s, refused
}

func plainSet(like setting) func([]string) (setting, refusal) {
	return func(args []string) (setting, refusal) {
		s := like
		s.value = args[2]
		return s, ""
	}
}

func timedSet(name string, u unit) func([]string) (setting, refusal) {
	return func(args []string) (setting, refusal) {
		ttl, refused := u.parsePositive(args[2], name)
		return setting{value: args[3], timed: true, ttl: ttl}, refused
	}
}

func (s *setting) compares() bool { return s.when == "ifeq" || s.when == "ifne" }

func (s *setting) holds(it *item) bool {
	switch s.when {
	case "nx":
		return !it.exists()
	case "xx":
		return it.exists()
	case "ifeq":
		return it.exists() && it.Text == s.other
	case "ifne":
		return !it.exists() || it.Text != s.other
	}
	return true
}

func storedOrNull(out *writer, stored bool) {
	if stored {
		out.ok()
		return
	}
	out.null()
}

// setter completes a command that sets a string. tell is the reply of one without GET.
func setter(c command, parse func([]string) (setting, refusal), tell func(out *writer, stored bool)) command {
	c.flags = writes
	c.apply = func(it *item, args []string, out *writer) {
		s, refused := parse(args)
		if refused != "" {
			out.refuse(refused)
			return
		}
		if (s.get || s.compares()) && !it.is(kindString, out) {
			return
		}
		holds := s.holds(it)
		if s.get {
			out.maybe(it.Text, it.exists())
		} else {
			tell(out, holds)
		}
		if !holds {
			return
		}
		it.setString(s.value)
		if s.timed {
			it.expire(s.ttl)
		} else if s.timing != "keepttl" {
			it.persist()
		}
	}
	c.direct = func(args []string) (client.Op, bool) {
		s, refused := parse(args)
		op := client.Op{Verb: client.OpPut, Value: redisvalue.EncodeString(s.value), TTL: s.ttl, KeepTTL: s.timing == "keepttl"}
		switch s.when {
		case "nx":
			op.If = client.IfAbsent()
		case "xx":
			op.If = client.IfPresent()
		}
		return op, refused == "" && !s.get && !s.compares() && (!s.timed || s.ttl > 0)
	}
	c.directReply = func(r *client.Result, out *writer) { tell(out, r.Err == nil) }
	return c
}

func getdel(it *item, args []string, out *writer) {
	get(it, args, out)
	if it.Kind == kindString {
		it.remove()
	}
}

func getex(it *item, args []string, out *writer) {
	var s setting
	refused := s.parseOptions(args[2:], true)
	if refused == "" && it.Kind == kindString {
		refused = s.parseTime("getex")
	}
	if refused != "" {
		out.refuse(refused)
		return
	}
	get(it, args, out)
	switch {
	case s.timed:
		it.expire(s.ttl)
	case s.timing == "persist" && it.Kind == kindString && it.ttl != 0:
		it.persist()
	}
}

func delex(it *item, args []string, out *writer) {
	var s setting
	switch {
	case len(args) == 2:
	case len(args) != 4:
		out.refuse(errArity("delex"))
		return
	default:
		if refused := s.parseOptions(args[2:], false); refused == errNoDigests {
			out.refuse(refused)
			return
		} else if refused != "" || !s.compares() {
			out.refuse(errSyntax)
			return
		}
		if !it.is(kindString, out) {
			return
		}
	}
	gone := it.exists() && s.holds(it)
	out.flag(gone)
	if gone {
		it.remove()
	}
}

func appendText(it *item, args []string, out *writer) {
	if !it.is(kindString, out) {
		return
	}
	text := it.Text + args[2]
	if refused := checkSizes([]string{args[1], text}); refused != "" {
		out.refuse(refused)
		return
	}
	it.setString(text)
	out.count(len(text))
}

func getrange(it *item, args []string, out *writer) {
	r, refused := parseIndexRange(args[2], args[3])
	if refused != "" {
		out.refuse(refused)
		return
	}
	if !it.is(kindString, out) {
		return
	}
	// Unlike the range of a list, one that stops before the first byte still has that byte.
	if r.stop < -int64(len(it.Text)) && (r.start >= 0 || r.start <= r.stop) {
		r.stop = 0
	}
	from, to := r.within(len(it.Text))
	out.bulk(it.Text[from:to])
}

func setrange(it *item, args []string, out *writer) {
	offset, ok := parseInt(args[2])
	patch := args[3]
	switch {
	case !ok:
		out.refuse(errNotInteger)
	case offset < 0:
		out.refuse("ERR offset is out of range")
	case !it.is(kindString, out):
	case patch == "":
		out.count(len(it.Text))
	case offset > int64(protocol.MaxRecordBytes-len(args[1])-len(patch)):
		out.refuse("ERR TOO_LARGE: a key and its string may have 1 MiB at most")
	default:
		text := make([]byte, max(len(it.Text), int(offset)+len(patch)))
		copy(text, it.Text)
		copy(text[offset:], patch)
		it.setString(string(text))
		out.count(len(text))
	}
}

func msetnx(v *view, args []string, out *writer) {
	if len(args)%2 == 0 {
		out.refuse(errArity("msetnx"))
		return
	}
	for i := 1; i < len(args); i += 2 {
		if v.item(args[i]).exists() {
			out.flag(false)
			return
		}
	}
	for i := 1; i < len(args); i += 2 {
		v.item(args[i]).setString(args[i+1])
	}
	out.flag(true)
}
