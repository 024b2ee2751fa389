package peer

import (
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// minWatched is how many successors a member pings if it has fewer backups.
const minWatched = 2

// successor is a member that we ping. The first Copies of them are our backups.
type successor struct {
	ring.Member
	// pings are those of the last FailAfter, oldest first.
	pings           []ping
	heard, nextPing transport.Time
	// nextReport is when to tell the server, again, that it is silent.
	nextReport transport.Time
	suspected  bool
	// leaseUntil is when its promise to us runs out, by our clock.
	leaseUntil transport.Time
	room       uint64
	// has is the last of our batches that it has. The later ones are sent again at
	// repeatAt, and after that less and less often: it may just have a slow disk.
	has      uint64
	repeatAt transport.Time
	repeats  int
}

type ping struct {
	seq protocol.RequestID
	at  transport.Time
}

func (t *tenure) backups() []successor { return t.successors[:min(len(t.successors), len(t.shards)-1)] }

// startWatching sets up the successors of a new tenure. Silence carries over
// from the old one, so a second death during a repair is noticed on time.
func (p *Peer) startWatching(t, old *tenure) {
	for k := 1; k <= min(max(minWatched, t.view.Copies()), t.view.Size()-1); k++ {
		s := successor{Member: t.neighbour(k), heard: p.now()}
		if old != nil {
			if i := slices.IndexFunc(old.successors, func(o successor) bool { return o.Life == s.Life }); i >= 0 {
				s.heard = max(old.successors[i].heard, p.now()-p.timing.FailAfter/2)
			}
		}
		t.successors = append(t.successors, s)
	}
	names := t.successorNames()
	switch {
	case old != nil && slices.Equal(names, old.successorNames()):
	case len(names) == 0:
		p.ep.Trace.Notef("I am the only member, and have no successor")
	case len(names) == 1:
		p.ep.Trace.Notef("my first successor is now %s, and there is no second", names[0])
	default:
		p.ep.Trace.Notef("my first successor is now %s, and my second successor is now %s", names[0], names[1])
	}
}

func (t *tenure) successorNames() []ring.Name {
	names := make([]ring.Name, len(t.successors))
	for i, s := range t.successors {
		names[i] = s.Name
	}
	return names
}

// discountPause takes a pause off everyone's silence: it was we who did not listen.
func (p *Peer) discountPause(pause transport.Time) {
	p.link.heard += pause
	p.disk.movedAt += pause
	if t := p.member(); t != nil {
		for i := range t.successors {
			t.successors[i].heard += pause
		}
	}
}

// eagerInterval is the time between pings to a successor that seems to be in trouble.
func (p *Peer) eagerInterval() transport.Time { return p.timing.PingInterval / 4 }

// pingSoon pings the successors now, unless that has only just been done.
func (p *Peer) pingSoon(t *tenure) {
	for i := range t.successors {
		if s := &t.successors[i]; len(s.pings) > 0 {
			s.nextPing = min(s.nextPing, s.pings[len(s.pings)-1].at+p.eagerInterval()/4)
		}
	}
}

// watch pings the successors that are due, and reports the silent ones.
func (p *Peer) watch() transport.Time {
	t, next := p.member(), transport.Never
	if t == nil || p.cold {
		return next
	}
	for i := range t.successors {
		s := &t.successors[i]
		if p.now() >= s.nextPing {
			p.ping(t, s, i < len(t.backups()))
		}
		deadline := max(s.heard+p.timing.FailAfter, s.nextReport)
		if p.now() >= deadline {
			p.accuse(t, s)
			deadline = s.nextReport
		}
		next = min(next, s.nextPing, deadline)
	}
	return next
}

func (p *Peer) ping(t *tenure, s *successor, backup bool) {
	p.pingSeq++
	for len(s.pings) > 0 && p.now()-s.pings[0].at > p.timing.FailAfter {
		s.pings = s.pings[1:]
	}
	s.pings = append(s.pings, ping{seq: p.pingSeq, at: p.now()})
	s.nextPing = p.now() + p.timing.PingInterval
	if !s.suspected && (p.now()-s.heard > p.timing.FailAfter/3 || backup && p.now() >= s.leaseUntil) {
		s.nextPing = p.now() + p.eagerInterval()
	}
	p.ep.Post(s.Addr, protocol.Message{Kind: protocol.KindPing, ID: p.pingSeq, Body: protocol.Encode(protocol.Ping{Ref: t.ref()})})
}

// accuse reports a silent successor, unless it may be we who are cut off.
func (p *Peer) accuse(t *tenure, s *successor) {
	s.nextReport = p.now() + p.timing.PingInterval
	if p.deaf() {
		return
	}
	if !s.suspected {
		p.ep.Trace.Notef("%s is no longer alive: no answer to pings for %s", s.Name, p.timing.FailAfter)
	}
	s.suspected = true
	suspect := protocol.Suspect{Credentials: p.credentials(p.self.Name), View: t.ref(), Peer: s.Name}
	p.requester.Servers.Post(protocol.Message{Kind: protocol.KindSuspect, Body: protocol.Encode(suspect)})
}

// onPing answers a member, and gives a lease to one whose backup we are.
func (p *Peer) onPing(from transport.Caller, ping protocol.Ping) {
	c, t := p.change, p.member()
	if c != nil && c.sealed && ping.Ref == c.Ref && c.participant(from.Addr) != nil {
		// It has heard of the commit before us, and is answered as soon as we have.
		c.early = append(c.early[max(0, len(c.early)-protocol.MaxBackups):], from)
	}
	if t == nil || t.view.DHT != ping.DHT || !t.precededBy(from.Addr) && memberAt(t.view, from.Addr) == nil {
		p.ep.Drop(transport.DropStranger, from.Addr)
		return
	}
	pong := protocol.Pong{Ref: t.ref(), Room: p.room()}
	for k := 1; k < len(t.shards); k++ {
		if owner := t.neighbour(-k); owner.Addr == from.Addr && ping.Ref == t.ref() && !p.cold && (c == nil || !c.isGone(owner)) {
			pong.Lease, t.granted[k] = p.timing.FailAfter, p.now()+p.timing.FailAfter
		}
	}
	p.ep.Reply(from, protocol.Encode(pong))
}

func (t *tenure) precededBy(addr netip.AddrPort) bool {
	return t.neighbour(-1).Addr == addr || t.neighbour(-2).Addr == addr
}

func memberAt(view *ring.View, addr netip.AddrPort) *ring.Member {
	if view != nil {
		for i := range view.Members {
			if view.Members[i].Addr == addr {
				return &view.Members[i]
			}
		}
	}
	return nil
}

func (p *Peer) onPong(from netip.AddrPort, seq protocol.RequestID, pong protocol.Pong) {
	t := p.member()
	if t == nil {
		return
	}
	for i := range t.successors {
		s := &t.successors[i]
		sent := slices.IndexFunc(s.pings, func(q ping) bool { return q.seq == seq })
		if s.Addr != from || sent < 0 {
			continue
		}
		if s.suspected {
			p.ep.Trace.Notef("%s answers again", s.Name)
		}
		p.madeContact()
		s.heard, s.suspected, s.room = p.now(), false, pong.Room
		if pong.Ref == t.ref() && pong.Lease > 0 {
			// Counted from before the promise was made, less a tenth for clocks
			// that run at different rates.
			s.leaseUntil = max(s.leaseUntil, s.pings[sent].at+pong.Lease-pong.Lease/10)
			s.nextPing = max(s.nextPing, s.pings[sent].at+p.timing.PingInterval)
		}
	}
}

// checkLease lets an owner answer from its own table only while all its backups
// promise not to take over. So an owner that was paused or cut off has fallen
// silent before anyone else can own its keys.
func (p *Peer) checkLease(t *tenure) *protocol.Failure {
	var silent []ring.Name
	backups := t.backups()
	for i := range backups {
		if p.now() >= backups[i].leaseUntil {
			silent = append(silent, backups[i].Name)
		}
	}
	if silent == nil {
		return nil
	}
	return protocol.Failf(protocol.Busy, "%s has lost touch with its backup at %s, and waits for a repair", p.self.Name, text.Join(silent, " and "))
}
