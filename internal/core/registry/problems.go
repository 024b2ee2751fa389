package registry

import (
	"fmt"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// The problems and notes of status. The registry cannot tell a dead peer from one that it
// cannot reach, so no advice here is destructive unless the operator knows more.

const allDown = "the server hears from no member of the DHT. They may be running and only cut off from it, so check the network first: " +
	"restarting a peer that has no --data-dir erases its records. If all are gone for good: dhtctl accept-loss"

const (
	// diskWarning is the percentage of a disk from which status warns.
	diskWarning = 80
	// memoryFull is the percentage of --max-memory at which few writes still fit. Large
	// ones are refused earlier, and a member at memoryShort or more is then taken for the cause.
	memoryFull, memoryShort = 99, 75
	// versionWarning leaves a million changes of members before the versions run out.
	versionWarning = protocol.MaxVersionEpoch - 1<<20
)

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
	refusing := slices.ContainsFunc(r.users.list, func(u *user) bool { return u.report.RefusedWrites })
	for _, u := range r.users.list {
		list.Problems = append(list.Problems, r.problemsOf(u, refusing)...)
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
	if used := min(r.View().VersionEpoch(), protocol.MaxVersionEpoch); used > versionWarning {
		add(fmt.Sprintf("the DHT's versions last for %d more changes of its members, and then writes stop; "+
			"export the tables and load them into a new DHT, whose versions start again", protocol.MaxVersionEpoch-used))
	}
	for _, loss := range r.View().Lost {
		// One that is back, and has not brought the records, is no reason to wait.
		await(slices.DeleteFunc(slices.Clone(loss.Holders), r.members.isPresent), protocol.DescribeLoss(loss))
	}
}

// problemsOf lists what is wrong at one peer. refusing says that some primary has lately answered FULL.
func (r *Registry) problemsOf(u *user, refusing bool) (problems []string) {
	add := func(format string, args ...any) { problems = append(problems, fmt.Sprintf(format, args...)) }
	h := u.report
	if !r.recovery.running() && r.recovery.isForeign(u) {
		add("%s", describeForeign(u))
	}
	switch {
	case h.Aside > 0 && h.AsideIsNewer:
		add("%s came back with acknowledged writes that the DHT lacks, because the peers that restarted before it had lost them. "+
			"It keeps its copy aside (%s); bring the writes back with: dhtctl recover, or erase them with: dhtctl discard %[1]s",
			u.Name, text.Count(h.Aside, "record"))
	case h.Aside > 0:
		add("%s", protocol.DescribeAside(u.Name, h.Aside))
	}
	if u.dead {
		return problems
	}
	if h.Stalled != "" {
		add("%s answers pings but takes no writes from %s; check its disk, and the path between them", h.Stalled, u.Name)
	}
	if u.joinFailure != nil && r.isReturning(u) {
		add("%s is trying to join the DHT and cannot: %s", u.Name, u.joinFailure.Message)
	}
	if r.views.isMember(u) && (h.MemoryUse >= memoryFull || refusing && h.MemoryUse >= memoryShort) {
		add("%s's memory is full (%d%% of its --max-memory), so writes that need more are refused; delete something, add peers, or raise the limit",
			u.Name, h.MemoryUse)
	}
	switch {
	case h.DiskUse >= 100 && r.views.isMember(u):
		add("%s's disk is full, so writes are refused; reads and deletes go on. Free space there, delete records or add peers", u.Name)
	case h.DiskUse >= diskWarning:
		add("%s's disk is %d%% full; free space there, delete records or add peers", u.Name, h.DiskUse)
	}
	return problems
}

func describeForeign(u *user) string {
	return fmt.Sprintf("%s holds records of another DHT and is kept apart; give that DHT its own server, or erase them with: dhtctl discard %[1]s", u.Name)
}

func (r *Registry) notes() (notes []string) {
	if away := r.View().Away; away != nil {
		notes = append(notes, fmt.Sprintf("%s has stepped down for a restart; unless it is back within %s, its copies are made anew. "+
			"Until then its records are one copy short", away.Name, max(r.mover.awayUntil-r.now(), 0).Round(time.Second)))
	}
	if view := r.View(); view.Copies() < view.Backups && view.Away == nil {
		notes = append(notes, fmt.Sprintf("there are fewer copies than were asked for: each record has %d of %d, because the DHT has only %s",
			view.Copies()+1, view.Backups+1, text.Count(view.Size(), "member")))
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
