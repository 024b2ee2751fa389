package client

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Rows returns the next row of a load, with a cell for each column of its schema,
// and io.EOF after the last. The row need only be valid until the next call.
type Rows func() (cells [][]byte, err error)

// Load puts many records, much faster than Put, and returns how many of them were
// acknowledged. A table that does not exist is made; one that does must have
// the same columns and key, in any order and letter case, though the rows may lack
// the columns that Alter has added.
//
// A load is not atomic, and across a join or a leave a row may be put twice.
// If two rows have one key, either may win.
func (t Table) Load(ctx context.Context, schema Schema, next Rows) (int, error) {
	return t.LoadWith(ctx, schema, LoadOptions{}, next)
}

// LoadOptions are the choices of a load. The zero value is those of Load.
type LoadOptions struct {
	// TTL is the time to live of each record that has none of its own, or zero.
	TTL time.Duration
	// Above is a version from another DHT. Every write from now on gets a higher
	// one, so that versions still fence after records have moved here.
	Above Version
	// Replace makes the table exactly the schema and the rows, in one step after the last
	// row, whatever it was before. Readers see the old table and then the new, and versions
	// keep rising. Until then the peers hold both, and a failure leaves the old table whole.
	// Writes to the old table are lost with it.
	Replace bool
}

// LoadWith is Load with options.
func (t Table) LoadWith(ctx context.Context, schema Schema, o LoadOptions, next Rows) (int, error) {
	var key []byte
	return t.load(ctx, schema, o, func(like *ring.Table) (loadedRow, error) {
		cells, err := next()
		if err != nil {
			return loadedRow{}, err
		}
		var failure *protocol.Failure
		if key, failure = rowKey(key[:0], like, cells); failure != nil {
			return loadedRow{}, failure
		}
		return loadedRow{key: key, cells: cells}, nil
	})
}

// LoadRecords is LoadWith for records as Scan gives them. Each keeps its Key and its
// TTL, and has Values in the order of the schema. After the last, next returns io.EOF.
func (t Table) LoadRecords(ctx context.Context, schema Schema, o LoadOptions, next func() (Record, error)) (int, error) {
	var row loadedRow
	return t.load(ctx, schema, o, func(like *ring.Table) (loadedRow, error) {
		r, err := next()
		if err != nil {
			return row, err
		}
		key, failure := keyIn(like, r.Key)
		if failure = cmp.Or(failure, checkWidth(like, len(r.Values)), checkSize(key, r.Values), checkLoadTTL(r.TTL)); failure != nil {
			return row, failure
		}
		row.key, row.ttl = append(row.key[:0], key...), r.TTL
		row.cells = slices.Grow(row.cells[:0], len(r.Values))[:len(r.Values)]
		for i, value := range r.Values {
			row.cells[i] = append(row.cells[i][:0], value...)
		}
		return row, nil
	})
}

// loadedRow has been checked, and has its cells in the order of the load's schema.
type loadedRow struct {
	key   []byte
	cells [][]byte
	ttl   time.Duration
}

// filler writes a load's rows into a table, and counts those that were acknowledged.
type filler func(*ring.View, *ring.Table) (int, *protocol.Failure)

func (t Table) load(ctx context.Context, schema Schema, o LoadOptions, next func(like *ring.Table) (loadedRow, error)) (int, error) {
	like, failure := schema.table(t)
	if failure = cmp.Or(failure, checkLoadTTL(o.TTL)); failure != nil {
		return 0, failure
	}
	fill := func(view *ring.View, table *ring.Table) (int, *protocol.Failure) {
		return t.c.newPipeline(ctx, view, table.ID).load(like, table, o.TTL, next)
	}
	if o.Replace {
		written, failure := t.c.replace(ctx, like, o.Above, fill)
		return written, public(ctx, failure)
	}
	view, table, failure := t.c.ensureAbove(ctx, like, o.Above)
	if failure != nil {
		return 0, public(ctx, failure)
	}
	written, failure := fill(view, table)
	return written, public(ctx, failure)
}

// load writes rows that are like one table into another, and closes the pipeline.
func (p *pipeline) load(like ring.Table, table *ring.Table, ttl time.Duration, next func(like *ring.Table) (loadedRow, error)) (int, *protocol.Failure) {
	order, failure := align(&like, table)
	if failure != nil {
		return 0, failure
	}
	like.Bytes = table.Bytes // text rows go into a byte table as they are
	var value []byte
	cells := make([][]byte, len(order))
	for p.failure == nil {
		row, err := next(&like)
		if err != nil {
			if !errors.Is(err, io.EOF) {
				p.failure = protocol.AsFailure(err, protocol.BadData)
			}
			break
		}
		for i, from := range order {
			if from >= 0 {
				cells[i] = row.cells[from]
			}
		}
		value = protocol.AppendRecord(value[:0], row.key, cells)
		stamp := protocol.Stamp{Deadline: protocol.MillisUp(cmp.Or(row.ttl, ttl))}
		p.sort(protocol.Entry{Kind: protocol.EntryPut, Table: table.ID, Key: row.key, Value: value, Stamp: stamp})
		p.sortAgain()
	}
	failure = p.close()
	return p.written, failure
}

