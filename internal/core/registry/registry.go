// Package registry is the server's state machine: the users and their states,
// the view, and the change in progress. It alone writes views. It owns no
// socket, goroutine, clock or disk, and it never sees a record.
package registry

import (
	"net/netip"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Config sets up a registry.
type Config struct {
	Transport transport.Config
	Timing    protocol.Timing
	// Addr labels the registry's own trace events.
	Addr netip.AddrPort
	// Expect, if its N is not zero, is the DHT to build once that many peers wait to join.
	Expect protocol.Shape
	// Order, if not nil, has the last word where the specification says "at random":
	// setup-dht drafts, and query-dht names, those that it puts first.
	Order func([]ring.Member)
}

// Counts are totals since the registry started.
type Counts struct {
	Commits, Aborts, Repairs uint64
}

// Registry is a transport.Machine.
type Registry struct {
	ep     *transport.Endpoint
	timing protocol.Timing
	addr   netip.AddrPort
	order  func([]ring.Member)
	counts Counts
	// standby is the answer to everything while another server is active.
	standby *protocol.Failure

	users users
	// departed are the lives that deregistered lately, whose late hellos must not
	// register them again.
	departed []ring.Life
	outdated []outdatedPeer

	view *ring.View
	// viewReply caches the encoded answer to get-view.
	viewReply []byte
	issued    ring.Epoch
	// viewAt is when the view was set.
	viewAt transport.Time
	// retired are the latest DHTs that were deleted, and givenUp those that ended
	// because no member answered.
	retired, givenUp []ring.DHTID
	// unsaved is set when something that Save returns has changed.
	unsaved bool

	change   *change
	recovery *recovery
	split    split
	repair   repairState
	lobby    lobby
	mover    mover
	// progress counts the hellos that showed work on a change or a move.
	progress uint64

	started, nextTick transport.Time
}

// New makes a registry that knows nobody.
func New(cfg Config, now transport.Time) *Registry {
	r := &Registry{timing: cfg.Timing, addr: cfg.Addr, order: cfg.Order, started: now, nextTick: now, users: newUsers(), lobby: lobby{expect: cfg.Expect}}
	r.ep = transport.New(cfg.Transport, r.handle)
	r.ep.Trace.Namer = r
	r.ep.SetTime(now)
	return r
}

// StandBy makes a new registry refuse everything and point to the active server.
func (r *Registry) StandBy(active string) {
	r.standby = protocol.Failf(protocol.Standby, "this server is a standby, and no server is active yet")
	if active != "" {
		r.standby = protocol.Failf(protocol.Standby, "this server is a standby; the active one is %s", active)
	}
}

// Active reports whether this registry answers requests.
func (r *Registry) Active() bool { return r.standby == nil }

// View returns the committed view, or nil.
func (r *Registry) View() *ring.View { return r.view }

// Watch sends the events of the server and of every peer to sink, until it is
// called with nil.
func (r *Registry) Watch(sink trace.Sink) { r.ep.Trace.Tap = sink }

// Stats returns the counters of the registry and of its transport.
func (r *Registry) Stats() (Counts, transport.Stats) { return r.counts, r.ep.Stats }

// Self implements trace.Namer.
func (r *Registry) Self() (string, netip.AddrPort) { return "server", r.addr }

// NameOf implements trace.Namer.
func (r *Registry) NameOf(addr netip.AddrPort) string {
	if u := r.users.byAddr[addr]; u != nil {
		return string(u.Name)
	}
	return ""
}

// SetTime implements transport.Machine.
func (r *Registry) SetTime(now transport.Time) {
	r.noticePause(now)
	r.ep.SetTime(now)
}

// Receive implements transport.Machine.
func (r *Registry) Receive(now transport.Time, from transport.Path, data []byte) {
	r.noticePause(now)
	r.ep.Receive(now, from, data)
}

// Outbox implements transport.Machine.
func (r *Registry) Outbox() *transport.Outbox { return r.ep.Outbox() }

// Advance implements transport.Machine.
func (r *Registry) Advance(now transport.Time) transport.Time {
	r.noticePause(now)
	r.ep.Tick(now)
	if now >= r.nextTick {
		r.nextTick = now + r.timing.HelloInterval()/2
		r.checkUsers()
		r.checkChange()
		r.checkRecovery()
		r.checkRepair()
		r.checkMove()
		r.checkExpected()
	}
	return min(r.ep.Flush(), r.nextTick)
}

func (r *Registry) now() transport.Time { return r.ep.Now() }

// wake brings the next round of checks forward to now.
func (r *Registry) wake() { r.nextTick = min(r.nextTick, r.now()) }

func (r *Registry) handle(from transport.Caller, m protocol.Message) {
	switch {
	case m.Role == protocol.RoleSuccess && m.Kind == protocol.KindProbe:
		transport.Handle(r.ep, transport.Caller{Addr: from.Addr}, m, r.onAlive)
	case m.Role != protocol.RoleRequest:
	case r.standby != nil:
		r.ep.Refuse(from, r.standby)
	default:
		r.handleRequest(from, m)
	}
}

func (r *Registry) handleRequest(from transport.Caller, m protocol.Message) {
	switch m.Kind {
	case protocol.KindRegister:
		serve(r, from, m, r.register)
	case protocol.KindDeregister:
		serve(r, from, m, r.deregister)
	case protocol.KindSetupDHT:
		serve(r, from, m, r.setup)
	case protocol.KindQueryDHT:
		serve(r, from, m, r.query)
	case protocol.KindLeaveDHT:
		serve(r, from, m, r.leave)
	case protocol.KindJoinDHT:
		serve(r, from, m, r.join)
	case protocol.KindTeardownDHT:
		serve(r, from, m, r.teardown)
	case protocol.KindDHTComplete, protocol.KindDHTRebuilt, protocol.KindTeardownComplete:
		serve(r, from, m, r.complete)
	case protocol.KindHello:
		serve(r, from, m, r.hello)
	case protocol.KindSuspect:
		serve(r, from, m, r.suspect)
	case protocol.KindAbandon:
		serve(r, from, m, r.abandon)
	case protocol.KindGetView:
		serve(r, from, m, r.getView)
	case protocol.KindListPeers:
		r.ep.Reply(from, protocol.Encode(r.List()))
	case protocol.KindCreateTable:
		serve(r, from, m, r.createTable)
	case protocol.KindDropTable:
		serve(r, from, m, r.dropTable)
	case protocol.KindEvict:
		serve(r, from, m, r.evict)
	case protocol.KindAcceptLoss:
		serve(r, from, m, r.acceptLoss)
	case protocol.KindStepDown:
		serve(r, from, m, r.stepDown)
	case protocol.KindRebalance:
		serve(r, from, m, r.rebalance)
	case protocol.KindSetBackups:
		serve(r, from, m, r.setBackups)
	case protocol.KindDiscard:
		serve(r, from, m, r.discard)
	case protocol.KindMayJoin:
		serve(r, from, m, r.mayJoin)
	case protocol.KindPleaseSetUp:
		serve(r, from, m, r.pleaseSetUp)
	case protocol.KindEvents:
		serve(r, from, m, r.events)
	default:
		r.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "%s is for a peer, and this is the server", m.Kind))
	}
}

// serve runs a command. One that returns no failure has replied, or will.
func serve[Body any](r *Registry, from transport.Caller, m protocol.Message, command func(transport.Caller, Body) *protocol.Failure) {
	transport.Handle(r.ep, from, m, func(from transport.Caller, body Body) {
		if failure := command(from, body); failure != nil {
			r.ep.Refuse(from, failure)
		}
	})
}

// remember appends to a list that keeps only its latest entries.
func remember[T any](list []T, item T) []T {
	const kept = 256
	list = append(list, item)
	return list[max(0, len(list)-kept):]
}
