package resp

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"
)

// combiningCommands make the union, intersection or difference of sets or sorted sets.
func combiningCommands() []command {
	return []command{
		combiner("sunion", kindSet, union, listed), combiner("sunionstore", kindSet, union, stored),
		combiner("sinter", kindSet, intersection, listed), combiner("sinterstore", kindSet, intersection, stored),
		combiner("sdiff", kindSet, difference, listed), combiner("sdiffstore", kindSet, difference, stored),
		combiner("sintercard", kindSet, intersection, counted),
		combiner("zunion", kindSortedSet, union, listed), combiner("zunionstore", kindSortedSet, union, stored),
		combiner("zinter", kindSortedSet, intersection, listed), combiner("zinterstore", kindSortedSet, intersection, stored),
		combiner("zdiff", kindSortedSet, difference, listed), combiner("zdiffstore", kindSortedSet, difference, stored),
		combiner("zintercard", kindSortedSet, intersection, counted),
	}
}

type operation uint8

const (
	union operation = iota
	intersection
	difference
)

// outcome is what becomes of the members.
type outcome uint8

const (
	listed outcome = iota
	stored
	counted
)

// combination is one such command with its arguments.
type combination struct {
	name      string
	kind      kind
	operation operation
	outcome   outcome

	sources   []source
	aggregate func(a, b float64) float64
	scores    bool
	// limit bounds a count, unless it is zero.
	limit int64
}

type source struct {
	*item
	weight float64
}

func combiner(name string, k kind, op operation, o outcome) command {
	c := command{name: name, arity: -2, keys: allKeys}
	// first is where the sources begin, or their number.
	first := 1
	if o == stored {
		c.flags, c.arity, first = writes, -3, 2
	}
	numbered := k == kindSortedSet || o == counted
	if numbered {
		c.arity, c.keys = c.arity-1, keySpec{first: first - 1, last: first - 1, step: first - 1, countAt: first}
	}
	c.across = func(v *view, args []string, out *writer) {
		combined := combination{name: name, kind: k, operation: op, outcome: o, aggregate: aggregates["sum"]}
		if refused := combined.parse(v, args[first:], numbered); refused != "" {
			out.refuse(refused)
		} else {
			combined.reply(v, args[1], out)
		}
	}
	return c
}

var aggregates = map[string]func(a, b float64) float64{
	"sum": func(a, b float64) float64 { return orZero(a + b) },
	"min": func(a, b float64) float64 { return either(b < a, b, a) },
	"max": func(a, b float64) float64 { return either(b > a, b, a) },
}

// either differs from min and max in that it passes over a NaN.
func either(first bool, a, b float64) float64 {
	if first {
		return a
	}
	return b
}

// orZero is Redis's way out of adding opposite infinities, or weighting one with zero.
func orZero(f float64) float64 {
	if math.IsNaN(f) {
		return 0
	}
	return f
}

func (c *combination) parse(v *view, args []string, numbered bool) refusal {
	n, ok := int64(len(args)), true
	if numbered {
		n, ok = parseInt(args[0])
		args = args[1:]
	}
	switch {
	case c.kind == kindSet && (!ok || n < 1):
		return errNumKeys
	case c.kind == kindSet && n > int64(len(args)):
		return "ERR Number of keys can't be greater than number of args"
	case !ok:
		return errNotInteger
	case n < 1:
		return refusal("ERR at least 1 input key is needed for '" + c.name + "' command")
	case n > int64(len(args)):
		return errSyntax
	}
	var wrongType refusal
	for _, key := range args[:n] {
		it := v.item(key)
		if it.exists() && it.Kind != kindSet && it.Kind != c.kind {
			wrongType = errWrongType
		}
		c.sources = append(c.sources, source{it, 1})
	}
	if c.kind == kindSet { // Redis finds the faults of SINTERCARD in this order
		return cmp.Or(c.parseOptions(args[n:]), wrongType)
	}
	return cmp.Or(wrongType, c.parseOptions(args[n:]))
}

func (c *combination) parseOptions(args []string) (refused refusal) {
	weighted := c.operation != difference && c.outcome != counted
	for ; len(args) > 0 && refused == ""; args = args[1:] {
		switch {
		case is(args[0], "weights") && weighted && len(args) > len(c.sources):
			for i := range c.sources {
				var ok bool
				args = args[1:]
				if c.sources[i].weight, ok = parseDouble(args[0]); !ok {
					return "ERR weight value is not a float"
				}
			}
		case is(args[0], "aggregate") && weighted && len(args) > 1:
			args = args[1:]
			c.aggregate = aggregates[strings.ToLower(clip(args[0]))]
			if c.aggregate == nil {
				return errSyntax
			}
		case is(args[0], "withscores") && c.outcome == listed:
			c.scores = true
		case is(args[0], "limit") && c.outcome == counted && len(args) > 1:
			args = args[1:]
			c.limit, refused = parseAtLeast(args[0], 0, "ERR LIMIT can't be negative")
		default:
			return errSyntax
		}
	}
	return refused
}

// score is that of a member, weighted. The members of a set count as 1.
func (s source) score(i int) float64 {
	if s.Kind == kindSet {
		return s.weight
	}
	return s.weight * s.Scored[i].Score
}

// combine returns the members of the result, with their scores.
func (c *combination) combine(v *view) map[string]float64 {
	// Redis begins with the smallest, and the order of a sum decides its last digit.
	if c.operation != difference {
		slices.SortStableFunc(c.sources, func(a, b source) int { return a.Len() - b.Len() })
	}
	result := map[string]float64{}
	for n, s := range c.sources {
		// Charging for each source also bounds the work of naming one key again and again.
		if !v.charge(memberBytes * s.Len()) {
			break
		}
		next := result
		if c.operation == intersection {
			next = map[string]float64{}
		}
		for i := range s.Len() {
			switch old, found := result[s.name(i)]; {
			case found && c.operation == difference:
				delete(result, s.name(i))
			case found && c.operation == intersection:
				next[s.name(i)] = c.aggregate(old, s.score(i))
			case found:
				next[s.name(i)] = c.aggregate(old, orZero(s.score(i)))
			case n == 0 || c.operation == union:
				next[s.name(i)] = orZero(s.score(i))
			}
		}
		result = next
	}
	return result
}

func (c *combination) reply(v *view, target string, out *writer) {
	charged := v.charged
	members := c.combine(v)
	v.charged = charged // what is stored is counted with its key
	if c.outcome == counted {
		out.int(min(int64(len(members)), cmp.Or(c.limit, math.MaxInt64)))
		return
	}
	result := value{Kind: c.kind}
	if c.kind == kindSet {
		result.Items = slices.Sorted(maps.Keys(members))
	} else {
		for member, score := range members {
			result.Scored = append(result.Scored, scored{Member: member, Score: score})
		}
		slices.SortFunc(result.Scored, scored.Compare)
	}
	switch {
	case c.outcome == stored:
		v.item(target).replace(result)
		out.count(len(members))
	case c.kind == kindSet:
		out.members(result.Items)
	default:
		out.scored(result.Scored, c.scores)
	}
}
