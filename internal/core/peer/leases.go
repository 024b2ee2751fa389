package peer

import (
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// minWatched is how many of its successors a member pings, be they backups or not.
const minWatched = 2

// leases pings the peer's successors, and keeps the leases that it holds from its
// backups and those that it has given.
type leases struct {
	*env
	membership *membership
	may        *permissions
	contact    *serverContact
	space      *space

	// successors are the next members in the ring, and then any other backups.
	successors []*successor
	pingSeq    protocol.RequestID
	// granted is when the lease that we gave to a member in this epoch runs out.
	granted map[ring.Life]transport.Time
	// forgotten is when the last lease runs out that we may have given before a restart.
	forgotten transport.Time
}

// successor is a member that we ping.
type successor struct {
	ring.Member
	backup bool
	// pings are those of the last FailAfter, oldest first.
	pings           []ping
	heard, nextPing transport.Time
	// nextReport is when to tell the server, again, that it is silent.
	nextReport transport.Time
	suspected  bool
	// leaseUntil is when its promise to us runs out, by our clock.
	leaseUntil   transport.Time
	room, margin uint64
	disk         protocol.DiskReport
}

type ping struct {
	seq protocol.RequestID
	at  transport.Time
}

// restart allows for the leases that may have been renewed just before a restart.
func (ls *leases) restart() { ls.forgotten = ls.now() + ls.timing.FailAfter }

// leasesEnd is when the last lease runs out that we gave to a primary which takes no part
// in a change. For an evicted peer that brings lost records back, that is any primary.
func (ls *leases) leasesEnd(c *change) (end transport.Time) {
	share, out := ls.membership.lastShare(), ls.membership.isOut()
	for _, r := range share.all() {
		if primary := share.primaryOf(r); !share.leads(r) && (out && len(c.Salvage) > 0 || !out && c.replaces(primary)) {
			end = max(end, ls.granted[primary.Life], ls.forgotten)
		}
	}
	return end
}

// stopWatching forgets the successors. The leases that were given still run.
func (ls *leases) stopWatching() { ls.successors = nil }

// startWatching sets up the successors of a new share. Silence carries over
// from the old one, so a second death during a repair is noticed on time.
func (ls *leases) startWatching(share *share, wasMember bool) {
	old := ls.successors
	ls.successors, ls.granted = nil, map[ring.Life]transport.Time{}
	if ls.membership.is(member) {
		ls.forgotten = 0
	}
	watch := func(m ring.Member) *successor {
		s := ls.watching(m)
		if s == nil {
			s = &successor{Member: m, heard: ls.now()}
			if i := slices.IndexFunc(old, func(o *successor) bool { return o.Life == m.Life && o.Addr == m.Addr }); i >= 0 {
				s.heard = max(old[i].heard, ls.now()-ls.timing.FailAfter/2)
			}
			ls.successors = append(ls.successors, s)
		}
		return s
	}
	for k := 1; k <= min(minWatched, share.view.Size()-1); k++ {
		watch(share.neighbour(k))
	}
	for _, r := range share.copies {
		for k := 1; share.leads(r) && k < len(r.Holders); k++ {
			watch(share.view.Members[r.Holders[k]]).backup = true
		}
	}
	switch names := firstNames(ls.successors); {
	case wasMember && slices.Equal(names, firstNames(old)):
	case len(names) == 0:
		ls.ep.Trace.Notef("I am the only member, and have no successor")
	case len(names) == 1:
		ls.ep.Trace.Notef("my first successor is now %s, and there is no second", names[0])
	default:
		ls.ep.Trace.Notef("my first successor is now %s, and my second successor is now %s", names[0], names[1])
	}
}

func (ls *leases) watching(m ring.Member) *successor {
	for _, s := range ls.successors {
		if s.Life == m.Life {
			return s
		}
	}
	return nil
}

func firstNames(successors []*successor) (names []ring.Name) {
	for _, s := range successors[:min(minWatched, len(successors))] {
		names = append(names, s.Name)
	}
	return names
}

// discountPause takes a pause of ours off the successors' silence.
func (ls *leases) discountPause(pause transport.Time) {
	for i := range ls.successors {
		ls.successors[i].heard += pause
	}
}

// noteRoom records how much a backup can still take.
func (ls *leases) noteRoom(s *successor, room uint64, disk protocol.DiskReport) {
	s.room, s.disk = room, disk
}

// eagerInterval is the time between pings to a successor that seems to be in trouble.
func (ls *leases) eagerInterval() transport.Time { return ls.timing.PingInterval / 4 }

// pingSoon pings the successors now, unless that has only just been done.
func (ls *leases) pingSoon() {
	for _, s := range ls.successors {
		if len(s.pings) > 0 {
			s.nextPing = min(s.nextPing, s.pings[len(s.pings)-1].at+ls.eagerInterval()/4)
		}
	}
}

// advance pings the successors that are due, and reports the silent ones.
func (ls *leases) advance() transport.Time {
	share, next := ls.membership.activeShare(), transport.Never
	if !ls.may.ping() {
		return next
	}
	for _, s := range ls.successors {
		if ls.now() >= s.nextPing {
			ls.ping(share, s)
		}
		deadline := max(s.heard+ls.timing.FailAfter, s.nextReport)
		if ls.now() >= deadline {
			ls.reportSilent(share, s)
			deadline = s.nextReport
		}
		next = min(next, s.nextPing, deadline)
	}
	return next
}

func (ls *leases) ping(share *share, s *successor) {
	ls.pingSeq++
	for len(s.pings) > 0 && ls.now()-s.pings[0].at > ls.timing.FailAfter {
		s.pings = s.pings[1:]
	}
	s.pings = append(s.pings, ping{seq: ls.pingSeq, at: ls.now()})
	s.nextPing = ls.now() + ls.timing.PingInterval
	if !s.suspected && (ls.now()-s.heard > ls.timing.FailAfter/3 || s.backup && ls.now() >= s.leaseUntil) {
		s.nextPing = ls.now() + ls.eagerInterval()
	}
	ls.ep.Post(s.Addr, protocol.Message{Kind: protocol.KindPing, ID: ls.pingSeq, Body: protocol.Encode(protocol.Ping{Ref: share.ref()})})
}

// reportSilent reports a silent successor, unless it may be we who are cut off.
func (ls *leases) reportSilent(share *share, s *successor) {
	s.nextReport = ls.now() + ls.timing.PingInterval
	if ls.contact.serverIsSilent() {
		return
	}
	if !s.suspected {
		ls.ep.Trace.Notef("%s is no longer alive: no answer to pings for %s", s.Name, ls.timing.FailAfter)
	}
	s.suspected = true
	suspect := protocol.Suspect{Credentials: ls.credentials(ls.name()), View: share.ref(), Peer: s.Name}
	ls.requester.Servers.Post(protocol.Message{Kind: protocol.KindSuspect, Body: protocol.Encode(suspect)})
}

// onPing answers a member, and gives a lease to one whose backup we are.
func (ls *leases) onPing(from transport.Caller, ping protocol.Ping) {
	share := ls.membership.activeShare()
	if share == nil || share.view.DHT != ping.DHT || !share.precededBy(from.Addr) && memberAt(share.view, from.Addr) == nil {
		ls.ep.Drop(transport.DropStranger, from.Addr)
		return
	}
	pong := protocol.Pong{Ref: share.ref(), Life: ls.self.Life, Room: ls.space.room(), Margin: ls.space.margin(), Disk: ls.space.diskReport()}
	for _, r := range share.copies {
		if primary := share.primaryOf(r); primary.Addr == from.Addr && ls.may.grantLease(primary, ping.Ref) {
			pong.Lease, ls.granted[primary.Life] = ls.timing.FailAfter, ls.now()+ls.timing.FailAfter
		}
	}
	ls.ep.Reply(from, protocol.Encode(pong))
}

// precededBy spares most pings a search of the view.
func (s *share) precededBy(addr netip.AddrPort) bool {
	return s.neighbour(-1).Addr == addr || s.neighbour(-2).Addr == addr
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
	share := ls.membership.activeShare()
	if share == nil {
		return
	}
	for _, s := range ls.successors {
		sent := slices.IndexFunc(s.pings, func(q ping) bool { return q.seq == seq })
		if s.Addr != from || s.Life != pong.Life || sent < 0 {
			continue
		}
		if s.suspected {
			ls.ep.Trace.Notef("%s answers again", s.Name)
		}
		ls.contact.noteAnswer()
		s.heard, s.suspected, s.room, s.margin, s.disk = ls.now(), false, pong.Room, pong.Margin, pong.Disk
		if pong.Ref == share.ref() && pong.Lease > 0 {
			// Counted from before the promise was made, less a tenth for clocks
			// that run at different rates.
			s.leaseUntil = max(s.leaseUntil, s.pings[sent].at+pong.Lease-pong.Lease/10)
			s.nextPing = max(s.nextPing, s.pings[sent].at+ls.timing.PingInterval)
		}
	}
}

// suspectsAny reports whether the peer has reported a successor as silent.
func (ls *leases) suspectsAny() bool {
	return slices.ContainsFunc(ls.successors, func(s *successor) bool { return s.suspected })
}
