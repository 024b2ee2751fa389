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

// leases pings the peer's successors, and keeps the leases that it holds from its
// backups and those that it has given.
type leases struct {
	*parts
	successors []successor
	// backupCount is how many of the successors, from the first, are our backups.
	backupCount int
	pingSeq     protocol.RequestID
	// granted is when the lease that we gave to a member in this epoch runs out.
	granted map[ring.Life]transport.Time
	// forgotten is when any lease runs out that we gave before a restart.
	forgotten transport.Time
}

// successor is a member that we ping.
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
}

type ping struct {
	seq protocol.RequestID
	at  transport.Time
}

func (ls *leases) backups() []successor { return ls.successors[:ls.backupCount] }

// restart allows for the leases that may have been renewed just before a restart.
func (ls *leases) restart() { ls.forgotten = ls.now() + ls.timing.FailAfter }

// leasesEnd is when no lease of ours lets a peer outside the change answer reads.
func (ls *leases) leasesEnd(c *change) (end transport.Time) {
	if t := ls.membership.share; t != nil {
		for k := range t.copies {
			if owner := t.neighbour(-k); ls.membership.state == evicted && len(c.Salvage) > 0 || ls.membership.state != evicted && c.isGone(owner) {
				end = max(end, ls.granted[owner.Life], ls.forgotten)
			}
		}
	}
	return end
}

// stopWatching forgets the successors. The leases that were given still run.
func (ls *leases) stopWatching() { ls.successors, ls.backupCount = nil, 0 }

// startWatching sets up the successors of a new share. Silence carries over
// from the old one, so a second death during a repair is noticed on time.
func (ls *leases) startWatching(t *share, wasMember bool) {
	old := ls.successors
	ls.successors, ls.backupCount, ls.granted = nil, t.view.Copies(), map[ring.Life]transport.Time{}
	if ls.membership.state == member {
		ls.forgotten = 0
	}
	for k := 1; k <= min(max(minWatched, t.view.Copies()), t.view.Size()-1); k++ {
		s := successor{Member: t.neighbour(k), heard: ls.now()}
		if i := slices.IndexFunc(old, func(o successor) bool { return o.Life == s.Life }); i >= 0 {
			s.heard = max(old[i].heard, ls.now()-ls.timing.FailAfter/2)
		}
		ls.successors = append(ls.successors, s)
	}
	switch names := namesOf(ls.successors); {
	case wasMember && slices.Equal(names, namesOf(old)):
	case len(names) == 0:
		ls.ep.Trace.Notef("I am the only member, and have no successor")
	case len(names) == 1:
		ls.ep.Trace.Notef("my first successor is now %s, and there is no second", names[0])
	default:
		ls.ep.Trace.Notef("my first successor is now %s, and my second successor is now %s", names[0], names[1])
	}
}

func namesOf(successors []successor) []ring.Name {
	names := make([]ring.Name, len(successors))
	for i, s := range successors {
		names[i] = s.Name
	}
	return names
}

// forgive takes a pause of ours off the successors' silence.
func (ls *leases) forgive(pause transport.Time) {
	for i := range ls.successors {
		ls.successors[i].heard += pause
	}
}

// noteRoom records how much a backup can still take.
func (ls *leases) noteRoom(backup int, room uint64) { ls.successors[backup].room = room }

// eagerInterval is the time between pings to a successor that seems to be in trouble.
func (ls *leases) eagerInterval() transport.Time { return ls.timing.PingInterval / 4 }

// pingSoon pings the successors now, unless that has only just been done.
func (ls *leases) pingSoon() {
	for i := range ls.successors {
		if s := &ls.successors[i]; len(s.pings) > 0 {
			s.nextPing = min(s.nextPing, s.pings[len(s.pings)-1].at+ls.eagerInterval()/4)
		}
	}
}

// watch pings the successors that are due, and reports the silent ones.
func (ls *leases) watch() transport.Time {
	t, next := ls.member(), transport.Never
	if t == nil || ls.membership.state == restarted {
		return next
	}
	for i := range ls.successors {
		s := &ls.successors[i]
		if ls.now() >= s.nextPing {
			ls.ping(t, s, i < len(ls.backups()))
		}
		deadline := max(s.heard+ls.timing.FailAfter, s.nextReport)
		if ls.now() >= deadline {
			ls.accuse(t, s)
			deadline = s.nextReport
		}
		next = min(next, s.nextPing, deadline)
	}
	return next
}