// ensureAbove is ensure, with a view whose versions are all higher than a given one.
func (c *Client) ensureAbove(ctx context.Context, like ring.Table, above Version) (*ring.View, *ring.Table, *protocol.Failure) {
	if above == 0 {
		return c.ensure(ctx, like, true)
	}
	view, failure := edit(ctx, c, protocol.KindCreateTable, protocol.CreateTable{Table: like, After: above.Epoch()})
	if failure == nil && protocol.RefOf(view).Epoch <= above.Epoch() {
		failure = protocol.Failf(protocol.BadRequest, "the server is of an earlier release, which cannot keep versions rising; upgrade it")
	}
	if failure != nil {
		return nil, nil, failure
	}
	return c.lookUp(ctx, like.Name, false)
}

func checkLoadTTL(ttl time.Duration) *protocol.Failure {
	return (&Op{Verb: OpPut, TTL: ttl}).checkTTL()
}

func checkWidth(table *ring.Table, cells int) *protocol.Failure {
	if cells != len(table.Columns) {
		return protocol.Failf(protocol.BadData, "a row has %d cells for %d columns", cells, len(table.Columns))
	}
	return nil
}

func (s Schema) table(t Table) (ring.Table, *protocol.Failure) {
	table := ring.Table{Name: t.name, Columns: s.Columns, Cache: s.Cache}
	if s.Bytes || t.bytes {
		table.Columns, table.Key, table.Bytes = byteColumns(), []int{0}, true
		if len(s.Columns) > 0 && !slices.Equal(s.Columns, table.Columns) || len(s.Key) > 0 && !slices.Equal(s.Key, table.Columns[:1]) {
			return table, protocol.Failf(protocol.BadRequest, "a byte table has the columns key and value, and no others")
		}
		return table, t.check()
	}
	if len(s.Columns) == 0 {
		return table, protocol.Failf(protocol.BadRequest, "the schema names no column")
	}
	if len(s.Columns) > protocol.MaxColumns {
		return table, protocol.Failf(protocol.TooLarge, "a table has at most %d columns, not %d", protocol.MaxColumns, len(s.Columns))
	}
	if len(slices.Compact(slices.Sorted(slices.Values(s.Columns)))) < len(s.Columns) {
		return table, protocol.Failf(protocol.BadRequest, "a column is named twice among %s", list(s.Columns))
	}
	for _, name := range s.Key {
		i, ok := text.MatchColumn(s.Columns, name)
		if !ok {
			return table, protocol.Failf(protocol.BadRequest, "the key %q is not among the columns %s", name, list(s.Columns))
		}
		table.Key = append(table.Key, i)
	}
	if len(table.Key) == 0 {
		return table, protocol.Failf(protocol.BadRequest, "the schema names no key column")
	}
	return table, t.check()
}

// align gives, for each column of the table, its index in the rows, or -1 for an added
// column that they lack.
func align(rows, table *ring.Table) ([]int, *protocol.Failure) {
	if rows.Bytes && !table.Bytes {
		return nil, protocol.Failf(protocol.BadData, "table %q holds text, and the rows are bytes; load them into another table", table.Name)
	}
	order, matched, lacksOne := make([]int, len(table.Columns)), 0, false
	for i, column := range table.Columns {
		if from, ok := text.MatchColumn(rows.Columns, column); ok {
			order[i], matched = from, matched+1
		} else {
			order[i], lacksOne = -1, lacksOne || i < len(table.Columns)-len(table.Aliases)
		}
	}
	if lacksOne || matched != len(rows.Columns) {
		return nil, protocol.Failf(protocol.BadData, "table %q has the columns %s, and the rows have %s; alter or replace it, or load them into another table; "+
			"see dhtctl alter-table --add-column, and load --replace", table.Name, list(table.Columns), list(rows.Columns))
	}
	if !slices.EqualFunc(table.Key, rows.Key, func(k, from int) bool { return order[k] == from }) {
		return nil, protocol.Failf(protocol.BadData, "table %q has the key %s, not %s; keep its key, replace it, or load into another table; see dhtctl load --key and --replace",
			table.Name, list(keyColumns(table)), list(keyColumns(rows)))
	}
	return order, nil
}

// rowKey checks a row, and appends its key to dst.
func rowKey(dst []byte, table *ring.Table, row [][]byte) ([]byte, *protocol.Failure) {
	if failure := checkWidth(table, len(row)); failure != nil {
		return dst, failure
	}
	if table.Bytes {
		if dst = append(dst, row[table.Key[0]]...); len(dst) > protocol.MaxKeyBytes {
			return dst, protocol.KeyTooLarge(len(dst))
		}
		return dst, checkSize(dst, row)
	}
	for i, k := range table.Key {
		if i > 0 {
			dst = append(dst, '/')
		}
		if ring.IsNormalKey(row[k]) {
			dst = append(dst, row[k]...)
		} else if failure := checkNewKey(string(row[k])); failure != nil {
			return dst, failure
		} else {
			dst = append(dst, ring.NormalizeKey(string(row[k]))...)
		}
	}
	if len(dst) < len(table.Key) || len(dst) > protocol.MaxKeyBytes {
		_, failure := cleanKey(string(dst[len(table.Key)-1:]))
		if failure == nil {
			_, failure = cleanKey(string(dst))
		}
		return dst, failure
	}
	if slices.ContainsFunc(row, func(cell []byte) bool { return !utf8.Valid(cell) }) {
		return dst, protocol.Failf(protocol.BadData, "the row for %q is not UTF-8", dst)
	}
	return dst, checkSize(dst, row)
}
