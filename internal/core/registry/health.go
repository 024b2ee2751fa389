package registry

import (
	"net/netip"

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

func (h *health) beginRound(now transport.Time) { h.probing, h.probes, h.nextProbe = true, 0, now }

func (h *health) endRound() {
	waiting := h.waiting
	h.probing, h.accused, h.waiting = false, false, nil
	for _, wake := range waiting {
		wake()
	}
}

// probe begins a round of probes, unless one is under way.
func (us *users) probe(u *user) {
	if !u.probing && !u.dead {
		u.beginRound(us.now())
		us.wake()
	}
}

// probeThen is probe for a caller that waits for the outcome.
func (us *users) probeThen(u *user, then func()) {
	u.waiting = append(u.waiting, then)
	us.probe(u)
}

// accuse probes a user for which a neighbour has waited in vain.
func (us *users) accuse(u *user) {
	u.accused = true
	us.probe(u)
}

// excusePause does not count against anyone the time for which the registry stood still.
func (us *users) excusePause(pause, now transport.Time) {
	for _, u := range us.list {
		u.heard, u.probes = min(u.heard+pause, now), 0
	}
}

// heardEarlier counts the users' silence from before this registry began. That only
// brings the probes forward: a user still has a whole round in which to answer.
func (us *users) heardEarlier(heard map[netip.AddrPort]transport.Time) {
	for _, u := range us.list {
		if at, known := heard[u.Addr]; known {
			u.heard = at
		}
	}
}

// tick probes the silent, and declares dead those that answer no probe. It reports
// whether a member has died whom a neighbour had accused.
func (us *users) tick() (accusedDied bool) {
	var dead []*user
	probeAfter := us.timing.FailAfter - us.probeRound()
	for _, u := range us.list {
		silence := us.now() - u.heard
		if !u.dead && !u.probing && silence >= probeAfter {
			u.beginRound(us.now())
		}
		switch {
		case !u.probing:
			if !u.dead {
				us.wakeBy(u.heard + probeAfter)
			}
			continue
		case us.now() < u.nextProbe:
		case u.probes >= roundProbes && (u.accused || silence >= us.timing.FailAfter):
			dead = append(dead, u)
		default:
			u.probes++
			u.nextProbe = us.now() + us.probeRound()/roundProbes
			us.ep.Post(u.Addr, protocol.Message{Kind: protocol.KindProbe, ID: us.ep.NextID(), Body: protocol.Encode(protocol.Empty{})})
		}
		us.wakeBy(u.nextProbe)
	}
	for _, u := range dead {
		accusedDied = accusedDied || u.accused && us.views.isMember(u)
		us.declareDead(u)
	}
	return accusedDied
}

// declareDead forgets a Free user. A member keeps its place until a repair.
func (us *users) declareDead(u *user) {
	if u.dead {
		return
	}
	us.ep.Trace.Notef("%s does not answer, and is taken for dead", u.Name)
	if us.views.isMember(u) {
		us.markDead(u)
	} else {
		us.remove(u)
	}
}

func (us *users) markDead(u *user) {
	u.dead = true
	u.endRound()
	us.wake()
}

// onAlive takes the answer to a probe.
func (us *users) onAlive(from transport.Caller, alive protocol.Alive) {
	switch u := us.byAddr[from.Addr]; {
	case u == nil:
	case alive.Life != u.Life:
		us.remove(u)
	default:
		u.answeredAt = us.now()
		us.heardFrom(u)
		u.endRound()
	}
}

// heardHello ends a round of probes that only silence had begun.
func (us *users) heardHello(u *user) {
	us.heardFrom(u)
	if !u.accused && len(u.waiting) == 0 {
		u.endRound()
	}
}

func (us *users) heardFrom(u *user) {
	u.heard = us.now()
	if !u.dead {
		return
	}
	// If one has come back, it may be the registry that was cut off. The others
	// get the time to come back too.
	for _, other := range us.list {
		if other.dead {
			other.dead, other.heard = false, us.now()
		}
	}
}
