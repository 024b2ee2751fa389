// Package requester is the client's state machine: it keeps the view, sends each
// query or write towards its owner, and retries until it has a true answer. The
// Go client, the peer's shell and the simulator all ask through it. It owns no
// socket, goroutine or clock.
package requester

import (
	"net/netip"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// MaxPatience is the longest that a write is retried once it may have happened. It
// is well below the time for which holders keep its receipt.
const MaxPatience = time.Minute

// Requester carries out operations over an endpoint.
type Requester struct {
	Servers Servers
	// Name labels its requests in the traces of members.
	Name []byte
	ep   *transport.Endpoint

	view      *ring.View
	followers []func(*ring.View)
	learnedAt transport.Time
	// down is set while the registry says that no member answers.
	down    bool
	refresh refresh

	ops       opTable
	nextRetry transport.Time
	rtt       transport.RTT
	// leastWait is raised by answers that took a retry, until one comes without:
	// only that one can measure a round trip longer than the estimate.
	leastWait transport.Time
	// writeAnswered has when each owner last answered a write by the stream.
	writeAnswered map[netip.AddrPort]transport.Time
	window        window
	nat           natState

	session protocol.Session
	// writes holds the ids of the writes from sequence number floor on.
	writes  []protocol.RequestID
	floor   uint64
	scratch []byte

	// txns are the transactions that may hold locks.
	txns          []*Txn
	nextKeepAlive transport.Time
}

// New makes a requester that shares ep with its owner, who passes on the replies.
func New(ep *transport.Endpoint, servers []netip.AddrPort) *Requester {
	return &Requester{
		Servers:       newServers(ep, servers),
		writeAnswered: map[netip.AddrPort]transport.Time{},
		ep:            ep,
		nextRetry:     transport.Never,
		session:       protocol.Session(ep.Random.Uint64()),
	}
}

// Endpoint returns the endpoint, for calls to members.
func (rq *Requester) Endpoint() *transport.Endpoint { return rq.ep }

// View returns the latest view that the requester has, or nil.
func (rq *Requester) View() *ring.View { return rq.view }

// Follow shows the view now, and whenever it changes.
func (rq *Requester) Follow(show func(*ring.View)) {
	rq.followers = append(rq.followers, show)
	show(rq.view)
}

// Pending is the number of operations in progress.
func (rq *Requester) Pending() int { return rq.ops.len() }

// NameOf implements half of trace.Namer.
func (rq *Requester) NameOf(addr netip.AddrPort) string {
	if rq.Servers.Has(addr) {
		return "server"
	}
	if rq.view != nil {
		for _, m := range rq.view.Members {
			if m.Addr == addr {
				return string(m.Name)
			}
		}
	}
	return ""
}

// Tick retries what is overdue. The owner calls it before it flushes.
func (rq *Requester) Tick() {
	now := rq.ep.Now()
	if r := &rq.refresh; now >= rq.refreshDue() && r.running {
		rq.askMember()
	} else if now >= rq.refreshDue() {
		rq.Refresh(nil)
	}
	rq.keepAlive()
	if now < rq.nextRetry {
		return
	}
	rq.nextRetry = transport.Never
	rq.ops.each(func(op *Op) {
		if now >= op.retryAt {
			rq.review(op)
		} else {
			rq.nextRetry = min(rq.nextRetry, op.retryAt)
		}
	})
}

// Deadline is when Tick is next due.
func (rq *Requester) Deadline() transport.Time {
	return min(rq.nextRetry, rq.refreshDue(), rq.keepAliveDue())
}

// Guest is a node that only asks. It is a transport.Machine.
type Guest struct {
	*Requester
	name string
}

// NewGuest makes a guest, whose name appears only in its own trace.
func NewGuest(name string, cfg transport.Config, servers []netip.AddrPort) *Guest {
	g := &Guest{name: name}
	cfg.Roams = true
	g.Requester = New(transport.New(cfg, func(from transport.Caller, m protocol.Message) { g.Answered(from, m) }), servers)
	g.ep.Trace.Namer, g.nat.guest = g, true
	return g
}

// Self implements trace.Namer.
func (g *Guest) Self() (string, netip.AddrPort) { return g.name, netip.AddrPort{} }

// SetTime implements transport.Machine.
func (g *Guest) SetTime(now transport.Time) { g.ep.SetTime(now) }

// Receive implements transport.Machine.
func (g *Guest) Receive(now transport.Time, from transport.Path, data []byte) {
	g.ep.Receive(now, from, data)
}

// Outbox implements transport.Machine.
func (g *Guest) Outbox() *transport.Outbox { return g.ep.Outbox() }

// Advance implements transport.Machine.
func (g *Guest) Advance(now transport.Time) transport.Time {
	g.ep.Tick(now)
	g.Tick()
	return min(g.ep.Flush(), g.Deadline())
}
