package registry

import (
	"fmt"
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
		return noDHT()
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
	case r.busy() != nil:
		return r.busy()
	case r.view == nil:
		return noDHT()
	case r.allGone():
		return protocol.Failf(protocol.Unavailable, "%s", allDown)
	}
	plan := r.plan(protocol.CauseCatalog, "")
	if failure := edit(plan.Next); failure != nil {
		return failure
	}
	r.begin(&change{Prepare: plan, caller: from})
	return nil
}

// createTable answers with the view, whether the table is new or not.
func (r *Registry) createTable(from transport.Caller, t ring.Table) *protocol.Failure {
	if r.view != nil && r.view.Table(t.Name) != nil {
		r.replyWithView(from)
		return nil
	}
	return r.editCatalog(from, func(next *ring.View) *protocol.Failure { return addTable(next, t) })
}

func (r *Registry) dropTable(from transport.Caller, req protocol.Named) *protocol.Failure {
	return r.editCatalog(from, func(next *ring.View) *protocol.Failure {
		if next.Table(req.Name) == nil {
			return protocol.Failf(protocol.NotFound, "there is no table %q; see: dhtctl tables", req.Name)
		}
		next.Tables = slices.DeleteFunc(next.Tables, func(t ring.Table) bool { return t.Name == req.Name })
		return nil
	})
}

// acceptLoss stops waiting for the dead.
func (r *Registry) acceptLoss(from transport.Caller, _ protocol.Empty) *protocol.Failure {
	// With no view in hand, finishing would declare the whole DHT gone.
	if rec := r.recovery; rec != nil && !rec.fetching && len(rec.witnesses()) > 0 {
		r.finishRecovery()
		r.replyWithView(from)
		return nil
	}
	if r.busy() == nil {
		r.split.problem = ""
	}
	if r.busy() == nil && r.view != nil && r.allGone() {
		r.setView(nil)
		r.replyWithView(from)
		return nil
	}
	return r.editCatalog(from, func(next *ring.View) *protocol.Failure {
		next.Lost = nil
		return nil
	})
}

// evict asks a member to leave in order, and passes on how that went.
func (r *Registry) evict(from transport.Caller, req protocol.Named) *protocol.Failure {
	u := r.users.byName[ring.Name(req.Name)]
	switch {
	case r.busy() != nil:
		return r.busy()
	case u == nil:
		return protocol.Failf(protocol.NotRegistered, "%q is not registered; see: dhtctl status", req.Name)
	case r.state(u) == protocol.Free:
		return protocol.Failf(protocol.NotMember, "%s is Free, so it has no DHT to leave", u.Name)
	}
	r.ep.Call(u.Addr, protocol.KindPleaseLeave, protocol.Encode(protocol.Empty{}), 0, func(_ []byte, failure *protocol.Failure) {
		r.ep.Conclude(from, failure)
	})
	return nil
}

// List returns who is registered and what state the DHT is in.
func (r *Registry) List() protocol.PeerList {
	list := protocol.PeerList{Phase: protocol.PhaseNone, View: r.view, Problems: r.problems()}
	if r.view != nil {
		list.Phase = protocol.PhaseReady
	}
	if r.change != nil {
		list.Phase, list.Change = protocol.PhaseBusy, r.change.String()
	}
	if r.recovery != nil {
		list.Phase, list.Change = protocol.PhaseBusy, "the server's recovery"
	}
	members := map[ring.Name]bool{}
	if r.view != nil {
		for id, m := range r.view.Members {
			members[m.Name] = true
			info := protocol.PeerInfo{Name: m.Name, Addr: m.Addr, State: protocol.InDHT, Silent: r.isGone(m)}
			if id == 0 {
				info.State = protocol.Leader
			}
			if u := r.users.of(m); u != nil {
				info.Records, info.Backups = u.report.Records, u.report.Backups
			}
			if slices.ContainsFunc(r.view.Holders(ring.ID(id)), func(h ring.ID) bool { return r.isGone(r.view.Members[h]) }) {
				list.Short += info.Records
			}
			list.Peers = append(list.Peers, info)
		}
	}
	for _, u := range r.users.list {
		if !members[u.Name] {
			list.Peers = append(list.Peers, protocol.PeerInfo{Name: u.Name, Addr: u.Addr, State: r.state(u)})
		}
	}
	return list
}

const allDown = "no member of the DHT answers; start them again, or give the DHT up with: dhtctl accept-loss"

func (r *Registry) problems() (problems []string) {
	if r.recovery != nil {
		problems = append(problems, r.describeRecovery())
	}
	if r.split.problem != "" {
		problems = append(problems, r.split.problem)
	}
	for _, u := range r.users.list {
		if r.recovery == nil && r.foreign(u) {
			problems = append(problems, fmt.Sprintf("%s holds records of another DHT and is kept apart; give that DHT its own server, or stop the peer", u.Name))
		}
	}
	if r.view == nil {
		return problems
	}
	if r.allGone() {
		problems = append(problems, allDown)
	}
	if r.repair.failure != nil {
		problems = append(problems, "the last repair failed, and will be tried again: "+r.repair.failure.Message)
	}
	for _, loss := range r.view.Lost {
		problems = append(problems, protocol.DescribeLoss(loss))
	}
	return problems
}
