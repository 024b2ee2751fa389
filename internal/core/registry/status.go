package registry

import (
	"fmt"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// What the registry tells operators. It cannot tell a dead peer from one that it
// cannot reach, so no advice here is destructive unless the operator knows more.

const allDown = "the server hears from no member of the DHT. They may be running and only cut off from it, so check the network first: " +
	"restarting a peer that has no --data-dir erases its records. If all are gone for good: dhtctl accept-loss"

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
	list.Settled = list.Phase == protocol.PhaseReady && r.members.steady() && r.View().Away == nil && len(r.View().Lost) == 0 &&
		r.mover.goal() == nil &&
		!slices.ContainsFunc(r.View().Members, func(m ring.Member) bool {
			h := r.users.of(m).report
			return h.View != r.views.ref() || h.Stalled != ""
		})
	return list
}

func (u *user) info(state protocol.State) protocol.PeerInfo {
	return protocol.PeerInfo{Name: u.Name, Addr: u.Addr, State: state, Aside: u.report.Aside, Zone: string(u.zone())}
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

func (r *Registry) listProblems(list *protocol.PeerList) {
	add := func(problem string) { list.Problems = append(list.Problems, problem) }
	await := func(peers []ring.Member, problem string) {
		list.Problems, list.Awaited = append(list.Problems, problem), append(list.Awaited, protocol.Awaited{Peers: peers, Problem: problem})
	}
	if r.recovery.running() {
		await(r.recovery.missing(), r.recovery.describe())
	}
	if r.recovery.split.problem != "" {
		add(r.recovery.split.problem)
	}
	for _, old := range r.users.outdated {
		if r.now() < old.until {
			add(old.refusal.Message)
		}
	}
	for _, u := range r.users.list {
		if !r.recovery.running() && r.recovery.isForeign(u) {
			add(describeForeign(u))
		}
		if u.report.Aside > 0 {
			add(protocol.DescribeAside(u.Name, u.report.Aside))
		}
		if u.report.Stalled != "" && !u.dead {
			add(fmt.Sprintf("%s answers pings but takes no writes from %s; check its disk, and the path between them", u.report.Stalled, u.Name))
		}
	}
	if r.lobby.expect.N > 0 && r.View() == nil && r.admission.busy() == nil {
		add(r.lobby.describe())
	}
	if r.View() == nil {
		return
	}
	if r.members.allGone() {
		await(r.View().Members, allDown)
	}
	if r.repair.failure != nil {
		add("the last repair failed, and will be tried again: " + r.repair.failure.Message)
	}
	if r.mover.failure != nil && r.mover.goal() != nil {
		add("the last move of records failed, and will be tried again: " + r.mover.failure.Message)
	}
	for _, loss := range r.View().Lost {
		// One that is back, and has not brought the records, is no reason to wait.
		await(slices.DeleteFunc(slices.Clone(loss.Holders), r.members.isPresent), protocol.DescribeLoss(loss))
	}
}

func describeForeign(u *user) string {
	return fmt.Sprintf("%s holds records of another DHT and is kept apart; give that DHT its own server, or erase them with: dhtctl discard %[1]s", u.Name)
}

func (r *Registry) notes() (notes []string) {
	if away := r.View().Away; away != nil {
		notes = append(notes, fmt.Sprintf("%s has stepped down for a restart; unless it is back within %s, its copies are made anew",
			away.Name, max(r.mover.awayUntil-r.now(), 0).Round(time.Second)))
	}
	zones := r.users.zonesOf(r.View())
	distinct := countZones(zones)
	sharesZone := func(p ring.Placement) bool {
		held := make([]zone, len(p.Holders))
		for i, id := range p.Holders {
			held[i] = zones[id]
		}
		return countZones(held) < len(held)
	}
	switch {
	case distinct < 2 || !slices.ContainsFunc(r.View().Placements(), sharesZone):
	case r.View().Overlay == ring.Ring:
		notes = append(notes, "some records have two copies in one zone, because on ring the next successors hold the backups; chord heeds zones")
	case distinct <= r.View().Copies():
		notes = append(notes, fmt.Sprintf("each record has %d copies and there are only %s, so some copies share a zone; add a peer in another zone",
			r.View().Copies()+1, text.Count(distinct, "zone")))
	}
	return notes
}
