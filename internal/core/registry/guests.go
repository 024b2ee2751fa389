package registry

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// The requests in this file need no name, and leave no user behind.

func (r *Registry) getView(from transport.Caller, have protocol.Ref) *protocol.Failure {
	switch {
	case r.view == nil && r.busy() != nil:
		return r.busy()
	case r.view == nil && r.issued == 0 && r.now()-r.started < 2*r.timing.HelloInterval():
		return protocol.Failf(protocol.Busy, "the server has just started, and is listening for a running DHT")
	case r.view == nil:
		return r.noDHT()
	case r.allGone():
		r.ep.Reply(from, protocol.Encode(protocol.ViewReply{View: r.view, Down: true}))
	case have == protocol.RefOf(r.view):
		r.ep.Reply(from, protocol.Encode(protocol.ViewReply{}))
	default:
		r.replyWithView(from)
	}
	return nil
}

func (r *Registry) replyWithView(to transport.Caller) {
	if r.viewReply == nil {
		r.viewReply = protocol.Encode(protocol.ViewReply{View: r.view})
	}
	r.ep.Reply(to, r.viewReply)
}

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
	switch {
	case r.cannotChange() != nil:
		return r.cannotChange()
	case r.view == nil:
		return r.noDHT()
	case r.allGone():
		return protocol.Failf(protocol.Unavailable, "%s", allDown)
	}
	plan := r.plan(protocol.CauseCatalog, "")
	if failure := edit(plan.Next); failure != nil {
		return failure
	}
	r.propose(&change{Prepare: plan, caller: from})
	return nil
}

// createTable answers with the view, whether the table is new or not.
func (r *Registry) createTable(from transport.Caller, req protocol.CreateTable) *protocol.Failure {
	exists := r.view != nil && r.view.Table(req.Name) != nil
	if exists && r.view.Epoch > req.After {
		r.replyWithView(from)
		return nil
	}
	if req.After > protocol.MaxAfter {
		return protocol.Failf(protocol.TooLarge, "the epoch cannot be raised beyond %d", protocol.MaxAfter)
	}
	return r.editCatalog(from, func(next *ring.View) *protocol.Failure {
		if r.issued = max(r.issued, req.After); exists {
			return nil
		}
		return addTable(next, req.Table)
	})
}

func (r *Registry) dropTable(from transport.Caller, req protocol.Named) *protocol.Failure {
	if v := r.view; v != nil && req.Table != 0 && (req.DHT != v.DHT || !v.HasTable(req.Table)) {
		r.replyWithView(from) // it is gone, perhaps by an earlier try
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

// named finds the user of whom a guest wants something.
func (r *Registry) named(name ring.Name) (*user, *protocol.Failure) {
	if failure := r.busy(); failure != nil {
		return nil, failure
	}
	if u := r.users.byName[name]; u != nil {
		return u, nil
	}
	return nil, protocol.Failf(protocol.NotRegistered, "%q is not registered; see: dhtctl status", name)
}

// evict asks a member to leave in order, and passes on how that went.
func (r *Registry) evict(from transport.Caller, req protocol.Named) *protocol.Failure {
	u, failure := r.named(ring.Name(req.Name))
	switch {
	case failure != nil:
		return failure
	case r.state(u) == protocol.Free:
		return protocol.Failf(protocol.NotMember, "%s is Free, so it has no DHT to leave", u.Name)
	}
	r.ep.Call(u.Addr, protocol.KindPleaseLeave, protocol.Encode(protocol.Empty{}), 0, func(_ []byte, failure *protocol.Failure) {
		r.ep.Conclude(from, failure)
	})
	return nil
}