func (ls *leases) ping(t *share, s *successor, backup bool) {
	ls.pingSeq++
	for len(s.pings) > 0 && ls.now()-s.pings[0].at > ls.timing.FailAfter {
		s.pings = s.pings[1:]
	}
	s.pings = append(s.pings, ping{seq: ls.pingSeq, at: ls.now()})
	s.nextPing = ls.now() + ls.timing.PingInterval
	if !s.suspected && (ls.now()-s.heard > ls.timing.FailAfter/3 || backup && ls.now() >= s.leaseUntil) {
		s.nextPing = ls.now() + ls.eagerInterval()
	}
	ls.ep.Post(s.Addr, protocol.Message{Kind: protocol.KindPing, ID: ls.pingSeq, Body: protocol.Encode(protocol.Ping{Ref: t.ref()})})
}

// accuse reports a silent successor, unless it may be we who are cut off.
func (ls *leases) accuse(t *share, s *successor) {
	s.nextReport = ls.now() + ls.timing.PingInterval
	if ls.hello.deaf() {
		return
	}
	if !s.suspected {
		ls.ep.Trace.Notef("%s is no longer alive: no answer to pings for %s", s.Name, ls.timing.FailAfter)
	}
	s.suspected = true
	suspect := protocol.Suspect{Credentials: ls.credentials(ls.name()), View: t.ref(), Peer: s.Name}
	ls.requester.Servers.Post(protocol.Message{Kind: protocol.KindSuspect, Body: protocol.Encode(suspect)})
}

// onPing answers a member, and gives a lease to one whose backup we are.
func (ls *leases) onPing(from transport.Caller, ping protocol.Ping) {
	c, t := ls.participant.change, ls.member()
	ls.participant.deferPing(from, ping.Ref)
	if t == nil || t.view.DHT != ping.DHT || !t.precededBy(from.Addr) && memberAt(t.view, from.Addr) == nil {
		ls.ep.Drop(transport.DropStranger, from.Addr)
		return
	}
	pong := protocol.Pong{Ref: t.ref(), Room: ls.room()}
	for k := 1; k < len(t.copies); k++ {
		if owner := t.neighbour(-k); owner.Addr == from.Addr && ping.Ref == t.ref() && ls.membership.state != restarted && (c == nil || !c.isGone(owner)) {
			pong.Lease, ls.granted[owner.Life] = ls.timing.FailAfter, ls.now()+ls.timing.FailAfter
		}
	}
	ls.ep.Reply(from, protocol.Encode(pong))
}

func (t *share) precededBy(addr netip.AddrPort) bool {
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

func (ls *leases) onPong(from netip.AddrPort, seq protocol.RequestID, pong protocol.Pong) {
	t := ls.member()
	if t == nil {
		return
	}
	for i := range ls.successors {
		s := &ls.successors[i]
		sent := slices.IndexFunc(s.pings, func(q ping) bool { return q.seq == seq })
		if s.Addr != from || sent < 0 {
			continue
		}
		if s.suspected {
			ls.ep.Trace.Notef("%s answers again", s.Name)
		}
		ls.hello.madeContact()
		s.heard, s.suspected, s.room = ls.now(), false, pong.Room
		if pong.Ref == t.ref() && pong.Lease > 0 {
			// Counted from before the promise was made, less a tenth for clocks
			// that run at different rates.
			s.leaseUntil = max(s.leaseUntil, s.pings[sent].at+pong.Lease-pong.Lease/10)
			s.nextPing = max(s.nextPing, s.pings[sent].at+ls.timing.PingInterval)
		}
	}
}

// checkLease lets an owner answer from its own table only while all its backups
// promise not to take over. So an owner that was paused or cut off has fallen
// silent before anyone else can own its keys.
func (ls *leases) checkLease() *protocol.Failure {
	var silent []ring.Name
	backups := ls.backups()
	for i := range backups {
		if ls.now() >= backups[i].leaseUntil {
			silent = append(silent, backups[i].Name)
		}
	}
	if silent == nil {
		return nil
	}
	return protocol.Failf(protocol.Busy, "%s has lost touch with its backup at %s, and waits for a repair", ls.name(), text.Join(silent, " and "))
}
