package play

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// field is a name and a value.
type field [2]string

const (
	shownBytes   = 400
	shownEntries = 5
)

func show[Value any](name string, value Value) field {
	return field{name, cli.Clip(fmt.Sprint(value), shownBytes)}
}

// fieldsOf reads a message's body as docs/wire.md names it. A body that does not
// fit in one datagram has no fields.
func fieldsOf(m protocol.Message) []field {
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
		return []field{show("found", answer.Outcome == protocol.Found), show("epoch", answer.Epoch), show("owner", answer.Owner),
			show("names", string(answer.Names)), show("value", fmt.Sprintf("%q", answer.Value))}
	case m.Kind == protocol.KindQuery && query.Parse(m.Body) == nil:
		return append([]field{show("key", string(query.Key)), show("table", query.Table)}, routeFields(query.Route)...)
	case m.Kind == protocol.KindWrite && write.Parse(m.Body) == nil:
		return append([]field{show("entries", keysOf(write.Entries)), show("seq", write.Seq)}, routeFields(write.Route)...)
	case batch.Parse(m.Body) == nil:
		return []field{show("entries", keysOf(batch.Entries)), show("owner", batch.Owner), show("seq", batch.Seq), show("epoch", batch.Epoch)}
	}
	return nil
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
