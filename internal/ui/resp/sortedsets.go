package resp

import (
	"math"
	"slices"
	"strings"
)

// The commands on ranges are in ranges.go, and those that combine sorted sets in combine.go.
func sortedSetCommands() []command {
	return []command{
		{name: "zadd", arity: -4, flags: writes, apply: adder(addition{})},
		{name: "zincrby", arity: 4, flags: writes, apply: adder(addition{incr: true})},
		{name: "zrem", arity: -3, flags: writes, apply: on(kindSortedSet, dropMembers)},
		{name: "zpopmin", arity: -2, flags: writes, apply: zpopper(false)},
		{name: "zpopmax", arity: -2, flags: writes, apply: zpopper(true)},
		{name: "zmpop", arity: -4, flags: writes, keys: keySpec{countAt: 1}, across: popFromFirst(kindSortedSet, [2]string{"min", "max"}, popPairs)},
		{name: "zcard", arity: 2, apply: on(kindSortedSet, countMembers)},
		{name: "zscore", arity: 3, apply: on(kindSortedSet, func(it *item, args []string, out *writer) { it.writeScore(args[2], out) })},
		{name: "zmscore", arity: -3, apply: on(kindSortedSet, zmscore)},
		{name: "zrank", arity: 3, apply: ranker(false)},
		{name: "zrevrank", arity: 3, apply: ranker(true)},
		{name: "zrandmember", arity: -2, apply: randomMembers(kindSortedSet, "withscores")},
		{name: "zscan", arity: -3, apply: scanMembers(kindSortedSet)},
	}
}

// addition is what ZADD asks for.
type addition struct {
	nx, xx, gt, lt, ch, incr bool
	members                  []scored
}

func (a *addition) parseOption(arg string) bool {
	switch strings.ToLower(arg[:min(len(arg), len("incr")+1)]) {
	case "nx":
		a.nx = true
	case "xx":
		a.xx = true
	case "gt":
		a.gt = true
	case "lt":
		a.lt = true
	case "ch":
		a.ch = true
	case "incr":
		a.incr = true
	default:
		return false
	}
	return true
}

func (a *addition) parse(args []string) refusal {
	for len(args) > 0 && a.parseOption(args[0]) {
		args = args[1:]
	}
	switch {
	case len(args) == 0 || len(args)%2 != 0:
		return errSyntax
	case a.nx && a.xx:
		return "ERR XX and NX options at the same time are not compatible"
	case a.nx && (a.gt || a.lt) || a.gt && a.lt:
		return "ERR GT, LT, and/or NX options at the same time are not compatible"
	case a.incr && len(args) > 2:
		return "ERR INCR option supports a single increment-element pair"
	}
	for pair := range slices.Chunk(args, 2) {
		score, ok := parseDouble(pair[0])
		if !ok {
			return errNotFloat
		}
		a.members = append(a.members, scored{Member: pair[1], Score: score})
	}
	return ""
}

// put applies the addition to one member. It returns the new score, unless the options rule it out.
func (a *addition) put(it *item, m scored) (score float64, counted, done bool) {
	i, found := it.find(m.Member)
	if found && a.nx || !found && a.xx {
		return 0, false, false
	}
	if !found {
		it.unsorted = it.unsorted || it.exists() && it.Scored[it.Len()-1].Compare(m) > 0
		it.Scored = append(it.Scored, m)
		it.appended(kindSortedSet)
		return m.Score, true, true
	}
	old := it.Scored[i].Score
	if a.incr {
		m.Score += old
	}
	switch {
	case a.gt && m.Score <= old || a.lt && m.Score >= old:
		return 0, false, false
	case m.Score == old || math.IsNaN(m.Score):
		return m.Score, false, true
	}
	it.Scored[i].Score, it.changed, it.unsorted = m.Score, true, true
	return m.Score, a.ch, true
}

func adder(like addition) applier {
	return func(it *item, args []string, out *writer) {
		a := like
		if refused := a.parse(args[2:]); refused != "" {
			out.refuse(refused)
		} else if it.is(kindSortedSet, out) {
			a.apply(it, out)
		}
	}
}

func (a *addition) apply(it *item, out *writer) {
	if !a.incr {
		count := 0
		for _, m := range a.members {
			if _, counted, _ := a.put(it, m); counted {
				count++
			}
		}
		out.count(count)
		return
	}
	score, _, done := a.put(it, a.members[0])
	switch {
	case !done:
		out.null()
	case math.IsNaN(score):
		out.refuse("ERR resulting score is not a number (NaN)")
	default:
		out.double(score)
	}
}

func (it *item) writeScore(member string, out *writer) {
	if i, found := it.find(member); found {
		out.double(it.Scored[i].Score)
	} else {
		out.null()
	}
}

func zmscore(it *item, args []string, out *writer) {
	out.array(len(args[2:]))
	for _, member := range args[2:] {
		it.writeScore(member, out)
	}
}

func ranker(reverse bool) applier {
	return on(kindSortedSet, func(it *item, args []string, out *writer) {
		it.sort()
		switch i, found := it.find(args[2]); {
		case !found:
			out.null()
		case reverse:
			out.count(it.Len() - 1 - i)
		default:
			out.count(i)
		}
	})
}

// popScored takes members off one end, the outermost first.
func (it *item) popScored(highest bool, count int64) []scored {
	it.sort()
	from, to := it.end(highest, count)
	popped := slices.Clone(it.Scored[from:to])
	if highest {
		slices.Reverse(popped)
	}
	it.cut(from, to)
	return popped
}

func zpopper(highest bool) applier {
	return func(it *item, args []string, out *writer) {
		count, refused := int64(1), refusal("")
		if len(args) > 3 {
			refused = errSyntax
		} else if len(args) == 3 {
			count, refused = parseAtLeast(args[2], 0, errNegative)
		}
		switch {
		case refused != "":
			out.refuse(refused)
		case !it.is(kindSortedSet, out):
		case len(args) == 2 && it.exists():
			out.pair(it.popScored(highest, 1)[0])
		default:
			out.scored(it.popScored(highest, count), true)
		}
	}
}

func popPairs(it *item, highest bool, count int64, out *writer) {
	popped := it.popScored(highest, count)
	out.array(len(popped))
	for _, m := range popped {
		out.pair(m)
	}
}

func (w *writer) pair(m scored) {
	w.array(2)
	w.bulk(m.Member)
	w.double(m.Score)
}

func (w *writer) scored(members []scored, scores bool) {
	open := w.withValues(len(members), scores)
	for _, m := range members {
		open()
		w.bulk(m.Member)
		if scores {
			w.double(m.Score)
		}
	}
}
