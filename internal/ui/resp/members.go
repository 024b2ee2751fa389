package resp

import (
	"math"
	"math/rand/v2"
	"strconv"
)

// The commands of this file are the same for several kinds of collection.

func countMembers(it *item, _ []string, out *writer)   { out.count(it.Len()) }
func hasMember(it *item, args []string, out *writer)   { out.flag(it.has(args[2])) }
func dropMembers(it *item, args []string, out *writer) { out.count(it.drop(args[2:])) }

// scanMembers gives all members as one page, as Redis does for a small collection.
func scanMembers(k kind) applier {
	return func(it *item, args []string, out *writer) {
		if _, err := strconv.ParseUint(args[2], 10, 64); err != nil {
			out.refuse(errCursor)
			return
		}
		if !it.is(k, out) {
			return
		}
		o, refused := parseScanOptions(args[3:], false)
		if refused != "" && it.exists() {
			out.refuse(refused)
			return
		}
		it.sort()
		var page []string
		for i := range it.Len() {
			switch name := it.name(i); {
			case !matches(o.pattern, name):
			case k == kindHash:
				page = append(page, name, it.Fields[i].Value)
			case k == kindSortedSet:
				page = append(page, name, formatDouble(it.Scored[i].Score))
			default:
				page = append(page, name)
			}
		}
		out.array(2)
		out.bulk("0")
		out.bulks(page)
	}
}

// randomMembers makes SRANDMEMBER and its like. option is the word that asks for values too.
func randomMembers(k kind, option string) applier {
	return func(it *item, args []string, out *writer) {
		count, refused := parseRandomCount(args[2:], option)
		switch {
		case refused != "":
			out.refuse(refused)
		case !it.is(k, out):
		case len(args) > 2:
			it.writeRandom(count, len(args) == 4, out)
		case it.exists():
			out.bulk(it.name(rand.N(it.Len())))
		default:
			out.null()
		}
	}
}

func parseRandomCount(args []string, option string) (int64, refusal) {
	if len(args) == 0 {
		return 1, ""
	}
	count, ok := parseInt(args[0])
	switch {
	case option == "" && len(args) > 1:
		return 0, errSyntax
	case !ok:
		return 0, errNotInteger
	case count == math.MinInt64:
		return 0, errNoOpposite
	case len(args) > 2 || len(args) == 2 && !is(args[1], option):
		return 0, errSyntax
	case len(args) == 2 && max(count, -count) > math.MaxInt64/2:
		return 0, "ERR value is out of range"
	}
	return count, ""
}

const errNoOpposite refusal = "ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807"

// writeRandom repeats members if the count is negative.
func (it *item) writeRandom(count int64, values bool, out *writer) {
	var distinct []int
	n := int(min(count, int64(it.Len())))
	switch {
	case count >= 0:
		distinct = rand.Perm(it.Len())
	case it.exists():
		n = int(min(-count, maxUnreadBytes)) // no reply could hold more
	default:
		n = 0
	}
	open := out.withValues(n, values)
	for i := 0; i < n && out.hasRoom(1); i++ {
		at := rand.N(it.Len())
		if distinct != nil {
			at = distinct[i]
		}
		open()
		out.bulk(it.name(at))
		if values && it.Kind == kindHash {
			out.bulk(it.Fields[at].Value)
		} else if values {
			out.double(it.Scored[at].Score)
		}
	}
}

const errNumKeys refusal = "ERR numkeys should be greater than 0"

// popFromFirst makes LMPOP and ZMPOP. ends are the words for the first and the last member.
func popFromFirst(k kind, ends [2]string, pop func(it *item, last bool, count int64, out *writer)) func(*view, []string, *writer) {
	return func(v *view, args []string, out *writer) {
		keys, last, count, refused := parseMultiPop(args, ends)
		if refused != "" {
			out.refuse(refused)
			return
		}
		for _, key := range keys {
			it := v.item(key)
			if !it.is(k, out) {
				return
			}
			if it.exists() {
				out.array(2)
				out.bulk(key)
				pop(it, last, count, out)
				return
			}
		}
		out.nullArray()
	}
}

func parseMultiPop(args []string, ends [2]string) (keys []string, last bool, count int64, refused refusal) {
	n, refused := parseAtLeast(args[1], 1, errNumKeys)
	if refused != "" {
		return nil, false, 0, refused
	}
	if n >= int64(len(args[2:])) {
		return nil, false, 0, errSyntax
	}
	keys, options, count := args[2:2+n], args[3+n:], 1
	last, ok := parseEnd(args[2+n], ends)
	if ok && len(options) >= 2 && is(options[0], "count") {
		count, refused = parseAtLeast(options[1], 1, "ERR count should be greater than 0")
		options = options[2:]
	}
	if refused == "" && (!ok || len(options) > 0) {
		refused = errSyntax
	}
	return keys, last, count, refused
}

func parseEnd(arg string, ends [2]string) (last, ok bool) {
	return is(arg, ends[1]), is(arg, ends[0]) || is(arg, ends[1])
}

// end returns the bounds of up to count members at one end of a collection.
func (it *item) end(last bool, count int64) (from, to int) {
	n := int(min(count, int64(it.Len())))
	if last {
		return it.Len() - n, it.Len()
	}
	return 0, n
}
