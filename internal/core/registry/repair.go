package registry

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// repairState is what the registry holds against the current view.
type repairState struct {
	// wanted is set once a death matters to the ring. A member that only the
	// registry cannot reach is left alone while its neighbours are content.
	wanted bool
	// impostors and separated answer the registry, but must go all the same: the first
	// do not hold the view's records, and the others cannot reach another member.
	impostors, separated []ring.Life
	// failedThen is how many members had died or restarted when the last was separated.
	failedThen int
	// lacking are the copies that are known to miss acknowledged writes.
	lacking  []protocol.Holding
	disputes []dispute
	// forked is set if peers outside the view serve another with the same epoch.
	// A new epoch tells them that they are out.
	forked bool
	// coldSince is when a member that restarted from disk was first seen.
	coldSince transport.Time
	// After a repair fails, the next waits for pause, until notBefore.
	pause, notBefore transport.Time
	failure          *protocol.Failure
	// undone is the epoch of that repair.
	undone ring.Epoch
}

// dispute is a member's repeated claim that a successor does not answer.
type dispute struct {
	accuser, accused ring.Life
	first, last      transport.Time
}

// failed backs off, because every try stops writes for a while.
func (s *repairState) failed(failure *protocol.Failure, now transport.Time, timing protocol.Timing) {
	s.pause = min(max(2*s.pause, timing.PingInterval), 2*timing.FailAfter)
	s.failure, s.notBefore = failure, now+s.pause
}

func (r *Registry) isGone(m ring.Member) bool {
	u := r.users.of(m)
	return u == nil || u.dead || r.isBanished(m.Life)
}

func (r *Registry) isPresent(m ring.Member) bool { return !r.isGone(m) }

// inView reports whether a user is a member that is present.
func (r *Registry) inView(u *user) bool {
	id, member := r.view.Find(u.Life)
	return member && r.isPresent(r.view.Members[id])
}

func (r *Registry) isBanished(life ring.Life) bool {
	return slices.Contains(r.repair.impostors, life) || slices.Contains(r.repair.separated, life)
}

// needsNewEpoch reports whether a member that is present cannot serve the view as it is.
// It has restarted from disk or at another address, or says that it is not in the view.
func (r *Registry) needsNewEpoch(m ring.Member) bool {
	u, view := r.users.of(m), protocol.RefOf(r.view)
	h := u.report
	disowns := h.Promised >= view.Epoch && h.Pending.DHT == 0 && (h.View != view || h.Evicted) && u.reportedAt > r.viewAt+r.timing.FailAfter/2
	return u.Addr != m.Addr || (h.Cold || h.Spent) && h.View == view || disowns
}

func (r *Registry) allGone() bool {
	return !slices.ContainsFunc(r.view.Members, r.isPresent)
}

// extinct reports whether every member is known to be dead, rather than silent:
// another process has registered at its address.
func (r *Registry) extinct() bool {
	return !slices.ContainsFunc(r.view.Members, func(m ring.Member) bool {
		u := r.users.byAddr[m.Addr]
		return u == nil || r.users.of(m) != nil
	})
}

func (r *Registry) banish(list *[]ring.Life, life ring.Life) {
	*list, r.repair.wanted = append(*list, life), true
	r.wake()
}

// suspect checks a member's report of a death before anything is done about it.
func (r *Registry) suspect(_ transport.Caller, req protocol.Suspect) *protocol.Failure {
	accuser, failure := r.authenticate(req.Credentials)
	if failure != nil || r.view == nil || req.View != protocol.RefOf(r.view) || r.state(accuser) == protocol.Free {
		return nil
	}
	id, ok := r.view.Named(req.Peer)
	if !ok {
		return nil
	}
	if r.isGone(r.view.Members[id]) {
		r.repair.wanted = true
		r.wake()
		return nil
	}
	accused := r.users.of(r.view.Members[id])
	accused.accused = true
	r.probe(accused)
	r.argue(accuser, accused)
	return nil
}

