package peer

import (
	"errors"
	"fmt"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// service answers clients: queries, writes, scans and counts. It stamps and expires
// the records that the peer owns.
type service struct {
	*env
	membership *membership
	may        *permissions
	space      *space
	leases     *leases
	waiters    *waiters
	replicas   *replicas
	evictor    *evictor
	// redeliver handles a request again that has waited for a key.
	redeliver func(from transport.Caller, body []byte)

	versions memtable.Versions
	scans    recentScans
	// No record expires before due. nextSweep is the end of a pause between sweeps.
	due       protocol.Millis
	nextSweep transport.Time

	entries  protocol.Entries
	scratch  []byte
	pathBuf  protocol.Path
	namesBuf []byte
}

// request is a query or a write on its way.
type request struct {
	// origin is the requester, to whom any peer on the path answers directly.
	// sender is who it came from: the requester, or a member that forwarded it.
	origin, sender transport.Caller
	route          *protocol.Route
	table          ring.TableID
	key            []byte
	at             memtable.Key
	// width, unless zero, is the number of cells that the asker expects.
	width int
	// copy is the span that the peer serves, if it keeps the request.
	copy *replica
}

type verdict uint8

const (
	refused verdict = iota
	forward
	keep
)

func (sv *service) stale(share *share) *protocol.Failure {
	return protocol.Failf(protocol.Stale, "%s is at epoch %d; get the view again", sv.name(), share.view.Epoch)
}

// keyOf hashes a key for the overlay that the peer is on, if any.
func (sv *service) keyOf(table ring.TableID, key []byte) memtable.Key {
	if share := sv.membership.activeShare(); share != nil {
		return memtable.KeyOf(share.view.Overlay, table, key)
	}
	return memtable.Key{}
}

// route decides what becomes of a request, and sends the refusal if that is it.
func (sv *service) route(r *request, exactEpoch bool) (*share, verdict) {
	rt := r.route
	r.origin.Reliable = rt.Flags&protocol.RouteReliable != 0
	if rt.Origin.IsValid() || len(rt.Path) > 0 {
		if !sv.forwardedByMember(r) {
			sv.ep.Drop(transport.DropStranger, r.origin.Addr)
			return nil, refused
		}
		r.origin.Addr, exactEpoch = rt.Origin, true
	}
	share, failure := sv.may.serve(protocol.Ref{DHT: rt.DHT, Epoch: rt.Epoch})
	if failure == nil {
		if rt.Flags&protocol.RouteAnyWidth == 0 {
			r.table, r.width = resolveAlias(share.view, r.table)
		}
		if r.width != 0 {
			r.at = sv.keyOf(r.table, r.key)
		}
		r.copy = share.copyAt(r.at.Place)
		mine := r.copy != nil && share.leads(r.copy)
		// A client that knows no spans sends to the owner, which passes it on to the primary.
		misdirected := !mine && rt.Flags&protocol.RouteDirect != 0 && share.view.Owner(r.at.Place) != share.id
		switch loss := share.view.LossAt(r.at.Place); {
		case rt.Epoch != share.view.Epoch && (exactEpoch || !isOpen(share.view, r.table)),
			misdirected, !mine && rt.Path.Len() >= share.view.Size():
			failure = sv.stale(share)
		case !isOpen(share.view, r.table):
			failure = protocol.Failf(protocol.Outdated, "the table has been dropped or replaced")
		case loss != nil:
			failure = protocol.Failf(protocol.Unavailable, "%s", protocol.DescribeLoss(*loss))
		case !mine:
			return share, forward
		default:
			if failure = sv.may.read(r.copy); failure == nil {
				return share, keep
			}
		}
	}
	sv.ep.Refuse(r.origin, failure)
	return nil, refused
}

// forwardedByMember keeps strangers from naming an origin to which we would send.
func (sv *service) forwardedByMember(r *request) bool {
	share, path := sv.membership.activeShare(), r.route.Path
	if share == nil || path.Len() == 0 || !r.route.Origin.IsValid() {
		return false
	}
	if r.route.Epoch != share.view.Epoch {
		return memberAt(share.view, r.origin.Addr) != nil
	}
	for i := range path.Len() {
		if int(path.At(i)) >= share.view.Size() {
			return false
		}
	}
	return share.view.Members[path.At(path.Len()-1)].Addr == r.origin.Addr
}

// forward passes a request to the next hop. encode appends its body.
func (sv *service) forward(share *share, r *request, encode func([]byte) []byte) {
	rt := r.route
	sv.pathBuf = append(sv.pathBuf[:0], rt.Path...).Add(share.id)
	rt.Epoch, rt.Origin, rt.Path = share.view.Epoch, r.origin.Addr, sv.pathBuf
	if rt.Flags&protocol.RouteRetry != 0 {
		sv.leases.pingSoon()
	}
	if sv.ep.Trace.On() {
		sv.ep.Trace.Why("%s, and I am id %d: forward", explain(share.view, r.at.Place), share.id)
	}
	sv.scratch = encode(sv.scratch[:0])
	hop := share.view.Primary(r.at.Place)
	if share.view.Owner(r.at.Place) != share.id {
		hop = share.view.NextHop(share.id, r.at.Place)
	}
	next := share.view.Members[hop].Addr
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
func (sv *service) answer(share *share, r *request, a protocol.Answer, wait bool) {
	if !sv.ep.AdmitReply(r.origin, len(a.Value)) {
		return
	}
	a.Epoch, a.Owner, a.Value = share.view.Epoch, share.id, withWidth(r.key, a.Value, r.width)
	if r.route.Flags&protocol.RouteStamps == 0 {
		a.Version = 0
	}
	if r.route.Flags&protocol.RouteDirect == 0 {
		sv.namesBuf = sv.namesBuf[:0]
		for i := range r.route.Path.Len() {
			sv.namesBuf = append(append(sv.namesBuf, share.view.Members[r.route.Path.At(i)].Name...), ',')
		}
		sv.namesBuf = append(sv.namesBuf, sv.name()...)
		a.Names = sv.namesBuf
	}
	sv.metrics.Hops.observe(HopBounds, float64(r.route.Path.Len()))
	sv.scratch = a.Append(sv.scratch[:0])
	if wait {
		sv.replicas.hold(r.copy, heldReply{to: r.origin, body: sv.scratch})
		return
	}
	if sv.ep.Trace.On() {
		sv.ep.Trace.Why("%s, which is me", explain(share.view, r.at.Place))
	}
	sv.ep.Reply(r.origin, sv.scratch)
	sv.metrics.Latency.observe(LatencyBounds, 0)
}

func (sv *service) onGetView(from transport.Caller, have protocol.Ref) {
	switch share := sv.membership.activeShare(); {
	case have.DHT == 0:
		sv.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "this is a peer, not the server; check the server's port"))
	case share == nil || share.view.DHT != have.DHT:
		sv.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s is not a member of that DHT now", sv.name()))
	case share.view.Epoch <= have.Epoch:
		sv.ep.Reply(from, protocol.Encode(protocol.ViewReply{}))
	default:
		sv.ep.Reply(from, protocol.Encode(protocol.ViewReply{View: share.view}))
	}
}

