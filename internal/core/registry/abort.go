package registry

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// How a change is watched, and undone if it cannot go on.

func (ch *changer) tick() {
	c := ch.change
	if c == nil {
		return
	}
	i := slices.IndexFunc(c.participants, func(u *user) bool { return u.dead || ch.members.isExpelled(u.Life) })
	switch idle := ch.now() - c.progressAt; {
	case c.stage == committing:
		// One that has not heard finds out from its next hello.
		if i >= 0 || idle >= ch.probeRound() {
			ch.finish()
		}
	case i >= 0:
		ch.abortFor(c.participants[i])
	// A large view may take long to reach everyone. The transport watches over that.
	case idle >= ch.stallAfter() && !slices.ContainsFunc(c.participants, func(u *user) bool { return ch.ep.Backlog(u.Addr) }):
		ch.abort(protocol.Failf(protocol.Unavailable, "it made no progress for %s", ch.stallAfter()))
	default:
		ch.checkNewcomer(c)
	}
}

// checkNewcomer undoes a join whose newcomer falls silent while the members wait. That
// harms nothing, so it takes half the probes that a death does.
func (ch *changer) checkNewcomer(c *change) {
	if c.newcomer == nil || c.trip == 0 || c.stage == committing {
		return
	}
	u, idle, pause := c.newcomer, ch.now()-c.progressAt, ch.probeRound()/8
	ch.wakeBy(ch.now() + pause)
	switch {
	case idle < pause+2*c.trip:
	case !u.probing:
		ch.users.probe(u)
	case u.probes > roundProbes/2 && ch.now()-max(u.answeredAt, c.progressAt) > ch.probeRound()/2+4*c.trip:
		ch.abort(protocol.Failf(protocol.Unavailable, "%s stopped answering", u.Name))
	}
}

// noteProgress counts a hello that shows work, on the pending change or else on a move.
func (ch *changer) noteProgress(pending protocol.Ref) {
	ch.progress++
	if c := ch.change; c != nil && pending == c.Ref {
		c.progressAt = ch.now()
	}
}

// excusePause does not count the time for which the registry stood still against the change.
func (ch *changer) excusePause(now transport.Time) {
	if ch.change != nil {
		ch.change.progressAt = now
	}
}

func (ch *changer) refusedBy(u *user, failure *protocol.Failure) {
	if failure.Reason != protocol.NotMember {
		ch.abort(failure)
		return
	}
	// It is not the peer that the view takes it for.
	if ch.views.isMember(u) {
		ch.repair.expelImpostor(u)
	} else if !u.dead {
		ch.users.remove(u)
	}
	ch.abortFor(u)
}

// abortFor undoes the change because a participant has died.
func (ch *changer) abortFor(u *user) {
	c := ch.change
	again, caller := c.redraft != nil && c.stage == preparing && u.Name != c.Initiator, c.caller
	if again {
		c.caller = transport.Caller{}
	}
	ch.abort(protocol.Failf(protocol.Unavailable, "%s stopped answering", u.Name))
	ch.repair.want()
	ch.repair.retryNow()
	if !again {
		return
	}
	failure := c.redraft()
	if failure != nil {
		ch.ep.Refuse(caller, failure)
	}
}

// abort undoes the change. The old view stands.
func (ch *changer) abort(cause *protocol.Failure) {
	if ch.change.stage == committing {
		return
	}
	c := ch.end()
	ch.counts.Aborts++
	// Saving before the aborts go out keeps a deposed server from sending them.
	ch.views.saveAgain()
	if c.Cause == protocol.CauseSetup {
		ch.views.retire(c.DHT)
	}
	failure := undone(c.String(), cause)
	switch c.Cause {
	case protocol.CauseRepair:
		ch.repair.failed(c.Epoch, failure)
	case protocol.CauseJoin:
		if u := ch.users.byName[c.Initiator]; u != nil {
			ch.users.noteJoinFailure(u, failure)
		}
	case protocol.CauseCatalog:
		if failure.Reason == protocol.Unavailable {
			failure.Reason = protocol.Busy // which every client tries again
		}
	}
	if c.onAbort != nil {
		c.onAbort(failure)
	}
	ch.ep.Trace.Notef("%s", failure.Message)
	body := protocol.Encode(protocol.Abort{Ref: c.Ref, Cause: *failure})
	for _, u := range c.participants {
		if !u.dead {
			ch.ep.Send(u.Addr, protocol.Message{Kind: protocol.KindAbort, Body: body})
		}
	}
	ch.ep.Refuse(c.caller, failure)
}

// drop ends the change in progress, if any, because its view no longer counts.
func (ch *changer) drop(cause *protocol.Failure) {
	if c := ch.change; c != nil && c.stage == committing {
		ch.finish()
	} else if c != nil {
		ch.abort(cause)
	}
}

// undone says why something did not come about. Unless the cause would only recur,
// it is UNAVAILABLE, which is tried again.
func undone(what string, cause *protocol.Failure) *protocol.Failure {
	failure := protocol.Failf(protocol.Unavailable, "%s was undone: %s", what, cause.Message)
	if cause.Reason == protocol.Full || cause.Reason == protocol.BadData || cause.Reason == protocol.TooLarge {
		failure.Reason = cause.Reason
	}
	return failure
}
