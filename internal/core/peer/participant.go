package peer

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// stage is how far the peer has come in a change. It only ever goes up.
type stage uint8

const (
	// draining: the peer takes no more writes. It waits for its last ones to be safe, and
	// for the leases that it gave to the dead to run out.
	draining stage = iota
	// prepared: it has told the registry so.
	prepared
	// surveyed: it has said how far its copies are, so they take no more batches.
	surveyed
	// sealed: it has promised to commit if told, and serves nothing until told.
	sealed
	// inDoubt: it had sealed when it stopped, and found the change on disk.
	inDoubt
)

// participant is the peer's part in the transactions that replace the view.
type participant struct {
	*parts
	// change is the one under way, or nil.
	change *change
	// promised is the latest change that the peer has prepared for.
	promised protocol.Ref
	// committer waits for the answer to its commit, until commitBy.
	committer transport.Caller
	commitBy  transport.Time
}

// change is one such transaction. The peer answers reads until it is sealed.
type change struct {
	protocol.Prepare
	stage stage
	// waiter is the registry, while it waits for the end of draining.
	waiter  transport.Caller
	drainBy transport.Time
	// next is nil if the peer is not in the next view.
	next *share
	// refilled collects its records beside the old ones. It is nil if they stay where they are.
	refilled *holdings
	seat     seat

	job *job
	// stored are the records kept in this round, not yet sent to our backups.
	stored storedBatch
	// early are pings from members that heard of the commit before us.
	early []transport.Caller
	// unreachable is the participant for whose silence we give the change up.
	unreachable ring.Name
}

func (c *change) isSealed() bool { return c.stage >= sealed }

func (c *change) isGone(m ring.Member) bool { return slices.Contains(c.Gone, m.Life) }

// reach returns where a member of the old view is now.
func (c *change) reach(m ring.Member) netip.AddrPort {
	if id, stays := c.Next.Find(m.Life); stays {
		return c.Next.Members[id].Addr
	}
	return m.Addr
}

// replaces reports whether the process that the old view knows as a member takes no
// part in the change, and so must get no more leases or acknowledgements.
func (c *change) replaces(m ring.Member) bool { return c.isGone(m) || c.reach(m) != m.Addr }

// emptied are the spans that have no records after the change, because they are or were lost.
func (c *change) emptied() spans {
	lost := spansOf(c.Next.Lost)
	if c.Old != nil {
		lost = append(lost, spansOf(c.Old.Lost)...)
	}
	return slices.DeleteFunc(lost, func(s ring.Span) bool { return slices.Contains(c.Salvage, s) })
}

// nextHoldings are those that the peer will have if the change under way is committed.
func (pt *participant) nextHoldings() *holdings {
	if c := pt.change; c != nil && c.next != nil {
		return cmp.Or(c.refilled, pt.store())
	}
	return nil
}

func (c *change) scope() transport.Scope { return transport.Scope(c.Epoch) }

func (c *change) participant(addr netip.AddrPort) *ring.Member {
	if m := memberAt(c.Next, addr); m != nil {
		return m
	}
	return memberAt(c.Old, addr)
}

// current returns the change that a message is for, or refuses the message.
func (pt *participant) current(from transport.Caller, ref protocol.Ref) *change {
	c := pt.change
	switch {
	case c == nil || c.Ref != ref || c.stage == inDoubt:
		pt.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s is not taking part in epoch %d", pt.name(), ref.Epoch))
	case !pt.requester.Servers.Has(from.Addr) && c.participant(from.Addr) == nil:
		pt.ep.Drop(transport.DropStranger, from.Addr)
		pt.ep.Refuse(from, protocol.Failf(protocol.NotMember, "only members of the DHT may send %s", from.Kind))
	default:
		return c
	}
	return nil
}

func (pt *participant) onPrepare(from transport.Caller, req protocol.Prepare) {
	if req.Level < protocol.OldestLevel {
		pt.ep.Refuse(from, protocol.TooOld("the dhtserver", req.Level, protocol.OldestLevel))
		return
	}
	if req.DHT == pt.promised.DHT && req.Epoch <= pt.promised.Epoch {
		pt.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s has already seen epoch %d", pt.name(), pt.promised.Epoch))
		return
	}
	// A new change settles the one before it.
	if c := pt.change; c != nil && c.DHT == req.DHT && c.Epoch == req.Base && c.isSealed() {
		pt.commit()
	} else if c != nil && (c.DHT == req.DHT || !c.isSealed()) {
		pt.abort(protocol.Failf(protocol.Unavailable, "the change was undone, because another one replaced it"))
	}
	if failure := pt.checkPrepare(&req); failure != nil {
		pt.ep.Refuse(from, failure)
		return
	}
	c := &change{Prepare: req, next: shareOf(req.Next, pt.membership.self.Life), waiter: from, drainBy: pt.now() + 2*pt.timing.PingInterval}
	c.seat = pt.spec.startingSeat(c)
	pt.asides.keepLastCopies(req.Next, req.Salvage)
	if c.next != nil && (req.Refill || pt.store() == nil) {
		c.refilled = pt.newHoldings(req.Next.Overlay)
	}
	pt.change, pt.promised = c, req.Ref
}

