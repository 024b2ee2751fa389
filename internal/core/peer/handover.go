package peer

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// handover gets the records to their holders in the next view, during a change. This file
// has what goes straight to them, job.go the pacing, and refill.go the receiving side.
type handover struct {
	*env
	membership  *membership
	may         *permissions
	disk        *disk
	compactor   *compactor
	teacher     *teacher
	replicas    *replicas
	transitions *transitions
}

// advance does a slice of the work.
func (ho *handover) advance(c *change) transport.Time {
	next := ho.work(c)
	if ho.membership.pending() != c {
		return transport.Never
	}
	ho.backUpStored(c)
	return next
}

// tell calls another participant, and gives the change up if that fails.
func (ho *handover) tell(c *change, to ring.Member, kind protocol.Kind, body []byte, then func()) {
	ho.ep.Call(to.Addr, kind, body, c.scope(), func(_ []byte, failure *protocol.Failure) {
		ho.metrics.Progress++
		switch {
		case failure == nil:
			if then != nil {
				then()
			}
		case failure.Reason == protocol.Stale:
			// The callee has backed out, and has told the server why.
		case failure.Reason == protocol.Timeout:
			ho.transitions.abandonBlaming(to.Name, failure)
		default:
			ho.transitions.abandon(failure)
		}
	})
}

// countdown returns a function that calls then on its n-th call.
func countdown(n int, then func()) func() {
	return func() {
		n--
		if n == 0 {
			then()
		}
	}
}

// start does the peer's part of a change that the specified messages do not carry out.
// behind lists the copies that the survey found to lack batches.
func (ho *handover) start(c *change, behind []protocol.Holding, then func()) {
	if c.movement == copyDirect {
		ho.startJob(c, ho.copies(c, behind), then)
		return
	}
	ho.startJob(c, nil, then)
	ho.sendTails(c, behind)
	ho.teacher.complete(c, c.job.await, ho.transitions.abandon)
}

// copies lists what the peer must send to fill the next holders' new stores.
func (ho *handover) copies(c *change, behind []protocol.Holding) (transfers []transfer) {
	h, self := ho.membership.store(), ho.self.Life
	for _, r := range ho.membership.lastShare().all() {
		if ho.membership.isOut() {
			// An evicted peer sends only the lost spans that it brings back.
			if slices.Contains(c.Salvage, r.Span) {
				transfers = append(transfers, spanTransfer(h, r.Span, ho.copier(c, func(ring.Member) bool { return true })))
			}
			continue
		}
		// Each holder that is up to date fills its new store from its own copy. The first
		// of them also sends to everyone else.
		upToDate := c.upToDate(r, behind)
		needs := func(m ring.Member) bool {
			return m.Life == self || upToDate[0] == self && !slices.Contains(upToDate, m.Life)
		}
		if slices.Contains(upToDate, self) {
			transfers = append(transfers, spanTransfer(h, r.Span, ho.copier(c, needs)))
		}
	}
	return transfers
}

// upToDate returns the living holders of a span that have its latest batch.
func (c *change) upToDate(r *replica, behind []protocol.Holding) (lives []ring.Life) {
	for _, id := range r.Holders {
		late := func(h protocol.Holding) bool { return h.Holder == id && h.Owner == r.index }
		if m := c.Old.Members[id]; !c.isGone(m) && !slices.ContainsFunc(behind, late) {
			lives = append(lives, m.Life)
		}
	}
	return lives
}

// sendTails makes the copies of each span equal: the first holder that is up to date sends
// the last batches to those that lack them. One that lacks more is no holder in the next view.
func (ho *handover) sendTails(c *change, behind []protocol.Holding) {
	for _, late := range behind {
		r := ho.membership.activeShare().copyOf(late.Owner)
		if r == nil || late.Seq < r.safe() || !slices.Contains(r.Holders, late.Holder) {
			continue
		}
		if upToDate := c.upToDate(r, behind); len(upToDate) > 0 && upToDate[0] == ho.self.Life {
			to := c.Old.Members[late.Holder]
			for seq, entries := range r.after(late.Seq) {
				ho.ep.Trace.Why("%s lacks batch %d", to.Name, seq)
				ho.tell(c, c.current(to), protocol.KindCopy, c.batch(r.index, seq, entries, ho.clock()), c.job.await())
			}
		}
	}
}

// copier sends records straight to those of their next holders that need them.
func (ho *handover) copier(c *change, needs func(ring.Member) bool) sendFunc {
	return func(owner ring.ID, entries protocol.Entries, then func()) {
		holders := slices.DeleteFunc(c.Next.Holders(owner), func(id ring.ID) bool { return !needs(c.Next.Members[id]) })
		done := countdown(len(holders)+1, then)
		var body []byte
		for _, id := range holders {
			if m := c.Next.Members[id]; m.Life != ho.self.Life {
				if body == nil {
					body = c.batch(owner, 0, entries, ho.clock())
				}
				ho.metrics.BytesCopied += uint64(len(entries))
				ho.ep.Trace.Why("%s is a new holder", m.Name)
				ho.tell(c, m, protocol.KindCopy, body, done)
				continue
			}
			fits := ho.refill(c, entries)
			if !fits {
				return
			}
			done()
		}
		ho.disk.whenCaughtUp(done)
	}
}

// lead has every participant hand over at once.
func (ho *handover) lead(c *change, behind []protocol.Holding, then func()) {
	others := slices.DeleteFunc(slices.Clone(c.Old.Members), func(m ring.Member) bool { return c.isGone(m) || m.Life == ho.self.Life })
	done := countdown(len(others)+1, then)
	body := protocol.Encode(protocol.Rebuild{Ref: c.Ref, Behind: behind})
	for _, m := range others {
		ho.tell(c, c.current(m), protocol.KindRebuildDHT, body, done)
	}
	ho.start(c, behind, done)
}
