package peer

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// service answers clients: queries, writes, scans and counts. It stamps and expires
// the records that the peer owns.
type service struct {
	*parts
	versions memtable.Versions
	// due is a time before which none of them is due, and nextSweep the end of a pause.
	due       protocol.Millis
	nextSweep transport.Time

	gathered gathered
	entries  protocol.Entries
	scratch  []byte
	pathBuf  protocol.Path
	namesBuf []byte
}

// request is a query or a write on its way.
type request struct {
	// origin is the requester, to whom any peer on the path answers directly.
	origin transport.Caller
	route  *protocol.Route
	table  ring.TableID
	key    []byte
	at     memtable.Key
	// copy is the span that the peer serves, if it keeps the request.
	copy *replica
}

type verdict uint8

const (
	refused verdict = iota
	forward
	keep
)

// admit returns the share under which a request for ref can be handled.
func (sv *service) admit(ref protocol.Ref) (*share, *protocol.Failure) {
	t := sv.member()
	switch c := sv.participant.change; {
	case c != nil && c.isSealed() && c.DHT == ref.DHT:
		return nil, protocol.Failf(protocol.Busy, "%s is switching to epoch %d", sv.name(), c.Epoch)
	case t == nil || t.view.DHT != ref.DHT:
		return nil, protocol.Failf(protocol.Stale, "%s is not a member of that DHT now", sv.name())
	case sv.membership.state == restarted || ref.Epoch > t.view.Epoch:
		return nil, protocol.Failf(protocol.Busy, "%s is catching up with the ring", sv.name())
	}
	return t, nil
}

func (sv *service) stale(t *share) *protocol.Failure {
	return protocol.Failf(protocol.Stale, "%s is at epoch %d; get the view again", sv.name(), t.view.Epoch)
}

// keyOf hashes a key for the overlay that the peer is on, if any.
func (sv *service) keyOf(table ring.TableID, key []byte) memtable.Key {
	if t := sv.member(); t != nil {
		return memtable.KeyOf(t.view.Overlay, table, key)
	}
	return memtable.Key{}
}

// steer decides what becomes of a request, and sends the refusal if that is it.
func (sv *service) steer(r *request, exactEpoch bool) (*share, verdict) {
	rt := r.route
	r.origin.Reliable = rt.Flags&protocol.RouteReliable != 0
	if rt.Origin.IsValid() || len(rt.Path) > 0 {
		if !sv.forwardedByMember(r) {
			sv.ep.Drop(transport.DropStranger, r.origin.Addr)
			return nil, refused
		}
		r.origin.Addr, exactEpoch = rt.Origin, true
	}
	t, failure := sv.admit(protocol.Ref{DHT: rt.DHT, Epoch: rt.Epoch})
	if failure == nil {
		r.copy = t.copyAt(r.at.Place)
		mine := r.copy != nil && t.leads(r.copy)
		// A client that knows no spans sends to the owner, which passes it on to the primary.
		astray := !mine && rt.Flags&protocol.RouteDirect != 0 && t.view.Owner(r.at.Place) != t.id
		switch loss := t.view.LossAt(r.at.Place); {
		case rt.Epoch != t.view.Epoch && (exactEpoch || !t.view.HasTable(r.table)),
			astray, !mine && rt.Path.Len() >= t.view.Size():
			failure = sv.stale(t)
		case !t.view.HasTable(r.table):
			failure = protocol.Failf(protocol.Outdated, "the table has been dropped")
		case loss != nil:
			failure = protocol.Failf(protocol.Unavailable, "%s", protocol.DescribeLoss(*loss))
		case !mine:
			return t, forward
		default:
			if failure = sv.leases.checkLease(r.copy); failure == nil {
				return t, keep
			}
		}
	}
	sv.ep.Refuse(r.origin, failure)
	return nil, refused
}

// forwardedByMember keeps strangers from naming an origin to which we would send.
func (sv *service) forwardedByMember(r *request) bool {
	t, path := sv.member(), r.route.Path
	if t == nil || path.Len() == 0 || !r.route.Origin.IsValid() {
		return false
	}
	if r.route.Epoch != t.view.Epoch {
		return memberAt(t.view, r.origin.Addr) != nil
	}
	for i := range path.Len() {
		if int(path.At(i)) >= t.view.Size() {
			return false
		}
	}
	return t.view.Members[path.At(path.Len()-1)].Addr == r.origin.Addr
}