// lookUp answers a query for one of our own keys.
func (sv *service) lookUp(share *share, r *request, q *protocol.Query) {
	if sv.isLocked(r.table, r.key) {
		sv.deferQuery(r, q)
		return
	}
	var a protocol.Answer
	e, found, failure := sv.find(r.copy, r.at, r.table, r.key)
	switch {
	case failure != nil:
		sv.ep.Refuse(r.origin, failure)
		return
	case found:
		stamp := e.Shown(sv.clock())
		a = protocol.Answer{Outcome: protocol.Found, Value: e.Value, Version: stamp.Version, TTL: stamp.Deadline}
	}
	if q.Flags&protocol.RouteWatch != 0 && a.Version == q.Seen {
		sv.deferQuery(r, q)
		return
	}
	sv.evictor.noteRead(share, r.at, r.table, r.key, a.Outcome == protocol.Found)
	sv.answer(share, r, a, r.copy.unsafe(r.at.Hash))
}

// find returns a record of a span that the peer serves. It deletes one whose time is up.
func (sv *service) find(r *replica, at memtable.Key, table ring.TableID, key []byte) (protocol.Entry, bool, *protocol.Failure) {
	e, found := sv.membership.store().Find(at, table, key)
	if !found || !e.Due(sv.clock()) {
		return e, found, nil
	}
	sv.entries = memtable.AppendDelete(sv.entries[:0], e)
	return protocol.Entry{}, false, sv.expire(r, sv.entries)
}
