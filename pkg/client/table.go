package client

import (
	"context"
	"strings"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Table is a named table. Making one costs nothing, and does not create it.
type Table struct {
	c    *Client
	name string
}

// Table returns a table by name. The one that setup-dht loaded is "main".
func (c *Client) Table(name string) Table { return Table{c: c, name: ring.NormalizeKey(name)} }

// Name returns the table's name.
func (t Table) Name() string { return t.name }

func reserved(name string) bool { return strings.HasPrefix(name, ".") }

func (t Table) check() *protocol.Failure {
	if t.name == "" || reserved(t.name) {
		return protocol.Failf(protocol.BadRequest, "a table's name may not be empty or start with a dot: %q", t.name)
	}
	return nil
}

// anewTries bounds how often a request is made anew because its table or its
// DHT was replaced meanwhile.
const anewTries = 3

// query asks for the keys of calls, and waits for all of them. With the table in
// the cached view it takes the loop's lock once.
func (c *Client) query(ctx context.Context, name string, calls ...*call) (ring.Overlay, *ring.Table, *protocol.Failure) {
	for try := 0; ; try++ {
		if err := ctx.Err(); err != nil {
			return "", nil, protocol.AsFailure(err, protocol.Timeout)
		}
		c.loop.Lock()
		view := c.requester.View()
		var table *ring.Table
		if view != nil && try == 0 {
			table = view.Table(name)
		}
		if table == nil {
			c.loop.Unlock()
			var failure *protocol.Failure
			if view, table, failure = c.lookUp(ctx, name, true); failure != nil {
				return "", nil, failure
			}
			c.loop.Lock()
		}
		if failure := c.askAll(ctx, view, table, calls); !outdated(failure) || try == anewTries {
			return view.Overlay, table, failure
		}
	}
}

// askAll gives up the loop's lock, and returns the first failure.
func (c *Client) askAll(ctx context.Context, view *ring.View, table *ring.Table, calls []*call) *protocol.Failure {
	for _, k := range calls {
		k.op.DHT, k.op.Table = view.DHT, table.ID
	}
	c.finish(ctx, calls...)
	for _, k := range calls {
		if k.failure != nil {
			return k.failure
		}
	}
	return nil
}

// Get returns the record with a key. With ErrNotFound, the result still says
// where the key was looked for.
func (t Table) Get(ctx context.Context, key string) (Record, error) {
	key, failure := cleanKey(key)
	if failure == nil {
		failure = t.check()
	}
	if failure != nil {
		return Record{}, failure
	}
	k := t.c.newCall()
	defer t.c.recycle(k)
	k.setKey(key)
	overlay, table, failure := t.c.query(ctx, t.name, k)
	if failure != nil {
		return Record{Key: key}, public(ctx, failure)
	}
	r, failure := k.record(key, overlay, table)
	return r, public(ctx, failure)
}

// manyAtOnce is how many keys of one GetMany are on their way together.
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
		if records[i].Key, failure = cleanKey(key); failure != nil {
			return nil, failure
		}
	}
	for rest := records; len(rest) > 0; rest = rest[min(manyAtOnce, len(rest)):] {
		if failure := t.fill(ctx, rest[:min(manyAtOnce, len(rest))]); failure != nil {
			return nil, public(ctx, failure)
		}
	}
	return records, nil
}

func (t Table) fill(ctx context.Context, records []Record) *protocol.Failure {
	calls := make([]*call, len(records))
	for i := range calls {
		calls[i] = t.c.newCall()
		calls[i].setKey(records[i].Key)
	}
	overlay, table, failure := t.c.query(ctx, t.name, calls...)
	if failure == nil {
		failure = decode(records, calls, overlay, table)
	}
	for _, k := range calls {
		t.c.recycle(k)
	}
	return failure
}

// Put replaces the record with a key, and returns once every holder has it.
// Columns that are left out are empty, and key columns are filled in from the
// key. A table that does not exist is made, with the columns key and value.
func (t Table) Put(ctx context.Context, key string, values map[string]string) (Location, error) {
	return t.write(ctx, key, func(k *call, key string, fresh bool) (*ring.View, *protocol.Failure) {
		view, table, failure := t.c.lookUp(ctx, t.name, fresh)
		if failure != nil && failure.Reason == protocol.NotFound {
			like := ring.Table{Name: t.name, Columns: []string{"key", "value"}, Key: []int{0}}
			if _, failure = arrange(&like, key, values); failure == nil {
				view, table, failure = t.c.ensure(ctx, like, false)
			} else if failure.Reason == protocol.BadRequest {
				failure.Message = "put would make a new table, but " + failure.Message + "; for other columns, load a CSV file"
			}
		}
		if failure != nil {
			return nil, failure
		}
		cells, failure := arrange(table, key, values)
		if failure != nil && failure.Reason == protocol.BadRequest && !fresh {
			return nil, protocol.Failf(protocol.Outdated, "the table may have been replaced")
		}
		k.value = protocol.AppendRecord(k.value[:0], key, cells)
		k.entries = k.entries[:0].Append(protocol.Entry{Kind: protocol.EntryPut, Table: table.ID, Key: k.key, Value: k.value})
		return view, failure
	})
}

// Delete removes the record with a key. It returns ErrNotFound if there was none.
func (t Table) Delete(ctx context.Context, key string) (Location, error) {
	return t.write(ctx, key, func(k *call, _ string, fresh bool) (*ring.View, *protocol.Failure) {
		view, table, failure := t.c.lookUp(ctx, t.name, fresh)
		if failure == nil {
			k.entries = k.entries[:0].Append(protocol.Entry{Kind: protocol.EntryDelete, Table: table.ID, Key: k.key})
		}
		return view, failure
	})
}

// write carries out the one entry that prepare puts in the call.
func (t Table) write(ctx context.Context, key string, prepare func(k *call, key string, fresh bool) (*ring.View, *protocol.Failure)) (Location, error) {
	key, failure := cleanKey(key)
	if failure == nil {
		failure = t.check()
	}
	if failure != nil {
		return Location{}, failure
	}
	k := t.c.newCall()
	defer t.c.recycle(k)
	k.setKey(key)
	var view *ring.View
	for try := 0; try == 0 || outdated(failure) && try <= anewTries; try++ {
		if view, failure = prepare(k, key, try > 0); failure == nil {
			k.op.DHT, k.op.Entries = view.DHT, k.entries
			failure = t.c.run(ctx, k)
		}
	}
	if failure != nil {
		return Location{}, public(ctx, failure)
	}
	if protocol.EntryKind(k.entries[0]) == protocol.EntryDelete && k.answer.Outcome == protocol.Missing {
		return k.location(view.Overlay), notFound(key)
	}
	return k.location(view.Overlay), nil
}

// Drop removes the table with all its records.
func (t Table) Drop(ctx context.Context) error {
	failure := t.check()
	if failure == nil {
		_, failure = edit(ctx, t.c, protocol.KindDropTable, protocol.Named{Name: t.name})
	}
	return public(ctx, failure)
}

// Schema is the shape of a table.
type Schema struct {
	Columns []string
	// Key names the columns whose values, joined by "/", make a record's key.
	Key []string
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
	return Schema{Columns: table.Columns, Key: keyColumns(table)}, nil
}
