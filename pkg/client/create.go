package client

import (
	"context"
	"slices"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Create makes an empty table, whose key is its first column unless the schema
// names one. A table that exists with this very schema is left as it is, and made
// is false; one with another schema gives ErrBadRequest. Of several clients that
// create one table at the same moment, more than one may be told that it made it.
func (t Table) Create(ctx context.Context, schema Schema) (made bool, _ error) {
	if len(schema.Key) == 0 && len(schema.Columns) > 0 {
		schema.Key = schema.Columns[:1]
	}
	like, failure := schema.table(t)
	if failure == nil {
		failure = checkColumns(&like)
	}
	if failure != nil {
		return false, failure
	}
	_, table, failure := t.c.lookUp(ctx, t.name, true)
	made = failure != nil && failure.Reason == protocol.NotFound
	if made {
		_, table, failure = t.c.ensure(ctx, like, false)
	}
	if failure != nil {
		return false, public(ctx, failure)
	}
	if table.Bytes != like.Bytes {
		kind := map[bool]string{false: "text", true: "bytes"}[table.Bytes]
		return false, protocol.Failf(protocol.BadRequest, "table %q exists, and holds %s; drop it, or choose another name", t.name, kind)
	}
	if !slices.Equal(table.Columns, like.Columns) || !slices.Equal(table.Key, like.Key) {
		return false, protocol.Failf(protocol.BadRequest, "table %q exists, with the columns %s and the key %s; alter, replace or drop it, or choose another name",
			t.name, list(table.Columns), list(keyColumns(table)))
	}
	switch {
	case table.Cache == like.Cache:
		return made, nil
	case table.Cache:
		return false, protocol.Failf(protocol.BadRequest, "table %q exists, and is a cache; alter it, or choose another name", t.name)
	case made:
		return false, protocol.Failf(protocol.BadRequest, "table %q was made, but not as a cache; if the server is of an earlier release, upgrade it, and then alter the table", t.name)
	}
	return false, protocol.Failf(protocol.BadRequest, "table %q exists, and is not a cache; alter it, or choose another name", t.name)
}

// checkColumns refuses the names that a user could not tell apart, or type.
func checkColumns(table *ring.Table) *protocol.Failure {
	seen := map[string]string{}
	for i, column := range table.Columns {
		folded := text.FoldName(column)
		if folded == "" || !utf8.ValidString(column) {
			return protocol.Failf(protocol.BadRequest, "column %d needs a name in UTF-8, not %q", i+1, column)
		}
		if other, twice := seen[folded]; twice {
			return protocol.Failf(protocol.BadRequest, "the columns %q and %q have the same name, but for letter case or spaces", other, column)
		}
		seen[folded] = column
	}
	if len(slices.Compact(slices.Sorted(slices.Values(table.Key)))) < len(table.Key) {
		return protocol.Failf(protocol.BadRequest, "a column is named twice in the key %s", list(keyColumns(table)))
	}
	return nil
}
