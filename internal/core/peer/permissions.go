package peer

import (
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// permissions answers every question of the form "may the peer do this now?". The
// answers follow from the peer's state, the stage of the pending change, the leases and
// the disk. It keeps no state of its own. A nil failure means yes.
//
//	                  member    change pending   surveyed   sealed   restarted
//	answer a read     leased    leased           leased     no       no
//	take a write      leased    no               no         no       no
//	apply a batch     yes       yes*             no         no       no
//	grant a lease     yes       yes*             yes*       yes*     no
//	start to learn    yes       no               no         no       no
//
// * Not for a primary that the change replaces.
type permissions struct {
	*env
	membership *membership
	disk       *disk
}

// speak says whether the peer answers anyone at all. With a stuck disk it falls silent,
// so that the ring is repaired without it instead of waiting for it.
func (may *permissions) speak() bool { return !may.disk.isStuck() }

// serve returns the share under which a client's request for a view can be handled.
// To answer it from a span, the peer also needs read, and perhaps write.
func (may *permissions) serve(ref protocol.Ref) (*share, *protocol.Failure) {
	share := may.membership.activeShare()
	switch c := may.membership.pending(); {
	case c != nil && c.isSealed() && c.DHT == ref.DHT:
		return nil, may.switching(c)
	case share == nil || share.view.DHT != ref.DHT:
		return nil, protocol.Failf(protocol.Stale, "%s is not a member of that DHT now", may.name())
	case may.membership.is(restarted) || ref.Epoch > share.view.Epoch:
		return nil, protocol.Failf(protocol.Busy, "%s is catching up with the ring", may.name())
	}
	return share, nil
}

func (may *permissions) switching(c *change) *protocol.Failure {
	return protocol.Failf(protocol.Busy, "%s is switching to epoch %d", may.name(), c.Epoch)
}

// read lets a primary answer from its own table only while all the span's backups
// promise not to take over. So a primary that was paused or cut off has fallen silent
// before anyone else can serve its keys.
func (may *permissions) read(r *replica) *protocol.Failure {
	var silent []ring.Name
	for i := range r.out.followers {
		if f := &r.out.followers[i]; may.now() >= f.leaseUntil {
			silent = append(silent, f.Name)
		}
	}
	if silent == nil {
		return nil
	}
	return protocol.Failf(protocol.Busy, "%s has lost touch with its backup at %s, and waits for a repair", may.name(), text.Join(silent, " and "))
}

// readAll is read for every span that the peer serves.
func (may *permissions) readAll() (failure *protocol.Failure) {
	for _, r := range may.membership.activeShare().all() {
		if r.out != nil && failure == nil {
			failure = may.read(r)
		}
	}
	return failure
}

// write says whether a primary may add entries to a span's log: a client's write, or
// the delete of a record that has expired.
func (may *permissions) write(r *replica) *protocol.Failure {
	switch {
	case may.membership.pending() != nil:
		return protocol.Failf(protocol.Busy, "the DHT is changing, and takes no writes for a moment")
	case r.out.backlog.congested():
		return protocol.Failf(protocol.Busy, "%s is waiting for its backups or its disk", may.name())
	}
	if holder := may.diskExhausted(r); holder != "" {
		return diskTooFull(holder)
	}
	return nil
}

// sweep says whether the peer looks for expired records by itself.
func (may *permissions) sweep() bool { return may.membership.is(member) }

// applyBatch says whether a backup may take a batch from its primary. Once it has told
// a survey how far its copies are, they must stay there.
func (may *permissions) applyBatch(primary ring.Member) *protocol.Failure {
	c := may.membership.pending()
	if may.membership.is(restarted) || c != nil && (c.stage >= surveyed || c.replaces(primary)) {
		return protocol.Failf(protocol.Busy, "%s takes no writes for a moment", may.name())
	}
	return nil
}

// catchUp says whether a copy may take a batch from another holder, during a change.
// A primary that has been running all along lacks none.
func (may *permissions) catchUp(c *change, r *replica) bool {
	return c.stage == surveyed && (r.out == nil || !may.membership.is(member))
}

// ping says whether the peer asks for leases. With a stuck disk it must let its leases
// run out, or the repair would wait for them.
func (may *permissions) ping() bool { return may.membership.is(member) && may.speak() }

// grantLease says whether a backup may promise a primary, whose view is ref, not to take over.
func (may *permissions) grantLease(primary ring.Member, ref protocol.Ref) bool {
	c := may.membership.pending()
	return may.isMemberOf(ref) && (c == nil || !c.replaces(primary))
}

// teach says whether the peer may feed its spans of a view to learners.
func (may *permissions) teach(ref protocol.Ref) bool { return may.isMemberOf(ref) }

func (may *permissions) isMemberOf(ref protocol.Ref) bool {
	return may.membership.is(member) && may.membership.activeShare().ref() == ref
}

// learn says whether the peer may follow an order to learn spans. It must be a member of
// the order's view, or a newcomer with no records of another DHT.
func (may *permissions) learn(order protocol.Move) *protocol.Failure {
	ms := may.membership
	isNewcomer := ms.activeShare() == nil && !ms.is(unregistered) && (ms.lastShare() == nil || ms.lastShare().view.DHT == order.DHT)
	switch {
	case ms.pending() != nil:
		return protocol.Failf(protocol.Busy, "%s is in the middle of a change", may.name())
	case may.isMemberOf(order.Ref):
	case isNewcomer && order.View.Validate() == nil && order.View.Overlay == ring.Chord:
	default:
		return protocol.Failf(protocol.Stale, "%s is not at epoch %d", may.name(), order.Epoch)
	}
	return nil
}

// openFeed says whether a learner may start a span anew. A sealed peer may have promised
// that it has the span in full.
func (may *permissions) openFeed() *protocol.Failure {
	if c := may.membership.pending(); c != nil && c.isSealed() {
		return may.switching(c)
	}
	return nil
}

// rejoin says whether an evicted peer may ask to join again by itself.
func (may *permissions) rejoin() bool {
	return may.membership.is(evicted) && may.membership.pending() == nil && may.speak()
}

// takePart returns the change that a message belongs to. Otherwise it refuses the
// message, and returns nil.
func (may *permissions) takePart(from transport.Caller, ref protocol.Ref) *change {
	switch c := may.membership.pending(); {
	case c == nil || c.Ref != ref || c.stage == inDoubt:
		may.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s is not taking part in epoch %d", may.name(), ref.Epoch))
	case !may.requester.Servers.Has(from.Addr) && c.participant(from.Addr) == nil:
		may.ep.Drop(transport.DropStranger, from.Addr)
		may.ep.Refuse(from, protocol.Failf(protocol.NotMember, "only members of the DHT may send %s", from.Kind))
	default:
		return c
	}
	return nil
}
