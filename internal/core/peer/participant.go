package peer

import (
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// stage is how far the peer has come in a change. It only ever goes up.
type stage uint8

const (
	// draining: the peer takes no more writes, and waits for its last ones to be safe.
	draining stage = iota
	// prepared: it has told the registry so.
	prepared
	// surveyed: it has said how far its copies are, so they take no more batches.
	surveyed
	// sealing: it waits until the leases that it gave to the dead have run out.
	sealing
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

// change is one such transaction. The old tables stay as they are, and answer
// reads, until it is sealed.
type change struct {
	protocol.Prepare
	stage stage
	// waiter is the registry, while it waits for the end of draining or sealing.
	waiter  transport.Caller
	drainBy transport.Time
	// next collects the tables of the next view; nil if the peer is not in it.
	next *share
	seat seat

	job *job
	// stored are the records kept in this round, not yet sent to our backups.
	stored storedBatch
	// early are pings from members that heard of the commit before us.
	early    []transport.Caller
	progress uint64
	// unreachable is the participant for whose silence we give the change up.
	unreachable ring.Name
}

func (c *change) isSealed() bool { return c.stage >= sealed }

func (c *change) isGone(m ring.Member) bool { return slices.Contains(c.Gone, m.Life) }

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
	c := &change{Prepare: req, next: pt.newShare(req.Next), waiter: from, drainBy: pt.now() + 2*pt.timing.PingInterval}
	c.seat = pt.spec.startingSeat(c)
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
	case t != nil || !wanted || pt.name() == "" || req.Base != 0 && req.Old == nil:
		return protocol.Failf(protocol.NotMember, "the peer at this address does not hold epoch %d", req.Base)
	}
	switch {
	case req.Old != nil && req.Old.Validate() != nil, req.Expand() != nil, (req.Next == nil) != (req.Cause == protocol.CauseTeardown),
		req.Next != nil && (req.Next.Validate() != nil || protocol.RefOf(req.Next) != req.Ref || req.Next.Backups > protocol.MaxBackups):
		return protocol.Failf(protocol.BadRequest, "the proposed view is malformed")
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
	if t := pt.member(); t != nil {
		for k, s := range t.copies {
			reply.Holdings = append(reply.Holdings, protocol.Holding{Holder: t.id, Owner: t.view.Step(t.id, -k), Seq: s.seq})
		}
	}
	pt.ep.Reply(from, protocol.Encode(reply))
}

func (pt *participant) onSeal(from transport.Caller, ref protocol.Ref) {
	c := pt.current(from, ref)
	if c == nil {
		return
	}
	if failure := pt.spec.checkSeat(c); failure != nil {
		pt.ep.Refuse(from, failure)
		return
	}
	if c.isSealed() {
		pt.disk.whenSynced(func() { pt.ep.Acknowledge(from) })
		return
	}
	c.stage, c.waiter = sealing, from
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
		if t := pt.member(); t != nil && !t.out.idle() && len(c.Gone) == 0 && pt.now() < c.drainBy {
			return c.drainBy
		}
		pt.ep.Acknowledge(c.waiter)
		c.stage, c.waiter = prepared, transport.Caller{}
	}
	next = pt.work(c)
	if pt.change != c {
		return transport.Never
	}
	pt.backUpStored(c)
	if sealer := c.waiter; c.stage == sealing {
		if end := pt.leases.leasesEnd(c); pt.now() < end {
			return min(next, end)
		}
		c.stage, c.waiter = sealed, transport.Caller{}
		pt.disk.saveMeta()
		pt.disk.whenSynced(func() { pt.ep.Acknowledge(sealer) })
	}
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
	if pt.membership.state == member && pt.leases.checkLease() != nil && pt.now() < pt.commitBy {
		return pt.commitBy
	}
	pt.ep.Acknowledge(pt.committer)
	pt.committer = transport.Caller{}
	return transport.Never
}

// resume takes up a sealed change that was found on disk.
func (pt *participant) resume(prepare protocol.Prepare, next *share) {
	pt.change, pt.promised = &change{Prepare: prepare, stage: inDoubt, next: next}, prepare.Ref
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

// commit switches to the next view. It only swaps tables, so it is instant.
func (pt *participant) commit() {
	c := pt.change
	pt.ep.Cancel(c.scope())
	pt.change = nil
	pt.hello.committed(protocol.RefOf(c.Next).DHT)
	pt.membership.enter(c.next, c.stage == inDoubt)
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

// abort drops the next view's tables. The old ones were never touched.
func (pt *participant) abort(cause *protocol.Failure) {
	c := pt.change
	pt.change = nil
	pt.ep.Cancel(c.scope())
	pt.ep.Refuse(c.waiter, cause)
	if c.isSealed() {
		pt.disk.saveMeta()
	}
	pt.disk.drop(c.next, pt.membership.share)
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
		switch c.progress++; {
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
