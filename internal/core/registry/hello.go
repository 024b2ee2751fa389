package registry

import (
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// hello takes a peer's report, and registers it if the server has forgotten it.
func (r *Registry) hello(from transport.Caller, h protocol.Hello) *protocol.Failure {
	refusal := r.users.checkRelease(h)
	if refusal != nil {
		return refusal
	}
	u, failure := r.users.recognize(from.Addr, h, r.changer.change != nil)
	if failure != nil {
		return failure
	}
	if !h.Deaf {
		r.users.heardHello(u)
	}
	if h.Progress != u.report.Progress {
		r.changer.noteProgress(h.Pending)
	}
	r.users.takeReport(u, h)
	r.recovery.recallEnded(u)
	r.recovery.noticeSplit(u)
	r.repair.noticeFork(u)
	r.recovery.learnFrom(u)
	if h.Cold {
		r.wake()
	}
	r.ep.Reply(from, protocol.Encode(r.standing(u)))
	return nil
}

// recognize finds the sender of a hello, or adds it. changing says whether a change is under way.
func (us *users) recognize(from netip.AddrPort, h protocol.Hello, changing bool) (*user, *protocol.Failure) {
	named, atAddr := us.byName[h.Name], us.byAddr[from]
	same := named != nil && named.Life == h.Life && named.hasToken(h.Token)
	switch {
	case same && named == atAddr:
		return named, nil
	case named != nil && !same && !named.dead:
		us.probe(named)
		return nil, protocol.Failf(protocol.NameTaken, "%s is now registered by another peer, at %s", h.Name, named.Addr)
	case atAddr != nil && !atAddr.dead:
		us.probe(atAddr)
		return nil, protocol.Failf(protocol.AddressTaken, "%s is now registered to %s", from, atAddr.Name)
	case protocol.CheckHostName(h.Name) != nil || h.Life == 0 || slices.Contains(us.departed, h.Life):
		return nil, protocol.Failf(protocol.NotRegistered, "%q is not registered", h.Name)
	case same && !us.mayMove(named, from, changing):
		us.probe(named)
		return nil, us.stillAtOldAddress(named)
	case !same && len(us.list) >= protocol.MaxUsers:
		return nil, tooManyUsers()
	}
	view := us.views.current
	if id, member := view.Find(h.Life); member && view.Members[id].Name != h.Name {
		return nil, protocol.Failf(protocol.NotYou, "that store belongs to %s", view.Members[id].Name)
	}
	for _, old := range []*user{named, atAddr} {
		if old != nil {
			us.remove(old)
		}
	}
	us.ep.Trace.Notef("%s at %s is registered again, from its hello", h.Name, from)
	return us.add(identity{Name: h.Name, Addr: from, Life: h.Life, Token: h.Token}, h.Level), nil
}

// mayMove lets a peer take its name to another address, once nothing answers at the
// old one. Until then it may be a copy of a data folder, started beside the original.
func (us *users) mayMove(u *user, to netip.AddrPort, changing bool) bool {
	view := us.views.current
	id, member := view.Find(u.Life)
	original := member && view.Members[id].Addr == to && !changing
	return u.dead || original || u.probing && u.probes >= roundProbes
}

func (us *users) stillAtOldAddress(u *user) *protocol.Failure {
	if u.answeredAt > 0 && us.now()-u.answeredAt < us.timing.FailAfter {
		return protocol.Failf(protocol.NameTaken, "%s is running at %s; a copy of its data folder cannot be started beside it", u.Name, u.Addr)
	}
	return protocol.Failf(protocol.Busy, "%s was at %s, and the server is making sure that it has left there", u.Name, u.Addr)
}

func (r *Registry) standing(u *user) protocol.Standing {
	s := protocol.Standing{
		View: r.views.ref(), Issued: r.views.issued, Ended: r.views.latestRetired(),
		Recovering: r.recovery.running(), Watched: r.ep.Trace.Tap != nil,
		Moving: r.mover.keepsFeeds(u), Progress: r.changer.progress,
		Timing: r.timing, Level: protocol.OwnLevel, Term: r.term,
	}
	if dht := u.dht(); slices.Contains(r.views.givenUp, dht) {
		s.GivenUp = dht
	} else if slices.Contains(r.views.retired, dht) {
		s.Retired = dht
	}
	if c := r.changer.change; c != nil && c.stage != committing {
		s.Changing = c.Ref
	}
	if view := r.View(); view != nil {
		for _, loss := range slices.Concat(view.GivenUp, view.Lost) {
			if heldBy(loss, u.Life) {
				s.Wanted = loss.Epoch
			}
		}
	}
	return s
}
