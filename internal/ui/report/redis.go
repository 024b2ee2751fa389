package report

import (
	"fmt"

	"github.com/ringdht/ringdht/internal/redisvalue"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/client"
)

// Redis is a value in the gateway's own form, as JSON shows it.
type Redis struct {
	Type redisvalue.Kind `json:"type"`
	// Text is that of a string.
	Text string `json:"text,omitempty"`
	// Length counts the members of a collection.
	Length int `json:"length,omitempty"`
	// Fields are the names and values of a hash, or the members and scores of a sorted set.
	Fields [][]string `json:"fields,omitempty"`
	// Items are those of a list or a set.
	Items []string `json:"items,omitempty"`
}

// RedisIn returns nil for a record whose value is nothing but its bytes. The gateway's
// forms are not UTF-8, so no record of a text table is taken for one.
func RedisIn(record client.Record) *Redis {
	if len(record.Values) != 2 {
		return nil
	}
	value := redisvalue.Decode(record.Values[1])
	if value.Kind == redisvalue.String && value.Text == record.Values[1] {
		return nil
	}
	shown := &Redis{Type: value.Kind, Text: value.Text, Length: value.Len(), Items: value.Items}
	if value.Items == nil {
		_, shown.Fields = value.Rows()
	}
	return shown
}

// redisRows shows a value under its column's name, with a row for each member.
func (r *Result) redisRows(column string, value *Redis) {
	if value.Type == redisvalue.String {
		r.row(column, value.Text)
		return
	}
	member := map[redisvalue.Kind]string{redisvalue.Hash: "field", redisvalue.List: "element", redisvalue.Set: "member", redisvalue.SortedSet: "member"}
	r.row(column, fmt.Sprintf("a Redis %s of %s", value.Type, text.Count(value.Length, member[value.Type])))
	for _, field := range value.Fields {
		r.row("", field[0], field[1])
	}
	for _, item := range value.Items {
		r.row("", item)
	}
}
