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
	seen := r.views.ref()
	if req.Seen != nil {
		seen = *req.Seen
	}
	switch {
	case seen.DHT != r.views.ref().DHT:
		return protocol.Failf(protocol.BadRequest, "the DHT has changed since its losses were looked at; see: dhtctl status")
	case r.recovery.mayFinishEarly():
		r.recovery.finish()
	case r.admission.busy() != nil:
		return r.admission.busy()
	case r.View() == nil:
		return r.lobby.noDHT()
	case r.members.allGone() && (req.KeepDHT || seen != r.views.ref()):
		return protocol.Failf(protocol.BadRequest, "no member answers now, so this would end the whole DHT; first see: dhtctl status")
	case r.members.allGone():
		r.views.giveUpCurrent()
	default:
		r.recovery.acceptSplit()
		wasSeen := func(loss ring.Loss) bool { return loss.Epoch < seen.Epoch }
		if slices.ContainsFunc(r.View().Lost, wasSeen) {
			return r.editCatalog(from, higherVersions, func(next *ring.View) *protocol.Failure { giveUp(next, wasSeen); return nil })
		}
	}
	r.views.sendTo(from)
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
	// A staged table may have lost rows too, and must not replace another.
	next.Tables = slices.DeleteFunc(next.Tables, func(t ring.Table) bool { return t.Replaces != "" })
}

// checkNothingKept refuses to let a Free user go while it has records that nobody else has.
func (r *Registry) checkNothingKept(u *user) *protocol.Failure {
	held := u.report.View
	needed := func(loss ring.Loss) bool { return loss.Epoch >= held.Epoch }
	switch {
	case r.recovery.isForeign(u):
		return protocol.Failf(protocol.BadRequest, "%s", describeForeign(u))
	case held.DHT == 0:
	case slices.Contains(r.views.givenUp, held.DHT):
		return protocol.Failf(protocol.Busy, "%s is setting its records aside; try again in a moment", u.Name)
	case r.View() == nil || held.DHT != r.View().DHT:
	case r.members.allGone():
		return protocol.Failf(protocol.BadRequest, "%s may have the last copy of some records, for %s", u.Name, allDown)
	case slices.ContainsFunc(slices.Concat(r.View().Lost, r.View().GivenUp), needed):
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
	req.Foreign = 0
	if r.recovery.isForeign(u) && req.ID == 0 {
		req.Foreign = u.dht()
	}
	r.ep.Call(u.Addr, protocol.KindDiscard, protocol.Encode(req), 0, func(_ []byte, failure *protocol.Failure) { r.ep.Conclude(from, failure) })
	return nil
}
