package peer

import (
	"cmp"
	"net/netip"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// state is where a peer stands. docs/architecture.md draws the transitions.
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
	// A hello calls this state Cold.
	restarted
	// evicted: the ring went on without it. It keeps its share, in case that is
	// the last copy, until it has joined again.
	evicted
	// away: it has stepped down, and is about to stop. It starts again as evicted.
	away
)

// membership is the peer's state, the view that it is in, its records, and the change
// of that view which is under way. Its methods only keep these facts. What the other
// parts must do when they change is in transitions.go.
type membership struct {
	*env
	disk *disk

	state state
	// share is nil if the peer is unregistered or free.
	share *share
	// holdings are the records of the share, and those that the peer is learning.
	holdings *holdings
	// steppedDown is the epoch in which the peer stepped down. It goes back to zero as
	// soon as a record of that share is dropped.
	steppedDown ring.Epoch
	// stopping is set once this process has asked to step down.
	stopping bool

	// change is the one under way, or nil.
	change *change
	// promised is the latest change that the peer has prepared for.
	promised protocol.Ref
}

func newMembership(e *env, d *disk) *membership {
	ms := &membership{env: e, disk: d}
	ms.self.Life = ms.newLife()
	return ms
}

func (ms *membership) newLife() ring.Life { return ring.Life(ms.ep.Random.Uint64() | 1) }

func (ms *membership) is(s state) bool { return ms.state == s }

// isOut reports whether the share is of a view that has been replaced.
func (ms *membership) isOut() bool { return ms.state == evicted || ms.state == away }

// droppedRecords reports whether the peer is out, and has dropped its share's records.
func (ms *membership) droppedRecords() bool { return ms.isOut() && len(ms.share.copies) == 0 }

// activeShare returns the peer's share if it is in the view, and nil if not.
func (ms *membership) activeShare() *share {
	if ms.isOut() {
		return nil
	}
	return ms.share
}

// lastShare is the active share, or the one that the peer had when it was evicted.
func (ms *membership) lastShare() *share { return ms.share }

// store is the records that the peer holds now; nil if it is free, and learns none.
func (ms *membership) store() *holdings { return ms.holdings }

// pending returns the change that is under way, or nil.
func (ms *membership) pending() *change { return ms.change }

// lastPromise is the latest change that the peer has prepared for.
func (ms *membership) lastPromise() protocol.Ref { return ms.promised }

// nextStore is the records that the peer will have if the pending change is committed.
func (ms *membership) nextStore() *holdings {
	if c := ms.change; c != nil && c.next != nil {
		return cmp.Or(c.refilled, ms.holdings)
	}
	return nil
}

// counts are the records that a member serves, and those that it backs up.
func (ms *membership) counts() (records, backups int) {
	share := ms.activeShare()
	if share == nil {
		return 0, 0
	}
	return ms.holdings.Count(share.serves, share.view), ms.holdings.Count(share.backsUp, share.view)
}

// register takes an identity from the server, or from disk.
func (ms *membership) register(id Identity) {
	ms.self, ms.requester.Name = id, []byte(id.Name[:min(len(id.Name), protocol.MaxNameLength)])
	if ms.state == unregistered && id.Name != "" {
		ms.state = free
	}
}

func (ms *membership) relocate(addr netip.AddrPort) {
	ms.self.Addr = addr
	ms.disk.saveMeta()
}

// reopen takes the share that was found on disk, if any.
func (ms *membership) reopen(share *share, h *holdings, wasOut bool, steppedDown ring.Epoch) {
	ms.share, ms.holdings, ms.steppedDown, ms.promised = share, h, steppedDown, share.ref()
	switch {
	case share == nil:
	case wasOut:
		ms.state = evicted
	default:
		ms.state = restarted
	}
}

func (ms *membership) beginChange(c *change) { ms.change, ms.promised = c, c.Ref }

// endChange returns the change that was under way.
func (ms *membership) endChange() *change {
	c := ms.change
	ms.change = nil
	return c
}

// becomeMember takes the share of a committed view.
func (ms *membership) becomeMember(c *change) {
	ms.share, ms.state, ms.steppedDown, ms.self.Addr = c.next, member, 0, c.next.neighbour(0).Addr
	if c.stage == inDoubt {
		ms.state = restarted
	}
	if c.refilled != nil {
		ms.holdings = c.refilled
	}
}

// becomeEvicted keeps the share of a view that has been replaced by one without the peer.
func (ms *membership) becomeEvicted() {
	ms.state = evicted
	ms.disk.saveMeta()
}

// beginStepDown notes that this process is about to stop.
func (ms *membership) beginStepDown() { ms.stopping = true }

// noteStepDown is called at the commit of a step-down, before the peer is evicted.
func (ms *membership) noteStepDown(c *change) {
	if c.Next.Away != nil {
		ms.steppedDown = c.Epoch
	}
}

// stayAway keeps the process that asked to step down from joining again. If that process
// was killed meanwhile, the commit reaches its successor, which does want to join.
func (ms *membership) stayAway() {
	if ms.stopping {
		ms.state = away
	}
}

// becomeFree drops the share and its records.
func (ms *membership) becomeFree() {
	ms.share, ms.state, ms.steppedDown = nil, free, 0
	ms.replaceStore(nil)
}

func (ms *membership) becomeUnregistered() { ms.state = unregistered }

func (ms *membership) replaceStore(h *holdings) {
	old := ms.holdings.logIDs()
	ms.holdings = h
	ms.disk.saveMeta()
	ms.disk.release(old)
}

// dropStaleRecords empties a peer that is not a member, before it learns spans of a view.
// The records stay if the peer has stepped down and the view waits for its return.
func (ms *membership) dropStaleRecords(view *ring.View) {
	if ms.steppedDown != 0 && view.Away != nil && view.Away.Life == ms.self.Life {
		return
	}
	ms.steppedDown = 0
	if ms.share != nil {
		ms.share.copies = nil
	}
	ms.replaceStore(ms.disk.newHoldings(view.Overlay))
}

// canResume reports whether the peer still has a span as it was at its step-down in an epoch.
func (ms *membership) canResume(span ring.Span, since ring.Epoch) bool {
	return since != 0 && since == ms.steppedDown && ms.share.held().cover(span)
}

// clearSpan empties a span that is about to be learned anew.
func (ms *membership) clearSpan(span ring.Span) {
	if ms.steppedDown != 0 && ms.share.held().touch(span) {
		ms.steppedDown = 0
		ms.disk.saveMeta()
	}
	ms.disk.clear(ms.holdings, span)
}

// dropUnheld drops the records that the peer neither holds nor learns. A peer that has no
// share and expects no feed needs no store at all.
func (ms *membership) dropUnheld(learning spans, expectsFeeds bool) {
	switch {
	case ms.holdings == nil:
	case ms.share == nil && !expectsFeeds:
		ms.replaceStore(nil)
	default:
		ms.holdings.keepOnly(append(ms.share.held(), learning...))
	}
}
