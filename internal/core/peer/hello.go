package peer

import (
	"net/netip"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// hello is the peer's regular exchange with the server. It reports on every part, and
// learns from the reply every outcome that the peer has missed.
type hello struct {
	*env
	membership  *membership
	may         *permissions
	disk        *disk
	compactor   *compactor
	contact     *serverContact
	asides      *asides
	learner     *learner
	teacher     *teacher
	space       *space
	replicas    *replicas
	service     *service
	transitions *transitions
	events      *eventTap

	// sentAt is when the latest hello went, and saidDeaf whether it called the server silent.
	sentAt   transport.Time
	saidDeaf bool
	// progress is the server's sum of all peers' progress.
	progress uint64
	// refusal is the server's latest answer to a hello, if that was no.
	refusal *protocol.Failure
}

// advance sends the hello when it is due.
func (hl *hello) advance() transport.Time {
	if hl.name() == "" || !hl.may.speak() {
		return transport.Never
	}
	if hl.now() >= hl.contact.helloDue() {
		hl.send()
	}
	return hl.contact.helloDue()
}

func (hl *hello) send() {
	h := hl.report()
	hl.saidDeaf, hl.sentAt = h.Deaf, hl.now()
	id := hl.contact.newHello()
	hl.requester.Servers.Post(protocol.Message{Kind: protocol.KindHello, ID: id, Body: protocol.Encode(h)})
}

func (hl *hello) report() protocol.Hello {
	ms, contact := hl.membership, hl.contact
	h := protocol.Hello{
		Credentials: hl.credentials(hl.name()), Life: hl.self.Life, Zone: hl.cfg.Zone, Level: protocol.OwnLevel,
		View: ms.lastShare().ref(), Promised: max(ms.lastPromise().Epoch, contact.highestEpoch()), Known: contact.serverDHT(),
		Cold: ms.is(restarted), Evicted: ms.isOut(), Deaf: contact.serverIsSilent(), Adrift: contact.mayBeEvicted(),
		Ended: contact.endedDHTs(), Progress: hl.metrics.Progress,
		Short: hl.replicas.underReplicated(), Stalled: hl.replicas.stalled(), Aside: hl.asides.records(), AsideIsNewer: hl.asides.anyNewer(),
		MemoryUse: hl.space.memoryUse(), RefusedWrites: hl.space.isRefusing(),
	}
	h.Records, h.Backups = ms.counts()
	h.Fed, h.ToFeed = hl.teacher.progress()
	h.DiskUse = hl.compactor.diskUse()
	h.Spent = hl.service.versionsRunLow()
	if scanned := hl.service.scannedTables(); len(scanned) > 0 {
		h.Scanned = &scanned
	}
	if c := ms.pending(); c != nil {
		h.Pending, h.Sealed = c.Ref, c.isSealed()
		h.Progress += hl.disk.progress()
		h.Cold = h.Cold || c.stage == inDoubt
	}
	return h
}

// onStanding takes the reply to a hello. It draws only conclusions that hold however
// late the reply is.
func (hl *hello) onStanding(from netip.AddrPort, id protocol.RequestID, s protocol.Standing) {
	if s.Level < protocol.OldestLevel {
		hl.onRefused(protocol.TooOld("the dhtserver", s.Level, protocol.OldestLevel))
		return
	}
	heeded := hl.contact.acceptTerm(s.Term)
	if !heeded {
		return
	}
	hl.refusal, hl.progress = nil, s.Progress
	hl.contact.noteAnswer()
	hl.requester.Servers.Heard(from)
	hl.contact.setTiming(s.Timing)
	hl.events.watch(s.Watched)
	hl.contact.heardServer()
	hl.contact.scheduleHello(hl.sentAt + hl.timing.HelloInterval())
	if hl.saidDeaf {
		hl.contact.helloSoon()
	}
	news := hl.contact.noteEnded(s.Ended[:]...)
	if news {
		hl.disk.saveMeta()
	}
	if !s.Recovering {
		hl.contact.noteStanding(id, s)
		hl.followOutcomes(id, s)
	}
}

// followOutcomes acts on what has ended without the peer being told: a DHT, a move, a
// change, or its own membership.
func (hl *hello) followOutcomes(id protocol.RequestID, s protocol.Standing) {
	ms := hl.membership
	if s.Retired != 0 {
		hl.transitions.dhtDeleted(s.Retired)
	}
	if s.GivenUp != 0 {
		hl.transitions.dhtGivenUp(s.GivenUp)
	}
	// Only the reply to a hello that followed an order can say that the order no longer stands.
	followsOrders := hl.contact.isLatestHello(id) && hl.sentAt > max(hl.learner.lastOrder(), hl.teacher.lastOrder())
	if !s.Moving && followsOrders && ms.pending() == nil {
		hl.learner.stop()
		hl.teacher.stop()
	}
	if c := ms.pending(); c != nil && c.DHT == s.View.DHT && c.Epoch <= s.Issued && c.Ref != s.Changing {
		if hl.wasCommitted(c, s) {
			hl.transitions.commit()
		} else {
			hl.transitions.abort(c.undoneByServer())
		}
	}
	// A member seals every view that it stays in, so a later one is without us.
	if share := ms.activeShare(); share != nil && share.view.DHT == s.View.DHT && share.view.Epoch < s.View.Epoch {
		hl.ep.Trace.Notef("the ring went on without me")
		hl.transitions.evict()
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
	// A later view has come since, so the outcome cannot be told. A newcomer whose user may
	// believe that it got in commits anyway. It then counts as evicted, and joins again.
	return c.Epoch < s.View.Epoch && hl.membership.lastShare() == nil && (c.stage == inDoubt || c.movement == loadRecords)
}

func (hl *hello) onRefused(failure *protocol.Failure) {
	if failure.Reason != protocol.Standby && (hl.refusal == nil || failure.Reason != hl.refusal.Reason) && hl.name() != "" {
		hl.refusal = failure
		hl.ep.Trace.Notef("the server does not take me back, and I keep asking: %s", failure)
	}
}

// onDiscard erases, at an operator's request, records that are kept aside or that belong
// to another DHT. The hello goes first, so that status is right once the request is answered.
func (hl *hello) onDiscard(from transport.Caller, req protocol.Discard) {
	switch {
	case req.Foreign != 0:
		hl.transitions.dhtDeleted(req.Foreign)
	case req.ID == 0 && hl.asides.records() == 0:
		hl.ep.Refuse(from, protocol.Failf(protocol.NotFound, "%s keeps no records aside; see: dhtctl status", hl.name()))
		return
	default:
		hl.asides.discard(req.ID)
	}
	hl.send()
	hl.disk.whenSynced(func() { hl.ep.Acknowledge(from) })
}
