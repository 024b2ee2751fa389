package registry

import (
	"cmp"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// recovery rebuilds the view from the peers, after a restart with no state.
type recovery struct {
	dht   ring.DHTID
	since transport.Time
	// view is the latest committed view that any peer has shown.
	view *ring.View
	// pending is the latest change that a peer has prepared for, and next its view.
	pending  ring.Epoch
	next     *ring.View
	fetching bool
}

// dht is the DHT whose records the user holds or is being sent.
func (u *user) dht() ring.DHTID { return cmp.Or(u.report.View.DHT, u.report.Pending.DHT) }

// foreign reports whether a user belongs to a DHT that is not this registry's.
func (r *Registry) foreign(u *user) bool { return r.unknown(u.dht()) }

func (r *Registry) unknown(dht ring.DHTID) bool {
	return dht != 0 && dht != protocol.RefOf(r.view).DHT && (r.change == nil || dht != r.change.DHT) && !r.hasEnded(dht)
}

// learnFrom starts or feeds a recovery, if a hello shows that peers know more.
func (r *Registry) learnFrom(u *user) {
	h := u.report
	r.noticeSplit(u)
	if r.view != nil && h.View.DHT == r.view.DHT && h.View.Epoch > r.view.Epoch {
		r.ep.Trace.Notef("%s is at epoch %d, so the server's state is out of date", u.Name, h.View.Epoch)
		r.dropChange(protocol.Failf(protocol.Unavailable, "the server's state was out of date"))
		r.interruptMove()
		r.view, r.viewReply = nil, nil
	}
	if h.Promised > r.issued && (r.view == nil || !r.foreign(u)) {
		r.issued, r.unsaved = h.Promised, true
	}
	dht := u.dht()
	if h.Evicted || dht == 0 {
		dht = cmp.Or(h.Pending.DHT, h.Known)
	}
	if r.view == nil && r.change == nil && r.recovery == nil && r.unknown(dht) {
		r.ep.Trace.Notef("%s knows of a running DHT; asking its members", u.Name)
		r.recovery = &recovery{dht: dht, since: r.now()}
	}
	if rec := r.recovery; rec != nil {
		r.fetch(rec, u)
		r.wake()
	}
}

// knowsMore reports whether a user has a view that the recovery has not seen.
func (rec *recovery) knowsMore(u *user) bool {
	h := u.report
	return u.dht() == rec.dht && (!h.Evicted && h.View.Epoch > protocol.RefOf(rec.view).Epoch || h.Pending.Epoch > rec.pending)
}

func (r *Registry) fetch(rec *recovery, u *user) {
	if rec.fetching || !rec.knowsMore(u) {
		return
	}
	rec.fetching = true
	done := func(got protocol.Recovered, _ *protocol.Failure) {
		rec.fetching = false
		if got.View.Validate() == nil && got.View.DHT == rec.dht && got.View.Epoch > protocol.RefOf(rec.view).Epoch {
			rec.view = got.View
		}
		if got.Pending.DHT == rec.dht && got.Pending.Epoch > rec.pending && (got.Next == nil || got.Next.Validate() == nil) {
			rec.pending, rec.next = got.Pending.Epoch, got.Next
		}
		r.wake()
	}
	r.ep.Call(u.Addr, protocol.KindRecover, protocol.Encode(protocol.Empty{}), 0, transport.Typed(done))
}

// inDoubt reports whether a change was under way when the old server went.
func (rec *recovery) inDoubt() bool { return rec.pending > protocol.RefOf(rec.view).Epoch }

// witnesses are the peers that might know of a later view.
func (rec *recovery) witnesses() (members []ring.Member) {
	if rec.view != nil {
		members = slices.Clone(rec.view.Members)
	}
	if rec.inDoubt() && rec.next != nil {
		for _, m := range rec.next.Members {
			if _, counted := rec.view.Find(m.Life); !counted {
				members = append(members, m)
			}
		}
	}
	return members
}

// missing lists the witnesses that have not been heard from. One whose name a
// new process has taken has nothing to add.
func (r *Registry) missing() (members []ring.Member) {
	for _, m := range r.recovery.witnesses() {
		if u := r.users.byName[m.Name]; u == nil || u.Life == m.Life && u.report.Life == 0 {
			members = append(members, m)
		}
	}
	return members
}

// checkRecovery adopts the latest view once every witness has spoken. After a
// wait, half of them will do, if one of those has been in touch all along: while they
// were all down, paused or alone, the missing ones may have gone on to a later view.
func (r *Registry) checkRecovery() {
	rec := r.recovery
	if rec == nil || rec.fetching || slices.ContainsFunc(r.users.list, rec.knowsMore) {
		return
	}
	witnesses, missing := len(rec.witnesses()), len(r.missing())
	waited := r.now()-rec.since >= r.timing.FailAfter+r.timing.HelloInterval()
	holds := func(u *user) bool { return u.dht() == rec.dht && !u.report.Evicted }
	warm := slices.ContainsFunc(r.users.list, func(u *user) bool {
		if !holds(u) || u.report.Cold || u.report.Adrift {
			return false
		}
		_, member := rec.view.Find(u.Life) // a newcomer's calm says nothing about this view
		return member || rec.view == nil
	})
	switch {
	case waited && !slices.ContainsFunc(r.users.list, holds):
		r.recovery = nil // nothing is decided: a holder that turns up starts it again
	case witnesses > 0 && !r.superseded() && (missing == 0 || waited && warm && 2*missing <= witnesses && !r.mayHaveCommitted()):
		r.finishRecovery()
	case waited && !warm:
		// Leftovers of one DHT must not keep out another that is running.
		running := func(u *user) bool { return u.dht() != rec.dht && r.foreign(u) && !u.report.Evicted && !u.report.Cold }
		if i := slices.IndexFunc(r.users.list, running); i >= 0 {
			r.recovery = &recovery{dht: r.users.list[i].dht(), since: r.now()}
		}
	}
}

// mayHaveCommitted reports whether the missing witnesses could be serving a later
// view. They cannot, if one member that has spoken has not sealed it.
func (r *Registry) mayHaveCommitted() bool {
	rec := r.recovery
	return rec.inDoubt() && !slices.ContainsFunc(rec.witnesses(), func(m ring.Member) bool {
		u := r.users.of(m)
		return u != nil && u.dht() == rec.dht && !u.report.Sealed
	})
}

// superseded reports whether a member of the latest view known says that it was
// evicted from that view, or has seen a later one: that one is still to be found.
func (r *Registry) superseded() bool {
	rec := r.recovery
	return rec.view != nil && slices.ContainsFunc(r.users.list, func(u *user) bool {
		h := u.report
		return h.Evicted && h.View.DHT == rec.dht && h.View.Epoch >= rec.view.Epoch && !r.leftInDoubt(u)
	})
}

// leftInDoubt reports whether the change in doubt explains why a member is out. With
// every witness heard, no other change can.
func (r *Registry) leftInDoubt(u *user) bool {
	rec := r.recovery
	_, stays := rec.next.Find(u.Life)
	return rec.inDoubt() && rec.next != nil && !stays && u.report.Evicted && u.report.View == protocol.RefOf(rec.view) && len(r.missing()) == 0
}

// departureCommitted reports whether a peer that the change in doubt lets go has
// already dropped its records or knows that it is out, which follows only on the commit.
func (r *Registry) departureCommitted() bool {
	rec := r.recovery
	return rec.view != nil && rec.inDoubt() && slices.ContainsFunc(rec.view.Members, func(m ring.Member) bool {
		_, stays := rec.next.Find(m.Life)
		u := r.users.of(m)
		return !stays && u != nil && u.report.Life != 0 && (u.dht() == 0 || r.leftInDoubt(u))
	})
}

// allSealed reports whether every witness has sealed the change in doubt. Its
// success may have been announced, and nothing has been written since, so it stands.
func (r *Registry) allSealed() bool {
	rec := r.recovery
	return rec.inDoubt() && !slices.ContainsFunc(rec.witnesses(), func(m ring.Member) bool {
		u := r.users.of(m)
		return u == nil || !u.report.Sealed || u.report.Pending.Epoch != rec.pending
	})
}

func (r *Registry) finishRecovery() {
	rec := r.recovery
	view := rec.view
	if r.departureCommitted() || r.allSealed() {
		view = rec.next
	}
	// With no view in hand, only a witness that has not sealed proves that the set-up failed.
	unsure := rec.view == nil && !slices.ContainsFunc(rec.witnesses(), func(m ring.Member) bool {
		u := r.users.of(m)
		return u != nil && u.report.Life != 0 && !u.report.Sealed
	})
	r.split.watch(protocol.RefOf(view), namesOf(r.missing()))
	r.recovery = nil
	r.issued = max(r.issued, rec.pending, protocol.RefOf(view).Epoch)
	r.setView(view)
	switch {
	case view != nil:
		r.ep.Trace.Notef("recovered epoch %d, with %s", view.Epoch, text.Count(view.Size(), "member"))
	case unsure:
		r.givenUp = remember(r.givenUp, rec.dht)
	default:
		r.retire(rec.dht)
	}
	r.wake()
}

func (r *Registry) describeRecovery() string {
	description := "the server has restarted, and is rebuilding its state from the peers"
	if missing := namesOf(r.missing()); len(missing) > 0 {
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
