package registry

import (
	"fmt"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// The requests that operate a DHT. All but step-down come from a client, which needs
// no name and leaves no user behind.

func (r *Registry) getView(from transport.Caller, have protocol.Ref) *protocol.Failure {
	switch {
	case r.View() == nil && r.admission.busy() != nil:
		return r.admission.busy()
	case r.View() == nil && r.views.issued == 0 && r.now()-r.started < 2*r.timing.HelloInterval():
		return protocol.Failf(protocol.Busy, "the server has just started, and is listening for a running DHT")
	case r.View() == nil:
		return r.lobby.noDHT()
	case r.members.allGone():
		r.ep.Reply(from, protocol.Encode(protocol.ViewReply{View: r.View(), Down: true}))
	case have == r.views.ref():
		r.ep.Reply(from, protocol.Encode(protocol.ViewReply{}))
	default:
		r.views.sendTo(from)
	}
	return nil
}

// pleaseSetUp has a Free peer lead a set-up for a client, and answers with the view.
func (r *Registry) pleaseSetUp(from transport.Caller, shape protocol.Shape) *protocol.Failure {
	failure := r.admission.busy()
	if failure == nil {
		failure = r.checkSetup(shape)
	}
	if failure != nil {
		return failure
	}
	free := r.lobby.waitingFirst(largerFamily(r.lobby.draftable()))
	if len(free) < shape.N {
		return tooFewPeers(shape.N, len(free))
	}
	r.lobby.askToLead(free[0], shape, func(failure *protocol.Failure) {
		if failure != nil {
			r.ep.Refuse(from, failure)
			return
		}
		r.views.sendTo(from)
	})
	return nil
}

// named finds the user of whom a client wants something.
func (r *Registry) named(name ring.Name) (*user, *protocol.Failure) {
	if failure := r.admission.busy(); failure != nil {
		return nil, failure
	}
	if u := r.users.byName[name]; u != nil {
		return u, nil
	}
	return nil, protocol.Failf(protocol.NotRegistered, "%q is not registered; see: dhtctl status", name)
}

// stopWaiting has the copies of the member that has stepped down made anew, and answers when they are.
func (r *Registry) stopWaiting(from transport.Caller, away ring.Name) *protocol.Failure {
	if failure := r.admitClient(r.admission.cannotMove); failure != nil {
		return failure
	}
	r.mover.accept(&moveRequest{
		cause: protocol.CauseMove, purpose: fmt.Sprintf("%s's eviction", away), caller: from,
		fulfilled: func(v *ring.View) bool { return v.Away == nil && sameShape(v, r.mover.edited(nil)) },
	})
	return nil
}

// evict asks a member to leave in order, and passes on how that went.
func (r *Registry) evict(from transport.Caller, req protocol.Named) *protocol.Failure {
	if view := r.View(); view != nil && view.Away != nil && view.Away.Name == ring.Name(req.Name) {
		return r.stopWaiting(from, view.Away.Name)
	}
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

// rebalance answers once the shares are equal. On Ring they always are.
func (r *Registry) rebalance(from transport.Caller, _ protocol.Empty) *protocol.Failure {
	if failure := r.admitClient(r.admission.cannotMove); failure != nil {
		return failure
	}
	edit := func(goal *ring.View) { balance(goal, r.users.zonesOf) }
	r.mover.accept(&moveRequest{
		cause: protocol.CauseMove, purpose: "a rebalance", caller: from, edit: edit,
		fulfilled: func(v *ring.View) bool { return v.Overlay == ring.Ring || sameShape(v, r.mover.edited(edit)) },
	})
	return nil
}

// setBackups answers once every record has the new number of copies.
func (r *Registry) setBackups(from transport.Caller, req protocol.SetBackups) *protocol.Failure {
	if err := protocol.CheckBackups(req.Backups); err != nil {
		return protocol.AsFailure(err, protocol.BadRequest)
	}
	if failure := r.admitClient(r.admission.cannotMove); failure != nil {
		return failure
	}
	purpose := fmt.Sprintf("the change to %s", text.Count(req.Backups, "backup"))
	if r.View().Overlay == ring.Ring && r.View().Backups != req.Backups {
		plan := r.changer.plan(protocol.CauseMove, "")
		plan.Next.Backups = req.Backups
		r.changer.propose(&change{Prepare: plan, caller: from, purpose: purpose})
		return nil
	}
	r.mover.accept(&moveRequest{
		cause: protocol.CauseMove, purpose: purpose, caller: from,
		edit:      func(goal *ring.View) { goal.Backups = req.Backups },
		fulfilled: func(v *ring.View) bool { return v.Backups == req.Backups },
	})
	return nil
}

// stepDown takes a member out for a restart. Nothing is copied: the other holders
// serve, and note what it misses. One member at a time may be away.
func (r *Registry) stepDown(from transport.Caller, c protocol.Credentials) *protocol.Failure {
	u, failure := r.admitToDHT(c, r.admission.cannotChange)
	if failure != nil {
		return failure
	}
	plan := r.changer.plan(protocol.CauseStepDown, "")
	id, member := plan.Next.Find(u.Life)
	switch {
	case !member:
		return protocol.Failf(protocol.NotMember, "%s is Free, so it has no duties to hand over", u.Name)
	case r.View().Overlay != ring.Chord:
		return protocol.Failf(protocol.BadRequest, "on ring a member cannot step down; its keys wait until it is back or repaired")
	case r.View().Away != nil && r.mover.request != nil:
		return r.admission.cannotMove() // nobody is away once that is done
	case r.View().Away != nil:
		return protocol.Failf(protocol.TooFewPeers, "%s is away already, and only one member at a time may be", r.View().Away.Name)
	case r.members.relianceOn(u) == lastCopy:
		return protocol.Failf(protocol.TooFewPeers, "%s has the only copy of some records, which wait until it is back", u.Name)
	}
	if len(plan.Gone)+len(r.members.lacking) == 0 {
		plan.Next.Away = new(plan.Next.Members[id])
	}
	plan.Next.Remove(u.Life)
	r.changer.propose(&change{Prepare: plan, caller: from, purpose: fmt.Sprintf("%s's step-down", u.Name)})
	return nil
}
