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
}

func newMembership(all *parts) *membership {
	ms := &membership{parts: all}
	ms.self.Life = ms.newLife()
	return ms
}

func (ms *membership) newLife() ring.Life { return ring.Life(ms.ep.Random.Uint64() | 1) }

// member returns the peer's share if it is in the view, and nil if not.
func (p *parts) member() *share {
	if p.membership.state == evicted {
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

// reopen takes the share that was found on disk, if any.
func (ms *membership) reopen(t *share, wasEvicted bool) {
	ms.leases.restart()
	switch ms.share = t; {
	case t == nil:
	case wasEvicted:
		ms.state = evicted
	default:
		ms.state = restarted
		ms.requester.Learn(t.view)
	}
}

// enter takes the share of a committed view, which is nil if the peer is not in it.
func (ms *membership) enter(t *share, fromDisk bool) {
	old, wasMember := ms.share, ms.member() != nil
	ms.replicas.dismiss(old)
	if ms.share, ms.state = t, free; t == nil {
		ms.leases.stopWatching()
	} else {
		if ms.state = member; fromDisk {
			ms.state = restarted
		}
		ms.replicas.begin(t)
		ms.leases.startWatching(t, wasMember)
		ms.requester.Learn(t.view)
	}
	ms.disk.saveMeta()
	ms.disk.drop(old, t)
}

// evict keeps the share of a view that has been replaced by one without the peer.
func (ms *membership) evict() {
	ms.state = evicted
	ms.replicas.dismiss(ms.share)
	ms.leases.stopWatching()
	ms.disk.saveMeta()
}

// forget drops all records.
func (ms *membership) forget() {
	if ms.participant.change != nil {
		ms.participant.abort(protocol.Failf(protocol.Unavailable, "the peer has left"))
	}
	ms.enter(nil, false)
}
