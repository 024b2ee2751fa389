package registry

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// The catalog: the view's list of tables.

func catalogBytes(tables ...ring.Table) (size int) {
	for _, t := range tables {
		size += len(t.Name) + 3*len(t.Key)
		for _, column := range t.Columns {
			size += len(column) + 2
		}
	}
	return size
}

func addTable(view *ring.View, t ring.Table) *protocol.Failure {
	switch {
	case t.Name == "" || t.Validate() != nil:
		return protocol.Failf(protocol.BadRequest, "a table needs a name, columns, and a key among them")
	case len(t.Name) > protocol.MaxTableNameBytes:
		return protocol.Failf(protocol.TooLarge, "a table's name has at most %d bytes", protocol.MaxTableNameBytes)
	case len(t.Columns) > protocol.MaxColumns:
		return protocol.Failf(protocol.TooLarge, "a table has at most %d columns, not %d", protocol.MaxColumns, len(t.Columns))
	case len(view.Tables) >= protocol.MaxTables:
		return protocol.Failf(protocol.Full, "a DHT holds at most %d tables; drop one", protocol.MaxTables)
	case catalogBytes(view.Tables...)+catalogBytes(t) > protocol.MaxCatalogBytes:
		return protocol.Failf(protocol.Full, "the names of all tables and columns may take %s; shorten them or drop a table",
			text.Size(protocol.MaxCatalogBytes))
	}
	view.LastTable++
	t.ID = view.LastTable
	view.Tables = append(view.Tables, t)
	return nil
}

// editCatalog commits a view with the same members, and answers with it.
func (r *Registry) editCatalog(from transport.Caller, edit func(next *ring.View) *protocol.Failure) *protocol.Failure {
	if failure := r.admitClient(r.admission.cannotChange); failure != nil {
		return failure
	}
	plan := r.changer.plan(protocol.CauseCatalog, "")
	failure := edit(plan.Next)
	if failure != nil {
		return failure
	}
	r.changer.propose(&change{Prepare: plan, caller: from})
	return nil
}

// createTable answers with the view, whether the table is new or not.
func (r *Registry) createTable(from transport.Caller, req protocol.CreateTable) *protocol.Failure {
	exists := r.View() != nil && r.View().Table(req.Name) != nil
	if exists && r.View().Epoch > req.After {
		r.views.sendTo(from)
		return nil
	}
	if req.After > protocol.MaxAfter {
		return protocol.Failf(protocol.TooLarge, "the epoch cannot be raised beyond %d", protocol.MaxAfter)
	}
	return r.editCatalog(from, func(next *ring.View) *protocol.Failure {
		r.views.skipEpochs(req.After)
		if exists {
			return nil
		}
		return addTable(next, req.Table)
	})
}

func (r *Registry) dropTable(from transport.Caller, req protocol.Named) *protocol.Failure {
	if v := r.View(); v != nil && req.Table != 0 && (req.DHT != v.DHT || !v.HasTable(req.Table)) {
		r.views.sendTo(from) // it is gone, perhaps by an earlier try
		return nil
	}
	return r.editCatalog(from, func(next *ring.View) *protocol.Failure {
		if next.Table(req.Name) == nil {
			return protocol.Failf(protocol.NotFound, "there is no table %q; see: dhtctl tables", req.Name)
		}
		next.Tables = slices.DeleteFunc(next.Tables, func(t ring.Table) bool { return t.Name == req.Name })
		return nil
	})
}
