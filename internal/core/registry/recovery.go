package registry

import (
	"cmp"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// recovery rebuilds the view from the peers, after a restart with no state or with an old one.
type recovery struct {
	*node
	views   *views
	users   *users
	changer *changer

	// search is nil unless a recovery is running.
	search *search
	split  split
}

// search is what a running recovery has found so far.
type search struct {
	dht   ring.DHTID
	since transport.Time
	// view is the latest committed view that any peer has shown.
	view *ring.View
	// pending is the latest change that a peer has prepared for, and next its view.
	pending  ring.Epoch
	next     *ring.View
	fetching bool
}

func (rc *recovery) running() bool { return rc.search != nil }

// view is the latest view that a running recovery has found, or nil.
func (rc *recovery) view() *ring.View {
	if rc.search == nil {
		return nil
	}
	return rc.search.view
}

// isForeign reports whether a user belongs to a DHT that is not this registry's.
func (rc *recovery) isForeign(u *user) bool { return rc.unknown(u.dht()) }

func (rc *recovery) unknown(dht ring.DHTID) bool {
	return dht != 0 && dht != rc.views.ref().DHT && (rc.changer.change == nil || dht != rc.changer.change.DHT) && !rc.views.hasEnded(dht)
}

// learnFrom starts or feeds a recovery, if a hello shows that peers know more.
func (rc *recovery) learnFrom(u *user) {
	h := u.report
	if rc.views.current != nil && h.View.DHT == rc.views.current.DHT && h.View.Epoch > rc.views.current.Epoch {
		rc.ep.Trace.Notef("%s knows a newer ring, so the server's state is out of date", u.Name)
		rc.changer.drop(protocol.Failf(protocol.Unavailable, "the server's state was out of date"))
		rc.beginSearch(u, h.View.DHT)
		rc.views.set(nil)
	}
	if rc.views.current == nil || !rc.isForeign(u) {
		rc.views.skipEpochs(h.Promised)
	}
	dht := u.dht()
	if h.Evicted || dht == 0 {
		dht = cmp.Or(h.Pending.DHT, h.Known)
	}
	if rc.views.current == nil && rc.changer.change == nil && rc.search == nil && rc.unknown(dht) {
		rc.beginSearch(u, dht)
	}
	if s := rc.search; s != nil {
		rc.fetch(s, u)
		rc.wake()
	}
}

func (rc *recovery) beginSearch(informer *user, dht ring.DHTID) {
	rc.ep.Trace.Notef("%s knows of a running DHT; asking its members", informer.Name)
	rc.search = &search{dht: dht, since: rc.now()}
}

// recallEnded takes back the deleted DHTs that a peer remembers.
func (rc *recovery) recallEnded(u *user) {
	for _, dht := range u.report.Ended {
		switch {
		case dht == 0 || rc.views.hasEnded(dht):
		case rc.views.ref().DHT == dht:
			// It has served again meanwhile, so its records are kept aside.
			rc.ep.Trace.Notef("%s knows that this DHT was deleted", u.Name)
			rc.changer.drop(protocol.Failf(protocol.NoDHT, "the DHT had been deleted"))
			rc.views.giveUpCurrent()
		default:
			rc.views.retire(dht)
			if rc.running() && rc.search.dht == dht {
				rc.search = nil
			}
		}
	}
}

// knowsMore reports whether a user has a view that the recovery has not seen.
func (s *search) knowsMore(u *user) bool {
	h := u.report
	return u.dht() == s.dht && (!h.Evicted && h.View.Epoch > protocol.RefOf(s.view).Epoch || h.Pending.Epoch > s.pending)
}

func (rc *recovery) fetch(s *search, u *user) {
	if s.fetching || !s.knowsMore(u) {
		return
	}
	s.fetching = true
	done := func(got protocol.Recovered, _ *protocol.Failure) {
		s.fetching = false
		if got.View.Validate() == nil && got.View.DHT == s.dht && got.View.Epoch > protocol.RefOf(s.view).Epoch {
			s.view = got.View
		}
		if got.Pending.DHT == s.dht && got.Pending.Epoch > s.pending && (got.Next == nil || got.Next.Validate() == nil) {
			s.pending, s.next = got.Pending.Epoch, got.Next
		}
		rc.wake()
	}
	rc.ep.Call(u.Addr, protocol.KindRecover, protocol.Encode(protocol.Empty{}), 0, transport.Typed(done))
}

// inDoubt reports whether a change was under way when the old server went.
func (s *search) inDoubt() bool { return s.pending > protocol.RefOf(s.view).Epoch }

// witnesses are the peers that might know of a later view.
func (s *search) witnesses() (members []ring.Member) {
	if s.view != nil {
		members = slices.Clone(s.view.Members)
	}
	if s.inDoubt() && s.next != nil {
		for _, m := range s.next.Members {
			if _, counted := s.view.Find(m.Life); !counted {
				members = append(members, m)
			}
		}
	}
	return members
}

// missing lists the witnesses that have not been heard from. One whose name a
// new process has taken has nothing to add.
func (rc *recovery) missing() (members []ring.Member) {
	for _, m := range rc.search.witnesses() {
		if u := rc.users.byName[m.Name]; u == nil || u.Life == m.Life && !u.hasReported() {
			members = append(members, m)
		}
	}
	return members
}

// tick adopts the latest view once every witness has spoken. After a wait, half
// of them will do, but only if one of those has been in touch all along. If they were all
// down, paused or alone, the missing ones may have gone on to a later view meanwhile.
func (rc *recovery) tick() {
	s := rc.search
	if s == nil || s.fetching || slices.ContainsFunc(rc.users.list, s.knowsMore) {
		return
	}
	witnesses, missing := len(s.witnesses()), len(rc.missing())
	waited := rc.now()-s.since >= rc.timing.FailAfter+rc.timing.HelloInterval()
	holds := func(u *user) bool { return u.dht() == s.dht && !u.report.Evicted }
	inTouch := slices.ContainsFunc(rc.users.list, func(u *user) bool {
		if !holds(u) || u.report.Cold || u.report.Adrift {
			return false
		}
		_, member := s.view.Find(u.Life) // a newcomer's calm says nothing about this view
		return member || s.view == nil
	})
	switch {
	case waited && !slices.ContainsFunc(rc.users.list, holds):
		rc.search = nil // nothing is decided: a holder that turns up starts it again
	case witnesses > 0 && !rc.superseded() && (missing == 0 || waited && inTouch && 2*missing <= witnesses && !rc.mayHaveCommitted()):
		rc.finish()
	case waited && !inTouch:
		// Leftovers of one DHT must not keep out another that is running.
		running := func(u *user) bool { return u.dht() != s.dht && rc.isForeign(u) && !u.report.Evicted && !u.report.Cold }
		if i := slices.IndexFunc(rc.users.list, running); i >= 0 {
			rc.search = &search{dht: rc.users.list[i].dht(), since: rc.now()}
		}
	}
}

// mayHaveCommitted reports whether the missing witnesses could be serving a later
// view. They cannot, if one member that has spoken has not sealed it.
func (rc *recovery) mayHaveCommitted() bool {
	s := rc.search
	return s.inDoubt() && !slices.ContainsFunc(s.witnesses(), func(m ring.Member) bool {
		u := rc.users.of(m)
		return u != nil && u.dht() == s.dht && !u.report.Sealed
	})
}

// superseded reports whether a member of the latest view known says that it was
// evicted from that view, or has seen a later one: that one is still to be found.
func (rc *recovery) superseded() bool {
	s := rc.search
	return s.view != nil && slices.ContainsFunc(rc.users.list, func(u *user) bool {
		h := u.report
		return h.Evicted && h.View.DHT == s.dht && h.View.Epoch >= s.view.Epoch && !rc.leftInDoubt(u)
	})
}

// leftInDoubt reports whether the change in doubt explains why a member is out. With
// every witness heard, no other change can.
func (rc *recovery) leftInDoubt(u *user) bool {
	s := rc.search
	_, stays := s.next.Find(u.Life)
	return s.inDoubt() && s.next != nil && !stays && u.report.Evicted && u.report.View == protocol.RefOf(s.view) && len(rc.missing()) == 0
}

// departureCommitted reports whether a peer that the change in doubt lets go has
// already dropped its records or knows that it is out, which follows only on the commit.
func (rc *recovery) departureCommitted() bool {
	s := rc.search
	return s.view != nil && s.inDoubt() && slices.ContainsFunc(s.view.Members, func(m ring.Member) bool {
		_, stays := s.next.Find(m.Life)
		u := rc.users.of(m)
		return !stays && u != nil && u.hasReported() && (u.dht() == 0 || rc.leftInDoubt(u))
	})
}

// allSealed reports whether every witness has sealed the change in doubt. Its
// success may have been announced, and nothing has been written since, so it stands.
func (rc *recovery) allSealed() bool {
	s := rc.search
	return s.inDoubt() && !slices.ContainsFunc(s.witnesses(), func(m ring.Member) bool {
		u := rc.users.of(m)
		return u == nil || !u.report.Sealed || u.report.Pending.Epoch != s.pending
	})
}

// mayFinishEarly reports whether an operator can end the wait for the missing witnesses.
// With no view in hand, finishing would declare the whole DHT gone.
func (rc *recovery) mayFinishEarly() bool {
	return rc.running() && !rc.search.fetching && len(rc.search.witnesses()) > 0
}

func (rc *recovery) finish() {
	s := rc.search
	view := s.view
	if rc.departureCommitted() || rc.allSealed() {
		view = s.next
	}
	// With no view in hand, only a witness that has not sealed proves that the set-up failed.
	unsure := s.view == nil && !slices.ContainsFunc(s.witnesses(), func(m ring.Member) bool {
		u := rc.users.of(m)
		return u != nil && u.hasReported() && !u.report.Sealed
	})
	rc.split.recovered, rc.split.unheard = protocol.RefOf(view), namesOf(rc.missing())
	rc.search = nil
	rc.views.skipEpochs(max(s.pending, protocol.RefOf(view).Epoch))
	rc.views.set(view)
	switch {
	case view != nil:
		rc.ep.Trace.Notef("recovered the DHT, with %s", text.Count(view.Size(), "member"))
	case unsure:
		rc.views.giveUp(s.dht)
	default:
		rc.views.retire(s.dht)
	}
	rc.wake()
}

func (rc *recovery) describe() string {
	description := "the server has restarted, and is rebuilding its state from the peers"
	if missing := namesOf(rc.missing()); len(missing) > 0 {
		description += "; it waits for " + text.Join(missing[:min(8, len(missing))], ", ") + ". If they are gone for good, go on with what the others hold: dhtctl accept-loss"
	}
	return description
}

func namesOf(members []ring.Member) []ring.Name {
	names := make([]ring.Name, len(members))
	for i, m := range members {
		names[i] = m.Name
	}
	return names
}
