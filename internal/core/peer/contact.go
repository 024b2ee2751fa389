package peer

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// serverContact is what the peer knows of the server: when it last spoke, which DHT
// it has, and when it is next due a hello.
type serverContact struct {
	*env
	membership *membership
	disk       *disk

	// heard is when the active server last spoke to us.
	heard     transport.Time
	nextHello transport.Time
	// helloID is that of the latest hello, unless the peer has been isolated since.
	helloID protocol.RequestID
	// answered is when the server or a successor last answered.
	answered transport.Time
	// wasIsolated is set after a long gap in those answers. The peer may have been evicted
	// meanwhile, so only the reply to a later hello clears it.
	wasIsolated bool

	// term is the latest that a server has shown, last at termAt.
	term   protocol.Term
	termAt transport.Time

	// informed is set once the server has said which DHT it has.
	informed bool
	// dht is the one that the server has, and issued is its highest epoch.
	dht    ring.DHTID
	issued ring.Epoch
	// ended lists the latest DHTs that were deleted, so that a server that has lost its
	// state does not revive them.
	ended protocol.Ended
}

// silence is the time since the active server last spoke.
func (sc *serverContact) silence() transport.Time { return sc.now() - sc.heard }

// serverIsSilent is what a hello calls Deaf.
func (sc *serverContact) serverIsSilent() bool { return sc.silence() > 2*sc.timing.HelloInterval() }

// isIsolated reports whether the peer has been paused or cut off from everyone
// for nearly as long as an eviction takes.
func (sc *serverContact) isIsolated() bool { return sc.now()-sc.answered >= sc.timing.FailAfter*3/4 }

// mayBeEvicted is what a hello calls Adrift.
func (sc *serverContact) mayBeEvicted() bool { return sc.wasIsolated || sc.isIsolated() }

// noteAnswer is told of every answer from the server or a successor.
func (sc *serverContact) noteAnswer() {
	if sc.isIsolated() && (sc.membership.lastShare() != nil || sc.membership.pending() != nil) {
		sc.wasIsolated, sc.helloID = true, 0
	}
	sc.answered = sc.now()
}

// heardServer notes that the active server has spoken.
func (sc *serverContact) heardServer() { sc.heard = sc.now() }

// termMemory, in units of FailAfter, is how long a term outlasts its server's silence.
// Servers that have all lost their state count their terms anew, and must be heeded in the end.
const termMemory = 3

// acceptTerm reports whether a server of this term is heeded, which it is not once another
// has replaced it. A lone server has no term, nor has one of an older release.
func (sc *serverContact) acceptTerm(term protocol.Term) bool {
	if term == 0 {
		return true
	}
	if term < sc.term && sc.now()-sc.termAt < termMemory*sc.timing.FailAfter {
		return false
	}
	sc.term, sc.termAt = term, sc.now()
	return true
}

// discountPause takes a pause of ours off the server's silence.
func (sc *serverContact) discountPause(pause transport.Time) { sc.heard += pause }

func (sc *serverContact) helloDue() transport.Time { return sc.nextHello }

func (sc *serverContact) scheduleHello(at transport.Time) { sc.nextHello = at }

// helloSoon brings the next hello forward to now.
func (sc *serverContact) helloSoon() { sc.nextHello = sc.now() }

// newHello returns the id for a hello. If that goes unanswered it is repeated soon,
// unless the server seems to be down.
func (sc *serverContact) newHello() protocol.RequestID {
	sc.helloID, sc.nextHello = sc.ep.NextID(), sc.now()+sc.timing.HelloInterval()/4
	if sc.silence() > sc.timing.FailAfter {
		sc.nextHello = sc.now() + sc.timing.HelloInterval()
	}
	return sc.helloID
}

func (sc *serverContact) isLatestHello(id protocol.RequestID) bool { return id == sc.helloID }

// noteStanding takes the reply to a hello, from a server that has its state.
func (sc *serverContact) noteStanding(id protocol.RequestID, s protocol.Standing) {
	if sc.isLatestHello(id) {
		sc.wasIsolated = false
	}
	if s.Issued >= sc.issued {
		sc.dht, sc.issued, sc.informed = s.View.DHT, s.Issued, true
	}
}

// committed notes that the server has a DHT, or none, from a commit.
func (sc *serverContact) committed(dht ring.DHTID) { sc.dht, sc.nextHello = dht, sc.now() }

// serverDHT is the DHT that the server has. It is zero also while that is not known.
func (sc *serverContact) serverDHT() ring.DHTID { return sc.dht }

func (sc *serverContact) isInformed() bool { return sc.informed }

func (sc *serverContact) highestEpoch() ring.Epoch { return sc.issued }

func (sc *serverContact) setTiming(timing protocol.Timing) {
	if timing != sc.timing && timing.Validate() == nil {
		sc.timing = timing
		sc.disk.saveMeta() // after a restart, it says how long our leases may still run
	}
}

// restore takes what was found on disk.
func (sc *serverContact) restore(timing protocol.Timing, ended protocol.Ended) {
	sc.noteEnded(ended[:]...)
	if timing.Validate() == nil {
		sc.timing = timing
	}
}

func (sc *serverContact) endedDHTs() protocol.Ended { return sc.ended }

func (sc *serverContact) hasEnded(dht ring.DHTID) bool { return slices.Contains(sc.ended[:], dht) }

// noteEnded remembers DHTs as deleted, and reports whether any was news.
func (sc *serverContact) noteEnded(dhts ...ring.DHTID) (news bool) {
	for _, dht := range dhts {
		if dht == 0 || sc.hasEnded(dht) {
			continue
		}
		free := slices.Index(sc.ended[:], 0)
		if free < 0 {
			free = copy(sc.ended[:], sc.ended[1:])
		}
		sc.ended[free], news = dht, true
	}
	return news
}
