package report

import (
	"encoding/base64"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Lookup is the result of a query or a get. After a miss it suggests the command find.
func Lookup(record client.Record, err error, find string) Result {
	r := Result{Err: err}.With("key", record.Key)
	switch {
	case err == nil:
		r = r.cells(record)
		r.Summary = fmt.Sprintf("%q is at %s", record.Key, where(record.Location))
		if record.TTL > 0 {
			r.row("it expires in " + record.TTL.String())
		}
		return r.at(record.Location).stamped(record)
	case errors.Is(err, protocol.NotFound) && record.Owner != "":
		r.row("it would be at " + where(record.Location))
		r.Err = protocol.Failf(protocol.NotFound, "%s; try: %s", protocol.AsFailure(err, protocol.NotFound).Message, find)
		return r.at(record.Location)
	}
	return r
}

// cells shows a record's values, and those of the gateway as what they are.
func (r Result) cells(record client.Record) Result {
	r = r.With("record", Row(record.Columns, record.Values)).exactly(record)
	if value := RedisIn(record); value != nil {
		r.row(record.Columns[0], record.Values[0])
		r.redisRows(record.Columns[1], value)
		return r.With("redis", value)
	}
	for i, value := range record.Values {
		r.row(record.Columns[i], value)
	}
	return r
}

// Written is the result of a write. state is what the record now is, such as "stored".
func Written(state string, w client.Result, err error) Result {
	switch {
	case errors.Is(err, protocol.Unmet):
		return Failed(err).With("key", w.Key).stamped(w.Record)
	case err != nil:
		return Failed(err)
	}
	return Done("%q is %s at %s", w.Key, state, where(w.Location)).With("key", w.Key).at(w.Location).stamped(w.Record)
}

// Sum is the result of an incr.
func Sum(w client.Result, err error) Result {
	r := Written(fmt.Sprintf("now %d,", w.Sum), w, err)
	if err == nil {
		r.row(strconv.FormatInt(w.Sum, 10))
		r = r.With("sum", w.Sum)
	}
	return r
}

// exactly adds the record in base64 if it is not UTF-8, which JSON cannot hold.
func (r Result) exactly(record client.Record) Result {
	if !slices.ContainsFunc(record.Values, func(cell string) bool { return !utf8.ValidString(cell) }) {
		return r
	}
	encoded := make([]string, len(record.Values))
	for i, cell := range record.Values {
		encoded[i] = base64.StdEncoding.EncodeToString([]byte(cell))
	}
	return r.With("record_base64", Row(record.Columns, encoded))
}

// stamped gives the version as text, for parsers that would round it.
func (r Result) stamped(record client.Record) Result {
	if record.Version != 0 {
		r = r.With("version", record.Version.String())
	}
	if record.TTL > 0 {
		r = r.With("ttl_ms", record.TTL.Milliseconds())
	}
	return r
}

func (r Result) at(l client.Location) Result {
	if l.Overlay == ring.Chord { // as text too, for parsers that would round pos
		r = r.With("identifier", place(l.Overlay, l.Pos))
	}
	return r.With("owner", l.Owner).With("id", l.ID).With("pos", l.Pos).With("path", l.Path())
}

func where(l client.Location) string {
	return fmt.Sprintf("%s (id %d, %s %s), by way of %s", l.Owner, l.ID, placeName(l.Overlay), place(l.Overlay, l.Pos), arrows(l.Path()))
}

func arrows(names []ring.Name) string { return text.Join(names, " → ") }

func placeName(overlay ring.Overlay) string {
	if overlay == ring.Chord {
		return "identifier"
	}
	return "pos"
}

func place(overlay ring.Overlay, p ring.Place) string {
	if overlay == ring.Chord {
		return fmt.Sprintf("%016x", uint64(p))
	}
	return strconv.FormatUint(uint64(p), 10)
}

// Found lists the sorted keys of the records that have a text, unless that is empty, and meet some conditions.
func Found(sought string, conditions []string, count int, keys iter.Seq[string]) Result {
	records := text.Count(count, "record")
	if len(conditions) > 0 {
		records += " with " + strings.Join(conditions, " and ")
	}
	r := Done("%s", records)
	if sought != "" {
		r = Done("%q is in %s", sought, records)
	}
	r.Rows = func(yield func([]string) bool) {
		keys(func(key string) bool { return yield([]string{key}) })
	}
	return r.With("keys", streamOf(keys))
}

// Placed is a key with its pos or identifier.
type Placed struct {
	Pos ring.Place `json:"pos"`
	Key string     `json:"key"`
}

// Owned lists the records that one member owns in a table, which come in order of place.
func Owned(owner ring.Name, table string, overlay ring.Overlay, count int, entries iter.Seq[Placed]) Result {
	r := Done("%s owns %s of table %q", owner, text.Count(count, "record"), table)
	if count > 0 {
		r.row(placeName(overlay), "key")
	}
	r.Rows = func(yield func([]string) bool) {
		entries(func(e Placed) bool { return yield([]string{place(overlay, e.Pos), e.Key}) })
	}
	return r.With("name", owner).With("table", table).With("records", count).With("entries", streamOf(entries))
}

// Tables lists the tables.
func Tables(tables []client.TableInfo) Result {
	r := Done("%s", text.Count(len(tables), "table"))
	if len(tables) > 0 {
		r.row("table", "records", "key", "columns")
	}
	objects := []Object{}
	for _, t := range tables {
		columns, object := strings.Join(t.Columns, ", "), Object{{"name", t.Name}, {"records", t.Records}, {"key", t.Key}, {"columns", t.Columns}}
		if t.Bytes {
			columns, object = columns+" (bytes)", append(object, Field{"bytes", true})
		}
		if t.Cache {
			columns += fmt.Sprintf(" (cache: %d hits, %d misses, %d evictions)", t.Hits, t.Misses, t.Evictions)
			object = append(object, Field{"cache", true}, Field{"hits", t.Hits}, Field{"misses", t.Misses}, Field{"evictions", t.Evictions})
		}
		r.row(t.Name, strconv.Itoa(t.Records), strings.Join(t.Key, "/"), columns)
		objects = append(objects, object)
	}
	return r.With("tables", objects)
}
