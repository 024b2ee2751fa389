package registry

import (
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// health is what the registry knows of whether a user lives. Silence is only
// suspicion: a user is dead once a whole round of probes has gone unanswered.
type health struct {
	// heard is the last sign that it both sends and receives.
	heard transport.Time
	// answeredAt is when it last answered a probe.
	answeredAt transport.Time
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
			if !u.dead {
				r.nextTick = min(r.nextTick, u.heard+r.timing.FailAfter-r.probeRound())
			}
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
		u.answeredAt = r.now()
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
