package peer

import (
	"fmt"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// request is a query or a write on its way.
type request struct {
	// origin is the requester, to whom any peer on the path answers directly.
	origin transport.Caller
	route  *protocol.Route
	table  ring.TableID
	key    []byte
	place  ring.Place
}

type verdict uint8

const (
	refused verdict = iota
	forward
	keep
)

// admit returns the tenure under which a request for ref can be handled.
func (p *Peer) admit(ref protocol.Ref) (*tenure, *protocol.Failure) {
	t := p.member()
	switch c := p.change; {
	case c != nil && c.sealed && c.DHT == ref.DHT:
		return nil, protocol.Failf(protocol.Busy, "%s is switching to epoch %d", p.self.Name, c.Epoch)
	case t == nil || t.view.DHT != ref.DHT:
		return nil, protocol.Failf(protocol.Stale, "%s is not a member of that DHT now", p.self.Name)
	case p.cold || ref.Epoch > t.view.Epoch:
		return nil, protocol.Failf(protocol.Busy, "%s is catching up with the ring", p.self.Name)
	}
	return t, nil
}

func (p *Peer) stale(t *tenure) *protocol.Failure {
	return protocol.Failf(protocol.Stale, "%s is at epoch %d; get the view again", p.self.Name, t.view.Epoch)
}

// steer decides what becomes of a request, and sends the refusal if that is it.
func (p *Peer) steer(r *request, exactEpoch bool) (*tenure, verdict) {
	rt := r.route
	r.origin.Reliable = rt.Flags&protocol.RouteReliable != 0
	if rt.Origin.IsValid() || len(rt.Path) > 0 {
		if !p.forwardedByMember(r) {
			p.ep.Drop(transport.DropStranger, r.origin.Addr)
			return nil, refused
		}
		r.origin.Addr, exactEpoch = rt.Origin, true
	}
	t, failure := p.admit(protocol.Ref{DHT: rt.DHT, Epoch: rt.Epoch})
	if failure == nil {
		r.place = t.view.Overlay.Place(r.key)
		mine := t.view.Owner(r.place) == t.id
		switch loss := t.view.LossAt(r.place); {
		case rt.Epoch != t.view.Epoch && (exactEpoch || !t.view.HasTable(r.table)),
			!mine && (rt.Flags&protocol.RouteDirect != 0 || rt.Path.Len() >= t.view.Size()):
			failure = p.stale(t)
		case !t.view.HasTable(r.table):
			failure = protocol.Failf(protocol.Outdated, "the table has been dropped")
		case loss != nil:
			failure = protocol.Failf(protocol.Unavailable, "%s", protocol.DescribeLoss(*loss))
		case !mine:
			return t, forward
		default:
			if failure = p.checkLease(t); failure == nil {
				return t, keep
			}
		}
	}
	p.ep.Refuse(r.origin, failure)
	return nil, refused
}

// forwardedByMember keeps strangers from naming an origin to which we would send.
func (p *Peer) forwardedByMember(r *request) bool {
	t, path := p.member(), r.route.Path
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
func (p *Peer) forward(t *tenure, r *request, encode func([]byte) []byte) {
	rt := r.route
	p.pathBuf = append(p.pathBuf[:0], rt.Path...).Add(t.id)
	rt.Epoch, rt.Origin, rt.Path = t.view.Epoch, r.origin.Addr, p.pathBuf
	if rt.Flags&protocol.RouteRetry != 0 {
		p.pingSoon(t)
	}
	if p.ep.Trace.On() {
		p.ep.Trace.Why("%s, and I am id %d: forward", explain(t.view, r.place), t.id)
	}
	p.scratch = encode(p.scratch[:0])
	next := t.view.Members[t.view.NextHop(t.id, r.place)].Addr
	m := protocol.Message{Kind: r.origin.Kind, ID: r.origin.ID, Body: p.scratch}
	if r.origin.Reliable {
		p.ep.SendCopy(next, m)
		return
	}
	p.ep.Post(next, m)
}

// explain works the hash out, for the trace.
func explain(view *ring.View, place ring.Place) string {
	if view.Overlay == ring.Chord {
		return fmt.Sprintf("identifier %016x belongs to id %d", uint64(place), view.Owner(place))
	}
	return fmt.Sprintf("pos %d mod %d = id %d", place, view.Size(), view.Owner(place))
}

// answer sends the owner's reply, at once or when the writes so far are safe.
func (p *Peer) answer(t *tenure, r *request, outcome protocol.Outcome, value []byte, wait bool) {
	a := protocol.Answer{Outcome: outcome, Epoch: t.view.Epoch, Owner: t.id, Value: value}
	if r.route.Flags&protocol.RouteDirect == 0 {
		p.namesBuf = p.namesBuf[:0]
		for i := range r.route.Path.Len() {
			p.namesBuf = append(append(p.namesBuf, t.view.Members[r.route.Path.At(i)].Name...), ',')
		}
		p.namesBuf = append(p.namesBuf, p.self.Name...)
		a.Names = p.namesBuf
	}
	p.metrics.Hops.observe(HopBounds, float64(r.route.Path.Len()))
	p.scratch = a.Append(p.scratch[:0])
	if wait {
		p.hold(t, r.origin, slices.Clone(p.scratch))
		return
	}
	if p.ep.Trace.On() {
		p.ep.Trace.Why("%s, which is me", explain(t.view, r.place))
	}
	p.ep.Reply(r.origin, p.scratch)
	p.metrics.Latency.observe(LatencyBounds, 0)
}

func (p *Peer) onGetView(from transport.Caller, have protocol.Ref) {
	switch t := p.member(); {
	case have.DHT == 0:
		p.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "this is a peer, not the server; check the server's port"))
	case t == nil || t.view.DHT != have.DHT:
		p.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s is not a member of that DHT now", p.self.Name))
	case t.view.Epoch <= have.Epoch:
		p.ep.Reply(from, protocol.Encode(protocol.ViewReply{}))
	default:
		p.ep.Reply(from, protocol.Encode(protocol.ViewReply{View: t.view}))
	}
}
