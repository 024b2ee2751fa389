package registry

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// health is what the registry knows of whether a user lives. Silence is only
// suspicion: a user is dead once a whole round of probes has gone unanswered.
type health struct {
	// heard is the last sign that it both sends and receives.
	heard transport.Time
	// probes counts the unanswered probes of this round, if probing.
	probing   bool
	probes    int
	nextProbe transport.Time
	// accused means that a neighbour has already waited FailAfter for it.
	accused bool
	dead    bool
	// waiting are called when the round ends, either way.
	waiting []func()
}

// roundProbes makes a round fail by chance about once in 10^7 at 20% loss each way.
const roundProbes = 16

// probeRound is the length of a round.
func (r *Registry) probeRound() transport.Time { return r.timing.FailAfter / 5 }

func (h *health) settle() {
	waiting := h.waiting
	h.probing, h.accused, h.waiting = false, false, nil
	for _, wake := range waiting {
		wake()
	}
}

func (r *Registry) probe(u *user) {
	if !u.probing && !u.dead {
		u.probing, u.probes, u.nextProbe = true, 0, r.now()
		r.wake()
	}
}

// noticePause does not count against anyone the time for which the registry stood still.
func (r *Registry) noticePause(now transport.Time) {
	pause := now - r.nextTick
	if pause < r.probeRound() {
		return
	}
	r.nextTick = now
	for _, u := range r.users.list {
		u.heard, u.probes = min(u.heard+pause, now), 0
	}
	if r.change != nil {
		r.change.progressAt = now
	}
}

func (r *Registry) checkUsers() {
	var dead []*user
	for _, u := range r.users.list {
		silence := r.now() - u.heard
		if !u.dead && !u.probing && silence >= r.timing.FailAfter-r.probeRound() {
			u.probing, u.probes, u.nextProbe = true, 0, r.now()
		}
		switch {
		case !u.probing:
			continue
		case r.now() < u.nextProbe:
		case u.probes >= roundProbes && (u.accused || silence >= r.timing.FailAfter):
			dead = append(dead, u)
		default:
			u.probes++
			u.nextProbe = r.now() + r.probeRound()/roundProbes
			r.ep.Post(u.Addr, protocol.Message{Kind: protocol.KindProbe, ID: r.ep.NextID(), Body: protocol.Encode(protocol.Empty{})})
		}
		r.nextTick = min(r.nextTick, u.nextProbe)
	}
	for _, u := range dead {
		r.declareDead(u)
	}
}

// declareDead forgets a Free user. A member keeps its place until a repair.
func (r *Registry) declareDead(u *user) {
	if u.dead {
		return
	}
	r.ep.Trace.Notef("%s does not answer, and is taken for dead", u.Name)
	if _, member := r.view.Find(u.Life); !member {
		r.removeUser(u)
		return
	}
	r.repair.wanted = r.repair.wanted || u.accused
	u.dead = true
	u.settle()
	r.wake()
}

func (r *Registry) onAlive(from transport.Caller, alive protocol.Alive) {
	switch u := r.users.byAddr[from.Addr]; {
	case u == nil:
	case alive.Life != u.Life:
		r.removeUser(u)
	default:
		r.heardFrom(u)
		u.settle()
	}
}

func (r *Registry) heardFrom(u *user) {
	u.heard = r.now()
	if !u.dead {
		return
	}
	// If one has come back, it may be the registry that was cut off. The others
	// get the time to come back too.
	for _, other := range r.users.list {
		if other.dead {
			other.dead, other.heard = false, r.now()
		}
	}
}

// hello takes a peer's report, and registers it if the server has forgotten it.
func (r *Registry) hello(from transport.Caller, h protocol.Hello) *protocol.Failure {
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
	if c := r.change; c != nil && h.Pending == c.Ref && h.Progress != u.report.Progress {
		c.progressAt = r.now()
	}
	u.report = h
	r.learnFrom(u)
	if h.Cold {
		r.wake()
	}
	r.ep.Reply(from, protocol.Encode(r.standing(u)))
	return nil
}

func (r *Registry) recognize(from transport.Caller, h protocol.Hello) (*user, *protocol.Failure) {
	named, seated := r.users.byName[h.Name], r.users.byAddr[from.Addr]
	switch {
	case named != nil && named == seated && named.Life == h.Life && named.hasToken(h.Token):
		return named, nil
	case named != nil:
		return nil, protocol.Failf(protocol.NameTaken, "%s is now registered by another peer, at %s", h.Name, named.Addr)
	case seated != nil:
		return nil, protocol.Failf(protocol.AddressTaken, "%s is now registered to %s", from.Addr, seated.Name)
	case protocol.CheckHostName(h.Name) != nil || h.Life == 0 || slices.Contains(r.departed, h.Life):
		return nil, protocol.Failf(protocol.NotRegistered, "%q is not registered", h.Name)
	case len(r.users.list) >= protocol.MaxUsers:
		return nil, protocol.Failf(protocol.Full, "the server holds its limit of %d registered peers", protocol.MaxUsers)
	}
	if id, member := r.view.Find(h.Life); member && (r.view.Members[id].Name != h.Name || r.view.Members[id].Addr != from.Addr) {
		return nil, protocol.Failf(protocol.NotYou, "that store belongs to %s", r.view.Members[id].Name)
	}
	r.ep.Trace.Notef("%s at %s is registered again, from its hello", h.Name, from.Addr)
	return r.addUser(identity{Name: h.Name, Addr: from.Addr, Life: h.Life, Token: h.Token}), nil
}

func (r *Registry) standing(u *user) protocol.Standing {
	s := protocol.Standing{
		View:       protocol.RefOf(r.view),
		Issued:     r.issued,
		Recovering: r.recovery != nil,
		Watched:    r.ep.Trace.Tap != nil,
		Timing:     r.timing,
	}
	if dht := u.dht(); slices.Contains(r.retired, dht) {
		s.Retired = dht
	}
	if r.change != nil && r.change.stage != committing {
		s.Changing = r.change.Ref
	}
	if r.view != nil {
		for _, loss := range r.view.Lost {
			if heldBy(loss, u.Life) {
				s.Wanted = loss.Epoch
			}
		}
	}
	return s
}