// checkPrepare makes sure that the peer is what the registry takes it for, and
// fills in both views.
func (pt *participant) checkPrepare(req *protocol.Prepare) *protocol.Failure {
	t := pt.member()
	_, wanted := req.Next.Find(pt.membership.self.Life)
	switch {
	case pt.change != nil || pt.membership.share != nil && pt.membership.share.view.DHT != req.DHT:
		return protocol.Failf(protocol.NotFree, "%s holds records of another DHT", pt.name())
	case t != nil && t.view.Epoch == req.Base:
		req.Old = t.view
	case t != nil && t.view.Epoch > req.Base:
		pt.hello.soon()
		return protocol.Failf(protocol.Stale, "%s is at epoch %d, ahead of the server", pt.name(), t.view.Epoch)
	case t != nil || !wanted || req.Base != 0 && req.Old == nil:
		return protocol.Failf(protocol.NotMember, "the peer at this address does not hold epoch %d", req.Base)
	}
	switch {
	case req.Old != nil && req.Old.Validate() != nil, req.Expand() != nil, (req.Next == nil) != (req.Cause == protocol.CauseTeardown),
		req.Next != nil && (req.Next.Validate() != nil || protocol.RefOf(req.Next) != req.Ref || req.Next.Backups > protocol.MaxBackups):
		return protocol.Failf(protocol.BadRequest, "the proposed view is malformed")
	case req.Next != nil && req.Next.Level > protocol.LatestLevel:
		return protocol.TooOld("the dhtpeer "+string(pt.name()), protocol.LatestLevel, req.Next.Level)
	case req.Initiator == pt.name() && pt.initiator.initiative == nil:
		// Nobody would lead it, and writes would wait until the server noticed.
		return protocol.Failf(protocol.Unavailable, "%s no longer asks for it", pt.name())
	case pt.membership.state == restarted && !req.Direct && req.Next != nil:
		// Without a survey, its table would be handed over although it may be behind.
		return protocol.Failf(protocol.Unavailable, "%s has restarted, and is still catching up", pt.name())
	}
	return nil
}

func (pt *participant) onSurvey(from transport.Caller, ref protocol.Ref) {
	c := pt.current(from, ref)
	if c == nil {
		return
	}
	c.stage = max(c.stage, surveyed)
	var reply protocol.Surveyed
	for _, r := range pt.member().all() {
		reply.Holdings = append(reply.Holdings, protocol.Holding{Holder: pt.member().id, Owner: r.index, Seq: r.seq, Tail: uint64(len(r.tail))})
	}
	pt.ep.Reply(from, protocol.Encode(reply))
}

func (pt *participant) onSeal(from transport.Caller, ref protocol.Ref) {
	c := pt.current(from, ref)
	if c == nil {
		return
	}
	if failure := cmp.Or(pt.spec.checkSeat(c), pt.checkLearned(c)); failure != nil {
		pt.ep.Refuse(from, failure)
		return
	}
	c.stage = sealed
	pt.disk.saveMeta()
	pt.disk.whenSynced(func() { pt.ep.Acknowledge(from) })
}

// checkLearned makes sure that the peer has all of every span that it is to hold.
func (pt *participant) checkLearned(c *change) *protocol.Failure {
	if c.stage == draining {
		return protocol.Failf(protocol.Unavailable, "%s has not prepared yet", pt.name())
	}
	if c.next == nil || c.Refill || c.Next.Overlay == ring.Ring {
		return nil
	}
	learned := pt.learner.spans(func(in *intake) bool { return in.complete == c.Epoch })
	has := slices.Concat(pt.member().held(), learned, c.emptied(), spans(c.Salvage))
	for _, r := range c.next.copies {
		if !has.cover(r.Span) {
			return protocol.Failf(protocol.Unavailable, "%s has not been sent all of the %s", pt.name(), r.Span)
		}
	}
	return nil
}

// advanceChange does a slice of the change's work, and answers who waits for it.
func (pt *participant) advanceChange() transport.Time {
	c, next := pt.change, transport.Never
	if c == nil {
		return next
	}
	if !c.isSealed() && pt.now()-pt.hello.heard >= pt.timing.FailAfter {
		// Until it is sealed a peer may back out, so writes go on without a server.
		pt.abandon(protocol.Failf(protocol.Timeout, "the server at %s stopped answering", &pt.requester.Servers))
		return next
	}
	if c.stage == draining {
		unsafe := slices.ContainsFunc(pt.member().all(), func(r *replica) bool { return !r.idle() })
		if unsafe && len(c.Gone) == 0 && pt.now() < c.drainBy {
			return c.drainBy
		}
		if end := pt.leases.leasesEnd(c); pt.now() < end {
			return end
		}
		pt.ep.Acknowledge(c.waiter)
		c.stage, c.waiter = prepared, transport.Caller{}
	}
	next = pt.work(c)
	if pt.change != c {
		return transport.Never
	}
	pt.backUpStored(c)
	return next
}

