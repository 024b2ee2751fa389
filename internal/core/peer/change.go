package peer

import (
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// change is the peer's part in the transaction that replaces the view. The old
// tables stay as they are, and answer reads, until the change is sealed.
type change struct {
	protocol.Prepare
	// next collects the tables of the next view; nil if the peer is not in it.
	next *tenure
	seat seat
	// surveyed: the backups that we hold take no more writes.
	// sealed: we have promised to commit if told, and serve nothing until told.
	surveyed, sealed bool
	// restored is set if the change was found on disk after a restart.
	restored bool

	// preparer waits until our writes are safe, or until drainBy.
	preparer transport.Caller
	drainBy  transport.Time
	// sealer waits until the leases that we gave to the dead have run out.
	sealer transport.Caller

	job *job
	// stored are the records kept in this round, not yet sent to our backups.
	stored   storedBatch
	early    []transport.Caller
	progress uint64
	// unreachable is the participant for whose silence we give the change up.
	unreachable ring.Name
}

func (c *change) isGone(m ring.Member) bool { return slices.Contains(c.Gone, m.Life) }

func (c *change) scope() transport.Scope { return transport.Scope(c.Epoch) }

func (c *change) participant(addr netip.AddrPort) *ring.Member {
	if m := memberAt(c.Next, addr); m != nil {
		return m
	}
	return memberAt(c.Old, addr)
}

// current returns the change that a message is for, or refuses the message.
func (p *Peer) current(from transport.Caller, ref protocol.Ref) *change {
	c := p.change
	switch {
	case c == nil || c.Ref != ref || c.restored:
		p.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s is not taking part in epoch %d", p.self.Name, ref.Epoch))
	case !p.requester.Servers.Has(from.Addr) && c.participant(from.Addr) == nil:
		p.ep.Drop(transport.DropStranger, from.Addr)
		p.ep.Refuse(from, protocol.Failf(protocol.NotMember, "only members of the DHT may send %s", from.Kind))
	default:
		return c
	}
	return nil
}

func (p *Peer) onPrepare(from transport.Caller, req protocol.Prepare) {
	if req.DHT == p.promised.DHT && req.Epoch <= p.promised.Epoch {
		p.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s has already seen epoch %d", p.self.Name, p.promised.Epoch))
		return
	}
	// A new change settles the one before it.
	if c := p.change; c != nil && c.DHT == req.DHT && c.Epoch == req.Base && c.sealed {
		p.commit()
	} else if c != nil && (c.DHT == req.DHT || !c.sealed) {
		p.abort(protocol.Failf(protocol.Unavailable, "the change was undone, because another one replaced it"))
	}
	if failure := p.checkPrepare(&req); failure != nil {
		p.ep.Refuse(from, failure)
		return
	}
	c := &change{Prepare: req, next: p.newTenure(req.Next), preparer: from, drainBy: p.now() + 2*p.timing.PingInterval}
	c.seat = p.startingSeat(c)
	p.change, p.promised = c, req.Ref
}

// checkPrepare makes sure that the peer is what the registry takes it for, and
// fills in both views.
func (p *Peer) checkPrepare(req *protocol.Prepare) *protocol.Failure {
	t := p.member()
	_, wanted := req.Next.Find(p.self.Life)
	switch {
	case p.change != nil || p.tenure != nil && p.tenure.view.DHT != req.DHT:
		return protocol.Failf(protocol.NotFree, "%s holds records of another DHT", p.self.Name)
	case t != nil && t.view.Epoch == req.Base:
		req.Old = t.view
	case t != nil && t.view.Epoch > req.Base:
		p.link.nextHello = p.now()
		return protocol.Failf(protocol.Stale, "%s is at epoch %d, ahead of the server", p.self.Name, t.view.Epoch)
	case t != nil || !wanted || p.self.Name == "" || req.Base != 0 && req.Old == nil:
		return protocol.Failf(protocol.NotMember, "the peer at this address does not hold epoch %d", req.Base)
	}
	switch {
	case req.Old != nil && req.Old.Validate() != nil, req.Expand() != nil, (req.Next == nil) != (req.Cause == protocol.CauseTeardown),
		req.Next != nil && (req.Next.Validate() != nil || protocol.RefOf(req.Next) != req.Ref || req.Next.Backups > protocol.MaxBackups):
		return protocol.Failf(protocol.BadRequest, "the proposed view is malformed")
	case p.cold && !req.Direct && req.Next != nil:
		// Without a survey, its table would be handed over although it may be behind.
		return protocol.Failf(protocol.Unavailable, "%s has restarted, and is still catching up", p.self.Name)
	}
	return nil
}

func (p *Peer) onSurvey(from transport.Caller, ref protocol.Ref) {
	c := p.current(from, ref)
	if c == nil {
		return
	}
	c.surveyed = true
	var reply protocol.Surveyed
	if t := p.member(); t != nil {
		for k, s := range t.shards {
			reply.Holdings = append(reply.Holdings, protocol.Holding{Holder: t.id, Owner: t.view.Step(t.id, -k), Seq: s.seq})
		}
	}
	p.ep.Reply(from, protocol.Encode(reply))
}

func (p *Peer) onSeal(from transport.Caller, ref protocol.Ref) {
	c := p.current(from, ref)
	if c == nil {
		return
	}
	if failure := p.checkSeat(c); failure != nil {
		p.ep.Refuse(from, failure)
		return
	}
	c.sealer = from
}

// leasesEnd is when no lease of ours lets a peer outside the change answer reads.
func (p *Peer) leasesEnd(c *change) (end transport.Time) {
	if t := p.tenure; t != nil {
		for k, until := range t.granted {
			if p.evicted && len(c.Salvage) > 0 || !p.evicted && c.isGone(t.neighbour(-k)) {
				end = max(end, until)
			}
		}
	}
	return end
}

// advanceChange does a slice of the change's work, and answers who waits for it.
func (p *Peer) advanceChange() transport.Time {
	c, next := p.change, transport.Never
	if c == nil {
		return next
	}
	if !c.sealed && p.now()-p.link.heard >= p.timing.FailAfter {
		// Until it is sealed a peer may back out, so writes go on without a server.
		p.abandon(protocol.Failf(protocol.Timeout, "the server at %s stopped answering", &p.requester.Servers))
		return next
	}
	if c.preparer.ID != 0 {
		if t := p.member(); t != nil && !t.out.idle() && len(c.Gone) == 0 && p.now() < c.drainBy {
			return c.drainBy
		}
		p.ep.Acknowledge(c.preparer)
		c.preparer = transport.Caller{}
	}
	next = p.work(c)
	if p.change != c {
		return transport.Never
	}
	p.backUpStored(c)
	if sealer := c.sealer; sealer.ID != 0 {
		if end := p.leasesEnd(c); p.now() < end {
			return min(next, end)
		}
		c.sealed, c.sealer = true, transport.Caller{}
		p.saveMeta()
		p.disk.whenSynced(func() { p.ep.Acknowledge(sealer) })
	}
	return next
}

func (p *Peer) onCommit(from transport.Caller, ref protocol.Ref) {
	if c := p.change; c != nil && c.Ref == ref && c.sealed {
		p.commit()
	}
	// Answering once the leases are in means that whoever hears of the change
	// finds the ring serving.
	p.link.committer, p.link.commitBy = from, p.now()+p.timing.PingInterval
}

func (p *Peer) onAbort(_ transport.Caller, req protocol.Abort) {
	if c := p.change; c != nil && c.Ref == req.Ref {
		p.abort(&req.Cause)
	}
}

// commit switches to the next view. It only swaps tables, so it is instant.
func (p *Peer) commit() {
	c, old, watched := p.change, p.tenure, p.member()
	p.ep.Cancel(c.scope())
	p.change, p.tenure, p.evicted, p.cold = nil, c.next, false, c.restored && c.next != nil
	p.link.known, p.link.nextHello = protocol.RefOf(c.Next).DHT, p.now()
	p.dismiss(old)
	if t := c.next; t != nil {
		for _, s := range t.shards {
			s.seq = 0
		}
		p.startWatching(t, watched)
		p.requester.Learn(t.view)
		for _, pinger := range c.early {
			p.onPing(pinger, protocol.Ping{Ref: c.Ref})
		}
	}
	p.saveMeta()
	p.disk.drop(old, c.next)
	p.metrics.Changes++
	if len(c.Gone) > 0 {
		p.metrics.Repairs++
	}
	p.settled(c, nil)
}

// abort drops the next view's tables. The old ones were never touched.
func (p *Peer) abort(cause *protocol.Failure) {
	c := p.change
	p.change = nil
	p.ep.Cancel(c.scope())
	for _, waiting := range []transport.Caller{c.preparer, c.sealer} {
		p.ep.Refuse(waiting, cause)
	}
	if c.sealed {
		p.saveMeta()
	}
	p.disk.drop(c.next, p.tenure)
	p.settled(c, cause)
}

// abandon backs out of an unsealed change, and asks the server to undo it.
func (p *Peer) abandon(cause *protocol.Failure) {
	c := p.change
	if c == nil || c.sealed {
		return
	}
	p.ep.Trace.Notef("I give up epoch %d: %s", c.Epoch, cause.Message)
	req := protocol.Abandon{Credentials: p.credentials(p.self.Name), Epoch: c.Epoch, Cause: *cause, Peer: c.unreachable}
	p.requester.Servers.Call(protocol.KindAbandon, protocol.Encode(req), 0, transport.Ignore)
	undone := protocol.Failf(cause.Reason, "the %s was undone: %s", c.Cause, cause.Message)
	if cause.Reason == protocol.Stale {
		undone.Reason = protocol.Unavailable
	}
	p.abort(undone)
}

// tell calls another participant, and gives the change up if that fails.
func (p *Peer) tell(c *change, to netip.AddrPort, kind protocol.Kind, body []byte, then func()) {
	p.ep.Call(to, kind, body, c.scope(), func(_ []byte, failure *protocol.Failure) {
		switch c.progress++; {
		case failure == nil && then != nil:
			then()
		// STALE means that the callee has backed out, and has told the server why.
		case failure != nil && failure.Reason != protocol.Stale:
			if failure.Reason == protocol.Timeout {
				c.unreachable = ring.Name(p.NameOf(to))
			}
			p.abandon(failure)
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
