package client

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Location says where a key lives, and how the request got there.
type Location struct {
	Owner ring.Name
	// ID is the owner's id, and Pos the key's pos on Ring or its identifier on Chord.
	ID      ring.ID
	Pos     ring.Place
	Overlay ring.Overlay
	// Via are the members that forwarded the request, the entry peer first.
	Via []ring.Name
}

// Path returns the members that the request visited, the owner last.
func (l Location) Path() []ring.Name { return append(slices.Clone(l.Via), l.Owner) }

// Record is one row of a table.
type Record struct {
	Key string
	// Columns are the table's, in order, and are shared: do not change them.
	Columns []string
	// Values has one text for each column. It is nil if there is no such record.
	Values []string
	Location
}

// Value returns the text in a column, or "" if there is no such column.
func (r Record) Value(column string) string {
	if i, ok := text.MatchColumn(r.Columns, column); ok && i < len(r.Values) {
		return r.Values[i]
	}
	return ""
}

// Map returns the record as column → text.
func (r Record) Map() map[string]string {
	m := make(map[string]string, len(r.Values))
	for i, value := range r.Values {
		m[r.Columns[i]] = value
	}
	return m
}

func (k *call) location(overlay ring.Overlay) Location {
	l := Location{ID: k.answer.Owner, Overlay: overlay, Pos: overlay.Place(k.key), Owner: k.op.To.Name}
	if len(k.names) > 0 {
		for name := range strings.SplitSeq(string(k.names), ",") {
			l.Via = append(l.Via, ring.Name(name))
		}
		l.Owner, l.Via = l.Via[len(l.Via)-1], l.Via[:len(l.Via)-1]
	}
	return l
}

// decode fills in records, which have their keys, from finished queries. A missing
// record gets no values. The records share two allocations.
func decode(records []Record, calls []*call, overlay ring.Overlay, table *ring.Table) *protocol.Failure {
	size := 0
	for _, k := range calls {
		size += len(k.value)
	}
	var all strings.Builder
	all.Grow(size)
	for _, k := range calls {
		all.Write(k.value)
	}
	rest, width := all.String(), len(table.Columns)
	cells := make([]string, len(calls)*width)
	for i, k := range calls {
		r := &records[i]
		r.Columns, r.Location = table.Columns, k.location(overlay)
		if k.answer.Outcome == protocol.Found {
			if failure := r.decode(cells[i*width:][:0:width], rest[:len(k.value)]); failure != nil {
				return failure
			}
		}
		rest = rest[len(k.value):]
	}
	return nil
}

// record is decode for one query, for which a missing record is a failure.
func (k *call) record(key string, overlay ring.Overlay, table *ring.Table) (Record, *protocol.Failure) {
	records := []Record{{Key: key}}
	failure := decode(records, []*call{k}, overlay, table)
	if failure == nil && records[0].Values == nil {
		failure = notFound(key)
	}
	return records[0], failure
}

func (r *Record) decode(space []string, value string) *protocol.Failure {
	values, err := protocol.AppendCells(space, r.Key, value)
	if err != nil || len(values) != len(r.Columns) {
		return protocol.Failf(protocol.BadData, "the record for %q does not fit its table; put it again", r.Key)
	}
	r.Values = values
	return nil
}

func notFound(key string) *protocol.Failure {
	return protocol.Failf(protocol.NotFound, "the record for %q is not found in the DHT", key)
}

// cleanKey normalizes a key, and checks it against the limits.
func cleanKey(key string) (string, *protocol.Failure) {
	if plain(key) && key != "" && len(key) <= protocol.MaxKeyBytes {
		return key, nil
	}
	switch key = ring.NormalizeKey(key); {
	case key == "":
		return "", protocol.Failf(protocol.BadRequest, "the key is empty")
	case len(key) > protocol.MaxKeyBytes:
		return "", protocol.Failf(protocol.TooLarge, "the key has %d bytes, and the limit is %d", len(key), protocol.MaxKeyBytes)
	case !utf8.ValidString(key):
		return "", protocol.Failf(protocol.BadRequest, "the key %q is not UTF-8", key)
	}
	return key, nil
}

// plain is a quick way to see that most keys are their own normal form.
func plain[Text string | []byte](key Text) bool {
	for i := range len(key) {
		if key[i] <= ' ' || key[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

func checkSize[Text string | []byte](key Text, cells []Text) *protocol.Failure {
	size := 0
	for _, cell := range cells {
		size += len(cell)
	}
	if size > protocol.MaxRecordBytes {
		return protocol.Failf(protocol.TooLarge, "the record for %q has %d bytes, and the limit is %d; keep it as a file instead",
			key, size, protocol.MaxRecordBytes)
	}
	return nil
}

// arrange puts values in the table's order, and fills in the key columns.
func arrange(table *ring.Table, key string, values map[string]string) ([]string, *protocol.Failure) {
	cells, given := make([]string, len(table.Columns)), make([]bool, len(table.Columns))
	for column, value := range values {
		i, ok := text.MatchColumn(table.Columns, column)
		switch {
		case !ok:
			return nil, protocol.Failf(protocol.BadRequest, "table %q has no column %q; its columns are %s", table.Name, column, list(table.Columns))
		case given[i]:
			return nil, protocol.Failf(protocol.BadRequest, "column %q is given twice", table.Columns[i])
		case !utf8.ValidString(value):
			return nil, protocol.Failf(protocol.BadRequest, "the value of %q is not UTF-8; keep binary data as a file", column)
		}
		cells[i], given[i] = value, true
	}
	if k := table.Key[0]; len(table.Key) == 1 && !given[k] {
		cells[k] = key
	} else if failure := fillKey(table, key, cells, given); failure != nil {
		return nil, failure
	}
	return cells, checkSize(key, cells)
}

// fillKey makes sure that the key columns, once exported, give this key again.
func fillKey(table *ring.Table, key string, cells []string, given []bool) *protocol.Failure {
	parts := strings.Split(key, "/")
	made := make([]string, len(table.Key))
	for i, k := range table.Key {
		if !given[k] && len(parts) == len(made) {
			cells[k] = parts[i]
		}
		made[i] = ring.NormalizeKey(cells[k])
	}
	if strings.Join(made, "/") != key || strings.Join(made, "") == "" {
		return protocol.Failf(protocol.BadRequest, "the key of table %q is %s, joined by \"/\", and %q does not match the values given",
			table.Name, list(keyColumns(table)), key)
	}
	return nil
}

func keyColumns(table *ring.Table) []string {
	names := make([]string, len(table.Key))
	for i, k := range table.Key {
		names[i] = table.Columns[k]
	}
	return names
}

// list names the first few columns.
func list(columns []string) string {
	const shown = 16
	if len(columns) > shown {
		return strings.Join(columns[:shown], ", ") + ", …"
	}
	return strings.Join(columns, ", ")
}
