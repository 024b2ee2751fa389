package registry

import (
	"fmt"
	"maps"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// A table is replaced in three changes. The first makes a staged table, which a loader
// fills. The second gives it the old table's name, and leaves the old one as a replaced
// table, for the scans that are under way. The third drops that.

// leftovers finds the staged tables whose loaders have died, and the replaced tables that
// nobody reads any more. None of it is saved: a new server starts the waits afresh.
type leftovers struct {
	*node
	views   *views
	users   *users
	members *members

	// keptUntil has every staged or replaced table of the view.
	keptUntil map[ring.TableID]transport.Time
}

func (lo *leftovers) viewChanged() {
	before := lo.keptUntil
	lo.keptUntil = map[ring.TableID]transport.Time{}
	if lo.views.current == nil {
		return
	}
	for _, t := range lo.views.current.Tables {
		switch until, known := before[t.ID]; {
		case t.Replaces == "" && !t.Replaced:
		case known:
			lo.keptUntil[t.ID] = until
		case t.Replaced:
			// A scan may have looked the table up, and not yet asked for its first page.
			lo.keptUntil[t.ID] = lo.now() + lo.timing.HelloInterval()
		default:
			lo.renew(t.ID)
		}
	}
}

func (lo *leftovers) renew(table ring.TableID) { lo.keptUntil[table] = lo.now() + protocol.StageLease }

// excusePause does not count the time for which the registry stood still against a loader.
func (lo *leftovers) excusePause(pause transport.Time) {
	for table := range lo.keptUntil {
		lo.keptUntil[table] += pause
	}
}

// due lists the tables to drop.
func (lo *leftovers) due() []ring.TableID {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(lo.keptUntil)), func(table ring.TableID) bool {
		return lo.now() < lo.keptUntil[table] || lo.members.some(func(m ring.Member) bool {
			u := lo.users.of(m)
			return u != nil && u.report.Scanned != nil && slices.Contains(*u.report.Scanned, table)
		})
	})
}

// dropLeftovers waits for a ring that needs no repair, so that it never evicts anyone.
func (r *Registry) dropLeftovers() {
	due := r.leftovers.due()
	if len(due) == 0 || r.admission.cannotChange() != nil || !r.members.steady() {
		return
	}
	plan := r.changer.plan(protocol.CauseCatalog, "")
	plan.Next.Tables = slices.DeleteFunc(plan.Next.Tables, func(t ring.Table) bool { return slices.Contains(due, t.ID) })
	r.changer.propose(&change{Prepare: plan, keepsVersions: true, onAbort: func(*protocol.Failure) {
		for _, table := range due {
			r.leftovers.renew(table) // every try stops writes for a moment
		}
	}})
}

// stageTable answers with a view that has the loader's staged table.
func (r *Registry) stageTable(from transport.Caller, req protocol.StageTable) *protocol.Failure {
	staged := newTable(req.Table)
	staged.Name, staged.Replaces = req.Load.TableName(), req.Name
	if view := r.View(); view != nil && view.Table(staged.Name) != nil {
		r.views.sendTo(from)
		return nil
	}
	return r.editCatalog(from, req.After != 0, func(next *ring.View) *protocol.Failure {
		switch {
		case next.Level < protocol.SecondLevel:
			return protocol.NeedsUpgrade("replacing a table")
		case req.Name == "" || newTable(req.Table).Hidden():
			return protocol.Failf(protocol.BadRequest, "a table's name may not be empty or start with a dot: %q", req.Name)
		case len(req.Name) > protocol.MaxTableNameBytes:
			return nameTooLong()
		}
		// The table that an earlier load has just replaced would take up the room for this one.
		if until, kept := r.leftovers.firstReplaced(); kept && r.now() < until+r.timing.FailAfter {
			return protocol.Failf(protocol.Busy, "a table that was replaced is about to be dropped; try again in a moment")
		}
		failure := addTable(next, staged)
		if failure != nil {
			return failure
		}
		return r.raiseVersions(req.After)
	})
}

// firstReplaced returns the earliest time at which a replaced table may go, if there is one.
func (lo *leftovers) firstReplaced() (until transport.Time, found bool) {
	until = transport.Never
	for _, t := range lo.views.current.Tables {
		if t.Replaced {
			until, found = min(until, lo.keptUntil[t.ID]), true
		}
	}
	return until, found
}

// findStaged returns a table that was staged, and may have been switched in since.
func (r *Registry) findStaged(req protocol.Staged) (*ring.Table, *protocol.Failure) {
	view := r.View()
	if view == nil && r.admission.busy() != nil {
		return nil, r.admission.busy()
	}
	if view == nil || view.DHT != req.DHT || !view.HasTable(req.Table) {
		return nil, protocol.Failf(protocol.NotFound, "the new table was dropped before it was complete, as happens when the server "+
			"does not hear from its loader for %s; the old table is as it was, so load again", protocol.StageLease)
	}
	return view.TableByID(req.Table), nil
}

func (r *Registry) renewTable(from transport.Caller, req protocol.Staged) *protocol.Failure {
	table, failure := r.findStaged(req)
	if failure != nil {
		return failure
	}
	if table.Replaces != "" {
		r.leftovers.renew(table.ID)
	}
	r.ep.Acknowledge(from)
	return nil
}

// switchTable puts a staged table in the place of the one with its name, if there is one.
func (r *Registry) switchTable(from transport.Caller, req protocol.Staged) *protocol.Failure {
	table, failure := r.findStaged(req)
	if failure != nil {
		return failure
	}
	if table.Replaces == "" { // an earlier try has done it
		r.views.sendTo(from)
		return nil
	}
	r.leftovers.renew(table.ID)
	return r.editCatalog(from, higherVersions, func(next *ring.View) *protocol.Failure {
		if len(next.Lost) > 0 {
			return protocol.Failf(protocol.Unavailable, "the new table may be incomplete: %s", protocol.DescribeLoss(next.Lost[0]))
		}
		staged, old := next.TableByID(table.ID), next.Table(table.Replaces)
		staged.Name, staged.Replaces, staged.Since = table.Replaces, "", r.views.issued+1-next.VersionLag
		if old != nil {
			old.Name, old.Replaced = fmt.Sprintf(".replaced-%d", old.ID), true
			*staged, *old = *old, *staged // the table keeps its place in the list
		}
		return nil
	})
}
