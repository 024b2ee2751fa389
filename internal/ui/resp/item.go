package resp

import (
	"encoding/binary"
	"fmt"
	"strings"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// kind is what TYPE says of a key.
type kind string

const (
	kindNone   kind = "none"
	kindString kind = "string"
	kindHash   kind = "hash"
)

// A string is stored as it is, so that other clients of the DHT can read it and the
// owner can add to it. A hash is hashMark, then each field and its value, both
// after their length as a varint. A string that starts with mark gets stringMark
// before it. No UTF-8 starts with mark.
const (
	mark       = "\xffRESP"
	hashMark   = mark + "h"
	stringMark = mark + "s"
)

func encodeString(text string) string {
	if strings.HasPrefix(text, mark) {
		return stringMark + text
	}
	return text
}

// checkSizes refuses a key, or a key and a string, that no record could hold.
func checkSizes(args []string) refusal {
	if len(args[0]) > protocol.MaxKeyBytes {
		return refusalOf(protocol.KeyTooLarge(len(args[0])))
	}
	if len(args) > 1 {
		if size := len(args[0]) + len(encodeString(args[1])); size > protocol.MaxRecordBytes {
			return refusalOf(protocol.RecordTooLarge(args[0], size))
		}
	}
	return ""
}

// item is a key's state while commands are applied to it.
type item struct {
	kind kind
	text string
	hash hash
	// ttl is zero if the key does not expire.
	ttl time.Duration
	// version is the record's as it was read.
	version client.Version
	// changed and retimed say that the value, or the time to live, is to be stored.
	changed, retimed bool
}

func (it *item) exists() bool { return it.kind != kindNone }

// load takes what a read found. A row of a text table is a hash.
func (it *item) load(r *client.Result, row bool) {
	*it = item{kind: kindNone}
	if !r.Found {
		return
	}
	if it.ttl, it.version = r.TTL, r.Version; row {
		it.kind = kindHash
		for i, value := range r.Values {
			it.hash.fields = append(it.hash.fields, field{r.Columns[i], value})
		}
		return
	}
	it.kind, it.text = kindString, r.Values[1]
	if !strings.HasPrefix(it.text, mark) {
		return
	}
	if text, ok := strings.CutPrefix(it.text, stringMark); ok {
		it.text = text
	} else if h, ok := decodeHash(it.text); ok {
		it.kind, it.text, it.hash = kindHash, "", h
	}
}

// store returns the write that makes the record what the item has become, if any.
func (it *item) store() (op client.Op, changed bool) {
	op.If = client.IfVersion(it.version)
	switch {
	case !it.changed && !it.retimed, !it.exists() && it.version == 0:
		return op, false
	case !it.exists():
		op.Verb = client.OpDelete
	case !it.changed && it.ttl == 0:
		op.Verb = client.OpPersist
	case !it.changed:
		op.Verb, op.TTL = client.OpExpire, it.ttl
	default:
		if op.Verb, op.Value = client.OpPut, encodeString(it.text); it.kind == kindHash {
			op.Value = it.hash.encode()
		}
		if op.KeepTTL = !it.retimed; it.retimed {
			op.TTL = it.ttl
		}
	}
	return op, true
}

// is reports whether the key is missing or of a kind, and refuses the command if not.
func (it *item) is(k kind, out *writer) bool {
	if it.exists() && it.kind != k {
		out.refuse(errWrongType)
		return false
	}
	return true
}

// setString keeps the time to live.
func (it *item) setString(text string) {
	it.kind, it.text, it.hash, it.changed = kindString, text, hash{}, true
}

func (it *item) remove() {
	*it = item{kind: kindNone, version: it.version, changed: true, retimed: true}
}

func (it *item) persist() { it.ttl, it.retimed = 0, true }

// expire removes the key if no time is left.
func (it *item) expire(ttl time.Duration) {
	if it.ttl, it.retimed = ttl, true; ttl <= 0 {
		it.remove()
	}
}

type field struct{ name, value string }

// hash keeps its fields in the order in which they were added.
type hash struct {
	fields []field
	// index finds a field, once there have been too many searches to go through all.
	index    map[string]int
	searches int
}

func (h *hash) find(name string) (int, bool) {
	const fewSearches = 16
	if h.searches++; h.searches <= fewSearches {
		for i := range h.fields {
			if h.fields[i].name == name {
				return i, true
			}
		}
		return 0, false
	}
	if h.index == nil {
		h.index = make(map[string]int, len(h.fields))
		for i, f := range h.fields {
			h.index[f.name] = i
		}
	}
	i, found := h.index[name]
	return i, found
}

func (h *hash) get(name string) (string, bool) {
	if i, found := h.find(name); found {
		return h.fields[i].value, true
	}
	return "", false
}

// set reports whether the field is new.
func (h *hash) set(name, value string) bool {
	if i, found := h.find(name); found {
		h.fields[i].value = value
		return false
	}
	if h.index != nil {
		h.index[name] = len(h.fields)
	}
	h.fields = append(h.fields, field{name, value})
	return true
}

func (h *hash) encode() string {
	data := []byte(hashMark)
	for _, f := range h.fields {
		data = append(binary.AppendUvarint(data, uint64(len(f.name))), f.name...)
		data = append(binary.AppendUvarint(data, uint64(len(f.value))), f.value...)
	}
	return string(data)
}

func decodeHash(value string) (h hash, ok bool) {
	rest, ok := strings.CutPrefix(value, hashMark)
	next := func() (text string) {
		size, n := binary.Uvarint([]byte(rest[:min(len(rest), binary.MaxVarintLen32)]))
		if ok = ok && n > 0 && size <= uint64(len(rest)-n); ok {
			text, rest = rest[n:n+int(size)], rest[n+int(size):]
		}
		return text
	}
	for ok && rest != "" {
		name := next()
		h.fields = append(h.fields, field{name, next()})
	}
	return h, ok && len(h.fields) > 0
}

// clip shortens a client's text for an error.
func clip(text string) string { return fmt.Sprintf("%.128s", text) }
