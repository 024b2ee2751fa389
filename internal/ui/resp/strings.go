package resp

import (
	"math"
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
)

func stringCommands() []command {
	return []command{
		{name: "get", arity: 2, apply: get},
		{name: "mget", arity: -2, fold: list, apply: func(it *item, _ []string, out *writer) { out.maybe(it.text, it.kind == kindString) }},
		{name: "strlen", arity: 2, apply: strlen},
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
		out.maybe(it.text, it.exists())
	}
}

func strlen(it *item, _ []string, out *writer) {
	if it.is(kindString, out) {
		out.count(len(it.text))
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
		if *group = word; timed || word == "ifeq" || word == "ifne" {
			if i++; i == len(args) {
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
		return it.exists() && it.text == s.other
	case "ifne":
		return !it.exists() || it.text != s.other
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
			out.maybe(it.text, it.exists())
		} else {
			tell(out, holds)
		}
		if !holds {
			return
		}
		if it.setString(s.value); s.timed {
			it.expire(s.ttl)
		} else if s.timing != "keepttl" {
			it.persist()
		}
	}
	c.direct = func(args []string) (client.Op, bool) {
		s, refused := parse(args)
		op := client.Op{Verb: client.OpPut, Value: encodeString(s.value), TTL: s.ttl, KeepTTL: s.timing == "keepttl"}
		switch s.when {
		case "nx":
			op.If = client.IfAbsent()
		case "xx":
			op.If = client.IfPresent()
		}
		return op, refused == "" && !s.get && !s.compares() && (!s.timed || s.ttl > 0)
	}
	c.told = func(r *client.Result, out *writer) { tell(out, r.Err == nil) }
	return c
}

func getdel(it *item, args []string, out *writer) {
	if get(it, args, out); it.kind == kindString {
		it.remove()
	}
}

func getex(it *item, args []string, out *writer) {
	var s setting
	refused := s.parseOptions(args[2:], true)
	if refused == "" && it.kind == kindString {
		refused = s.parseTime("getex")
	}
	if refused != "" {
		out.refuse(refused)
		return
	}
	switch get(it, args, out); {
	case s.timed:
		it.expire(s.ttl)
	case s.timing == "persist" && it.kind == kindString && it.ttl != 0:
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
	if out.flag(gone); gone {
		it.remove()
	}
}

func appendText(it *item, args []string, out *writer) {
	if !it.is(kindString, out) {
		return
	}
	text := it.text + args[2]
	if refused := checkSizes([]string{args[1], text}); refused != "" {
		out.refuse(refused)
		return
	}
	it.setString(text)
	out.count(len(text))
}

// counter makes a command that adds its argument, or else 1, times a sign.
func counter(name string, arity int, sign int64) command {
	step := func(args []string) (int64, refusal) {
		if arity == 2 {
			return sign, ""
		}
		by, ok := parseInt(args[2])
		switch {
		case !ok:
			return 0, errNotInteger
		case sign < 0 && by == math.MinInt64:
			return 0, "ERR decrement would overflow"
		}
		return sign * by, ""
	}
	return command{
		name: name, arity: arity, flags: writes,
		apply: func(it *item, args []string, out *writer) {
			if by, refused := step(args); refused != "" {
				out.refuse(refused)
			} else if it.is(kindString, out) {
				if text, ok := add(it.text, it.exists(), by, errNotInteger, out); ok {
					it.setString(text)
				}
			}
		},
		direct: func(args []string) (client.Op, bool) {
			by, refused := step(args)
			return client.Op{Verb: client.OpIncr, By: by}, refused == ""
		},
		told: func(r *client.Result, out *writer) { out.int(r.Sum) },
	}
}

// add replies with a sum, and returns it as text. What does not exist counts as 0.
func add(text string, exists bool, by int64, notInteger refusal, out *writer) (string, bool) {
	n, ok := parseInt(text)
	switch sum := n + by; {
	case exists && !ok:
		out.refuse(notInteger)
	case (sum < n) != (by < 0):
		out.refuse(errOverflow)
	default:
		out.int(sum)
		return strconv.FormatInt(sum, 10), true
	}
	return "", false
}

// Redis adds floats as x86's long double, and prints 17 decimals.
const (
	floatBits, floatDecimals = 64, 17
	maxExponent, minExponent = 16384, -16444
	maxFloatBytes            = 5 << 10
)

func parseFloat(text string) (*big.Float, bool) {
	if len(text) >= maxFloatBytes {
		return nil, false
	}
	text = strings.Replace(strings.ToLower(text), "infinity", "inf", 1)
	base, foreign := 10, "p"
	if strings.HasPrefix(strings.TrimLeft(text, "+-"), "0x") {
		base, foreign = 0, "_"
	}
	// An exponent of many digits is out of range, and could make big.Float panic.
	if at := strings.LastIndexAny(text, "ep"); strings.Contains(text, foreign) || at >= 0 && (base == 10 || text[at] == 'p') && len(strings.TrimLeft(text[at+1:], "+-0")) > 5 {
		return nil, false
	}
	f, _, err := big.ParseFloat(text, base, floatBits, big.ToNearestEven)
	return f, err == nil && f.MantExp(nil) <= maxExponent && f.MantExp(nil) >= minExponent
}

func incrbyfloat(it *item, args []string, out *writer) {
	if !it.is(kindString, out) {
		return
	}
	old := "0"
	if it.exists() {
		old = it.text
	}
	sum, ok := parseFloat(old)
	by, byOK := parseFloat(args[2])
	switch {
	case !ok || !byOK:
		out.refuse("ERR value is not a valid float")
	case sum.IsInf() || by.IsInf() || sum.Add(sum, by).MantExp(nil) > maxExponent:
		out.refuse("ERR increment would produce NaN or Infinity")
	default:
		text := strings.TrimSuffix(strings.TrimRight(sum.Text('f', floatDecimals), "0"), ".")
		if text == "-0" {
			text = "0"
		}
		it.setString(text)
		out.bulk(text)
	}
}
