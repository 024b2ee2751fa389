package redisvalue

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// stored is the format itself. Users' data has these bytes, so no row may change.
var stored = map[string]Value{
	"":                             {Kind: String},
	"42":                           {Kind: String, Text: "42"},
	"\xffRESPs\xffRESPl\x01a":      {Kind: String, Text: "\xffRESPl\x01a"},
	"\xffRESPh\x01g\x011\x01f\x00": {Kind: Hash, Fields: []Field{{"g", "1"}, {"f", ""}}},
	"\xffRESPl\x01b\x00\x01b":      {Kind: List, Items: []string{"b", "", "b"}},
	"\xffRESPm\x01a\x02bc":         {Kind: Set, Items: []string{"a", "bc"}},

	"\xffRESPz\x01b\xff\xf0\x00\x00\x00\x00\x00\x00\x01a\x3f\xf8\x00\x00\x00\x00\x00\x00": {Kind: SortedSet, Scored: []Scored{{"b", math.Inf(-1)}, {"a", 1.5}}},
}

func TestTheFormat(t *testing.T) {
	for data, v := range stored {
		assert.Equal(t, v, Decode(data))
		assert.Equal(t, data, v.Encode())
	}
	for _, data := range []string{"\xffRESP", "\xffRESPh", "\xffRESPh\x01f", "\xffRESPl\x05a", "\xffRESPm\x01b\x01a", "\xffRESPz\x01a\x00", "\xffRESPx\x01a"} {
		assert.Equal(t, Value{Kind: String, Text: data}, Decode(data), "what is malformed is a string")
	}
}

func TestRows(t *testing.T) {
	columns, rows := (&Value{Kind: SortedSet, Scored: []Scored{{"a", 1.5}, {"b", 1700000000000}}}).Rows()
	assert.Equal(t, []string{"member", "score"}, columns)
	assert.Equal(t, [][]string{{"a", "1.5"}, {"b", "1700000000000"}}, rows)
}

func FuzzDecode(f *testing.F) {
	for data := range stored {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data string) {
		v := Decode(data)
		again := v.Encode()
		require.Len(t, again, v.Size())
		require.Equal(t, v, Decode(again))
	})
}
