package peer

import (
	"cmp"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// participant answers the registry's steps of a change: prepare, survey, seal, and
// commit or abort.
type participant struct {
	*env
	membership  *membership
	may         *permissions
	disk        *disk
	contact     *serverContact
	learner     *learner
	leases      *leases
	transitions *transitions
	handover    *handover
	initiator   *initiator

	// committer waits for the answer to its commit, until commitBy.
	committer transport.Caller
	commitBy  transport.Time
}

func (pt *participant) onPrepare(from transport.Caller, req protocol.Prepare) {
	ms := pt.membership
	if req.Level < protocol.OldestLevel {
		pt.ep.Refuse(from, protocol.TooOld("the dhtserver", req.Level, protocol.OldestLevel))
		return
	}
	if promised := ms.lastPromise(); req.DHT == promised.DHT && req.Epoch <= promised.Epoch {
		pt.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s has already seen epoch %d", pt.name(), promised.Epoch))
		return
	}
	// A new change tells how the one before it ended.
	if c := ms.pending(); c != nil && c.DHT == req.DHT && c.Epoch == req.Base && c.isSealed() {
		pt.transitions.commit()
	} else if c != nil && (c.DHT == req.DHT || !c.isSealed()) {
		pt.transitions.abort(protocol.Failf(protocol.Unavailable, "the change was undone, because another one replaced it"))
	}
	if failure := pt.checkPrepare(&req); failure != nil {
		pt.ep.Refuse(from, failure)
		return
	}
	c := newChange(req, pt.self.Life)
	c.waiter, c.drainBy, c.seat = from, pt.now()+2*pt.timing.PingInterval, startingSeat(c, ms.activeShare())
	pt.learner.keepLastCopies(req.Next, req.Salvage)
	if c.next != nil && (c.movement.refills() || ms.store() == nil) {
		c.refilled = pt.disk.newHoldings(req.Next.Overlay)
	}
	ms.beginChange(c)
}

// checkPrepare makes sure that the peer is what the registry takes it for, and
// fills in both views.
func (pt *participant) checkPrepare(req *protocol.Prepare) *protocol.Failure {
	ms := pt.membership
	share := ms.activeShare()
	_, wanted := req.Next.Find(pt.self.Life)
	switch {
	case ms.pending() != nil || ms.lastShare() != nil && ms.lastShare().view.DHT != req.DHT:
		return protocol.Failf(protocol.NotFree, "%s holds records of another DHT", pt.name())
	case share != nil && share.view.Epoch == req.Base:
		req.Old = share.view
	case share != nil && share.view.Epoch > req.Base:
		pt.contact.helloSoon()
		return protocol.Failf(protocol.Stale, "%s is at epoch %d, ahead of the server", pt.name(), share.view.Epoch)
	case share != nil || !wanted || req.Base != 0 && req.Old == nil:
		return protocol.Failf(protocol.NotMember, "the peer at this address does not hold epoch %d", req.Base)
	}
	wellFormed := expandViews(req)
	switch {
	case !wellFormed:
		return protocol.Failf(protocol.BadRequest, "the proposed view is malformed")
	case req.Next != nil && req.Next.Level > protocol.OwnLevel:
		return protocol.TooOld("the dhtpeer "+string(pt.name()), protocol.OwnLevel, req.Next.Level)
	case req.Initiator == pt.name() && !pt.initiator.isBusy():
		// Nobody would lead it, and writes would wait until the server noticed.
		return protocol.Failf(protocol.Unavailable, "%s no longer asks for it", pt.name())
	case ms.is(restarted) && req.Next != nil && movementOf(req).isSpecified():
		// Without a survey, its table would be handed over although it may be behind.
		return protocol.Failf(protocol.Unavailable, "%s has restarted, and is still catching up", pt.name())
	case ms.is(restarted) && req.Next != nil && req.Next.VersionEpoch() == share.view.VersionEpoch():
		// It has forgotten which of that epoch's versions it gave out.
		return protocol.Failf(protocol.Unavailable, "%s has restarted, and needs a repair first", pt.name())
	}
	return nil
}

// expandViews fills in a next view that came abridged, and reports whether both views are valid.
func expandViews(req *protocol.Prepare) bool {
	if req.Old != nil && req.Old.Validate() != nil {
		return false
	}
	if err := req.Expand(); err != nil || (req.Next == nil) != (req.Cause == protocol.CauseTeardown) {
		return false
	}
	return req.Next == nil || req.Next.Validate() == nil && protocol.RefOf(req.Next) == req.Ref && req.Next.Backups <= protocol.MaxBackups
}

func (pt *participant) onSurvey(from transport.Caller, ref protocol.Ref) {
	c := pt.may.takePart(from, ref)
	if c == nil {
		return
	}
	c.stage = max(c.stage, surveyed)
	var reply protocol.Surveyed
	share := pt.membership.activeShare()
	for _, r := range share.all() {
		reply.Holdings = append(reply.Holdings, protocol.Holding{Holder: share.id, Owner: r.index, Seq: r.seq, Tail: uint64(len(r.tail))})
	}
	pt.ep.Reply(from, protocol.Encode(reply))
}

func (pt *participant) onSeal(from transport.Caller, ref protocol.Ref) {
	c := pt.may.takePart(from, ref)
	if c == nil {
		return
	}
	if failure := cmp.Or(pt.checkRebuilt(c), pt.checkLearned(c)); failure != nil {
		pt.ep.Refuse(from, failure)
		return
	}
	c.stage = sealed
	pt.disk.saveMeta()
	reply := protocol.Encode(protocol.Sealed{Tally: pt.tally(c)})
	pt.disk.whenSynced(func() { pt.ep.Reply(from, reply) })
}

// tally counts the records of a change that stores them by the specified messages.
func (pt *participant) tally(c *change) *protocol.Tally {
	if c.movement != loadRecords && c.movement != storeAgain {
		return nil
	}
	var t protocol.Tally
	t.Before, _ = pt.membership.counts()
	if c.next != nil {
		c.refilled.bound(c.next.held())
		t.Records, t.Backups = c.refilled.Count(c.next.serves, c.Next), c.refilled.Count(c.next.backsUp, c.Next)
	}
	return &t
}

// checkRebuilt makes sure that the peer has done its part, and that the ring that
// the messages built is the one in the view.
func (pt *participant) checkRebuilt(c *change) *protocol.Failure {
	switch {
	case c.movement == deleteRecords:
	case c.movement != loadRecords && (c.job == nil || !c.job.finished):
		return protocol.Failf(protocol.Unavailable, "%s has not handed over its records", pt.name())
	case c.movement.isSpecified() && c.next != nil && c.seat != seatIn(c.Next.Members, c.next.id):
		return protocol.Failf(protocol.Unavailable, "%s was not given its id and neighbours", pt.name())
	}
	return nil
}

// checkLearned makes sure that the peer has all of every span that it is to hold.
func (pt *participant) checkLearned(c *change) *protocol.Failure {
	if c.stage == draining {
		return protocol.Failf(protocol.Unavailable, "%s has not prepared yet", pt.name())
	}
	if c.movement != switchHolders {
		return nil
	}
	has := slices.Concat(pt.membership.activeShare().held(), pt.learner.completeFor(c.Epoch), c.lostSpans(), spans(c.Salvage))
	for _, r := range c.next.all() {
		if !has.cover(r.Span) {
			return protocol.Failf(protocol.Unavailable, "%s has not been sent all of the %s", pt.name(), r.Span)
		}
	}
	return nil
}

// advance does a slice of the change's work, and answers who waits for it.
func (pt *participant) advance() transport.Time {
	c := pt.membership.pending()
	if c == nil {
		return transport.Never
	}
	if !c.isSealed() && pt.contact.silence() >= pt.timing.FailAfter {
		// Until it is sealed a peer may back out, so writes go on without a server.
		pt.transitions.abandon(protocol.Failf(protocol.Timeout, "the server at %s stopped answering", &pt.requester.Servers))
		return transport.Never
	}
	if c.stage == draining {
		unsafe := slices.ContainsFunc(pt.membership.activeShare().all(), func(r *replica) bool { return !r.idle() })
		if unsafe && len(c.Gone) == 0 && pt.now() < c.drainBy {
			return c.drainBy
		}
		if end := pt.leases.leasesEnd(c); pt.now() < end {
			return end
		}
		pt.ep.Acknowledge(c.waiter)
		c.stage, c.waiter = prepared, transport.Caller{}
	}
	return pt.handover.advance(c)
}

func (pt *participant) onCommit(from transport.Caller, ref protocol.Ref) {
	if c := pt.membership.pending(); c != nil && c.Ref == ref && c.isSealed() {
		pt.transitions.commit()
	}
	// The answer waits for the new leases, so that whoever hears of the change
	// finds the ring serving.
	pt.committer, pt.commitBy = from, pt.now()+pt.timing.PingInterval
}

// answerCommit acknowledges a commit once the peer serves, or has had the time to.
func (pt *participant) answerCommit() transport.Time {
	if pt.committer.ID == 0 || pt.name() == "" || !pt.may.speak() {
		return transport.Never
	}
	if pt.membership.is(member) && pt.may.readAll() != nil && pt.now() < pt.commitBy {
		return pt.commitBy
	}
	pt.ep.Acknowledge(pt.committer)
	pt.committer = transport.Caller{}
	return transport.Never
}

func (pt *participant) onAbort(_ transport.Caller, req protocol.Abort) {
	if c := pt.membership.pending(); c != nil && c.Ref == req.Ref {
		pt.transitions.abort(&req.Cause)
	}
}

// resume takes up a sealed change that was found on disk.
func (pt *participant) resume(prepare protocol.Prepare, refilled *holdings) {
	c := newChange(prepare, pt.self.Life)
	c.stage, c.refilled = inDoubt, refilled
	pt.membership.beginChange(c)
}

// onRecover tells a registry that has lost its state what the peer knows.
func (pt *participant) onRecover(from transport.Caller) {
	var reply protocol.Recovered
	if share := pt.membership.activeShare(); share != nil {
		reply.View = share.view
	}
	if c := pt.membership.pending(); c != nil {
		reply.Pending, reply.Next = c.Ref, c.Next
	}
	pt.ep.Reply(from, protocol.Encode(reply))
}
