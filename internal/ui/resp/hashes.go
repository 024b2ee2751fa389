package resp

import "slices"

func hashCommands() []command {
	return []command{
		{name: "hset", arity: -4, flags: writes, apply: hset("hset", (*writer).count)},
		{name: "hmset", arity: -4, flags: writes, apply: hset("hmset", func(out *writer, _ int) { out.ok() })},
		{name: "hsetnx", arity: 4, flags: writes, apply: on(kindHash, hsetnx)},
		{name: "hdel", arity: -3, flags: writes, apply: on(kindHash, dropMembers)},
		{name: "hincrby", arity: 4, flags: writes, apply: hincrby},
		{name: "hincrbyfloat", arity: 4, flags: writes, apply: hincrbyfloat},
		{name: "hget", arity: 3, apply: on(kindHash, func(it *item, args []string, out *writer) { out.maybe(it.field(args[2])) })},
		{name: "hmget", arity: -3, apply: on(kindHash, hmget)},
		{name: "hstrlen", arity: 3, apply: on(kindHash, hstrlen)},
		{name: "hexists", arity: 3, apply: on(kindHash, hasMember)},
		{name: "hlen", arity: 2, apply: on(kindHash, countMembers)},
		{name: "hgetall", arity: 2, apply: listFields(true, true)},
		{name: "hkeys", arity: 2, apply: listFields(true, false)},
		{name: "hvals", arity: 2, apply: listFields(false, true)},
		{name: "hrandfield", arity: -2, apply: randomMembers(kindHash, "withvalues")},
		{name: "hscan", arity: -3, apply: scanMembers(kindHash)},
	}
}

func (it *item) field(name string) (string, bool) {
	if i, found := it.find(name); found {
		return it.Fields[i].Value, true
	}
	return "", false
}

// setField reports whether the field is new. Fields keep the order in which they were added.
func (it *item) setField(name, text string) bool {
	if i, found := it.find(name); found {
		it.Fields[i].Value, it.changed = text, true
		return false
	}
	it.Fields = append(it.Fields, field{Name: name, Value: text})
	it.appended(kindHash)
	return true
}

func hset(name string, tell func(out *writer, added int)) applier {
	return func(it *item, args []string, out *writer) {
		if len(args)%2 != 0 {
			out.refuse(errArity(name))
			return
		}
		if !it.is(kindHash, out) {
			return
		}
		added := 0
		for pair := range slices.Chunk(args[2:], 2) {
			if it.setField(pair[0], pair[1]) {
				added++
			}
		}
		tell(out, added)
	}
}

func hsetnx(it *item, args []string, out *writer) {
	missing := !it.has(args[2])
	if missing {
		it.setField(args[2], args[3])
	}
	out.flag(missing)
}

func hincrby(it *item, args []string, out *writer) {
	by, ok := parseInt(args[3])
	if !ok {
		out.refuse(errNotInteger)
		return
	}
	if it.is(kindHash, out) {
		old, exists := it.field(args[2])
		if text, ok := add(old, exists, by, "ERR hash value is not an integer", out); ok {
			it.setField(args[2], text)
		}
	}
}

func hincrbyfloat(it *item, args []string, out *writer) {
	switch by, ok := parseFloat(args[3]); {
	case !ok:
		out.refuse(errNotFloat)
	case by.IsInf():
		out.refuse("ERR value is NaN or Infinity")
	case it.is(kindHash, out):
		old, exists := it.field(args[2])
		if text, ok := addFloat(old, exists, by, "ERR hash value is not a float", out); ok {
			it.setField(args[2], text)
		}
	}
}

func hmget(it *item, args []string, out *writer) {
	out.array(len(args[2:]))
	for _, name := range args[2:] {
		out.maybe(it.field(name))
	}
}

func hstrlen(it *item, args []string, out *writer) {
	text, _ := it.field(args[2])
	out.count(len(text))
}

func listFields(names, values bool) applier {
	return on(kindHash, func(it *item, _ []string, out *writer) {
		if names && values {
			out.pairs(len(it.Fields))
		} else {
			out.array(len(it.Fields))
		}
		for _, f := range it.Fields {
			if names {
				out.bulk(f.Name)
			}
			if values {
				out.bulk(f.Value)
			}
		}
	})
}
