package registry

import (
	"fmt"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// busy returns the failure for a command that must wait, or nil.
func (r *Registry) busy() *protocol.Failure {
	switch {
	case r.change != nil:
		return protocol.Failf(protocol.Busy, "%s is in progress; try again in a moment", r.change)
	case r.recovery != nil:
		return protocol.Failf(protocol.Busy, "%s", r.describeRecovery())
	}
	return nil
}

// cannotChange is busy for the requests that begin a change.
func (r *Registry) cannotChange() *protocol.Failure {
	if r.busy() == nil && r.view != nil && slices.ContainsFunc(r.view.Members, r.mustWaitFor) {
		return protocol.Failf(protocol.Busy, "the server is waiting to hear from the members; see: dhtctl status")
	}
	return r.busy()
}

// cannotMove is cannotChange for those that change who holds what: they also wait for a move.
func (r *Registry) cannotMove() *protocol.Failure {
	if w := r.mover.wish; w != nil && r.busy() == nil {
		return protocol.Failf(protocol.Busy, "%s is in progress; try again in a moment", w.purpose)
	}
	return r.cannotChange()
}

func (r *Registry) noDHT() *protocol.Failure {
	if r.lobby.expect.N > 0 {
		return protocol.Failf(protocol.NoDHT, "there is no DHT yet: %s", r.describeLobby())
	}
	return protocol.Failf(protocol.NoDHT, "there is no DHT; a peer makes one with: setup-dht N NAME")
}

// admit makes the checks that every named command starts with.
func (r *Registry) admit(c protocol.Credentials, wait func() *protocol.Failure) (*user, *protocol.Failure) {
	if failure := wait(); failure != nil {
		return nil, failure
	}
	u, failure := r.authenticate(c)
	if failure == nil {
		r.heardFrom(u)
	}
	return u, failure
}

// admitToDHT is admit for the commands that need a DHT.
func (r *Registry) admitToDHT(c protocol.Credentials, wait func() *protocol.Failure) (*user, *protocol.Failure) {
	u, failure := r.admit(c, wait)
	if failure == nil && r.view == nil {
		return nil, r.noDHT()
	}
	return u, failure
}

// checkFamily refuses a peer whose one socket could not reach the members.
func (r *Registry) checkFamily(u *user) *protocol.Failure {
	if leader := r.view.Members[0].Addr; u.Addr.Addr().Is4() != leader.Addr().Is4() {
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
	case r.view == nil || r.extinct():
		return nil
	case r.allGone():
		return protocol.Failf(protocol.DHTExists, "there is a DHT already, but %s", allDown)
	}
	return protocol.Failf(protocol.DHTExists, "there is a DHT already; its leader, %s, can end it with teardown-dht", r.view.Members[0].Name)
}

// draftable lists the users whom a set-up can take, while there is no DHT.
func (r *Registry) draftable() []*user {
	return slices.DeleteFunc(slices.Clone(r.users.list), func(u *user) bool { return u.dead || r.foreign(u) || r.isOutdated(u.Life) })
}

func tooFewPeers(want, have int) *protocol.Failure {
	return protocol.Failf(protocol.TooFewPeers, "a DHT of %d needs %d live Free peers, and the server has %s; register more",
		want, want, text.Count(have, "such peer"))
}

func (r *Registry) setup(from transport.Caller, req protocol.Setup) *protocol.Failure {
	leader, failure := r.admit(req.Credentials, r.busy)
	if failure == nil {
		failure = r.checkSetup(protocol.Shape{N: req.N, Overlay: req.Overlay, Backups: req.Backups})
	}
	if failure != nil {
		return failure
	}
	free := slices.DeleteFunc(r.draftable(), func(u *user) bool { return u == leader || !u.reaches(leader) })
	if len(free)+1 < req.N {
		return tooFewPeers(req.N, len(free)+1)
	}
	next := &ring.View{DHT: ring.DHTID(r.ep.Random.Uint64() | 1), Overlay: req.Overlay, Backups: req.Backups}
	if req.Table.Name = protocol.MainTable; !req.Empty {
		if failure := addTable(next, req.Table); failure != nil {
			return failure
		}
	}
	// An extinct DHT is not retired: should a data folder of it turn up, it is kept apart, not erased.
	r.setView(nil)
	r.ep.Random.Shuffle(len(free), func(i, j int) { free[i], free[j] = free[j], free[i] })
	members := []ring.Member{leader.member()}
	for _, u := range r.waitingFirst(free) {
		members = append(members, u.member())
	}
	r.arrange(members[1:])
	if next.Seat(members[:req.N]); next.Overlay == ring.Chord {
		next.Seat(levelOrder(next, r.zonesOf))
		spread(next, r.zonesOf(next))
	}
	r.begin(&change{
		Prepare: protocol.Prepare{Cause: protocol.CauseSetup, Next: next, Initiator: leader.Name, Refill: true},
		caller:  from,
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
	u, failure := r.admitToDHT(c, r.busy)
	if failure != nil {
		return failure
	}
	if state := r.state(u); state != protocol.Free {
		return protocol.Failf(protocol.NotFree, "%s is %s, and only a Free peer may query; ask from another peer, or with dhtctl get", u.Name, state)
	}
	if failure := r.checkFamily(u); failure != nil {
		return failure
	}
	alive := slices.DeleteFunc(slices.Clone(r.view.Members), r.isGone)
	if len(alive) == 0 {
		return protocol.Failf(protocol.Unavailable, "%s", allDown)
	}
	entry := r.ep.Random.IntN(len(alive))
	alive[0], alive[entry] = alive[entry], alive[0]
	r.arrange(alive)
	r.ep.Reply(from, protocol.Encode(protocol.Entrance{
		Ref:     protocol.RefOf(r.view),
		Peer:    alive[0],
		Overlay: r.view.Overlay,
		Table:   r.view.Table(protocol.MainTable),
	}))
	return nil
}

func lastMember(u *user) *protocol.Failure {
	return protocol.Failf(protocol.TooFewPeers, "%s is the last member, and its records have nowhere to go; use teardown-dht", u.Name)
}

func (r *Registry) leave(from transport.Caller, c protocol.Credentials) *protocol.Failure {
	u, failure := r.admitToDHT(c, r.cannotMove)
	if failure != nil {
		return failure
	}
	if r.state(u) == protocol.Free {
		return protocol.Failf(protocol.NotMember, "%s is Free, so it has no DHT to leave", u.Name)
	}
	plan := r.plan(protocol.CauseLeave, u.Name)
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
	if r.view.Overlay == ring.Chord {
		r.wishFor(&wish{cause: plan.Cause, purpose: fmt.Sprintf("%s's leave", u.Name), user: u, caller: from, edit: remove})
		return nil
	}
	remove(plan.Next)
	r.propose(&change{Prepare: plan, caller: from})
	return nil
}

func (r *Registry) join(from transport.Caller, req protocol.Join) *protocol.Failure {
	u, failure := r.admitToDHT(req.Credentials, r.cannotMove)
	if failure != nil {
		return failure
	}
	if state := r.state(u); state != protocol.Free {
		return protocol.Failf(protocol.NotFree, "%s is %s already", u.Name, state)
	}
	if req.Remnant.DHT != 0 && req.Remnant.DHT != r.view.DHT {
		return protocol.Failf(protocol.NotFree, "%s holds records of another DHT, and two are never merged", u.Name)
	}
	if failure := r.checkFamily(u); failure != nil {
		return failure
	}
	switch {
	case u.level == 0 && !r.isOutdated(u.Life):
		return protocol.Failf(protocol.Busy, "the server has not had %s's hello yet; try again in a moment", u.Name)
	case u.level < max(r.view.Level, protocol.OldestLevel):
		return protocol.TooOld(string(u.Name), u.level, max(r.view.Level, protocol.OldestLevel))
	}
	plan := r.plan(protocol.CauseJoin, u.Name)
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
	switch away := r.view.Away; {
	case len(plan.Salvage) > 0 && r.view.Overlay == ring.Ring && slices.ContainsFunc(plan.Next.Lost, later):
		return protocol.Failf(protocol.Busy, "records that were lost after %s's must come back first, or be given up; see: dhtctl status", u.Name)
	case len(plan.Salvage) == 0 && r.allGone() && req.Remnant.DHT != 0:
		// It joins by itself, and that must not declare every record lost.
		return protocol.Failf(protocol.Busy, "%s", allDown)
	case len(plan.Salvage) > 0 || r.allGone() || r.view.Overlay == ring.Ring:
		plan.Next.Away = nil
		plan.Next.Add(u.member())
		r.propose(&change{Prepare: plan, caller: from})
	default:
		seat := func(v *ring.View) { v.Add(u.member()) }
		if away != nil && away.Life == u.Life {
			seat = func(v *ring.View) { seatAt(v, u.member(), away.Point) }
		}
		r.wishFor(&wish{cause: plan.Cause, purpose: fmt.Sprintf("%s's join", u.Name), user: u, caller: from, edit: seat})
	}
	return nil
}

func (r *Registry) teardown(from transport.Caller, c protocol.Credentials) *protocol.Failure {
	u, failure := r.admitToDHT(c, r.cannotMove)
	if failure != nil {
		return failure
	}
	if r.state(u) != protocol.Leader {
		return r.notLeader(u)
	}
	plan := r.plan(protocol.CauseTeardown, u.Name)
	if slices.Contains(plan.Gone, u.Life) {
		return protocol.Failf(protocol.Busy, "%s is being taken out of the DHT; try again in a moment", u.Name)
	}
	plan.Next, plan.Direct = nil, false
	r.begin(&change{Prepare: plan, caller: from})
	return nil
}

func (r *Registry) notLeader(u *user) *protocol.Failure {
	view := r.view
	if view == nil {
		view = r.change.Next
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
	u, failure := r.authenticate(req.Credentials)
	c := r.change
	awaited := c != nil && completions[c.Cause] == from.Kind
	switch {
	case !awaited && r.cannotMove() != nil, c != nil && c.stage == committing:
		return r.cannotMove()
	case failure != nil:
		return failure
	case r.view == nil && c == nil:
		return r.noDHT()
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
		return r.busy()
	case from.Kind == protocol.KindDHTRebuilt && req.NewLeader != c.Next.Members[0].Name:
		return protocol.Failf(protocol.NotLeader, "the new leader is %s, not %q", c.Next.Members[0].Name, req.NewLeader)
	}
	c.caller = from
	r.seal()
	return nil
}

func (r *Registry) abandon(from transport.Caller, req protocol.Abandon) *protocol.Failure {
	u, failure := r.authenticate(req.Credentials)
	if failure != nil {
		return failure
	}
	if c := r.change; c != nil && c.Epoch == req.Epoch && slices.Contains(c.participants, u) {
		r.abort(&req.Cause)
	}
	// Several members may give one repair up at once, each for a cut of its own.
	other := r.users.byName[req.Peer]
	if other != nil && req.Epoch == r.repair.undone && r.inView(u) && r.inView(other) {
		r.separate(u, other)
		r.repair.notBefore = 0
	}
	r.ep.Acknowledge(from)
	return nil
}
