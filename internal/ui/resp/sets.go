package resp

import (
	"cmp"
	"math/rand/v2"
	"slices"
)

// The commands that combine sets are in combine.go.
func setCommands() []command {
	return []command{
		{name: "sadd", arity: -3, flags: writes, apply: on(kindSet, sadd)},
		{name: "srem", arity: -3, flags: writes, apply: on(kindSet, dropMembers)},
		{name: "spop", arity: -2, flags: writes, apply: spop},
		{name: "smove", arity: 4, flags: writes, keys: twoKeys, across: smove},
		{name: "scard", arity: 2, apply: on(kindSet, countMembers)},
		{name: "sismember", arity: 3, apply: on(kindSet, hasMember)},
		{name: "smismember", arity: -3, apply: on(kindSet, smismember)},
		{name: "smembers", arity: 2, apply: on(kindSet, smembers)},
		{name: "srandmember", arity: -2, apply: randomMembers(kindSet, "")},
		{name: "sscan", arity: -3, apply: scanMembers(kindSet)},
	}
}

// addMember reports whether the member is new.
func (it *item) addMember(member string) bool {
	if it.has(member) {
		return false
	}
	it.Items, it.unsorted = append(it.Items, member), true
	it.appended(kindSet)
	return true
}

func sadd(it *item, args []string, out *writer) {
	added := 0
	for _, member := range args[2:] {
		if it.addMember(member) {
			added++
		}
	}
	out.count(added)
}

func smismember(it *item, args []string, out *writer) {
	out.array(len(args[2:]))
	for _, member := range args[2:] {
		out.flag(it.has(member))
	}
}

func smembers(it *item, _ []string, out *writer) {
	it.sort()
	out.members(it.Items)
}

// members writes a set. One of only integers is in their order, as users of Redis are used to.
func (w *writer) members(members []string) {
	number := func(member string) int64 {
		n, _ := parseInt(member)
		return n
	}
	if !slices.ContainsFunc(members, func(member string) bool { return number(member) == 0 && member != "0" }) {
		members = slices.SortedFunc(slices.Values(members), func(a, b string) int { return cmp.Compare(number(a), number(b)) })
	}
	w.set(len(members))
	for _, member := range members {
		w.bulk(member)
	}
}

func spop(it *item, args []string, out *writer) {
	count, refused := int64(1), refusal("")
	if len(args) > 3 {
		refused = errSyntax
	} else if len(args) == 3 {
		count, refused = parseAtLeast(args[2], 0, errNegative)
	}
	if refused != "" {
		out.refuse(refused)
		return
	}
	if !it.is(kindSet, out) {
		return
	}
	var popped []string
	for _, i := range rand.Perm(it.Len())[:min(count, int64(it.Len()))] {
		popped = append(popped, it.Items[i])
	}
	it.drop(popped)
	switch {
	case len(args) == 3:
		out.members(popped)
	case popped == nil:
		out.null()
	default:
		out.bulk(popped[0])
	}
}

func smove(v *view, args []string, out *writer) {
	source := v.item(args[1])
	if !source.exists() {
		out.flag(false)
		return
	}
	target := v.item(args[2])
	if !source.is(kindSet, out) || !target.is(kindSet, out) {
		return
	}
	found := source.has(args[3])
	if found && source != target {
		source.drop(args[3:])
		target.addMember(args[3])
	}
	out.flag(found)
}
