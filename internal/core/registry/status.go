package registry

import (
	"fmt"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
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
	list := protocol.PeerList{Phase: protocol.PhaseNone, View: r.view}
	switch {
	case r.recovery != nil:
		list.Phase, list.Change = protocol.PhaseBusy, "the server's recovery"
	case r.change != nil:
		list.Phase, list.Change = protocol.PhaseBusy, r.change.String()
	case r.moving() != "":
		list.Phase, list.Change = protocol.PhaseBusy, r.moving()
	case r.view != nil:
		list.Phase = protocol.PhaseReady
	}
	r.listPeers(&list)
	r.listProblems(&list)
	if r.view == nil {
		return list
	}
	list.Moving, list.Notes = r.describeMove(), r.notes()
	list.Settled = list.Phase == protocol.PhaseReady && r.steady() && r.view.Away == nil && len(r.view.Lost) == 0 &&
		r.goal() == nil &&
		!slices.ContainsFunc(r.view.Members, func(m ring.Member) bool {
			h := r.users.of(m).report
			return h.View != protocol.RefOf(r.view) || h.Stalled != ""
		})
	return list
}

func (u *user) info(state protocol.State) protocol.PeerInfo {
	return protocol.PeerInfo{Name: u.Name, Addr: u.Addr, State: state, Aside: u.report.Aside, Zone: string(u.zone())}
}

func (r *Registry) listPeers(list *protocol.PeerList) {
	members := map[ring.Name]bool{}
	if r.view != nil {
		short := map[ring.ID]bool{}
		for _, p := range r.view.Placements() {
			if slices.ContainsFunc(p.Holders, func(h ring.ID) bool { return r.isGone(r.view.Members[h]) }) {
				short[p.Holders[0]] = true
			}
		}
		for id, m := range r.view.Members {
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
			if info.Silent = r.isGone(m); id == 0 {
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
	if r.recovery != nil {
		await(r.missing(), r.describeRecovery())
	}
	if r.split.problem != "" {
		add(r.split.problem)
	}
	for _, old := range r.outdated {
		if r.now() < old.until {
			add(old.refusal.Message)
		}
	}
	for _, u := range r.users.list {
		if r.recovery == nil && r.foreign(u) {
			add(describeForeign(u))
		}
		if u.report.Aside > 0 {
			add(protocol.DescribeAside(u.Name, u.report.Aside))
		}
		if u.report.Stalled != "" && !u.dead {
			add(fmt.Sprintf("%s answers pings but takes no writes from %s; check its disk, and the path between them", u.report.Stalled, u.Name))
		}
	}
	if r.lobby.expect.N > 0 && r.view == nil && r.busy() == nil {
		add(r.describeLobby())
	}
	if r.view == nil {
		return
	}
	if r.allGone() {
		await(r.view.Members, allDown)
	}
	if r.repair.failure != nil {
		add("the last repair failed, and will be tried again: " + r.repair.failure.Message)
	}
	if r.mover.failure != nil && r.goal() != nil {
		add("the last move of records failed, and will be tried again: " + r.mover.failure.Message)
	}
	for _, loss := range r.view.Lost {
		// One that is back, and has not brought the records, is no reason to wait.
		await(slices.DeleteFunc(slices.Clone(loss.Holders), r.isPresent), protocol.DescribeLoss(loss))
	}
}

func describeForeign(u *user) string {
	return fmt.Sprintf("%s holds records of another DHT and is kept apart; give that DHT its own server, or erase them with: dhtctl discard %[1]s", u.Name)
}

func (r *Registry) describeMove() *protocol.Moving {
	m := r.mover.move
	if m == nil {
		return nil
	}
	moving := &protocol.Moving{Purpose: r.moving(), Feeds: m.feeds}
	for _, u := range r.users.list {
		if u.movesUntil == transport.Never {
			moving.Records, moving.Copied = moving.Records+u.report.ToFeed, moving.Copied+u.report.Fed
		}
	}
	return moving
}

func (r *Registry) notes() (notes []string) {
	if away := r.view.Away; away != nil {
		notes = append(notes, fmt.Sprintf("%s has stepped down for a restart; unless it is back within %s, its copies are made anew",
			away.Name, max(r.mover.awayUntil-r.now(), 0).Round(time.Second)))
	}
	zones := r.zonesOf(r.view)
	distinct := countZones(zones)
	crowded := func(p ring.Placement) bool {
		held := make([]zone, len(p.Holders))
		for i, id := range p.Holders {
			held[i] = zones[id]
		}
		return countZones(held) < len(held)
	}
	switch {
	case distinct < 2 || !slices.ContainsFunc(r.view.Placements(), crowded):
	case r.view.Overlay == ring.Ring:
		notes = append(notes, "some records have two copies in one zone, because on ring the next successors hold the backups; chord heeds zones")
	case distinct <= r.view.Copies():
		notes = append(notes, fmt.Sprintf("each record has %d copies and there are only %s, so some copies share a zone; add a peer in another zone",
			r.view.Copies()+1, text.Count(distinct, "zone")))
	}
	return notes
}