// forward passes a request to the next hop. encode appends its body.
func (sv *service) forward(t *share, r *request, encode func([]byte) []byte) {
	rt := r.route
	sv.pathBuf = append(sv.pathBuf[:0], rt.Path...).Add(t.id)
	rt.Epoch, rt.Origin, rt.Path = t.view.Epoch, r.origin.Addr, sv.pathBuf
	if rt.Flags&protocol.RouteRetry != 0 {
		sv.leases.pingSoon()
	}
	if sv.ep.Trace.On() {
		sv.ep.Trace.Why("%s, and I am id %d: forward", explain(t.view, r.at.Place), t.id)
	}
	sv.scratch = encode(sv.scratch[:0])
	hop := t.view.Primary(r.at.Place)
	if t.view.Owner(r.at.Place) != t.id {
		hop = t.view.NextHop(t.id, r.at.Place)
	}
	next := t.view.Members[hop].Addr
	m := protocol.Message{Kind: r.origin.Kind, ID: r.origin.ID, Body: sv.scratch}
	if r.origin.Reliable {
		sv.ep.SendCopy(next, m)
		return
	}
	sv.ep.Post(next, m)
}

// explain works the hash out, for the trace.
func explain(view *ring.View, place ring.Place) string {
	if view.Overlay == ring.Chord {
		return fmt.Sprintf("identifier %016x belongs to id %d", uint64(place), view.Owner(place))
	}
	return fmt.Sprintf("pos %d mod %d = id %d", place, view.Size(), view.Owner(place))
}

// reject deals with a query or a write that did not parse.
func (sv *service) reject(from transport.Caller, err error) {
	if failure, tooLarge := errors.AsType[*protocol.Failure](err); tooLarge {
		sv.ep.Refuse(from, failure)
		return
	}
	sv.ep.Drop(transport.DropMalformed, from.Addr)
}

// answer sends the owner's reply, at once or when the writes so far are safe.
func (sv *service) answer(t *share, r *request, a protocol.Answer, wait bool) {
	if a.Epoch, a.Owner = t.view.Epoch, t.id; r.route.Flags&protocol.RouteStamps == 0 {
		a.Version = 0
	}
	if r.route.Flags&protocol.RouteDirect == 0 {
		sv.namesBuf = sv.namesBuf[:0]
		for i := range r.route.Path.Len() {
			sv.namesBuf = append(append(sv.namesBuf, t.view.Members[r.route.Path.At(i)].Name...), ',')
		}
		sv.namesBuf = append(sv.namesBuf, sv.name()...)
		a.Names = sv.namesBuf
	}
	sv.metrics.Hops.observe(HopBounds, float64(r.route.Path.Len()))
	sv.scratch = a.Append(sv.scratch[:0])
	if wait {
		sv.replicas.hold(r.copy, heldReply{to: r.origin, body: slices.Clone(sv.scratch)})
		return
	}
	if sv.ep.Trace.On() {
		sv.ep.Trace.Why("%s, which is me", explain(t.view, r.at.Place))
	}
	sv.ep.Reply(r.origin, sv.scratch)
	sv.metrics.Latency.observe(LatencyBounds, 0)
}

func (sv *service) onGetView(from transport.Caller, have protocol.Ref) {
	switch t := sv.member(); {
	case have.DHT == 0:
		sv.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "this is a peer, not the server; check the server's port"))
	case t == nil || t.view.DHT != have.DHT:
		sv.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s is not a member of that DHT now", sv.name()))
	case t.view.Epoch <= have.Epoch:
		sv.ep.Reply(from, protocol.Encode(protocol.ViewReply{}))
	default:
		sv.ep.Reply(from, protocol.Encode(protocol.ViewReply{View: t.view}))
	}
}

// lookUp answers a query for one of our own keys.
func (sv *service) lookUp(t *share, r *request) {
	var a protocol.Answer
	now := sv.clock()
	switch e, found := sv.store().Find(r.at, r.table, r.key); {
	case found && e.Due(now):
		sv.entries = memtable.AppendDelete(sv.entries[:0], e)
		if failure := sv.expire(r.copy, sv.entries); failure != nil {
			sv.ep.Refuse(r.origin, failure)
			return
		}
	case found:
		stamp := e.Shown(now)
		a = protocol.Answer{Outcome: protocol.Found, Value: e.Value, Version: stamp.Version, TTL: stamp.Deadline}
	}
	sv.answer(t, r, a, r.copy.unsafe(r.at.Hash))
}
