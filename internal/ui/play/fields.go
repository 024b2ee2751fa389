package play

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// field is a name and a value.
type field [2]string

const (
	shownBytes   = 400
	shownEntries = 5
)

func show[Value any](name string, value Value) field {
	return field{name, text.Clip(fmt.Sprint(value), shownBytes)}
}

// decoder reads messages. It remembers what each query asked for, which its reply does not say.
type decoder map[protocol.RequestID]asked

type asked struct {
	table ring.TableID
	key   string
}

// fieldsOf reads a message's body as docs/wire.md names it. A body that does not
// fit in one datagram has no fields.
func (d decoder) fieldsOf(m protocol.Message, view *ring.View) []field {
	var named map[string]cbor.RawMessage
	if cbor.Unmarshal(m.Body, &named) == nil {
		return mapFields(m.Body, named)
	}
	var (
		answer protocol.Answer
		query  protocol.Query
		write  protocol.Write
		batch  protocol.Batch
	)
	switch {
	case m.Role == protocol.RoleSuccess && answer.Parse(m.Body) == nil:
		fields := []field{show("found", answer.Outcome == protocol.Found), show("epoch", answer.Epoch), show("owner", answer.Owner), show("names", string(answer.Names))}
		if answer.Version != 0 {
			fields = append(fields, show("version", answer.Version))
		}
		return append(fields, d[m.ID].valueFields(answer.Value, view)...)
	case m.Kind == protocol.KindQuery && query.Parse(m.Body) == nil:
		d[m.ID] = asked{query.Table, string(query.Key)}
		return append([]field{show("key", string(query.Key)), show("table", query.Table)}, routeFields(query.Route)...)
	case m.Kind == protocol.KindWrite && write.Parse(m.Body) == nil:
		return append([]field{show("entries", keysOf(write.Entries)), show("seq", write.Seq)}, routeFields(write.Route)...)
	case batch.Parse(m.Body) == nil:
		return []field{show("entries", keysOf(batch.Entries)), show("owner", batch.Owner), show("seq", batch.Seq), show("epoch", batch.Epoch)}
	}
	return nil
}

// valueFields shows a record by its columns. A file's manifest is JSON, and its chunks are bytes.
func (a asked) valueFields(value []byte, view *ring.View) (fields []field) {
	if len(value) == 0 {
		return nil
	}
	var columns []string
	if view != nil {
		if i := slices.IndexFunc(view.Tables, func(t ring.Table) bool { return t.ID == a.table }); i >= 0 {
			columns = view.Tables[i].Columns
		}
	}
	cells, err := protocol.AppendCells(nil, a.key, string(value))
	switch {
	case err == nil && len(cells) == len(columns):
		for i, cell := range cells {
			fields = append(fields, show("value: "+columns[i], cell))
		}
		return fields
	case json.Valid(value):
		return []field{show("value", string(value))}
	}
	return []field{show("value", text.Count(len(value), "byte"))}
}

// mapFields keeps the order of the wire.
func mapFields(body []byte, named map[string]cbor.RawMessage) (fields []field) {
	place := func(name string) int { return bytes.Index(body, protocol.Encode(name)) }
	for _, name := range slices.SortedFunc(maps.Keys(named), func(a, b string) int { return place(a) - place(b) }) {
		value, err := cbor.Diagnose(named[name])
		if err != nil {
			value = fmt.Sprintf("%x", named[name])
		}
		fields = append(fields, show(name, value))
	}
	return fields
}

func routeFields(route protocol.Route) []field {
	var ids []string
	for i := range route.Path.Len() {
		ids = append(ids, fmt.Sprint(route.Path.At(i)))
	}
	fields := []field{show("path", "["+strings.Join(ids, ", ")+"]"), show("epoch", route.Epoch)}
	if route.Origin.IsValid() {
		fields = append(fields, show("origin", route.Origin))
	}
	return fields
}

func keysOf(entries protocol.Entries) string {
	var keys []string
	for e := range entries.All() {
		if e.Kind != protocol.EntryReceipt {
			keys = append(keys, fmt.Sprintf("%q", e.Key))
		}
	}
	if more := len(keys) - shownEntries; more > 0 {
		keys = append(keys[:shownEntries], fmt.Sprintf("and %d more", more))
	}
	return strings.Join(keys, ", ")
}
