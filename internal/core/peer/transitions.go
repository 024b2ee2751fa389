package peer

import (
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// transitions takes the peer from one state to the next, and ends changes of the view.
// Each of its methods tells every part that is concerned, in the right order.
type transitions struct {
	*env
	membership *membership
	disk       *disk
	contact    *serverContact
	asides     *asides
	learner    *learner
	teacher    *teacher
	upkeep     *upkeep
	leases     *leases
	replicas   *replicas
	evictor    *evictor
	service    *service
	// changeEnded is told of every commit, with a nil cause, and of every abort.
	changeEnded func(c *change, cause *protocol.Failure)
}

// register takes an identity from the server, or from disk.
func (tr *transitions) register(id Identity) {
	tr.membership.register(id)
	tr.contact.heardServer()
	tr.contact.helloSoon()
}

// unregister gives up the name, and all that the peer held.
func (tr *transitions) unregister() {
	tr.register(Identity{Life: tr.membership.newLife()})
	tr.forget()
	tr.membership.becomeUnregistered()
}

// reopen takes the share that was found on disk, if any.
func (tr *transitions) reopen(share *share, h *holdings, wasOut bool, steppedDown ring.Epoch) {
	tr.leases.restart()
	tr.membership.reopen(share, h, wasOut, steppedDown)
	if tr.membership.is(restarted) {
		tr.requester.Learn(share.view)
		tr.upkeep.review(nil, share.view)
	}
}

// commit makes the pending change take effect.
func (tr *transitions) commit() {
	tr.ep.Cancel(tr.membership.pending().scope())
	c := tr.membership.endChange()
	tr.contact.committed(protocol.RefOf(c.Next).DHT)
	switch {
	case c.next != nil:
		tr.enter(c)
		tr.asides.review(c.DHT, c.Next)
		for _, pinger := range c.early.pings {
			tr.leases.onPing(pinger, protocol.Ping{Ref: c.Ref})
		}
		for _, early := range c.early.batches {
			tr.replicas.onReplicate(early.from, &early.batch)
		}
	case c.Cause == protocol.CauseStepDown:
		tr.membership.noteStepDown(c)
		tr.evict()
		tr.membership.stayAway()
	case c.Next == nil:
		tr.contact.noteEnded(c.DHT)
		tr.asides.deleted(c.DHT)
		tr.forget()
	default:
		tr.forget()
	}
	tr.metrics.Changes++
	if len(c.Gone) > 0 {
		tr.metrics.Repairs++
	}
	tr.changeEnded(c, nil)
}

// enter takes the share of a committed view. It touches no record, so it is instant.
func (tr *transitions) enter(c *change) {
	ms, share := tr.membership, c.next
	wasMember, oldLogs := ms.activeShare() != nil, ms.store().logIDs()
	tr.replicas.refuseHeld(ms.lastShare())
	ms.becomeMember(c)
	if c.movement == switchHolders && c.refilled == nil {
		// A copy that was too old to count, or only half learned, may now be the last.
		for _, loss := range share.view.Lost {
			if loss.Epoch == c.Base {
				tr.asides.take(ms.store(), share.view, spans{loss.Span}, &loss)
			}
		}
		for _, span := range c.lostSpans() {
			tr.disk.clear(ms.store(), span)
		}
	}
	tr.learner.promote(share.held())
	tr.learner.dropUnheld()
	tr.leases.startWatching(share, wasMember)
	tr.replicas.begin(share)
	tr.teacher.enterView(share, c)
	tr.service.sweepSoon()
	tr.upkeep.review(c.Old, share.view)
	tr.evictor.review(share.view)
	tr.requester.Learn(share.view)
	tr.disk.saveMeta()
	tr.disk.release(oldLogs)
}

// abort drops what was built for the next view. The old one stands.
func (tr *transitions) abort(cause *protocol.Failure) {
	c := tr.membership.endChange()
	tr.ep.Cancel(c.scope())
	tr.ep.Refuse(c.waiter, cause)
	if c.isSealed() {
		tr.disk.saveMeta()
	}
	tr.disk.release(c.refilled.logIDs())
	if c.stage == inDoubt {
		tr.learner.dropUnheld()
	}
	tr.changeEnded(c, cause)
}

// abandon backs out of an unsealed change, and asks the server to undo it.
func (tr *transitions) abandon(cause *protocol.Failure) { tr.abandonBlaming("", cause) }

// abandonBlaming is abandon that names the participant who did not answer, if any.
func (tr *transitions) abandonBlaming(silent ring.Name, cause *protocol.Failure) {
	c := tr.membership.pending()
	if c == nil || c.isSealed() {
		return
	}
	tr.ep.Trace.Notef("I give up the change: %s", cause.Message)
	req := protocol.Abandon{Credentials: tr.credentials(tr.name()), Epoch: c.Epoch, Cause: *cause, Peer: silent}
	tr.requester.Servers.Call(protocol.KindAbandon, protocol.Encode(req), 0, transport.Ignore)
	undone := protocol.Failf(cause.Reason, "the %s was undone: %s", c.Cause, cause.Message)
	if cause.Reason == protocol.Stale {
		undone.Reason = protocol.Unavailable
	}
	tr.abort(undone)
}

// stopServing ends all that the peer does as a member.
func (tr *transitions) stopServing() {
	tr.replicas.refuseHeld(tr.membership.lastShare())
	tr.leases.stopWatching()
	tr.teacher.leaveView()
	tr.learner.stop()
	tr.upkeep.stop()
}

// evict follows a view without the peer. The peer keeps its records.
func (tr *transitions) evict() {
	tr.stopServing()
	tr.membership.becomeEvicted()
}

// forget drops the share and its records.
func (tr *transitions) forget() {
	if tr.membership.pending() != nil {
		tr.abort(protocol.Failf(protocol.Unavailable, "the peer has left"))
	}
	tr.stopServing()
	tr.membership.becomeFree()
}

// dhtDeleted drops whatever the peer has of a DHT that no longer exists.
func (tr *transitions) dhtDeleted(dht ring.DHTID) {
	switch c := tr.membership.pending(); {
	case c == nil || c.DHT != dht:
	case c.isSealed() && c.Next == nil:
		tr.commit()
	default:
		tr.abort(c.undoneByServer())
	}
	if tr.membership.lastShare().ref().DHT == dht {
		tr.asides.deleted(dht)
		tr.forget()
	}
}

// dhtGivenUp keeps aside what the peer has of a DHT that was ended without its members.
func (tr *transitions) dhtGivenUp(dht ring.DHTID) {
	ms := tr.membership
	if c := ms.pending(); c != nil && c.DHT == dht {
		if c.isSealed() && c.next != nil { // it may have been committed, and the old copies dropped
			tr.asides.take(ms.nextStore(), c.Next, c.next.held(), nil)
		}
		tr.abort(protocol.Failf(protocol.Unavailable, "the DHT was given up"))
	}
	if share := ms.lastShare(); share.ref().DHT == dht {
		tr.stopServing()
		tr.asides.take(ms.store(), share.view, share.held(), nil)
		tr.asides.review(dht, nil)
		tr.forget()
	}
}
