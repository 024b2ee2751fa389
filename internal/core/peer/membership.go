package peer

import (
	"net/netip"

	"github.com/google/uuid"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// state is where a peer stands. Every transition is in this file, and
// docs/architecture.md draws them.
type state uint8

const (
	// unregistered: it has a life, and no name.
	unregistered state = iota
	// free: it has a name, and no records.
	free
	// member: it is in the view, and serves its share.
	member
	// restarted: it is in the view, but has come back from disk. Unsynced writes may
	// be gone, so it takes no further part in this epoch, and asks for a new one.
	restarted
	// evicted: the ring went on without it. It keeps its share, in case that is
	// the last copy, until it has joined again.
	evicted
	// away: it has stepped down, and is about to stop. It starts again as evicted.
	away
)

// Identity is who a registered peer is.
type Identity struct {
	Name  ring.Name      `cbor:"name"`
	Addr  netip.AddrPort `cbor:"addr"`
	Life  ring.Life      `cbor:"life"`
	Token uuid.UUID      `cbor:"token"`
}

// membership is who the peer is, and the view that it is in.
type membership struct {
	*parts
	state state
	self  Identity
	// applicant is the name and address of a register that is under way.
	applicant Identity
	// share is nil if the peer is unregistered or free.
	share *share
	// holdings are the records of the share, and those that the peer is learning.
	holdings *holdings
	// steppedDown is the epoch in which it stepped down, for as long as its share is as
	// it was then, or newer.
	steppedDown ring.Epoch
}

func newMembership(all *parts) *membership {
	ms := &membership{parts: all}
	ms.self.Life = ms.newLife()
	return ms
}

func (ms *membership) newLife() ring.Life { return ring.Life(ms.ep.Random.Uint64() | 1) }

// isOut reports whether the share is of a view that has been replaced.
func (ms *membership) isOut() bool { return ms.state == evicted || ms.state == away }

// isHollow reports whether the peer is out, and has let go of its share's records.
func (ms *membership) isHollow() bool { return ms.isOut() && len(ms.share.copies) == 0 }

// member returns the peer's share if it is in the view, and nil if not.
func (p *parts) member() *share {
	if p.membership.isOut() {
		return nil
	}
	return p.membership.share
}

// apply notes what the peer is about to register as.
func (ms *membership) apply(name ring.Name, addr netip.AddrPort) {
	ms.applicant = Identity{Name: name, Addr: addr}
}

// register takes an identity from the server, or from disk.
func (ms *membership) register(id Identity) {
	ms.self, ms.requester.Name = id, []byte(id.Name[:min(len(id.Name), protocol.MaxNameLength)])
	if ms.state == unregistered && id.Name != "" {
		ms.state = free
	}
	ms.hello.heardServer()
	ms.hello.soon()
}

// unregister gives up the name, and all that the peer held.
func (ms *membership) unregister() {
	ms.register(Identity{Life: ms.newLife()})
	ms.forget()
	ms.state = unregistered
}

// Relocate gives a peer that has restarted from disk the address at which it now is.
// The registry learns it from the next hello.
func (p *Peer) Relocate(addr netip.AddrPort) {
	p.membership.self.Addr = addr
	p.disk.saveMeta()
	p.hello.soon()
}

// reopen takes the share that was found on disk, if any.
func (ms *membership) reopen(t *share, h *holdings, wasOut bool, steppedDown ring.Epoch) {
	ms.leases.restart()
	switch ms.share, ms.holdings, ms.steppedDown = t, h, steppedDown; {
	case t == nil:
	case wasOut:
		ms.state = evicted
	default:
		ms.state = restarted
		ms.requester.Learn(t.view)
		ms.upkeep.review(nil, t.view)
	}
}

// commit follows a change that has taken effect.
func (ms *membership) commit(c *change) {
	switch {
	case c.next != nil:
		ms.enter(c)
		ms.asides.review(c.DHT, c.Next)
	case c.Cause == protocol.CauseStepDown:
		if c.Next.Away != nil {
			ms.steppedDown = c.Epoch
		}
		// A process that was killed meanwhile leaves its step-down to the next, which stays.
		if ms.evict(); ms.initiator.stopping {
			ms.state = away
		}
	case c.Next == nil:
		ms.hello.noteEnded(c.DHT)
		ms.asides.deleted(c.DHT)
		ms.forget()
	default:
		ms.forget()
	}
}

// enter takes the share of a committed view. It touches no record, so it is instant.
func (ms *membership) enter(c *change) {
	t, wasMember, oldLogs := c.next, ms.member() != nil, ms.holdings.logIDs()
	ms.replicas.dismiss(ms.share)
	ms.share, ms.state, ms.steppedDown, ms.self.Addr = t, member, 0, t.neighbour(0).Addr
	if c.stage == inDoubt {
		ms.state = restarted
	}
	if c.refilled != nil {
		ms.holdings = c.refilled
	} else if t.view.Overlay == ring.Chord {
		// A copy that was too old to count, or only half learned, may now be the last.
		for _, loss := range t.view.Lost {
			if loss.Epoch == c.Base {
				ms.asides.take(ms.holdings, t.view, spans{loss.Span}, &loss)
			}
		}
		for _, span := range c.emptied() {
			ms.disk.clear(ms.holdings, span)
		}
	}
	ms.learner.graduate(t.held())
	ms.tidy()
	ms.leases.startWatching(t, wasMember)
	ms.replicas.begin(t)
	ms.teacher.carryOn(t, c)
	ms.service.sweepSoon()
	ms.upkeep.review(c.Old, t.view)
	ms.requester.Learn(t.view)
	ms.disk.saveMeta()
	ms.disk.release(oldLogs)
}

// standDown ends all that the peer does as a member.
func (ms *membership) standDown() {
	ms.replicas.dismiss(ms.share)
	ms.leases.stopWatching()
	ms.teacher.resign()
	ms.learner.stop()
	ms.upkeep.stop()
}

// evict keeps the share of a view that has been replaced by one without the peer.
func (ms *membership) evict() {
	ms.standDown()
	ms.state = evicted
	ms.disk.saveMeta()
}

// forget drops the share and its records.
func (ms *membership) forget() {
	if ms.participant.change != nil {
		ms.participant.abort(protocol.Failf(protocol.Unavailable, "the peer has left"))
	}
	ms.standDown()
	ms.share, ms.state, ms.steppedDown = nil, free, 0
	ms.replace(nil)
}

// setAside is forget for a DHT that was given up: its records stay.
func (ms *membership) setAside() {
	t := ms.share
	ms.standDown()
	ms.asides.take(ms.holdings, t.view, t.held(), nil)
	ms.asides.review(t.view.DHT, nil)
	ms.forget()
}

func (ms *membership) replace(h *holdings) {
	old := ms.holdings.logIDs()
	ms.holdings = h
	ms.disk.saveMeta()
	ms.disk.release(old)
}

// makeRoom readies a peer that is not a member to learn spans of a view. An old share
// is stale and goes, but for any last copies, and unless the view waits for the peer.
func (ms *membership) makeRoom(view *ring.View) {
	ms.asides.keepLastCopies(view, nil)
	awaited := ms.steppedDown != 0 && view.Away != nil && view.Away.Life == ms.self.Life
	if !awaited && len(ms.learner.intakes) == 0 {
		ms.steppedDown = 0
		if ms.share != nil {
			ms.share.copies = nil
		}
		ms.replace(ms.newHoldings(view.Overlay))
	}
}

// overwrite notes that a span is about to be learned anew.
func (ms *membership) overwrite(span ring.Span) {
	if ms.steppedDown != 0 && ms.share.held().touch(span) {
		ms.steppedDown = 0
		ms.disk.saveMeta()
	}
}

// tidy drops the records that the peer neither holds nor learns.
func (ms *membership) tidy() {
	switch kept := append(ms.share.held(), ms.learner.spans(anyIntake)...); {
	case ms.holdings == nil:
	case ms.share == nil && ms.learner.expected == nil:
		ms.replace(nil)
	default:
		ms.holdings.keepOnly(kept)
	}
}
