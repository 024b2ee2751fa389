package resp

import "slices"

func hashCommands() []command {
	return []command{
		{name: "hset", arity: -4, flags: writes, apply: hset("hset", (*writer).count)},
		{name: "hmset", arity: -4, flags: writes, apply: hset("hmset", func(out *writer, _ int) { out.ok() })},
		{name: "hsetnx", arity: 4, flags: writes, apply: onHash(hsetnx)},
		{name: "hdel", arity: -3, flags: writes, apply: onHash(hdel)},
		{name: "hincrby", arity: 4, flags: writes, apply: hincrby},
		{name: "hget", arity: 3, apply: onHash(func(it *item, args []string, out *writer) { out.maybe(it.hash.get(args[2])) })},
		{name: "hmget", arity: -3, apply: onHash(hmget)},
		{name: "hexists", arity: 3, apply: onHash(hexists)},
		{name: "hlen", arity: 2, apply: onHash(func(it *item, _ []string, out *writer) { out.count(len(it.hash.fields)) })},
		{name: "hgetall", arity: 2, apply: listFields(true, true)},
		{name: "hkeys", arity: 2, apply: listFields(true, false)},
		{name: "hvals", arity: 2, apply: listFields(false, true)},
	}
}

// onHash refuses a key of another kind. A missing one is an empty hash.
func onHash(apply func(*item, []string, *writer)) func(*item, []string, *writer) {
	return func(it *item, args []string, out *writer) {
		if it.is(kindHash, out) {
			apply(it, args, out)
		}
	}
}

// setField reports whether the field is new.
func (it *item) setField(name, value string) bool {
	it.kind, it.changed = kindHash, true
	return it.hash.set(name, value)
}

func hset(name string, tell func(out *writer, added int)) func(*item, []string, *writer) {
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
	_, exists := it.hash.get(args[2])
	out.flag(!exists && it.setField(args[2], args[3]))
}

func hdel(it *item, args []string, out *writer) {
	doomed := make(map[string]bool, len(args))
	for _, name := range args[2:] {
		doomed[name] = true
	}
	before := len(it.hash.fields)
	it.hash = hash{fields: slices.DeleteFunc(it.hash.fields, func(f field) bool { return doomed[f.name] })}
	left := len(it.hash.fields)
	if out.count(before - left); left < before {
		if it.changed = true; left == 0 {
			it.remove()
		}
	}
}

func hincrby(it *item, args []string, out *writer) {
	by, ok := parseInt(args[3])
	if !ok {
		out.refuse(errNotInteger)
		return
	}
	if it.is(kindHash, out) {
		old, exists := it.hash.get(args[2])
		if text, ok := add(old, exists, by, "ERR hash value is not an integer", out); ok {
			it.setField(args[2], text)
		}
	}
}

// maxFieldsBytes bounds the reply to an HMGET that names a large field again and again.
const maxFieldsBytes = 8 << 20

func hmget(it *item, args []string, out *writer) {
	start := len(out.buf)
	out.array(len(args[2:]))
	for _, name := range args[2:] {
		if out.maybe(it.hash.get(name)); len(out.buf)-start > maxFieldsBytes {
			out.buf = out.buf[:start]
			out.refuse("ERR the reply would be larger than 8 MiB; ask for each field once")
			return
		}
	}
}

func hexists(it *item, args []string, out *writer) {
	_, exists := it.hash.get(args[2])
	out.flag(exists)
}

func listFields(names, values bool) func(*item, []string, *writer) {
	return onHash(func(it *item, _ []string, out *writer) {
		if names && values {
			out.pairs(len(it.hash.fields))
		} else {
			out.array(len(it.hash.fields))
		}
		for _, f := range it.hash.fields {
			if names {
				out.bulk(f.name)
			}
			if values {
				out.bulk(f.value)
			}
		}
	})
}
