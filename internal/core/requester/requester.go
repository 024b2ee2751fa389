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

// MaxPatience is the longest that one operation is retried. It is well below
// the time for which holders keep a write's receipt.
const MaxPatience = time.Minute

// Requester carries out operations over an endpoint.
type Requester struct {
	Servers Servers
	// Name labels its requests in the traces of members.
	Name []byte
	ep   *transport.Endpoint

	view *ring.View
	// down is set while the registry says that no member answers.
	down    bool
	refresh refresh

	ops       opTable
	nextRetry transport.Time
	rtt       transport.RTT
	// leastWait is raised by answers that took a retry, until one comes without:
	// only that one can measure a round trip longer than the estimate.
	leastWait transport.Time

	session protocol.Session
	// writes holds the ids of the writes from sequence number floor on.
	writes  []protocol.RequestID
	floor   uint64
	scratch []byte
}

// New makes a requester that shares ep with its owner, who passes on the replies.
func New(ep *transport.Endpoint, servers []netip.AddrPort) *Requester {
	return &Requester{
		Servers:   Servers{ep: ep, addrs: servers},
		ep:        ep,
		nextRetry: transport.Never,
		session:   protocol.Session(ep.Random.Uint64()),
	}
}

// Endpoint returns the endpoint, for calls to members.
func (a *Requester) Endpoint() *transport.Endpoint { return a.ep }

// View returns the latest view that the requester has, or nil.
func (a *Requester) View() *ring.View { return a.view }

// Pending is the number of operations in progress.
func (a *Requester) Pending() int { return a.ops.len() }

// NameOf implements half of trace.Namer.
func (a *Requester) NameOf(addr netip.AddrPort) string {
	if a.Servers.Has(addr) {
		return "server"
	}
	if a.view != nil {
		for _, m := range a.view.Members {
			if m.Addr == addr {
				return string(m.Name)
			}
		}
	}
	return ""
}

// Tick retries what is overdue. The owner calls it before it flushes.
func (a *Requester) Tick() {
	now := a.ep.Now()
	if now >= a.refresh.hedgeAt && a.refresh.running {
		a.askMember()
	}
	if now < a.nextRetry {
		return
	}
	a.nextRetry = transport.Never
	a.ops.each(func(op *Op) {
		switch {
		case now >= op.deadline && !a.extend(op):
			a.finish(op, op.expired())
		case now >= op.retryAt:
			a.retry(op)
		default:
			a.nextRetry = min(a.nextRetry, op.retryAt)
		}
	})
}

// Deadline is when Tick is next due.
func (a *Requester) Deadline() transport.Time {
	if a.refresh.running {
		return min(a.nextRetry, a.refresh.hedgeAt)
	}
	return a.nextRetry
}

// Guest is a node that only asks. It is a transport.Machine.
type Guest struct {
	*Requester
	name string
}

// NewGuest makes a guest, whose name appears only in its own trace.
func NewGuest(name string, cfg transport.Config, servers []netip.AddrPort) *Guest {
	g := &Guest{name: name}
	g.Requester = New(transport.New(cfg, func(from transport.Caller, m protocol.Message) { g.Answered(from, m) }), servers)
	g.ep.Trace.Namer = g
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
