package registry

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// The catalog: the view's list of tables.

func catalogBytes(tables ...ring.Table) (size int) {
	for _, t := range tables {
		size += len(t.Name) + len(t.Replaces) + 3*len(t.Key) + 5*len(t.Aliases)
		for _, column := range t.Columns {
			size += len(column) + 2
		}
	}
	return size
}

// newTable keeps those fields of a request's table that are for the sender to choose.
func newTable(t ring.Table) ring.Table {
	return ring.Table{Name: t.Name, Columns: t.Columns, Key: t.Key, Bytes: t.Bytes, Cache: t.Cache}
}

func nameTooLong() *protocol.Failure {
	return protocol.Failf(protocol.TooLarge, "a table's name has at most %d bytes", protocol.MaxTableNameBytes)
}

func noTable(name string) *protocol.Failure {
	return protocol.Failf(protocol.NotFound, "there is no table %q; see: dhtctl tables", name)
}

// checkTable checks a table of a proposed view against the limits.
func checkTable(view *ring.View, t ring.Table) *protocol.Failure {
	switch {
	case t.Name == "" || t.Validate() != nil:
		return protocol.Failf(protocol.BadRequest, "a table needs a name, columns, and a key among them")
	case t.Cache && t.Hidden():
		return protocol.Failf(protocol.BadRequest, "table %q holds files, and cannot be a cache", t.Name)
	case t.Cache && view.Level < protocol.SecondLevel:
		return protocol.NeedsUpgrade("a cache")
	case len(t.Name) > protocol.MaxTableNameBytes:
		return nameTooLong()
	case len(t.Columns) > protocol.MaxColumns:
		return protocol.Failf(protocol.TooLarge, "a table has at most %d columns, not %d", protocol.MaxColumns, len(t.Columns))
	case len(view.Tables) > protocol.MaxTables:
		return protocol.Failf(protocol.Full, "a DHT holds at most %d tables; drop one", protocol.MaxTables)
	case catalogBytes(view.Tables...) > protocol.MaxCatalogBytes:
		return protocol.Failf(protocol.Full, "the names of all tables and columns may take %s; shorten them or drop a table",
			text.Size(protocol.MaxCatalogBytes))
	}
	return nil
}

// addTable adds to a proposed view, which is to be thrown away if that fails.
func addTable(view *ring.View, t ring.Table) *protocol.Failure {
	view.LastTable++
	t.ID = view.LastTable
	view.Tables = append(view.Tables, t)
	return checkTable(view, t)
}

// raiseVersions makes every version from the next change on later than this epoch.
func (r *Registry) raiseVersions(after ring.Epoch) *protocol.Failure {
	if after > protocol.MaxAfter {
		return protocol.Failf(protocol.TooLarge, "the epoch cannot be raised beyond %d", protocol.MaxAfter)
	}
	r.views.skipEpochs(after + r.View().VersionLag)
	return nil
}

// versioning says whether a change of the catalog must begin a new epoch of versions.
type versioning bool

const (
	sameVersions   versioning = false
	higherVersions versioning = true
)

// editCatalog commits a view with the same members, and answers with it.
func (r *Registry) editCatalog(from transport.Caller, versions versioning, edit func(next *ring.View) *protocol.Failure) *protocol.Failure {
	if failure := r.admitClient(r.admission.cannotChange); failure != nil {
		return failure
	}
	plan := r.changer.plan(protocol.CauseCatalog, "")
	plan.Next.Level = r.users.commonLevel(plan.Next)
	failure := edit(plan.Next)
	if failure != nil {
		return failure
	}
	r.changer.propose(&change{Prepare: plan, caller: from, keepsVersions: versions == sameVersions})
	return nil
}

// createTable answers with the view, whether the table is new or not.
func (r *Registry) createTable(from transport.Caller, req protocol.CreateTable) *protocol.Failure {
	exists := r.View() != nil && r.View().Table(req.Name) != nil
	if exists && r.View().VersionEpoch() > req.After {
		r.views.sendTo(from)
		return nil
	}
	return r.editCatalog(from, req.After != 0, func(next *ring.View) *protocol.Failure {
		if !exists {
			failure := addTable(next, newTable(req.Table))
			if failure != nil {
				return failure
			}
		}
		return r.raiseVersions(req.After)
	})
}

func (r *Registry) dropTable(from transport.Caller, req protocol.Named) *protocol.Failure {
	meant := func(t ring.Table) bool {
		return t.Name == req.Name && (req.Table == 0 || t.ID == req.Table || slices.Contains(t.Aliases, req.Table))
	}
	if v := r.View(); v != nil && req.Table != 0 && (req.DHT != v.DHT || !slices.ContainsFunc(v.Tables, meant)) {
		r.views.sendTo(from) // it is gone, perhaps by an earlier try
		return nil
	}
	return r.editCatalog(from, sameVersions, func(next *ring.View) *protocol.Failure {
		if next.Table(req.Name) == nil {
			return noTable(req.Name)
		}
		next.Tables = slices.DeleteFunc(next.Tables, meant)
		return nil
	})
}

// alterTable touches no record, so it takes as long for a large table as for an empty one.
func (r *Registry) alterTable(from transport.Caller, req protocol.AlterTable) *protocol.Failure {
	return r.editCatalog(from, sameVersions, func(next *ring.View) *protocol.Failure {
		table := next.Table(req.Name)
		switch {
		case table == nil || strings.HasPrefix(req.Name, "."):
			return noTable(req.Name)
		case next.Level < protocol.SecondLevel:
			return protocol.NeedsUpgrade("altering a table")
		case len(req.AddColumns) > protocol.MaxColumns:
			return protocol.Failf(protocol.TooLarge, "a table has at most %d columns", protocol.MaxColumns)
		}
		if req.Cache != nil {
			table.Cache = *req.Cache
		}
		failure := addColumns(next, table, req.AddColumns)
		if failure != nil {
			return failure
		}
		return checkTable(next, *table)
	})
}

func addColumns(view *ring.View, table *ring.Table, columns []string) *protocol.Failure {
	taken := map[string]string{}
	for _, column := range table.Columns {
		taken[text.FoldName(column)] = column
	}
	// The current view shares these lists.
	table.Columns, table.Aliases = slices.Clone(table.Columns), slices.Clone(table.Aliases)
	for _, column := range columns {
		folded := text.FoldName(column)
		switch other, exists := taken[folded]; {
		case table.Bytes:
			return protocol.Failf(protocol.BadRequest, "table %q holds bytes, and has only a key and a value", table.Name)
		case folded == "" || !utf8.ValidString(column):
			return protocol.Failf(protocol.BadRequest, "a column needs a name in UTF-8, not %q", column)
		case exists && other != column:
			return protocol.Failf(protocol.BadRequest, "the columns %q and %q have the same name, but for letter case or spaces", other, column)
		case !exists:
			view.LastTable++
			table.Columns, table.Aliases = append(table.Columns, column), append(table.Aliases, view.LastTable)
			taken[folded] = column
		}
	}
	return nil
}
