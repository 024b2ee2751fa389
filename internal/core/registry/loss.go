package registry

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// How records are given up. Only teardown-dht, drop-table and discard erase any:
// what accept-loss gives up, its holders keep aside if they return.

// maxGivenUp bounds the accepted losses that a view remembers beside the latest.
const maxGivenUp = 64

func heldBy(loss ring.Loss, life ring.Life) bool {
	return slices.ContainsFunc(loss.Holders, func(m ring.Member) bool { return m.Life == life })
}

// acceptLoss stops waiting for the dead.
func (r *Registry) acceptLoss(from transport.Caller, req protocol.AcceptLoss) *protocol.Failure {
	seen := protocol.RefOf(r.view)
	if req.Seen != nil {
		seen = *req.Seen
	}
	switch rec := r.recovery; {
	case seen.DHT != protocol.RefOf(r.view).DHT:
		return protocol.Failf(protocol.BadRequest, "the DHT has changed since its losses were looked at; see: dhtctl status")
	// With no view in hand, finishing would declare the whole DHT gone.
	case rec != nil && !rec.fetching && len(rec.witnesses()) > 0:
		r.finishRecovery()
	case r.busy() != nil:
		return r.busy()
	case r.view == nil:
		return r.noDHT()
	case r.allGone() && (req.KeepDHT || seen != protocol.RefOf(r.view)):
		return protocol.Failf(protocol.BadRequest, "no member answers now, so this would end the whole DHT; first see: dhtctl status")
	case r.allGone():
		r.giveUpDHT()
	default:
		r.split.problem = ""
		if wasSeen := func(loss ring.Loss) bool { return loss.Epoch < seen.Epoch }; slices.ContainsFunc(r.view.Lost, wasSeen) {
			return r.editCatalog(from, func(next *ring.View) *protocol.Failure { giveUp(next, wasSeen); return nil })
		}
	}
	r.replyWithView(from)
	return nil
}

func giveUp(next *ring.View, chosen func(ring.Loss) bool) {
	next.GivenUp = next.GivenUp[max(0, len(next.GivenUp)-maxGivenUp):]
	for _, loss := range next.Lost {
		if chosen(loss) {
			next.GivenUp = append(next.GivenUp, loss)
		}
	}
	next.Lost = slices.DeleteFunc(next.Lost, chosen)
}

// giveUpDHT ends the DHT without erasing it.
func (r *Registry) giveUpDHT() {
	r.givenUp = remember(r.givenUp, r.view.DHT)
	r.setView(nil)
}

// retire notes that a DHT was deleted, which makes its holders erase it.
func (r *Registry) retire(dht ring.DHTID) { r.retired, r.unsaved = remember(r.retired, dht), true }

func (r *Registry) hasEnded(dht ring.DHTID) bool {
	return slices.Contains(r.retired, dht) || slices.Contains(r.givenUp, dht)
}

// ended is what peers remember for a server that restarts with no state.
func (r *Registry) ended() (ended protocol.Ended) {
	copy(ended[:], r.retired[max(0, len(r.retired)-len(ended)):])
	return ended
}

// recall takes back the deleted DHTs that a peer remembers.
func (r *Registry) recall(u *user) {
	for _, dht := range u.report.Ended {
		switch {
		case dht == 0 || r.hasEnded(dht):
		case r.view != nil && r.view.DHT == dht:
			// It has served again meanwhile, so its records are kept aside.
			r.ep.Trace.Notef("%s knows that this DHT was deleted", u.Name)
			r.dropChange(protocol.Failf(protocol.NoDHT, "the DHT had been deleted"))
			r.giveUpDHT()
		default:
			if r.retire(dht); r.recovery != nil && r.recovery.dht == dht {
				r.recovery = nil
			}
		}
	}
}

// checkNothingKept refuses to let a Free user go while it has records that nobody else has.
func (r *Registry) checkNothingKept(u *user) *protocol.Failure {
	held := u.report.View
	needed := func(loss ring.Loss) bool { return loss.Epoch >= held.Epoch }
	switch {
	case r.foreign(u):
		return protocol.Failf(protocol.BadRequest, "%s", describeForeign(u))
	case held.DHT == 0:
	case slices.Contains(r.givenUp, held.DHT):
		return protocol.Failf(protocol.Busy, "%s is setting its records aside; try again in a moment", u.Name)
	case r.view == nil || held.DHT != r.view.DHT:
	case r.allGone():
		return protocol.Failf(protocol.BadRequest, "%s may have the last copy of some records, for %s", u.Name, allDown)
	case slices.ContainsFunc(slices.Concat(r.view.Lost, r.view.GivenUp), needed):
		return protocol.Failf(protocol.NotFree, "%s may have the last copy of some records, and first joins again to bring them back", u.Name)
	}
	return nil
}

// discard has a peer erase the records that it keeps aside, or those of another DHT.
func (r *Registry) discard(from transport.Caller, req protocol.Discard) *protocol.Failure {
	u, failure := r.named(req.Name)
	if failure != nil {
		return failure
	}
	if req.Foreign = 0; r.foreign(u) && req.ID == 0 {
		req.Foreign = u.dht()
	}
	r.ep.Call(u.Addr, protocol.KindDiscard, protocol.Encode(req), 0, func(_ []byte, failure *protocol.Failure) { r.ep.Conclude(from, failure) })
	return nil
}
