// Package redisvalue is the format in which the Redis gateway keeps its types in the
// value of a record. Whatever shows such a record reads it through this package too.
//
// A string is stored as it is, so that other clients of the DHT can read it and its
// owner can add to it. Any other value starts with "\xffRESP", as no UTF-8 does, and
// a letter for its type. Each text that follows comes after its length, as a varint.
//
//	s  a string that itself starts with "\xffRESP", without a length
//	h  a hash: each field and its value, in the order in which they were added
//	l  a list: its elements, from the left
//	m  a set: its members, sorted by their bytes
//	z  a sorted set: each member and its score (a big-endian float64), in order
package redisvalue

import (
	"cmp"
	"encoding/binary"
	"math"
	"strconv"
	"strings"
)

// Kind is what Redis's TYPE says of a key.
type Kind string

// The kinds.
const (
	None      Kind = "none"
	String    Kind = "string"
	Hash      Kind = "hash"
	List      Kind = "list"
	Set       Kind = "set"
	SortedSet Kind = "zset"
)

const (
	mark       = "\xffRESP"
	scoreBytes = 8

	stringLetter, hashLetter, listLetter, setLetter, sortedSetLetter = 's', 'h', 'l', 'm', 'z'
)

// EmptyBytes is the stored size of a collection without its members.
const EmptyBytes = len(mark) + 1

// Field is one field of a hash.
type Field struct{ Name, Value string }

// Scored is one member of a sorted set.
type Scored struct {
	Member string
	Score  float64
}

// Compare is the order of a sorted set: by score, and then by bytes.
func (s Scored) Compare(other Scored) int {
	if order := cmp.Compare(s.Score, other.Score); order != 0 {
		return order
	}
	return strings.Compare(s.Member, other.Member)
}

// Value is what a key holds. Its Kind says which of the other fields is used.
type Value struct {
	Kind   Kind
	Text   string
	Fields []Field
	// Items are the elements of a list, or the members of a set.
	Items  []string
	Scored []Scored
}

// Len counts the members of a collection.
func (v *Value) Len() int { return len(v.Fields) + len(v.Items) + len(v.Scored) }

// Rows returns a collection as a table to show. For a string it returns nothing.
func (v *Value) Rows() (columns []string, rows [][]string) {
	for _, f := range v.Fields {
		rows = append(rows, []string{f.Name, f.Value})
	}
	for _, item := range v.Items {
		rows = append(rows, []string{item})
	}
	for _, s := range v.Scored {
		rows = append(rows, []string{s.Member, strconv.FormatFloat(s.Score, 'f', -1, 64)})
	}
	return map[Kind][]string{Hash: {"field", "value"}, List: {"element"}, Set: {"member"}, SortedSet: {"member", "score"}}[v.Kind], rows
}

// IsPlain reports whether a stored value is a string as it stands.
func IsPlain(stored string) bool { return !strings.HasPrefix(stored, mark) }

// EncodeString returns the stored form of a string.
func EncodeString(text string) string {
	if IsPlain(text) {
		return text
	}
	return mark + string(stringLetter) + text
}

// TextBytes is what one text adds to the stored size of a collection.
func TextBytes(text string) int {
	size := len(text) + 1
	for n := len(text); n >= 0x80; n >>= 7 {
		size++
	}
	return size
}

// ScoredBytes is what one member adds to the stored size of a sorted set.
func ScoredBytes(member string) int { return TextBytes(member) + scoreBytes }

// Size is the length of what Encode returns.
func (v *Value) Size() int {
	if v.Kind == String {
		return len(EncodeString(v.Text))
	}
	size := EmptyBytes
	for _, f := range v.Fields {
		size += TextBytes(f.Name) + TextBytes(f.Value)
	}
	for _, item := range v.Items {
		size += TextBytes(item)
	}
	for _, s := range v.Scored {
		size += ScoredBytes(s.Member)
	}
	return size
}

// Encode returns the stored form. A collection must have a member.
func (v *Value) Encode() string {
	letter := byte(hashLetter)
	switch v.Kind {
	case String:
		return EncodeString(v.Text)
	case List:
		letter = listLetter
	case Set:
		letter = setLetter
	case SortedSet:
		letter = sortedSetLetter
	}
	var out strings.Builder
	var scratch [binary.MaxVarintLen64]byte
	write := func(text string) {
		out.Write(binary.AppendUvarint(scratch[:0], uint64(len(text))))
		out.WriteString(text)
	}
	out.Grow(v.Size())
	out.WriteString(mark)
	out.WriteByte(letter)
	for _, f := range v.Fields {
		write(f.Name)
		write(f.Value)
	}
	for _, item := range v.Items {
		write(item)
	}
	for _, s := range v.Scored {
		write(s.Member)
		out.Write(binary.BigEndian.AppendUint64(scratch[:0], math.Float64bits(s.Score)))
	}
	return out.String()
}

// Decode reads a stored value. Anything that is no well-formed collection is a string,
// for any client of the DHT may have written it. The result shares the bytes of stored.
func Decode(stored string) Value {
	if len(stored) < EmptyBytes || IsPlain(stored) {
		return Value{Kind: String, Text: stored}
	}
	var v Value
	r := reader{rest: stored[EmptyBytes:]}
	switch stored[len(mark)] {
	case stringLetter:
		return Value{Kind: String, Text: r.rest}
	case hashLetter:
		v = Value{Kind: Hash, Fields: r.fields()}
	case listLetter:
		v = Value{Kind: List, Items: r.items(false)}
	case setLetter:
		v = Value{Kind: Set, Items: r.items(true)}
	case sortedSetLetter:
		v = Value{Kind: SortedSet, Scored: r.scored()}
	}
	if r.malformed || v.Len() == 0 {
		return Value{Kind: String, Text: stored}
	}
	return v
}

// reader takes the members off a stored collection.
type reader struct {
	rest      string
	malformed bool
}

func (r *reader) more() bool { return r.rest != "" && !r.malformed }

func (r *reader) take(size uint64) (text string) {
	if size > uint64(len(r.rest)) {
		r.malformed = true
		return ""
	}
	text, r.rest = r.rest[:size], r.rest[size:]
	return text
}

func (r *reader) text() string {
	size, n := binary.Uvarint([]byte(r.rest[:min(len(r.rest), binary.MaxVarintLen32)]))
	if n <= 0 {
		r.malformed = true
		return ""
	}
	r.rest = r.rest[n:]
	return r.take(size)
}

// count looks ahead, so that a collection is allocated once. Each member has some
// texts, and then some fixed bytes.
func (r reader) count(texts int, fixed uint64) (n int) {
	for ; r.more(); n++ {
		for range texts {
			r.text()
		}
		r.take(fixed)
	}
	return n
}

func (r *reader) fields() []Field {
	fields := make([]Field, r.count(2, 0))
	for i := range fields {
		fields[i].Name = r.text()
		fields[i].Value = r.text()
	}
	return fields
}

func (r *reader) items(sorted bool) []string {
	items := make([]string, r.count(1, 0))
	for i := range items {
		items[i] = r.text()
		if sorted && i > 0 && items[i-1] >= items[i] {
			r.malformed = true
		}
	}
	return items
}

func (r *reader) scored() []Scored {
	members := make([]Scored, r.count(1, scoreBytes))
	for i := range members {
		member := r.text()
		score := r.take(scoreBytes)
		if r.malformed {
			return nil
		}
		members[i] = Scored{member, math.Float64frombits(binary.BigEndian.Uint64([]byte(score)))}
		r.malformed = math.IsNaN(members[i].Score) || i > 0 && members[i-1].Compare(members[i]) >= 0
	}
	return members
}
