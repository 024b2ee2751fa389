package resp

import (
	"math"
	"slices"
)

var listEnds = [2]string{"left", "right"}

func listCommands() []command {
	return []command{
		{name: "lpush", arity: -3, flags: writes, apply: pusher(false, true)},
		{name: "rpush", arity: -3, flags: writes, apply: pusher(true, true)},
		{name: "lpushx", arity: -3, flags: writes, apply: pusher(false, false)},
		{name: "rpushx", arity: -3, flags: writes, apply: pusher(true, false)},
		{name: "lpop", arity: -2, flags: writes, apply: popper("lpop", false)},
		{name: "rpop", arity: -2, flags: writes, apply: popper("rpop", true)},
		{name: "lmpop", arity: -4, flags: writes, keys: keySpec{countAt: 1}, across: popFromFirst(kindList, listEnds, popElements)},
		{name: "lmove", arity: 5, flags: writes, keys: twoKeys, across: lmove},
		{name: "rpoplpush", arity: 3, flags: writes, keys: twoKeys, across: func(v *view, args []string, out *writer) {
			lmove(v, append(args[:3:3], "right", "left"), out)
		}},
		{name: "lset", arity: 4, flags: writes, apply: on(kindList, lset)},
		{name: "linsert", arity: 5, flags: writes, apply: linsert},
		{name: "lrem", arity: 4, flags: writes, apply: lrem},
		{name: "ltrim", arity: 4, flags: writes, apply: inIndexRange(ltrim)},
		{name: "llen", arity: 2, apply: on(kindList, countMembers)},
		{name: "lindex", arity: 3, apply: on(kindList, lindex)},
		{name: "lrange", arity: 4, apply: inIndexRange(func(it *item, from, to int, out *writer) { out.bulks(it.Items[from:to]) })},
		{name: "lpos", arity: -3, apply: lpos},
	}
}

func (it *item) push(right bool, elements ...string) {
	if right {
		it.Items = append(it.Items, elements...)
	} else {
		it.Items = slices.Insert(it.Items, 0, elements...)
		slices.Reverse(it.Items[:len(elements)])
	}
	it.appended(kindList)
}

func pusher(right, create bool) applier {
	return on(kindList, func(it *item, args []string, out *writer) {
		if create || it.exists() {
			it.push(right, args[2:]...)
		}
		out.count(it.Len())
	})
}

func popper(name string, right bool) applier {
	return func(it *item, args []string, out *writer) {
		var count int64
		var refused refusal
		if len(args) > 3 {
			refused = errArity(name)
		} else if len(args) == 3 {
			count, refused = parseAtLeast(args[2], 0, errNegative)
		}
		switch {
		case refused != "":
			out.refuse(refused)
		case !it.is(kindList, out):
		case len(args) == 3 && it.exists():
			popElements(it, right, count, out)
		case len(args) == 3:
			out.nullArray()
		case it.exists():
			from, to := it.end(right, 1)
			out.bulk(it.Items[from])
			it.cut(from, to)
		default:
			out.null()
		}
	}
}

func popElements(it *item, right bool, count int64, out *writer) {
	from, to := it.end(right, count)
	if right {
		slices.Reverse(it.Items[from:to])
	}
	out.bulks(it.Items[from:to])
	it.cut(from, to)
}

func lmove(v *view, args []string, out *writer) {
	fromRight, fromOK := parseEnd(args[3], listEnds)
	toRight, toOK := parseEnd(args[4], listEnds)
	if !fromOK || !toOK {
		out.refuse(errSyntax)
		return
	}
	source := v.item(args[1])
	if !source.exists() {
		out.null()
		return
	}
	target := v.item(args[2])
	if !source.is(kindList, out) || !target.is(kindList, out) {
		return
	}
	at, _ := source.end(fromRight, 1)
	element := source.Items[at]
	// A list that is rotated keeps its time to live, even if it is empty for a moment.
	source.Items = slices.Delete(source.Items, at, at+1)
	target.push(toRight, element)
	source.removed()
	out.bulk(element)
}

// position reads an index, which may count back from the end. It is -1 if there is no such element.
func (it *item) position(arg string) (int, bool) {
	i, ok := parseInt(arg)
	if i < 0 {
		i += int64(it.Len())
	}
	if i < 0 || i >= int64(it.Len()) {
		return -1, ok
	}
	return int(i), ok
}

