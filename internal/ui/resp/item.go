package resp

import (
	"fmt"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/redisvalue"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// The kinds of value, and their members.
const (
	kindNone      = redisvalue.None
	kindString    = redisvalue.String
	kindHash      = redisvalue.Hash
	kindList      = redisvalue.List
	kindSet       = redisvalue.Set
	kindSortedSet = redisvalue.SortedSet
)

type (
	kind   = redisvalue.Kind
	value  = redisvalue.Value
	field  = redisvalue.Field
	scored = redisvalue.Scored
)

// checkSizes refuses a key, or a key and a string, that no record could hold.
func checkSizes(args []string) refusal {
	if len(args[0]) > protocol.MaxKeyBytes {
		return refusalOf(protocol.KeyTooLarge(len(args[0])))
	}
	if len(args) > 1 {
		return checkRecord(args[0], len(redisvalue.EncodeString(args[1])))
	}
	return ""
}

func checkRecord(key string, valueBytes int) refusal {
	if size := len(key) + valueBytes; size > protocol.MaxRecordBytes {
		return refusalOf(protocol.RecordTooLarge(key, size))
	}
	return ""
}

// item is a key's state while commands are applied to it.
type item struct {
	value
	// ttl is zero if the key does not expire.
	ttl time.Duration
	// version is the record's as it was read.
	version client.Version
	// changed and retimed say that the value, or the time to live, is to be stored.
	changed, retimed bool

	// unsorted is set while members of a set or a sorted set are out of their order.
	unsorted bool
	// index finds a member, once there have been too many searches to go through all.
	index    map[string]int
	searches int
}

func (it *item) exists() bool { return it.Kind != kindNone }

// load takes what a read found. A row of a text table is a hash.
func (it *item) load(r *client.Result, row bool) {
	*it = item{value: value{Kind: kindNone}}
	if !r.Found {
		return
	}
	it.ttl, it.version = r.TTL, r.Version
	if !row {
		it.value = redisvalue.Decode(r.Values[1])
		return
	}
	it.Kind = kindHash
	for i, cell := range r.Values {
		it.Fields = append(it.Fields, field{Name: r.Columns[i], Value: cell})
	}
}

// write returns the operation that makes the record what the item has become. It is
// OpGet if the item is as it was read.
func (it *item) write() (op client.Op) {
	switch {
	case !it.changed && !it.retimed:
	case !it.exists():
		op.Verb = client.OpDelete
	case !it.changed && it.ttl == 0:
		op.Verb = client.OpPersist
	case !it.changed:
		op.Verb, op.TTL = client.OpExpire, it.ttl
	default:
		it.sort()
		op.Verb, op.Value, op.KeepTTL = client.OpPut, it.Encode(), !it.retimed
		if it.retimed {
			op.TTL = it.ttl
		}
	}
	return op
}

// is reports whether the key is missing or of a kind, and refuses the command if not.
func (it *item) is(k kind, out *writer) bool {
	if it.exists() && it.Kind != k {
		out.refuse(errWrongType)
		return false
	}
	return true
}

// applier is what a command on one key means.
type applier func(it *item, args []string, out *writer)

// on refuses a key of another kind. A missing one is an empty collection.
func on(k kind, apply applier) applier {
	return func(it *item, args []string, out *writer) {
		if it.is(k, out) {
			apply(it, args, out)
		}
	}
}

// set replaces the value, and keeps the time to live.
func (it *item) set(v value) {
	*it = item{value: v, ttl: it.ttl, version: it.version, changed: true, retimed: it.retimed}
}

func (it *item) setString(text string) { it.set(value{Kind: kindString, Text: text}) }

// replace makes the key a new collection without a time to live, or removes it if that is empty.
func (it *item) replace(v value) {
	it.remove()
	if v.Len() > 0 {
		it.set(v)
	}
}

func (it *item) remove() {
	if it.exists() {
		it.set(value{Kind: kindNone})
		it.persist()
	}
}

func (it *item) persist() { it.ttl, it.retimed = 0, true }

// expire removes the key if no time is left.
func (it *item) expire(ttl time.Duration) {
	it.ttl, it.retimed = ttl, true
	if ttl <= 0 {
		it.remove()
	}
}

// name returns what identifies a member of a collection.
func (it *item) name(i int) string {
	switch it.Kind {
	case kindHash:
		return it.Fields[i].Name
	case kindSortedSet:
		return it.Scored[i].Member
	}
	return it.Items[i]
}

// find returns the position of a member of a hash, a set or a sorted set.
func (it *item) find(name string) (int, bool) {
	const fewSearches = 16
	it.searches++
	if it.searches <= fewSearches {
		for i := range it.Len() {
			if it.name(i) == name {
				return i, true
			}
		}
		return 0, false
	}
	if it.index == nil {
		it.index = make(map[string]int, it.Len())
		for i := range it.Len() {
			it.index[it.name(i)] = i
		}
	}
	i, found := it.index[name]
	return i, found
}

func (it *item) has(name string) bool {
	_, found := it.find(name)
	return found
}

// appended notes that the collection has a new last member.
func (it *item) appended(k kind) {
	it.Kind, it.changed = k, true
	if last := it.Len() - 1; it.index != nil {
		it.index[it.name(last)] = last
	}
}

// removed notes that members were taken out. A key ends with its last member.
func (it *item) removed() {
	it.changed, it.index, it.searches = true, nil, 0
	if it.Len() == 0 {
		it.remove()
	}
}

// cut takes out the members from one position up to another.
func (it *item) cut(from, to int) {
	switch {
	case from >= to:
		return
	case it.Kind == kindHash:
		it.Fields = slices.Delete(it.Fields, from, to)
	case it.Kind == kindSortedSet:
		it.Scored = slices.Delete(it.Scored, from, to)
	default:
		it.Items = slices.Delete(it.Items, from, to)
	}
	it.removed()
}

// drop takes out the members with these names, and returns how many there were.
func (it *item) drop(names []string) int {
	doomed := make(map[string]bool, len(names))
	for _, name := range names {
		doomed[name] = true
	}
	before := it.Len()
	it.Fields = slices.DeleteFunc(it.Fields, func(f field) bool { return doomed[f.Name] })
	it.Items = slices.DeleteFunc(it.Items, func(member string) bool { return doomed[member] })
	it.Scored = slices.DeleteFunc(it.Scored, func(s scored) bool { return doomed[s.Member] })
	dropped := before - it.Len()
	if dropped > 0 {
		it.removed()
	}
	return dropped
}

// sort puts the members in order. Adding does not, so that adding many costs one sort.
func (it *item) sort() {
	if it.unsorted {
		slices.Sort(it.Items)
		slices.SortFunc(it.Scored, scored.Compare)
		it.unsorted, it.index, it.searches = false, nil, 0
	}
}

// clip shortens a client's text for an error.
func clip(text string) string { return fmt.Sprintf("%.128s", text) }
