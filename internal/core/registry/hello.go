package registry

import (
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// outdatedPeer is one of an older release that keeps saying hello.
type outdatedPeer struct {
	life    ring.Life
	refusal *protocol.Failure
	until   transport.Time
}

func (r *Registry) isOutdated(life ring.Life) bool {
	return slices.ContainsFunc(r.outdated, func(o outdatedPeer) bool { return o.life == life && r.now() < o.until })
}

func (r *Registry) forgetOutdated(life ring.Life) {
	r.outdated = slices.DeleteFunc(r.outdated, func(o outdatedPeer) bool { return o.life == life })
}

// hello takes a peer's report, and registers it if the server has forgotten it.
func (r *Registry) hello(from transport.Caller, h protocol.Hello) *protocol.Failure {
	if r.forgetOutdated(h.Life); h.Level < protocol.OldestLevel && protocol.CheckHostName(h.Name) == nil {
		refusal := protocol.TooOld("the dhtpeer "+string(h.Name), h.Level, protocol.OldestLevel)
		r.outdated = remember(r.outdated, outdatedPeer{life: h.Life, refusal: refusal, until: r.now() + r.timing.FailAfter})
		return refusal
	}
	u, failure := r.recognize(from, h)
	if failure != nil {
		return failure
	}
	if !h.Deaf {
		r.heardFrom(u)
		if !u.accused && len(u.waiting) == 0 {
			u.settle()
		}
	}
	r.noteProgress(u, h)
	if h.Zone != u.report.Zone {
		r.mover.restful = false
	}
	u.report, u.reportedAt, u.level = h, r.now(), h.Level
	r.recall(u)
	r.learnFrom(u)
	if h.Cold {
		r.wake()
	}
	r.ep.Reply(from, protocol.Encode(r.standing(u)))
	return nil
}

func (r *Registry) recognize(from transport.Caller, h protocol.Hello) (*user, *protocol.Failure) {
	named, seated := r.users.byName[h.Name], r.users.byAddr[from.Addr]
	same := named != nil && named.Life == h.Life && named.hasToken(h.Token)
	switch {
	case same && named == seated:
		return named, nil
	case named != nil && !same && !named.dead:
		r.probe(named)
		return nil, protocol.Failf(protocol.NameTaken, "%s is now registered by another peer, at %s", h.Name, named.Addr)
	case seated != nil && !seated.dead:
		r.probe(seated)
		return nil, protocol.Failf(protocol.AddressTaken, "%s is now registered to %s", from.Addr, seated.Name)
	case protocol.CheckHostName(h.Name) != nil || h.Life == 0 || slices.Contains(r.departed, h.Life):
		return nil, protocol.Failf(protocol.NotRegistered, "%q is not registered", h.Name)
	case same:
		if failure := r.checkMoved(named, from.Addr); failure != nil {
			return nil, failure
		}
	case len(r.users.list) >= protocol.MaxUsers:
		return nil, protocol.Failf(protocol.Full, "the server holds its limit of %d registered peers", protocol.MaxUsers)
	}
	if id, member := r.view.Find(h.Life); member && r.view.Members[id].Name != h.Name {
		return nil, protocol.Failf(protocol.NotYou, "that store belongs to %s", r.view.Members[id].Name)
	}
	for _, old := range []*user{named, seated} {
		if old != nil {
			r.removeUser(old)
		}
	}
	r.ep.Trace.Notef("%s at %s is registered again, from its hello", h.Name, from.Addr)
	r.mover.restful = false
	return r.addUser(identity{Name: h.Name, Addr: from.Addr, Life: h.Life, Token: h.Token}), nil
}

// checkMoved lets a peer take its name to another address, once nothing answers at the
// old one. Until then it may be a copy of a data folder, started beside the original.
func (r *Registry) checkMoved(u *user, to netip.AddrPort) *protocol.Failure {
	id, member := r.view.Find(u.Life)
	original := member && r.view.Members[id].Addr == to && r.change == nil
	if u.dead || original || u.probing && u.probes >= roundProbes {
		return nil
	}
	r.probe(u)
	if u.answeredAt > 0 && r.now()-u.answeredAt < r.timing.FailAfter {
		return protocol.Failf(protocol.NameTaken, "%s is running at %s; a copy of its data folder cannot be started beside it", u.Name, u.Addr)
	}
	return protocol.Failf(protocol.Busy, "%s was at %s, and the server is making sure that it has left there", u.Name, u.Addr)
}

func (r *Registry) standing(u *user) protocol.Standing {
	s := protocol.Standing{
		View: protocol.RefOf(r.view), Issued: r.issued, Ended: r.ended(),
		Recovering: r.recovery != nil, Watched: r.ep.Trace.Tap != nil,
		Moving: r.isMoving(u), Progress: r.progress,
		Timing: r.timing, Level: protocol.LatestLevel,
	}
	if dht := u.dht(); slices.Contains(r.givenUp, dht) {
		s.GivenUp = dht
	} else if slices.Contains(r.retired, dht) {
		s.Retired = dht
	}
	if r.change != nil && r.change.stage != committing {
		s.Changing = r.change.Ref
	}
	if r.view != nil {
		for _, loss := range slices.Concat(r.view.GivenUp, r.view.Lost) {
			if heldBy(loss, u.Life) {
				s.Wanted = loss.Epoch
			}
		}
	}
	return s
}
