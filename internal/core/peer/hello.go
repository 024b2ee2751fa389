package peer

import (
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// hello is the peer's regular exchange with the server, through which it
// learns every outcome that it missed.
type hello struct {
	*parts
	// heard is when the active server last spoke to us.
	heard, nextHello, helloAt transport.Time
	saidDeaf                  bool
	// contact is when the server or a successor last answered. A long gap sets
	// outOfTouch, which only the reply to a later hello, helloID, can clear.
	contact    transport.Time
	outOfTouch bool
	helloID    protocol.RequestID
	// informed is set once the server has said which DHT it has.
	informed bool
	// known is the DHT that the server has, and issued its highest epoch.
	known  ring.DHTID
	issued ring.Epoch
	// ended are the latest DHTs that were deleted. The peer remembers them for the server.
	ended protocol.Ended
	// progress is the server's count of everyone's.
	progress uint64
	// refusal is the server's latest answer to a hello, if that was no.
	refusal *protocol.Failure
}

func (hl *hello) deaf() bool { return hl.now()-hl.heard > 2*hl.timing.HelloInterval() }

// outOfContact reports whether the peer has been paused or cut off from everyone
// for nearly as long as an eviction takes.
func (hl *hello) outOfContact() bool { return hl.now()-hl.contact >= hl.timing.FailAfter*3/4 }

func (hl *hello) madeContact() {
	if hl.outOfContact() && (hl.membership.share != nil || hl.participant.change != nil) {
		hl.outOfTouch, hl.helloID = true, 0
	}
	hl.contact = hl.now()
}

func (hl *hello) setTiming(timing protocol.Timing) {
	if timing != hl.timing && timing.Validate() == nil {
		hl.timing = timing
		hl.disk.saveMeta() // after a restart, it says how long our leases may still run
	}
}

// soon brings the next hello forward to now.
func (hl *hello) soon() { hl.nextHello = hl.now() }

// heardServer notes that the active server has spoken.
func (hl *hello) heardServer() { hl.heard = hl.now() }

// committed notes that the server has a DHT, or none, from a commit.
func (hl *hello) committed(dht ring.DHTID) { hl.known, hl.nextHello = dht, hl.now() }

// excuse takes a pause of ours off the server's silence.
func (hl *hello) excuse(pause transport.Time) { hl.heard += pause }

// report sends the hello when it is due.
func (hl *hello) report() transport.Time {
	if hl.name() == "" || hl.disk.stuck {
		return transport.Never
	}
	if hl.now() >= hl.nextHello {
		hl.sendHello()
	}
	return hl.nextHello
}

func (hl *hello) sendHello() {
	h := protocol.Hello{
		Credentials: hl.credentials(hl.name()), Life: hl.membership.self.Life, Zone: hl.cfg.Zone,
		View: hl.membership.share.ref(), Promised: max(hl.participant.promised.Epoch, hl.issued), Known: hl.known,
		Cold: hl.membership.state == restarted, Evicted: hl.membership.isOut(), Deaf: hl.deaf(), Adrift: hl.outOfTouch || hl.outOfContact(),
	}
	h.Records, h.Backups = hl.counts()
	h.Fed, h.ToFeed = hl.teacher.progress()
	h.Level, h.Ended, h.Progress = protocol.LatestLevel, hl.ended, hl.metrics.Progress
	h.Short, h.Aside, h.Stalled, h.Spent = hl.short(), hl.asides.records(), hl.replicas.stalled(), hl.service.versions.Spent(h.View.Epoch)
	if c := hl.participant.change; c != nil {
		h.Pending, h.Sealed, h.Progress, h.Cold = c.Ref, c.isSealed(), h.Progress+hl.disk.synced, h.Cold || c.stage == inDoubt
	}
	// An unanswered hello is repeated soon, unless the server seems to be down.
	hl.saidDeaf, hl.helloAt, hl.nextHello = h.Deaf, hl.now(), hl.now()+hl.timing.HelloInterval()/4
	if hl.now()-hl.heard > hl.timing.FailAfter {
		hl.nextHello = hl.now() + hl.timing.HelloInterval()
	}
	hl.helloID = hl.ep.NextID()
	hl.requester.Servers.Post(protocol.Message{Kind: protocol.KindHello, ID: hl.helloID, Body: protocol.Encode(h)})
}

// onStanding draws only conclusions that hold however late the reply is.
func (hl *hello) onStanding(from netip.AddrPort, id protocol.RequestID, s protocol.Standing) {
	if s.Level < protocol.OldestLevel {
		hl.onHelloRefused(protocol.TooOld("the dhtserver", s.Level, protocol.OldestLevel))
		return
	}
	hl.refusal, hl.progress = nil, s.Progress
	hl.madeContact()
	hl.requester.Servers.Heard(from)
	hl.setTiming(s.Timing)
	hl.events.watch(s.Watched)
	hl.heard, hl.nextHello = hl.now(), hl.helloAt+hl.timing.HelloInterval()
	if hl.saidDeaf {
		hl.nextHello = hl.now()
	}
	if hl.noteEnded(s.Ended[:]...) {
		hl.disk.saveMeta()
	}
	if s.Recovering {
		return
	}
	if id == hl.helloID {
		hl.outOfTouch = false
	}
	if s.Issued >= hl.issued {
		hl.known, hl.issued, hl.informed = s.View.DHT, s.Issued, true
	}
	if s.Retired != 0 {
		hl.retire(s.Retired)
	}
	if s.GivenUp != 0 {
		hl.giveUp(s.GivenUp)
	}
	// Only the reply to a hello that followed an order can say that it no longer stands.
	if !s.Moving && id == hl.helloID && hl.helloAt > max(hl.learner.orderedAt, hl.teacher.orderedAt) && hl.participant.change == nil {
		hl.learner.stop()
		hl.teacher.stop()
	}
	if c := hl.participant.change; c != nil && c.DHT == s.View.DHT && c.Epoch <= s.Issued && c.Ref != s.Changing {
		if hl.wasCommitted(c, s) {
			hl.participant.commit()
		} else {
			hl.participant.abort(protocol.Failf(protocol.Unavailable, "the %s was undone by the server", c.Cause))
		}
	}
	// A member seals every view that it stays in, so a later one is without us.
	if t := hl.member(); t != nil && t.view.DHT == s.View.DHT && t.view.Epoch < s.View.Epoch {
		hl.ep.Trace.Notef("the ring went on without me, and is at epoch %d", s.View.Epoch)
		hl.membership.evict()
	}
}

// wasCommitted reports whether to take a change that has ended as committed.
func (hl *hello) wasCommitted(c *change, s protocol.Standing) bool {
	switch {
	case !c.isSealed():
		return false
	case c.Epoch == s.View.Epoch, c.Epoch == s.Wanted:
		return true
	}
	// A later view has come since. A newcomer that was told, or can tell, that it got in
	// wants back in. It commits only to count as evicted, whatever became of the change.
	return c.Epoch < s.View.Epoch && hl.membership.share == nil && (c.stage == inDoubt || c.Cause == protocol.CauseSetup)
}

func (hl *hello) onHelloRefused(failure *protocol.Failure) {
	if failure.Reason != protocol.Standby && (hl.refusal == nil || failure.Reason != hl.refusal.Reason) && hl.name() != "" {
		hl.refusal = failure
		hl.ep.Trace.Notef("the server does not take me back, and I keep asking: %s", failure)
	}
}

// retire drops whatever the peer has of a DHT that no longer exists.
func (hl *hello) retire(dht ring.DHTID) {
	switch c := hl.participant.change; {
	case c == nil || c.DHT != dht:
	case c.isSealed() && c.Next == nil:
		hl.participant.commit()
	default:
		hl.participant.abort(protocol.Failf(protocol.Unavailable, "the %s was undone by the server", c.Cause))
	}
	if hl.membership.share.ref().DHT == dht {
		hl.asides.deleted(dht)
		hl.membership.forget()
	}
}

// giveUp keeps aside what the peer has of a DHT that was ended without its members.
func (hl *hello) giveUp(dht ring.DHTID) {
	if c := hl.participant.change; c != nil && c.DHT == dht {
		if c.isSealed() && c.next != nil { // it may have been committed, and the old copies dropped
			hl.asides.take(hl.participant.nextHoldings(), c.Next, c.next.held(), nil)
		}
		hl.participant.abort(protocol.Failf(protocol.Unavailable, "the DHT was given up"))
	}
	if hl.membership.share.ref().DHT == dht {
		hl.membership.setAside()
	}
}

// noteEnded remembers DHTs as deleted, and reports whether any was news.
func (hl *hello) noteEnded(dhts ...ring.DHTID) (news bool) {
	for _, dht := range dhts {
		if dht == 0 || slices.Contains(hl.ended[:], dht) {
			continue
		}
		free := slices.Index(hl.ended[:], 0)
		if free < 0 {
			free = copy(hl.ended[:], hl.ended[1:])
		}
		hl.ended[free], news = dht, true
	}
	return news
}

func (hl *hello) onRecover(from transport.Caller) {
	var reply protocol.Recovered
	if t := hl.member(); t != nil {
		reply.View = t.view
	}
	if c := hl.participant.change; c != nil {
		reply.Pending, reply.Next = c.Ref, c.Next
	}
	hl.ep.Reply(from, protocol.Encode(reply))
}