func (pt *participant) onCommit(from transport.Caller, ref protocol.Ref) {
	if c := pt.change; c != nil && c.Ref == ref && c.isSealed() {
		pt.commit()
	}
	// Answering once the leases are in means that whoever hears of the change
	// finds the ring serving.
	pt.committer, pt.commitBy = from, pt.now()+pt.timing.PingInterval
}

// answerCommit acknowledges a commit once the peer serves, or has had the time to.
func (pt *participant) answerCommit() transport.Time {
	if pt.committer.ID == 0 || pt.name() == "" || pt.disk.stuck {
		return transport.Never
	}
	if pt.membership.state == member && pt.leases.checkLeases() != nil && pt.now() < pt.commitBy {
		return pt.commitBy
	}
	pt.ep.Acknowledge(pt.committer)
	pt.committer = transport.Caller{}
	return transport.Never
}

// resume takes up a sealed change that was found on disk.
func (pt *participant) resume(prepare protocol.Prepare, next *share, refilled *holdings) {
	pt.change, pt.promised = &change{Prepare: prepare, stage: inDoubt, next: next, refilled: refilled}, prepare.Ref
}

// promise notes the view that was found on disk.
func (pt *participant) promise(ref protocol.Ref) { pt.promised = ref }

// deferPing keeps the ping of a member that has heard of the commit before us.
func (pt *participant) deferPing(from transport.Caller, ref protocol.Ref) {
	if c := pt.change; c != nil && c.isSealed() && ref == c.Ref && c.participant(from.Addr) != nil {
		c.early = append(c.early[max(0, len(c.early)-protocol.MaxBackups):], from)
	}
}

func (pt *participant) onAbort(_ transport.Caller, req protocol.Abort) {
	if c := pt.change; c != nil && c.Ref == req.Ref {
		pt.abort(&req.Cause)
	}
}

// commit switches to the next view.
func (pt *participant) commit() {
	c := pt.change
	pt.ep.Cancel(c.scope())
	pt.change = nil
	pt.hello.committed(protocol.RefOf(c.Next).DHT)
	pt.membership.commit(c)
	if c.next != nil {
		for _, pinger := range c.early {
			pt.leases.onPing(pinger, protocol.Ping{Ref: c.Ref})
		}
	}
	pt.metrics.Changes++
	if len(c.Gone) > 0 {
		pt.metrics.Repairs++
	}
	pt.initiator.settled(c, nil)
}

// abort drops what was built for the next view. The old one stands.
func (pt *participant) abort(cause *protocol.Failure) {
	c := pt.change
	pt.change = nil
	pt.ep.Cancel(c.scope())
	pt.ep.Refuse(c.waiter, cause)
	if c.isSealed() {
		pt.disk.saveMeta()
	}
	pt.disk.release(c.refilled.logIDs())
	if c.stage == inDoubt {
		pt.membership.tidy()
	}
	pt.initiator.settled(c, cause)
}

// abandon backs out of an unsealed change, and asks the server to undo it.
func (pt *participant) abandon(cause *protocol.Failure) {
	c := pt.change
	if c == nil || c.isSealed() {
		return
	}
	pt.ep.Trace.Notef("I give up epoch %d: %s", c.Epoch, cause.Message)
	req := protocol.Abandon{Credentials: pt.credentials(pt.name()), Epoch: c.Epoch, Cause: *cause, Peer: c.unreachable}
	pt.requester.Servers.Call(protocol.KindAbandon, protocol.Encode(req), 0, transport.Ignore)
	undone := protocol.Failf(cause.Reason, "the %s was undone: %s", c.Cause, cause.Message)
	if cause.Reason == protocol.Stale {
		undone.Reason = protocol.Unavailable
	}
	pt.abort(undone)
}

// tell calls another participant, and gives the change up if that fails.
func (pt *participant) tell(c *change, to netip.AddrPort, kind protocol.Kind, body []byte, then func()) {
	pt.ep.Call(to, kind, body, c.scope(), func(_ []byte, failure *protocol.Failure) {
		switch pt.metrics.Progress++; {
		case failure == nil && then != nil:
			then()
		// STALE means that the callee has backed out, and has told the server why.
		case failure != nil && failure.Reason != protocol.Stale:
			if failure.Reason == protocol.Timeout {
				c.unreachable = ring.Name(pt.ep.Trace.Namer.NameOf(to))
			}
			pt.abandon(failure)
		}
	})
}

// countdown returns a function that calls then on its n-th call.
func countdown(n int, then func()) func() {
	return func() {
		if n--; n == 0 {
			then()
		}
	}
}
