package client

import (
	"cmp"
	"context"
	"strings"
	"sync"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Table is a named table. Making one costs nothing, and does not create it.
//
// A text table trims each key of white space and puts it in Unicode's NFC, so
// "user", "user " and "user\u00a0" are one key. Trimming would make different binary
// keys collide, so it refuses a key with control characters if trimming would change it.
// A byte table keeps keys and values exactly, whatever their bytes.
type Table struct {
	c    *Client
	name string
	// bytes is set if the table must be a byte table.
	bytes bool
}

// Table returns a table of either kind by name. The one that setup-dht loaded is "main".
func (c *Client) Table(name string) Table { return Table{c: c, name: ring.NormalizeKey(name)} }

// ByteTable is Table for a byte table: its first put makes one, and if a text
// table has the name, reading or writing a key gives ErrBadRequest. The columns
// are key and value.
func (c *Client) ByteTable(name string) Table {
	return Table{c: c, name: ring.NormalizeKey(name), bytes: true}
}

func byteColumns() []string { return []string{"key", "value"} }

func (t Table) fits(table *ring.Table) *protocol.Failure {
	if t.bytes && !table.Bytes {
		return protocol.Failf(protocol.BadRequest, "table %q holds text, not bytes; drop it, or choose another name", t.name)
	}
	return nil
}

// keyFor returns a key as the table holds it. Most keys are the same in both kinds
// of table, and need no look at it.
func (t Table) keyFor(ctx context.Context, key string) (string, *protocol.Failure) {
	if key != "" && len(key) <= protocol.MaxKeyBytes && ring.IsNormalKey(key) {
		return key, nil
	}
	_, table, failure := t.c.lookUp(ctx, t.name, false)
	if failure != nil {
		table = &ring.Table{Bytes: t.bytes}
	}
	key, bad := keyIn(table, key)
	return key, cmp.Or(bad, failure)
}

// Name returns the table's name.
func (t Table) Name() string { return t.name }

func reserved(name string) bool { return strings.HasPrefix(name, ".") }

func (t Table) check() *protocol.Failure {
	if t.name == "" || reserved(t.name) {
		return protocol.Failf(protocol.BadRequest, "a table's name may not be empty or start with a dot: %q", t.name)
	}
	return nil
}

// anewTries bounds how often a request is retried because its table or its
// DHT was replaced meanwhile.
const anewTries = 3

// Get returns the record with a key. With ErrNotFound, the result still says
// where the key was looked for.
func (t Table) Get(ctx context.Context, key string) (Record, error) {
	failure := t.check()
	if failure == nil {
		key, failure = t.keyFor(ctx, key)
	}
	if failure != nil {
		return Record{Key: key}, public(ctx, failure)
	}
	r, err := t.do(ctx, Op{Verb: OpGet, Key: key})
	return r.Record, err
}

// manyAtOnce is how many keys of one GetMany or Batch are on their way together.
const manyAtOnce = 256

// GetMany returns one record for each key, in order. That of a key which does not
// exist has nil Values. Each is read by itself: together they are no snapshot.
func (t Table) GetMany(ctx context.Context, keys []string) ([]Record, error) {
	if failure := t.check(); failure != nil {
		return nil, failure
	}
	records := make([]Record, len(keys))
	for i, key := range keys {
		var failure *protocol.Failure
		if records[i].Key, failure = t.keyFor(ctx, key); failure != nil {
			return nil, public(ctx, failure)
		}
	}
	for rest := records; len(rest) > 0; rest = rest[min(manyAtOnce, len(rest)):] {
		if _, failure := t.fill(ctx, rest[:min(manyAtOnce, len(rest))]); failure != nil {
			return nil, public(ctx, failure)
		}
	}
	return records, nil
}

// getBatch is the space in which fill makes its gets.
type getBatch struct {
	ops     [manyAtOnce]Op
	results [manyAtOnce]Result
}

var getBatches = sync.Pool{New: func() any { return new(getBatch) }}

// fill reads up to manyAtOnce records that have only their keys, and returns the table
// that the last of them were read from.
func (t Table) fill(ctx context.Context, records []Record) (*ring.Table, *protocol.Failure) {
	batch := getBatches.Get().(*getBatch)
	ops, results := batch.ops[:len(records)], batch.results[:len(records)]
	for i := range records {
		ops[i].Key = records[i].Key
	}
	table, failure := t.carryOut(ctx, ops, results)
	for i := range results {
		if err := results[i].Err; err != nil && failure == nil {
			failure = protocol.AsFailure(err, protocol.Timeout)
		}
		records[i], ops[i].Key = results[i].Record, ""
	}
	clear(results)
	getBatches.Put(batch)
	return table, failure
}

// Drop removes the table with all its records.
func (t Table) Drop(ctx context.Context) error {
	failure := t.check()
	if failure != nil {
		return failure
	}
	view, table, failure := t.c.lookUp(ctx, t.name, true)
	if failure == nil {
		_, failure = edit(ctx, t.c, protocol.KindDropTable, protocol.Named{Name: t.name, DHT: view.DHT, Table: table.ID})
	}
	return public(ctx, failure)
}

// Schema is the shape of a table.
type Schema struct {
	Columns []string
	// Key names the columns whose values, joined by "/", make a record's key.
	Key []string
	// Bytes makes a byte table. Its Columns and Key may then be left out.
	Bytes bool
	// Cache lets the peers delete the table's least used records when they run out of
	// room. A load into a table that exists leaves the table's own mark as it is.
	Cache bool
}

func schemaOf(table *ring.Table) Schema {
	return Schema{Columns: table.Columns, Key: keyColumns(table), Bytes: table.Bytes, Cache: table.Cache}
}

// Schema returns the table's shape.
func (t Table) Schema(ctx context.Context) (Schema, error) {
	if failure := t.check(); failure != nil {
		return Schema{}, failure
	}
	_, table, failure := t.c.lookUp(ctx, t.name, true)
	if failure != nil {
		return Schema{}, public(ctx, failure)
	}
	return schemaOf(table), nil
}
