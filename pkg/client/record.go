package client

import (
	"slices"
	"strings"
	"time"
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
	// Version is zero if there is no such record.
	Version Version
	// TTL is the time that the record had left when it was read, or zero if it has no end.
	TTL time.Duration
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
	l := Location{ID: k.op.Answer.Owner, Overlay: overlay, Pos: overlay.Place(k.key), Owner: k.op.To.Name}
	if len(k.op.Answer.Names) > 0 {
		for name := range strings.SplitSeq(string(k.op.Answer.Names), ",") {
			l.Via = append(l.Via, ring.Name(name))
		}
		l.Owner, l.Via = l.Via[len(l.Via)-1], l.Via[:len(l.Via)-1]
	}
	return l
}

// decoder fills in records from finished queries. They share two allocations.
type decoder struct {
	table *ring.Table
	// values and cells are the parts of those that later queries will use.
	values string
	cells  []string
}

func (k *call) found() bool {
	return k.failure == nil && k.op.Entries == nil && k.op.Answer.Outcome == protocol.Found
}

func newDecoder(calls []*call, table *ring.Table) decoder {
	size, count := 0, 0
	for _, k := range calls {
		if table != nil && k.found() {
			size, count = size+len(k.value), count+1
		}
	}
	if count == 0 {
		return decoder{table: table}
	}
	var all strings.Builder
	all.Grow(size)
	for _, k := range calls {
		if k.found() {
			all.Write(k.value)
		}
	}
	return decoder{table: table, values: all.String(), cells: make([]string, count*len(table.Columns))}
}

// next decodes a query into r, which has its key already. Call it once for each query
// that has not failed, in order. A missing record gets no values.
func (d *decoder) next(r *Record, k *call, overlay ring.Overlay) *protocol.Failure {
	r.Columns, r.Location = d.table.Columns, k.location(overlay)
	if !k.found() {
		return nil
	}
	width := len(r.Columns)
	space, value := d.cells[:0:width], d.values[:len(k.value)]
	d.cells, d.values = d.cells[width:], d.values[len(value):]
	r.Version, r.TTL = k.op.Answer.Version, k.op.Answer.TTL.Duration()
	failure := r.decodeAll(space, value)
	if len(r.Values) > width {
		r.Columns = k.c.widened(d.table, len(r.Values)).Columns
	}
	r.fitColumns()
	return failure
}

// record decodes one query, for which a missing record is a failure.
func (k *call) record(key string, overlay ring.Overlay, table *ring.Table) (Record, *protocol.Failure) {
	r, d := Record{Key: key}, newDecoder([]*call{k}, table)
	failure := d.next(&r, k, overlay)
	if failure == nil && r.Values == nil {
		failure = notFound(key)
	}
	return r, failure
}

// decode gives the record a value for each of its Columns.
func (r *Record) decode(space []string, value string) *protocol.Failure {
	failure := r.decodeAll(space, value)
	r.fitColumns()
	return failure
}

func (r *Record) decodeAll(space []string, value string) *protocol.Failure {
	values, err := protocol.AppendCells(space, r.Key, value)
	if err != nil || len(values) == 0 {
		return protocol.Failf(protocol.BadData, "the record for %q does not fit its table; put it again", r.Key)
	}
	r.Values = values
	return nil
}

// fitColumns allows for added columns. A record that is older than one has no cell for
// it, and a record that is newer than Columns has cells beyond them.
func (r *Record) fitColumns() {
	if r.Values != nil {
		r.Values = append(r.Values, make([]string, max(0, len(r.Columns)-len(r.Values)))...)[:len(r.Columns)]
	}
}

func notFound(key string) *protocol.Failure {
	return protocol.Failf(protocol.NotFound, "the record for %q is not found in the DHT", key)
}

// cleanKey normalizes a key, and checks it against the limits.
func cleanKey(key string) (string, *protocol.Failure) {
	if key != "" && len(key) <= protocol.MaxKeyBytes && ring.IsNormalKey(key) {
		return key, nil
	}
	switch key = ring.NormalizeKey(key); {
	case key == "":
		return "", protocol.Failf(protocol.BadRequest, "the key is empty")
	case len(key) > protocol.MaxKeyBytes:
		return "", protocol.KeyTooLarge(len(key))
	case !utf8.ValidString(key):
		return "", protocol.Failf(protocol.BadRequest, "the key %q is not UTF-8", key)
	}
	return key, nil
}

// keyIn returns a key as a table holds it.
func keyIn(table *ring.Table, key string) (string, *protocol.Failure) {
	switch {
	case !table.Bytes:
		return cleanKey(key)
	case len(key) > protocol.MaxKeyBytes:
		return "", protocol.KeyTooLarge(len(key))
	}
	return key, nil
}

// checkNewKey keeps binary keys out of a text table, where trimming would make one
// key of several.
func checkNewKey(key string) *protocol.Failure {
	if text.IsBinaryKey(key) {
		return protocol.Failf(protocol.BadRequest,
			"the key %q has control characters, and a text table would trim it to %q; trim it yourself, or keep binary keys in a byte table", key, strings.TrimSpace(key))
	}
	return nil
}

func noColumn(table *ring.Table, column string) *protocol.Failure {
	return protocol.Failf(protocol.BadRequest, "table %q has no column %q; its columns are %s", table.Name, column, list(table.Columns))
}

func checkSize[Text string | []byte](key Text, cells []Text) *protocol.Failure {
	size := 0
	for _, cell := range cells {
		size += len(cell)
	}
	if size > protocol.MaxRecordBytes {
		return protocol.RecordTooLarge(string(key), size)
	}
	return nil
}

// arrange appends a record: the values in the table's order, with the key columns filled in.
func arrange(dst []byte, table *ring.Table, key string, values map[string]string) ([]byte, *protocol.Failure) {
	// For a narrow table, these slices stay on the stack.
	const narrow = 4
	width := len(table.Columns)
	cells, given := slices.Grow(make([]string, 0, narrow), width)[:width], slices.Grow(make([]bool, 0, narrow), width)[:width]
	for column, value := range values {
		i, ok := text.MatchColumn(table.Columns, column)
		switch {
		case !ok:
			return nil, noColumn(table, column)
		case given[i]:
			return nil, protocol.Failf(protocol.BadRequest, "column %q is given twice", table.Columns[i])
		case !table.Bytes && !utf8.ValidString(value):
			return nil, protocol.Failf(protocol.BadRequest, "the value of %q is not UTF-8; keep binary data in a byte table, or as a file", column)
		}
		cells[i], given[i] = value, true
	}
	if k := table.Key[0]; len(table.Key) == 1 && !given[k] {
		cells[k] = key
	} else if failure := fillKey(table, key, cells, given); failure != nil {
		return nil, failure
	}
	return protocol.AppendRecord(dst, key, cells), checkSize(key, cells)
}

// fillKey makes sure that the key columns, once exported, give this key again.
func fillKey(table *ring.Table, key string, cells []string, given []bool) *protocol.Failure {
	parts := strings.Split(key, "/")
	made := make([]string, len(table.Key))
	for i, k := range table.Key {
		if !given[k] && len(parts) == len(made) {
			cells[k] = parts[i]
		}
		if made[i] = cells[k]; !table.Bytes {
			made[i] = ring.NormalizeKey(cells[k])
		}
	}
	if strings.Join(made, "/") != key || strings.Join(made, "") == "" && !table.Bytes {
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
