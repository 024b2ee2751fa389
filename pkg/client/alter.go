package client

import (
	"cmp"
	"context"
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Alteration is a change of a table's schema.
type Alteration struct {
	// Cache, unless nil, sets Schema.Cache.
	Cache *bool
	// AddColumns go after the last column, and are empty in the records that exist. One
	// that the table has under the same name is left as it is, so an alteration can be repeated.
	AddColumns []string
}

// Alter changes the table while it serves, and returns its new schema. It touches no
// record, so it takes no longer for a large table.
func (t Table) Alter(ctx context.Context, a Alteration) (Schema, error) {
	failure := t.check()
	if failure != nil {
		return Schema{}, failure
	}
	view, table, failure := t.c.lookUp(ctx, t.name, true)
	if failure != nil {
		return Schema{}, public(ctx, failure)
	}
	req := protocol.AlterTable{Name: t.name, Cache: a.Cache}
	for _, column := range a.AddColumns {
		// Names are trimmed and put in NFC, as those of a file's header are.
		if column = ring.NormalizeKey(column); !slices.Contains(table.Columns, column) {
			req.AddColumns = append(req.AddColumns, column)
		}
	}
	if len(req.AddColumns) == 0 && (a.Cache == nil || *a.Cache == table.Cache) {
		return schemaOf(table), nil
	}
	failure = cmp.Or(checkColumns(&ring.Table{Columns: slices.Concat(table.Columns, req.AddColumns)}), needSecondLevel(view, "altering a table"))
	if failure == nil {
		_, failure = edit(ctx, t.c, protocol.KindAlterTable, req)
	}
	if failure != nil {
		return Schema{}, public(ctx, failure)
	}
	return t.Schema(ctx)
}

// widened returns the table as it is now, once a record has shown that it has gained
// columns. It does not fail: a caller that is given too few columns leaves the rest out.
func (c *Client) widened(table *ring.Table, width int) *ring.Table {
	view := c.view.Load()
	if now := tableIn(view, table); len(now.Columns) >= width {
		return now
	}
	// This happens once for each added column, and the client's timeout bounds it.
	view, _ = c.freshView(context.Background())
	return tableIn(view, table)
}

// tableIn returns a later state of a table, or else the table.
func tableIn(view *ring.View, table *ring.Table) *ring.Table {
	if view == nil {
		return table
	}
	now := view.TableByID(table.ID)
	if now == nil || len(now.Columns) < len(table.Columns) || !slices.Equal(now.Columns[:len(table.Columns)], table.Columns) {
		return table
	}
	return now
}
