package registry

import (
	"fmt"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// state follows from the view. From the start of a set-up, as specified, the
// drafted peers count as members.
func (r *Registry) state(u *user) protocol.State {
	view := r.View()
	if view == nil && r.changer.change != nil {
		view = r.changer.change.Next
	}
	if view == nil {
		view = r.recovery.view()
	}
	switch id, ok := view.Find(u.Life); {
	case !ok:
		return protocol.Free
	case id == 0:
		return protocol.Leader
	}
	return protocol.InDHT
}

// checkFamily refuses a peer whose one socket could not reach the members.
func (r *Registry) checkFamily(u *user) *protocol.Failure {
	if leader := r.View().Members[0].Addr; u.Addr.Addr().Is4() != leader.Addr().Is4() {
		return protocol.Failf(protocol.BadRequest, "%s is at %s and the members at addresses like %s; start dhtpeer again with the server's address of that IP version",
			u.Name, u.Addr.Addr(), leader.Addr())
	}
	return nil
}

// checkSetup makes the checks of a set-up that do not depend on who leads it.
func (r *Registry) checkSetup(shape protocol.Shape) *protocol.Failure {
	if err := shape.Validate(); err != nil {
		return protocol.AsFailure(err, protocol.BadRequest)
	}
	switch {
	case r.View() == nil || r.members.extinct():
		return nil
	case r.members.allGone():
		return protocol.Failf(protocol.DHTExists, "there is a DHT already, but %s", allDown)
	}
	return protocol.Failf(protocol.DHTExists, "there is a DHT already; its leader, %s, can end it with teardown-dht", r.View().Members[0].Name)
}

func tooFewPeers(want, have int) *protocol.Failure {
	return protocol.Failf(protocol.TooFewPeers, "a DHT of %d needs %d live Free peers, and the server has %s; register more",
		want, want, text.Count(have, "such peer"))
}

func (r *Registry) setup(from transport.Caller, req protocol.Setup) *protocol.Failure {
	leader, failure := r.admit(req.Credentials, r.admission.busy)
	if failure == nil {
		failure = r.checkSetup(protocol.Shape{N: req.N, Overlay: req.Overlay, Backups: req.Backups})
	}
	if failure != nil {
		return failure
	}
	free := slices.DeleteFunc(r.lobby.draftable(), func(u *user) bool { return u == leader || !u.reaches(leader) })
	if len(free)+1 < req.N {
		return tooFewPeers(req.N, len(free)+1)
	}
	next := &ring.View{DHT: ring.DHTID(r.ep.Random.Uint64() | 1), Overlay: req.Overlay, Backups: req.Backups}
	if !req.Empty {
		req.Table.Name = protocol.MainTable
		failure := addTable(next, newTable(req.Table))
		if failure != nil {
			return failure
		}
	}
	// An extinct DHT is not retired: should a data folder of it turn up, it is kept apart, not erased.
	r.views.set(nil)
	r.ep.Random.Shuffle(len(free), func(i, j int) { free[i], free[j] = free[j], free[i] })
	members := []ring.Member{leader.member()}
	for _, u := range r.lobby.waitingFirst(free) {
		members = append(members, u.member())
	}
	r.arrange(members[1:])
	next.Seat(members[:req.N])
	if next.Overlay == ring.Chord {
		next.Seat(balancedOrder(next, r.users.zonesOf))
		spread(next, r.users.zonesOf(next))
	}
	r.changer.begin(&change{
		Prepare: protocol.Prepare{Cause: protocol.CauseSetup, Next: next, Initiator: leader.Name, Refill: true},
		caller:  from,
		records: req.Records,
		redraft: func() *protocol.Failure { return r.setup(from, req) },
	})
	return nil
}

func (r *Registry) arrange(members []ring.Member) {
	if r.order != nil {
		r.order(members)
	}
}

func (r *Registry) query(from transport.Caller, c protocol.Credentials) *protocol.Failure {
	u, failure := r.admitToDHT(c, r.admission.busy)
	if failure != nil {
		return failure
	}
	if state := r.state(u); state != protocol.Free {
		return protocol.Failf(protocol.NotFree, "%s is %s, and only a Free peer may query; ask from another peer, or with dhtctl get", u.Name, state)
	}
	if failure := r.checkFamily(u); failure != nil {
		return failure
	}
	alive := slices.DeleteFunc(slices.Clone(r.View().Members), r.members.isGone)
	if len(alive) == 0 {
		return protocol.Failf(protocol.Unavailable, "%s", allDown)
	}
	table := r.View().Table(protocol.MainTable)
	if table != nil && len(table.Aliases) > 0 && u.level < protocol.SecondLevel { // see ViewReply.MarshalCBOR
		table = new(*table)
		table.ID = table.Aliases[len(table.Aliases)-1]
	}
	entry := r.ep.Random.IntN(len(alive))
	alive[0], alive[entry] = alive[entry], alive[0]
	r.arrange(alive)
	r.ep.Reply(from, protocol.Encode(protocol.Entrance{
		Ref:     r.views.ref(),
		Peer:    alive[0],
		Overlay: r.View().Overlay,
		Table:   table,
	}))
	return nil
}

func lastMember(u *user) *protocol.Failure {
	return protocol.Failf(protocol.TooFewPeers, "%s is the last member, and its records have nowhere to go; use teardown-dht", u.Name)
}

func (r *Registry) leave(from transport.Caller, c protocol.Credentials) *protocol.Failure {
	u, failure := r.admitToDHT(c, r.admission.cannotMove)
	if failure != nil {
		return failure
	}
	if r.state(u) == protocol.Free {
		return protocol.Failf(protocol.NotMember, "%s is Free, so it has no DHT to leave", u.Name)
	}
	plan := r.changer.plan(protocol.CauseLeave, u.Name)
	switch _, ok := plan.Next.Find(u.Life); {
	case !ok:
		return protocol.Failf(protocol.Busy, "%s is being taken out of the DHT; try again in a moment", u.Name)
	case plan.Next.Size() == 1:
		return lastMember(u)
	}
	// As specified, the right neighbour leads the smaller ring.
	remove := func(v *ring.View) {
		id, _ := v.Find(u.Life)
		v.Lead(id)
		v.Remove(u.Life)
	}
	if r.View().Overlay == ring.Chord {
		r.mover.accept(&moveRequest{cause: plan.Cause, purpose: fmt.Sprintf("%s's leave", u.Name), user: u, caller: from, edit: remove})
		return nil
	}
	remove(plan.Next)
	r.changer.propose(&change{Prepare: plan, caller: from})
	return nil
}

func (r *Registry) join(from transport.Caller, req protocol.Join) *protocol.Failure {
	u, failure := r.admitToDHT(req.Credentials, r.admission.cannotMove)
	if failure != nil {
		return failure
	}
	if state := r.state(u); state != protocol.Free {
		return protocol.Failf(protocol.NotFree, "%s is %s already", u.Name, state)
	}
	if req.Remnant.DHT != 0 && req.Remnant.DHT != r.View().DHT {
		return protocol.Failf(protocol.NotFree, "%s holds records of another DHT, and two are never merged", u.Name)
	}
	if failure := r.checkFamily(u); failure != nil {
		return failure
	}
	switch {
	case u.level == 0 && !r.users.isOutdated(u.Life):
		return protocol.Failf(protocol.Busy, "the server has not had %s's hello yet; try again in a moment", u.Name)
	case u.level < max(r.View().Level, protocol.OldestLevel):
		return protocol.TooOld(string(u.Name), u.level, max(r.View().Level, protocol.OldestLevel))
	}
	plan := r.changer.plan(protocol.CauseJoin, u.Name)
	if plan.Next.Size() >= plan.Next.Overlay.MaxMembers() {
		return protocol.OverlayFull(protocol.Full, plan.Next.Overlay)
	}
	plan.Next.Lost = slices.DeleteFunc(plan.Next.Lost, func(loss ring.Loss) bool {
		back := loss.Epoch == req.Remnant.Epoch && heldBy(loss, u.Life)
		if back {
			plan.Salvage, plan.Direct = append(plan.Salvage, loss.Span), true
		}
		return back
	})
	// On Ring, the spans of rings of different sizes interleave. The holder of a later loss
	// never had the records of an earlier one, and its return would put its nothing in their place.
	later := func(loss ring.Loss) bool { return loss.Epoch > req.Remnant.Epoch }
	switch away := r.View().Away; {
	case len(plan.Salvage) > 0 && r.View().Overlay == ring.Ring && slices.ContainsFunc(plan.Next.Lost, later):
		return protocol.Failf(protocol.Busy, "records that were lost after %s's must come back first, or be given up; see: dhtctl status", u.Name)
	case len(plan.Salvage) == 0 && r.members.allGone() && req.Remnant.DHT != 0:
		// It joins by itself, and that must not declare every record lost.
		return protocol.Failf(protocol.Busy, "%s", allDown)
	case len(plan.Salvage) > 0 || r.members.allGone() || r.View().Overlay == ring.Ring:
		plan.Next.Away = nil
		plan.Next.Add(u.member())
		r.changer.propose(&change{Prepare: plan, caller: from})
	default:
		add := func(v *ring.View) { v.Add(u.member()) }
		if away != nil && away.Life == u.Life {
			add = func(v *ring.View) { addAt(v, u.member(), away.Point) }
		} else if u.joinFailure != nil && u.joinFailure.Reason == protocol.Full {
			add = func(v *ring.View) { addWhereMissed(r.View(), v, u.member(), r.users.zonesOf) }
		}
		r.mover.accept(&moveRequest{cause: plan.Cause, purpose: fmt.Sprintf("%s's join", u.Name), user: u, caller: from, edit: add})
	}
	return nil
}

func (r *Registry) teardown(from transport.Caller, c protocol.Credentials) *protocol.Failure {
	u, failure := r.admitToDHT(c, r.admission.cannotMove)
	if failure != nil {
		return failure
	}
	if r.state(u) != protocol.Leader {
		return r.notLeader(u)
	}
	plan := r.changer.plan(protocol.CauseTeardown, u.Name)
	if slices.Contains(plan.Gone, u.Life) {
		return protocol.Failf(protocol.Busy, "%s is being taken out of the DHT; try again in a moment", u.Name)
	}
	plan.Next, plan.Direct = nil, false
	r.changer.begin(&change{Prepare: plan, caller: from})
	return nil
}

func (r *Registry) notLeader(u *user) *protocol.Failure {
	view := r.View()
	if view == nil {
		view = r.changer.change.Next
	}
	return protocol.Failf(protocol.NotLeader, "%s is not the leader; %s is", u.Name, view.Members[0].Name)
}

// completions gives the command that ends each change that a peer initiates.
var completions = map[protocol.Cause]protocol.Kind{
	protocol.CauseSetup:    protocol.KindDHTComplete,
	protocol.CauseJoin:     protocol.KindDHTRebuilt,
	protocol.CauseLeave:    protocol.KindDHTRebuilt,
	protocol.CauseTeardown: protocol.KindTeardownComplete,
}

// complete serves dht-complete, dht-rebuilt and teardown-complete.
func (r *Registry) complete(from transport.Caller, req protocol.Complete) *protocol.Failure {
	u, failure := r.users.authenticate(req.Credentials)
	c := r.changer.change
	awaited := c != nil && completions[c.Cause] == from.Kind
	switch {
	case !awaited && r.admission.cannotMove() != nil, c != nil && c.stage == committing:
		return r.admission.cannotMove()
	case failure != nil:
		return failure
	case r.View() == nil && c == nil:
		return r.lobby.noDHT()
	case from.Kind != protocol.KindDHTRebuilt && r.state(u) != protocol.Leader:
		return r.notLeader(u)
	case !awaited && from.Kind == protocol.KindDHTComplete && req.Epoch == 0:
		r.ep.Acknowledge(from)
		return nil
	case !awaited:
		return protocol.Failf(protocol.BadRequest, "no change is waiting for %s; the peer sends it by itself", from.Kind)
	case c.Initiator != u.Name:
		return protocol.Failf(protocol.NotYou, "%s did not start %s", u.Name, c)
	case req.Epoch != c.Epoch || c.stage != rebuilding:
		return r.admission.busy()
	case from.Kind == protocol.KindDHTRebuilt && req.NewLeader != c.Next.Members[0].Name:
		return protocol.Failf(protocol.NotLeader, "the new leader is %s, not %q", c.Next.Members[0].Name, req.NewLeader)
	}
	r.changer.completed(from)
	return nil
}

func (r *Registry) abandon(from transport.Caller, req protocol.Abandon) *protocol.Failure {
	u, failure := r.users.authenticate(req.Credentials)
	if failure != nil {
		return failure
	}
	if c := r.changer.change; c != nil && c.Epoch == req.Epoch && slices.Contains(c.participants, u) {
		r.changer.abort(&req.Cause)
	}
	r.repair.noteUnreachable(req.Epoch, u, r.users.byName[req.Peer])
	r.ep.Acknowledge(from)
	return nil
}
