package peer

import (
	"net/netip"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// serverLink is the peer's regular exchange with the server, through which it
// learns every outcome that it missed.
type serverLink struct {
	registering Identity
	// heard is when the active server last spoke to us.
	heard, nextHello, helloAt transport.Time
	saidDeaf                  bool
	// contact is when the server or a successor last answered. A long gap sets
	// adrift, which only the reply to a later hello, helloID, can clear.
	contact transport.Time
	adrift  bool
	helloID protocol.RequestID
	// informed is set once the server has said which DHT it has.
	informed bool
	// known is the DHT that the server has, and issued its highest epoch.
	known  ring.DHTID
	issued ring.Epoch
	// refusal is the server's latest answer to a hello, if that was no.
	refusal protocol.Reason
	// committer waits for the answer to its commit, until commitBy.
	committer transport.Caller
	commitBy  transport.Time
}

func (p *Peer) deaf() bool { return p.now()-p.link.heard > 2*p.timing.HelloInterval() }

// outOfContact reports whether the peer has been paused or cut off from everyone
// for nearly as long as an eviction takes.
func (p *Peer) outOfContact() bool { return p.now()-p.link.contact >= p.timing.FailAfter*3/4 }

func (p *Peer) madeContact() {
	if p.outOfContact() && (p.tenure != nil || p.change != nil) {
		p.link.adrift, p.link.helloID = true, 0
	}
	p.link.contact = p.now()
}

func (p *Peer) setTiming(timing protocol.Timing) {
	if timing != p.timing && timing.Validate() == nil {
		p.timing = timing
		p.saveMeta() // after a restart, it says how long our leases may still run
	}
}

// report sends the hello when it is due, and answers a commit when it can.
func (p *Peer) report() transport.Time {
	l := &p.link
	if p.self.Name == "" || p.stuck {
		return transport.Never
	}
	if p.now() >= l.nextHello {
		p.sendHello()
	}
	if l.committer.ID == 0 {
		return l.nextHello
	}
	if t := p.member(); t != nil && !p.cold && p.checkLease(t) != nil && p.now() < l.commitBy {
		return min(l.nextHello, l.commitBy)
	}
	p.ep.Acknowledge(l.committer)
	l.committer = transport.Caller{}
	return l.nextHello
}

func (p *Peer) sendHello() {
	l := &p.link
	h := protocol.Hello{
		Credentials: p.credentials(p.self.Name), Life: p.self.Life,
		View: p.tenure.ref(), Promised: max(p.promised.Epoch, l.issued), Known: l.known,
		Cold: p.cold, Evicted: p.evicted, Deaf: p.deaf(), Adrift: l.adrift || p.outOfContact(),
	}
	h.Records, h.Backups = p.member().counts()
	if c := p.change; c != nil {
		h.Pending, h.Sealed, h.Progress, h.Cold = c.Ref, c.sealed, c.progress+p.disk.synced, h.Cold || c.restored
	}
	// An unanswered hello is repeated soon, unless the server seems to be down.
	l.saidDeaf, l.helloAt, l.nextHello = h.Deaf, p.now(), p.now()+p.timing.HelloInterval()/4
	if p.now()-l.heard > p.timing.FailAfter {
		l.nextHello = p.now() + p.timing.HelloInterval()
	}
	l.helloID = p.ep.NextID()
	p.requester.Servers.Post(protocol.Message{Kind: protocol.KindHello, ID: l.helloID, Body: protocol.Encode(h)})
}

// onStanding draws only conclusions that hold however late the reply is.
func (p *Peer) onStanding(from netip.AddrPort, id protocol.RequestID, s protocol.Standing) {
	l := &p.link
	l.refusal = ""
	p.madeContact()
	p.requester.Servers.Heard(from)
	p.setTiming(s.Timing)
	p.events.watch(p, s.Watched)
	l.heard, l.nextHello = p.now(), l.helloAt+p.timing.HelloInterval()
	if l.saidDeaf {
		l.nextHello = p.now()
	}
	if s.Recovering {
		return
	}
	if id == l.helloID {
		l.adrift = false
	}
	if s.Issued >= l.issued {
		l.known, l.issued, l.informed = s.View.DHT, s.Issued, true
	}
	if s.Retired != 0 {
		p.retire(s.Retired)
	}
	if c := p.change; c != nil && c.DHT == s.View.DHT && c.Epoch <= s.Issued && c.Ref != s.Changing {
		// A newcomer that was told, or can tell, that it got in wants back in. It
		// commits only to count as evicted below, whatever became of the change.
		overtaken := c.Epoch < s.View.Epoch && p.tenure == nil && (c.restored || c.Cause == protocol.CauseSetup)
		if c.sealed && (c.Epoch == s.View.Epoch || c.Epoch == s.Wanted || overtaken) {
			p.commit()
		} else {
			p.abort(protocol.Failf(protocol.Unavailable, "the %s was undone by the server", c.Cause))
		}
	}
	// A member seals every view that it stays in, so a later one is without us.
	if t := p.member(); t != nil && t.view.DHT == s.View.DHT && t.view.Epoch < s.View.Epoch {
		p.ep.Trace.Notef("the ring went on without me, and is at epoch %d", s.View.Epoch)
		p.evicted, p.cold = true, false
		p.dismiss(t)
		p.saveMeta()
	}
}

func (p *Peer) onHelloRefused(failure *protocol.Failure) {
	if failure.Reason != protocol.Standby && failure.Reason != p.link.refusal && p.self.Name != "" {
		p.link.refusal = failure.Reason
		p.ep.Trace.Notef("the server does not take me back, and I keep asking: %s", failure)
	}
}

// retire drops whatever the peer has of a DHT that no longer exists.
func (p *Peer) retire(dht ring.DHTID) {
	switch c := p.change; {
	case c == nil || c.DHT != dht:
	case c.sealed && c.Next == nil:
		p.commit()
	default:
		p.abort(protocol.Failf(protocol.Unavailable, "the %s was undone by the server", c.Cause))
	}
	if p.tenure.ref().DHT == dht {
		p.forget()
	}
}

func (p *Peer) forget() {
	if p.change != nil {
		p.abort(protocol.Failf(protocol.Unavailable, "the peer has left"))
	}
	old := p.tenure
	p.tenure, p.evicted, p.cold = nil, false, false
	p.dismiss(old)
	p.saveMeta()
	p.disk.drop(old, nil)
}

func (p *Peer) onRecover(from transport.Caller) {
	var reply protocol.Recovered
	if t := p.member(); t != nil {
		reply.View = t.view
	}
	if c := p.change; c != nil {
		reply.Pending, reply.Next = c.Ref, c.Next
	}
	p.ep.Reply(from, protocol.Encode(reply))
}
