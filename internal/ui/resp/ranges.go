package resp

import (
	"cmp"
	"slices"
	"sort"
	"strings"
)

// rangeCommands work on a range of a sorted set.
func rangeCommands() []command {
	return []command{
		{name: "zrange", arity: -4, apply: lister(query{general: true})},
		{name: "zrevrange", arity: -4, apply: lister(query{by: byRank, reverse: true})},
		{name: "zrangebyscore", arity: -4, apply: lister(query{by: byScore})},
		{name: "zrevrangebyscore", arity: -4, apply: lister(query{by: byScore, reverse: true})},
		{name: "zrangebylex", arity: -4, apply: lister(query{by: byLex})},
		{name: "zrevrangebylex", arity: -4, apply: lister(query{by: byLex, reverse: true})},
		{name: "zrangestore", arity: -5, flags: writes, keys: twoKeys, across: zrangestore},
		{name: "zcount", arity: 4, apply: rangeCounter(byScore, false)},
		{name: "zlexcount", arity: 4, apply: rangeCounter(byLex, false)},
		{name: "zremrangebyrank", arity: 4, flags: writes, apply: rangeCounter(byRank, true)},
		{name: "zremrangebyscore", arity: 4, flags: writes, apply: rangeCounter(byScore, true)},
		{name: "zremrangebylex", arity: 4, flags: writes, apply: rangeCounter(byLex, true)},
	}
}

// measure is what the two ends of a range are given in.
type measure uint8

const (
	byRank measure = iota
	byScore
	byLex
)

// bound is one end of a range of scores or of members.
type bound struct {
	scored
	exclusive bool
	// beyond is -1 or 1 for the bounds "-" and "+", which lie outside all members.
	beyond int
}

func parseBound(arg string, by measure) (b bound, ok bool) {
	arg, b.exclusive = strings.CutPrefix(arg, "(")
	switch {
	case by == byScore && arg == "":
		ok = true
	case by == byScore:
		b.Score, ok = parseDouble(strings.TrimLeft(arg, blanks))
	case b.exclusive:
		b.Member, ok = arg, true
	case arg == "-":
		b.beyond, ok = -1, true
	case arg == "+":
		b.beyond, ok = 1, true
	default:
		b.Member, ok = strings.CutPrefix(arg, "[")
	}
	return b, ok
}

// count returns how many members lie before the bound, and with inclusive also at it.
func (b bound) count(members []scored, by measure, inclusive bool) int {
	return sort.Search(len(members), func(i int) bool {
		order := cmp.Compare(members[i].Score, b.Score)
		if by == byLex {
			order = cmp.Or(-b.beyond, strings.Compare(members[i].Member, b.Member))
		}
		return order > 0 || order == 0 && !inclusive
	})
}

// query is a range of a sorted set, with the options of ZRANGE.
type query struct {
	by      measure
	reverse bool
	// general is set for the commands that take BYSCORE, BYLEX and REV.
	general bool
	scores  bool
	// A negative limit is none.
	offset, limit int64

	ranks     indexRange
	low, high bound
}

// parse reads the two ends, and the options after them.
func (q *query) parse(args []string, storing bool) refusal {
	q.limit = -1
	if refused := q.parseOptions(args[2:], storing); refused != "" {
		return refused
	}
	low, high := args[0], args[1]
	if q.reverse && q.by != byRank {
		low, high = high, low
	}
	var refused refusal
	var lowOK, highOK bool
	if q.by == byRank {
		q.ranks, refused = parseIndexRange(low, high)
		return refused
	}
	q.low, lowOK = parseBound(low, q.by)
	q.high, highOK = parseBound(high, q.by)
	switch {
	case lowOK && highOK:
		return ""
	case q.by == byScore:
		return "ERR min or max is not a float"
	}
	return "ERR min or max not valid string range item"
}

func (q *query) parseOptions(args []string, storing bool) refusal {
	for ; len(args) > 0; args = args[1:] {
		switch {
		case is(args[0], "withscores") && !storing:
			q.scores = true
		case is(args[0], "limit") && len(args) >= 3:
			page, refused := parseIndexRange(args[1], args[2])
			if refused != "" {
				return refused
			}
			q.offset, q.limit, args = page.start, page.stop, args[2:]
		case is(args[0], "rev") && q.general && !q.reverse:
			q.reverse = true
		case is(args[0], "byscore") && q.general && q.by == byRank:
			q.by = byScore
		case is(args[0], "bylex") && q.general && q.by == byRank:
			q.by = byLex
		default:
			return errSyntax
		}
	}
	switch {
	case q.by == byRank && q.limit != -1:
		return "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX"
	case q.by == byLex && q.scores:
		return "ERR syntax error, WITHSCORES not supported in combination with BYLEX"
	}
	return ""
}

// within returns the bounds of the range in the item's members.
func (q *query) within(it *item) (from, to int) {
	it.sort()
	if q.by == byRank {
		from, to = q.ranks.within(it.Len())
		if q.reverse {
			return it.Len() - to, it.Len() - from
		}
		return from, to
	}
	from, to = q.low.count(it.Scored, q.by, q.low.exclusive), q.high.count(it.Scored, q.by, !q.high.exclusive)
	if q.offset < 0 || q.offset >= int64(to-from) {
		return 0, 0
	}
	n := to - from - int(q.offset)
	if q.limit >= 0 {
		n = int(min(int64(n), q.limit))
	}
	if q.reverse {
		return to - int(q.offset) - n, to - int(q.offset)
	}
	return from + int(q.offset), from + int(q.offset) + n
}

func lister(like query) applier {
	return func(it *item, args []string, out *writer) {
		q := like
		if refused := q.parse(args[2:], false); refused != "" {
			out.refuse(refused)
		} else if it.is(kindSortedSet, out) {
			from, to := q.within(it)
			members := it.Scored[from:to]
			if q.reverse {
				members = slices.Clone(members)
				slices.Reverse(members)
			}
			out.scored(members, q.scores)
		}
	}
}

func zrangestore(v *view, args []string, out *writer) {
	q := query{general: true}
	if refused := q.parse(args[3:], true); refused != "" {
		out.refuse(refused)
	} else if source := v.item(args[2]); source.is(kindSortedSet, out) {
		from, to := q.within(source)
		v.item(args[1]).replace(value{Kind: kindSortedSet, Scored: slices.Clone(source.Scored[from:to])})
		out.count(to - from)
	}
}

func rangeCounter(by measure, remove bool) applier {
	return func(it *item, args []string, out *writer) {
		q := query{by: by}
		if refused := q.parse(args[2:], false); refused != "" {
			out.refuse(refused)
		} else if it.is(kindSortedSet, out) {
			from, to := q.within(it)
			if remove {
				it.cut(from, to)
			}
			out.count(to - from)
		}
	}
}
