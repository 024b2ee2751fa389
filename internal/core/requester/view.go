package requester

import (
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// hedgeAfter is how long the servers get before a member is asked for the view
// too, which keeps a client going while the registry is down.
const hedgeAfter = 200 * time.Millisecond

// While an owner is silent, the view is asked for every pollEvery, so that a repair
// is followed at once. An outage that has outlasted any repair is polled less often.
const (
	pollEvery     = 30 * time.Millisecond
	slowPollEvery = 250 * time.Millisecond
	slowPollAfter = 10 * time.Second
	// doubtLasts spans the pause between an operation's tries.
	doubtLasts = 250 * time.Millisecond
)

// refresh is the one request for the view that may be under way.
type refresh struct {
	running bool
	// round tells a late reply from the current one.
	round   int
	hedgeAt transport.Time
	waiting []func(*protocol.Failure)
	// fresh is set if the request was made for a caller who waits. The last late
	// of those came after it was sent, and get an answer of their own.
	fresh bool
	late  int
	// The view is asked for again at pollAt, if that is before doubtUntil.
	pollAt, doubtUntil transport.Time
	pause              time.Duration
}

// doubt keeps the view fresh for an operation that has stood still for so long.
func (rq *Requester) doubt(still time.Duration) {
	r, now := &rq.refresh, rq.ep.Now()
	r.doubtUntil, r.pollAt, r.pause = now+doubtLasts, max(r.pollAt, now), pollEvery
	if still > slowPollAfter {
		r.pause = slowPollEvery
	}
}

// refreshDue is when to hedge the request for the view, or else to make one.
func (rq *Requester) refreshDue() transport.Time {
	switch r := &rq.refresh; {
	case r.running:
		return r.hedgeAt
	case r.pollAt < r.doubtUntil && rq.Pending() > 0:
		return r.pollAt
	}
	return transport.Never
}

// Refresh asks for the current view, and calls done, which may be nil.
func (rq *Requester) Refresh(done func(*protocol.Failure)) {
	r := &rq.refresh
	if done != nil {
		r.waiting = append(r.waiting, done)
	} else if r.running {
		return
	}
	if r.running && r.fresh {
		r.late++
		return
	}
	r.fresh = done != nil
	r.round++
	round := r.round
	r.running, r.hedgeAt = true, rq.ep.Now()+hedgeAfter
	have := protocol.Encode(protocol.RefOf(rq.view))
	rq.Servers.Call(protocol.KindGetView, have, 0, transport.Typed(func(reply protocol.ViewReply, failure *protocol.Failure) {
		if round != r.round || !r.running {
			return
		}
		if failure != nil && rq.view != nil && failure.Reason != protocol.NoDHT && failure.Reason != protocol.BadSecret {
			rq.askMember()
		}
		rq.refreshed(reply, failure)
	}))
}

func (rq *Requester) askMember() {
	r := &rq.refresh
	r.hedgeAt = rq.ep.Now() + hedgeAfter
	if rq.view == nil {
		r.hedgeAt = transport.Never
		return
	}
	have, round := protocol.RefOf(rq.view), r.round
	member := rq.view.Members[rq.ep.Random.IntN(rq.view.Size())]
	rq.ep.Call(member.Addr, protocol.KindGetView, protocol.Encode(have), 0, transport.Typed(func(reply protocol.ViewReply, failure *protocol.Failure) {
		switch {
		case failure != nil || reply.View != nil && reply.View.DHT != have.DHT || protocol.RefOf(rq.view).DHT != have.DHT:
		case r.running && round == r.round && (reply.View != nil || len(r.waiting) > 0):
			rq.refreshed(reply, nil)
		default:
			rq.Learn(reply.View)
		}
	}))
}

func (rq *Requester) refreshed(reply protocol.ViewReply, failure *protocol.Failure) {
	r := &rq.refresh
	waiting, late := r.waiting[:len(r.waiting)-r.late], r.waiting[len(r.waiting)-r.late:]
	r.running, r.waiting, r.late = false, nil, 0
	r.pollAt = rq.ep.Now() + r.pause
	if failure != nil && failure.Reason == protocol.NoDHT {
		rq.setView(nil)
	}
	rq.Learn(reply.View)
	rq.down = reply.Down
	if failure == nil && rq.view == nil {
		failure = protocol.Failf(protocol.BadRequest, "the server sent no usable view")
	}
	if failure != nil && rq.view == nil {
		rq.ops.each(func(op *Op) {
			if op.Entry != nil {
				return
			}
			op.trouble = failure
			if !rq.Transient(failure) {
				rq.finish(op, op.inDoubt(failure))
			}
		})
	}
	if rq.down {
		rq.ops.each(func(op *Op) {
			if op.doubted {
				rq.finish(op, op.inDoubt(protocol.Failf(protocol.Unavailable, "no member of the DHT answers; see: dhtctl status")))
			}
		})
	}
	for _, done := range waiting {
		done(failure)
	}
	if len(late) > 0 {
		rq.Refresh(func(failure *protocol.Failure) {
			for _, done := range late {
				done(failure)
			}
		})
	}
}

// Learn takes a view if it is newer than the requester's, and sends every waiting
// operation again under it.
func (rq *Requester) Learn(view *ring.View) {
	if view.Validate() != nil || rq.view != nil && view.DHT == rq.view.DHT && view.Epoch <= rq.view.Epoch {
		return
	}
	rq.setView(view)
	rq.learnedAt, rq.down = rq.ep.Now(), false
	clear(rq.writeAnswered)
	rq.ops.each(rq.redirect)
}

func (rq *Requester) setView(view *ring.View) {
	rq.view = view
	for _, show := range rq.followers {
		show(view)
	}
}
