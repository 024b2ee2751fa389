package registry

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/backoff"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// repair weighs the members' complaints, and decides when the view must be repaired.
// The repair itself is an ordinary change.
type repair struct {
	*node
	views   *views
	users   *users
	members *members
	repairState
}

// repairState starts afresh with each view.
type repairState struct {
	// wanted is set once a death matters to the ring. A member that only the
	// registry cannot reach is left alone while its neighbours are content.
	wanted   bool
	disputes []dispute
	// failedAtSeparation is how many members had died or restarted when the last was separated.
	failedAtSeparation int
	// forked is set if peers outside the view serve another with the same epoch.
	// A new epoch tells them that they are out.
	forked bool
	// restartSeenAt is when a member that restarted from disk was first seen.
	restartSeenAt transport.Time
	// A failed repair is retried with back-off, because every try stops writes for a while.
	retry       backoff.Backoff
	failure     *protocol.Failure
	failedEpoch ring.Epoch
}

// dispute is a member's repeated claim that a successor does not answer.
type dispute struct {
	accuser, accused ring.Life
	first, last      transport.Time
}

func (rp *repair) viewChanged() { rp.repairState = repairState{} }

// want has the members that are gone taken out of the view.
func (rp *repair) want() { rp.wanted = true }

// retryNow lifts the back-off, because something new is known.
func (rp *repair) retryNow() { rp.retry.RetryAt(0) }

// failed takes note that the repair with this epoch was undone.
func (rp *repair) failed(epoch ring.Epoch, failure *protocol.Failure) {
	rp.retry.Fail(rp.now(), rp.timing.PingInterval, 2*rp.timing.FailAfter)
	rp.failure, rp.failedEpoch = failure, epoch
}

// expelImpostor has a member taken out that does not hold the view's records.
func (rp *repair) expelImpostor(u *user) {
	rp.members.markImpostor(u)
	rp.want()
	rp.wake()
}

// noticeFork looks at a hello for a peer that serves this epoch without being a member.
func (rp *repair) noticeFork(u *user) {
	if rp.views.current != nil && u.report.View == rp.views.ref() && !rp.views.isMember(u) && !u.report.Evicted {
		rp.forked = true
	}
}

// suspect checks a member's report of a death before anything is done about it.
func (rp *repair) suspect(_ transport.Caller, req protocol.Suspect) *protocol.Failure {
	view := rp.views.current
	accuser, failure := rp.users.authenticate(req.Credentials)
	if failure != nil || req.View != rp.views.ref() || !rp.views.isMember(accuser) {
		return nil
	}
	id, ok := view.Named(req.Peer)
	if !ok {
		return nil
	}
	if rp.members.isGone(view.Members[id]) {
		rp.want()
		rp.wake()
		return nil
	}
	accused := rp.users.of(view.Members[id])
	rp.users.accuse(accused)
	rp.noteDispute(accuser, accused)
	return nil
}

// noteDispute deals with two members that both reach the registry but not each other.
// Neither can work like that, so the one in more such disputes goes, or else
// the accuser. It joins again by itself.
func (rp *repair) noteDispute(accuser, accused *user) {
	now := rp.now()
	rp.disputes = slices.DeleteFunc(rp.disputes, func(d dispute) bool { return now-d.last > rp.timing.FailAfter })
	i := slices.IndexFunc(rp.disputes, func(d dispute) bool { return d.accuser == accuser.Life && d.accused == accused.Life })
	if i < 0 {
		rp.disputes = append(rp.disputes, dispute{accuser: accuser.Life, accused: accused.Life, first: now, last: now})
		return
	}
	rp.disputes[i].last = now
	if now-rp.disputes[i].first < rp.timing.FailAfter || len(rp.members.impostors)+len(rp.members.separated) > 0 {
		return
	}
	involved := map[ring.Life]int{}
	for _, d := range rp.disputes {
		involved[d.accuser]++
		involved[d.accused]++
	}
	if involved[accused.Life] > involved[accuser.Life] {
		accuser, accused = accused, accuser
	}
	rp.separate(accuser, accused)
}

// noteUnreachable takes a member's word that a change failed because it could not reach
// another. Several members may give one repair up at once, each for a cut of its own.
func (rp *repair) noteUnreachable(epoch ring.Epoch, from, other *user) {
	if other != nil && epoch == rp.failedEpoch && rp.members.has(from) && rp.members.has(other) {
		rp.separate(from, other)
		rp.retryNow()
	}
}

// separate takes the first of two members out, or the second if the records depend
// more on the first.
func (rp *repair) separate(first, second *user) {
	if rp.members.relianceOn(first) > rp.members.relianceOn(second) {
		first, second = second, first
	}
	rp.ep.Trace.Notef("%s and %s cannot reach each other, so %s is taken out", first.Name, second.Name, first.Name)
	rp.members.markSeparated(first)
	rp.failedAtSeparation = rp.members.countFailed()
	rp.want()
	rp.wake()
}

// restartWait, in units of FailAfter, is how long the registry waits for the rest
// when every member that it hears has just restarted from disk.
const restartWait = 5

// tick reports whether a repair should begin now. Call it only while no change is under way.
func (rp *repair) tick() (due bool) {
	view, ms := rp.views.current, rp.members
	if view == nil || rp.retry.Waiting(rp.now()) || ms.some(ms.mustWaitFor) {
		return false
	}
	// After another failure, the records may depend on those who were to go.
	if len(ms.separated) > 0 && (ms.allGone() || ms.countFailed() > rp.failedAtSeparation) {
		ms.clearSeparated()
	}
	var gone, replaced, restarted, serving int
	for _, m := range view.Members {
		switch u := rp.users.of(m); {
		case ms.isGone(m):
			gone++
			if u == nil {
				replaced++
			}
		case ms.needsNewEpoch(m):
			restarted++
		case u.hasReported():
			serving++
		}
	}
	if restarted > 0 && rp.restartSeenAt == 0 {
		rp.restartSeenAt = rp.now()
	}
	othersMayBeStarting := restarted > 0 && serving == 0 && restarted+replaced < view.Size() && rp.now()-rp.restartSeenAt < restartWait*rp.timing.FailAfter
	damaged := restarted > 0 || replaced > 0 || rp.forked || gone > 0 && rp.wanted || len(ms.lacking) > 0
	switch {
	case gone == view.Size() || othersMayBeStarting:
		return false
	case damaged || gone == 0 && rp.users.commonLevel(view) > view.Level:
		return true
	}
	rp.failure = nil // whoever was missed is back
	return false
}