func lindex(it *item, args []string, out *writer) {
	switch i, ok := it.position(args[2]); {
	case !ok && it.exists():
		out.refuse(errNotInteger)
	case i < 0:
		out.null()
	default:
		out.bulk(it.Items[i])
	}
}

func lset(it *item, args []string, out *writer) {
	switch i, ok := it.position(args[2]); {
	case !it.exists():
		out.refuse(errNoKey)
	case !ok:
		out.refuse(errNotInteger)
	case i < 0:
		out.refuse("ERR index out of range")
	default:
		it.Items[i], it.changed = args[3], true
		out.ok()
	}
}

func linsert(it *item, args []string, out *writer) {
	after, ok := parseEnd(args[2], [2]string{"before", "after"})
	switch at := slices.Index(it.Items, args[3]); {
	case !ok:
		out.refuse(errSyntax)
	case !it.is(kindList, out):
	case !it.exists():
		out.count(0)
	case at < 0:
		out.count(-1)
	default:
		if after {
			at++
		}
		it.Items, it.changed = slices.Insert(it.Items, at, args[4]), true
		out.count(it.Len())
	}
}

func lrem(it *item, args []string, out *writer) {
	count, ok := parseInt(args[2])
	if !ok {
		out.refuse(errNotInteger)
		return
	}
	if !it.is(kindList, out) {
		return
	}
	if count < 0 {
		slices.Reverse(it.Items)
	}
	var removed int64
	it.Items = slices.DeleteFunc(it.Items, func(element string) bool {
		doomed := element == args[3] && (count == 0 || removed != count && removed != -count)
		if doomed {
			removed++
		}
		return doomed
	})
	if count < 0 {
		slices.Reverse(it.Items)
	}
	if removed > 0 {
		it.removed()
	}
	out.int(removed)
}

// inIndexRange makes a command on a list whose arguments are a start and a stop.
func inIndexRange(apply func(it *item, from, to int, out *writer)) applier {
	return func(it *item, args []string, out *writer) {
		if r, refused := parseIndexRange(args[2], args[3]); refused != "" {
			out.refuse(refused)
		} else if it.is(kindList, out) {
			from, to := r.within(it.Len())
			apply(it, from, to, out)
		}
	}
}

func ltrim(it *item, from, to int, out *writer) {
	if it.exists() {
		it.Items = it.Items[from:to]
		it.removed()
	}
	out.ok()
}

// search is the options of LPOS. count is -1 without COUNT, and a limit of zero is none.
type search struct{ rank, count, limit int64 }

func parseSearch(args []string) (s search, refused refusal) {
	s = search{rank: 1, count: -1}
	for ; len(args) > 0 && refused == ""; args = args[2:] {
		switch {
		case len(args) == 1:
			return s, errSyntax
		case is(args[0], "count"):
			s.count, refused = parseAtLeast(args[1], 0, "ERR COUNT can't be negative")
		case is(args[0], "maxlen"):
			s.limit, refused = parseAtLeast(args[1], 0, "ERR MAXLEN can't be negative")
		case is(args[0], "rank"):
			s.rank, refused = parseAtLeast(args[1], math.MinInt64, errNotInteger)
			if refused == "" && s.rank == 0 {
				refused = "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start from the end of the list"
			}
		default:
			return s, errSyntax
		}
	}
	return s, refused
}

func (s search) positions(elements []string, wanted string) (found []int) {
	skip, order := s.rank-1, slices.All(elements)
	if s.rank < 0 {
		skip, order = -(s.rank + 1), slices.Backward(elements)
	}
	var looked int64
	for i, element := range order {
		looked++
		switch {
		case s.limit > 0 && looked > s.limit, s.count != 0 && int64(len(found)) == max(s.count, 1):
			return found
		case element != wanted:
		case skip > 0:
			skip--
		default:
			found = append(found, i)
		}
	}
	return found
}

func lpos(it *item, args []string, out *writer) {
	s, refused := parseSearch(args[3:])
	if refused != "" {
		out.refuse(refused)
		return
	}
	if !it.is(kindList, out) {
		return
	}
	found := s.positions(it.Items, args[2])
	if s.count >= 0 {
		out.array(len(found))
	} else if found == nil {
		out.null()
	}
	for _, i := range found {
		out.count(i)
	}
}