// argue deals with two members that both reach the registry but not each other.
// Neither can work like that, so the one in more such disputes goes, or else
// the accuser. It joins again by itself.
func (r *Registry) argue(accuser, accused *user) {
	s := &r.repair
	s.disputes = slices.DeleteFunc(s.disputes, func(d dispute) bool { return r.now()-d.last > r.timing.FailAfter })
	i := slices.IndexFunc(s.disputes, func(d dispute) bool { return d.accuser == accuser.Life && d.accused == accused.Life })
	if i < 0 {
		s.disputes = append(s.disputes, dispute{accuser: accuser.Life, accused: accused.Life, first: r.now(), last: r.now()})
		return
	}
	if s.disputes[i].last = r.now(); r.now()-s.disputes[i].first < r.timing.FailAfter || len(s.impostors)+len(s.separated) > 0 {
		return
	}
	involved := map[ring.Life]int{}
	for _, d := range s.disputes {
		involved[d.accuser]++
		involved[d.accused]++
	}
	if involved[accused.Life] > involved[accuser.Life] {
		accuser, accused = accused, accuser
	}
	r.separate(accuser, accused)
}

// separate takes the first of two members out, or the second if the records depend
// more on the first.
func (r *Registry) separate(first, second *user) {
	if r.relianceOn(first) > r.relianceOn(second) {
		first, second = second, first
	}
	r.ep.Trace.Notef("%s and %s cannot reach each other, so %s is taken out", first.Name, second.Name, first.Name)
	r.banish(&r.repair.separated, first.Life)
	r.repair.failedThen = r.countFailed()
}

// countFailed counts the members that have died or restarted.
func (r *Registry) countFailed() (count int) {
	for _, m := range r.view.Members {
		if u := r.users.of(m); u == nil || u.dead || u.report.Cold || slices.Contains(r.repair.impostors, m.Life) {
			count++
		}
	}
	return count
}

// reliance is how far some records depend on a member.
type reliance uint8

const (
	oneOfSeveral reliance = iota
	// lastSureCopy: the other holders have restarted, perhaps from an old folder, which
	// only a survey beside this member would show.
	lastSureCopy
	lastCopy
)

func (r *Registry) relianceOn(u *user) reliance {
	most := oneOfSeveral
	self := func(m ring.Member) bool { return m.Life == u.Life }
	sure := func(m ring.Member) bool { return !self(m) && !r.users.of(m).report.Cold }
	for span := range r.view.SpanCount() {
		switch living := slices.DeleteFunc(r.keepers(span), r.isGone); {
		case !slices.ContainsFunc(living, self):
		case len(living) == 1:
			return lastCopy
		case !u.report.Cold && !slices.ContainsFunc(living, sure):
			most = lastSureCopy
		}
	}
	return most
}

// coldStartPatience, in units of FailAfter, is how long the registry waits for
// the rest when every member that it hears has just restarted from disk.
const coldStartPatience = 5

// mustWaitFor reports whether no change may begin yet, for a member's sake. One of an
// older release would damage it, and is not to be evicted for that. One that is at
// a new address may be a copy, whose original gets the time to speak.
func (r *Registry) mustWaitFor(m ring.Member) bool {
	u := r.users.of(m)
	return r.isOutdated(m.Life) || u != nil && !u.dead && (u.level == 0 || u.Addr != m.Addr && r.now() < r.started+r.timing.FailAfter)
}

func (r *Registry) checkRepair() {
	if r.view == nil || r.change != nil || r.now() < r.repair.notBefore {
		return
	}
	if slices.ContainsFunc(r.view.Members, r.mustWaitFor) {
		return
	}
	// After another failure, the records may depend on those who were to go.
	if len(r.repair.separated) > 0 && (r.allGone() || r.countFailed() > r.repair.failedThen) {
		r.repair.separated = nil
	}
	var gone, replaced, cold, warm int
	for _, m := range r.view.Members {
		switch u := r.users.of(m); {
		case r.isGone(m):
			gone++
			if u == nil {
				replaced++
			}
		case r.needsNewEpoch(m):
			cold++
		case u.report.Life != 0:
			warm++
		}
	}
	if cold > 0 && r.repair.coldSince == 0 {
		r.repair.coldSince = r.now()
	}
	switch {
	case gone == r.view.Size():
	case cold > 0 && warm == 0 && cold+replaced < r.view.Size() && r.now()-r.repair.coldSince < coldStartPatience*r.timing.FailAfter:
	case cold > 0 || replaced > 0 || r.repair.forked || gone > 0 && r.repair.wanted || len(r.repair.lacking) > 0,
		gone == 0 && r.level(r.view) > r.view.Level:
		r.propose(&change{Prepare: r.plan(protocol.CauseRepair, "")})
	default:
		r.repair.failure = nil // whoever was missed is back
	}
}
