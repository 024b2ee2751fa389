package registry

import (
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// List returns who is registered and what state the DHT is in.
func (r *Registry) List() protocol.PeerList {
	list := protocol.PeerList{Phase: protocol.PhaseNone, View: r.View()}
	switch {
	case r.recovery.running():
		list.Phase, list.Change = protocol.PhaseBusy, "the server's recovery"
	case r.changer.change != nil:
		list.Phase, list.Change = protocol.PhaseBusy, r.changer.change.String()
	case r.mover.purpose() != "":
		list.Phase, list.Change = protocol.PhaseBusy, r.mover.purpose()
	case r.View() != nil:
		list.Phase = protocol.PhaseReady
	}
	r.listPeers(&list)
	r.listProblems(&list)
	if r.describe != nil {
		r.describe(&list)
	}
	if r.View() == nil {
		return list
	}
	list.Moving, list.Notes = r.mover.describe(), r.notes()
	list.Settled = list.Phase == protocol.PhaseReady && r.isSettled()
	return list
}

// isSettled reports whether every record has all its copies, and no peer is on its way in.
func (r *Registry) isSettled() bool {
	view := r.View()
	lags := func(m ring.Member) bool {
		h := r.users.of(m).report
		return h.View != r.views.ref() || h.Stalled != ""
	}
	return r.members.steady() && view.Away == nil && len(view.Lost) == 0 && r.mover.goal() == nil &&
		!r.members.some(lags) && !slices.ContainsFunc(r.users.list, r.isReturning)
}

// isReturning reports whether a user is no member, and keeps trying to join by itself.
func (r *Registry) isReturning(u *user) bool {
	evicted := u.report.Evicted && u.report.View.DHT == r.views.ref().DHT
	return (evicted || r.now() < u.wantsInUntil) && !u.dead && !r.views.isMember(u)
}

func (u *user) info(state protocol.State) protocol.PeerInfo {
	return protocol.PeerInfo{
		Name: u.Name, Addr: u.Addr, State: state, Aside: u.report.Aside, Zone: string(u.zone()),
		MemoryUse: u.report.MemoryUse, DiskUse: u.report.DiskUse,
	}
}

func (r *Registry) listPeers(list *protocol.PeerList) {
	members := map[ring.Name]bool{}
	if r.View() != nil {
		short := map[ring.ID]bool{}
		for _, p := range r.View().Placements() {
			if slices.ContainsFunc(p.Holders, func(h ring.ID) bool { return r.members.isGone(r.View().Members[h]) }) {
				short[p.Holders[0]] = true
			}
		}
		for id, m := range r.View().Members {
			info := protocol.PeerInfo{Name: m.Name, Addr: m.Addr, State: protocol.InDHT}
			if u := r.users.of(m); u != nil {
				info = u.info(protocol.InDHT)
				info.Records, info.Backups = u.report.Records, u.report.Backups
				if short[ring.ID(id)] {
					list.Short += info.Records
				} else {
					list.Short += u.report.Short
				}
			}
			info.Silent = r.members.isGone(m)
			if id == 0 {
				info.State = protocol.Leader
			}
			members[m.Name], list.Peers = true, append(list.Peers, info)
		}
	}
	for _, u := range r.users.list {
		if !members[u.Name] {
			list.Peers = append(list.Peers, u.info(r.state(u)))
		}
	}
}
