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

	// The rest is for one of several servers. Term goes with its orders.
	Term protocol.Term
	// Heard is when the server last heard each peer as a standby. A restored user's silence
	// counts from there, so that the election and the wait for a dead peer overlap.
	Heard map[netip.AddrPort]transport.Time
	// Describe, if not nil, adds the servers and their problems to List.
	Describe func(*protocol.PeerList)
}

// Counts are totals since the registry started.
type Counts struct {
	Commits, Aborts, Repairs uint64
}

// Registry is a transport.Machine. It takes the requests, and has its parts carry them out.
// Each part alone writes its fields, and holds only parts that are listed before it.
type Registry struct {
	*node
	views     *views     // the committed view, and the epochs
	users     *users     // who is registered, and who is alive
	members   *members   // which members and copies can be counted on
	repair    *repair    // when the view must be repaired
	changer   *changer   // the transaction that replaces the view
	mover     *mover     // the copying that comes before a change on Chord
	recovery  *recovery  // the view, from the peers, when the server has lost it
	leftovers *leftovers // the staged and replaced tables that are to be dropped
	admission *admission // which requests have to wait
	lobby     *lobby     // the first start, and the turns to join

	addr     netip.AddrPort
	order    func([]ring.Member)
	heard    map[netip.AddrPort]transport.Time
	describe func(*protocol.PeerList)
	// standby is the answer to everything while another server is active.
	standby *protocol.Failure
}

// New makes a registry that knows nobody.
func New(cfg Config, now transport.Time) *Registry {
	n := &node{timing: cfg.Timing, term: cfg.Term, started: now, nextTick: now}
	r := &Registry{node: n, addr: cfg.Addr, order: cfg.Order, heard: cfg.Heard, describe: cfg.Describe}
	n.ep = transport.New(cfg.Transport, r.handle)
	n.ep.Trace.Namer = r
	n.ep.SetTime(now)

	r.views = &views{node: n, changed: r.viewChanged}
	r.users = newUsers(n, r.views)
	r.members = &members{node: n, views: r.views, users: r.users}
	r.repair = &repair{node: n, views: r.views, users: r.users, members: r.members}
	r.changer = &changer{
		node: n, views: r.views, users: r.users, members: r.members, repair: r.repair,
		beforeBegin: func() { r.mover.interrupt() },
	}
	r.mover = &mover{
		node: n, views: r.views, users: r.users, members: r.members, repair: r.repair, changer: r.changer,
		noDHT: func() *protocol.Failure { return r.lobby.noDHT() },
	}
	r.recovery = &recovery{node: n, views: r.views, users: r.users, changer: r.changer}
	r.leftovers = &leftovers{node: n, views: r.views, users: r.users, members: r.members}
	r.admission = &admission{views: r.views, members: r.members, changer: r.changer, recovery: r.recovery, mover: r.mover}
	r.lobby = &lobby{
		node: n, views: r.views, users: r.users, members: r.members, changer: r.changer, recovery: r.recovery, admission: r.admission,
		expect: cfg.Expect, waitsUntil: map[*user]transport.Time{},
	}
	return r
}

// viewChanged tells the parts that hold something about the old view.
func (r *Registry) viewChanged(old *ring.View) {
	r.users.viewChanged()
	r.members.viewChanged()
	r.repair.viewChanged()
	r.mover.viewChanged(old)
	r.leftovers.viewChanged()
	// Until a recovery ends, any user may turn out to be a member.
	if !r.recovery.running() {
		r.users.forgetDead()
	}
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
func (r *Registry) View() *ring.View { return r.views.current }

// Watch sends the events of the server and of every peer to sink, until it is
// called with nil.
func (r *Registry) Watch(sink trace.Sink) { r.ep.Trace.Tap = sink }

// Stats returns the counters of the registry and of its transport.
func (r *Registry) Stats() (Counts, transport.Stats) { return r.changer.counts, r.ep.Stats }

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
	due := r.takeTick(now)
	if due {
		r.tick()
	}
	return min(r.ep.Flush(), r.nextTick)
}

// tick lets each part do what time has made due.
func (r *Registry) tick() {
	accusedDied := r.users.tick()
	if accusedDied {
		r.repair.want()
	}
	r.changer.tick()
	r.recovery.tick()
	if r.changer.change == nil {
		due := r.repair.tick()
		if due {
			r.changer.propose(&change{Prepare: r.changer.plan(protocol.CauseRepair, "")})
		}
	}
	r.mover.tick()
	r.lobby.tick()
	r.dropLeftovers()
}

// noticePause does not count against anyone the time for which the registry stood still.
func (r *Registry) noticePause(now transport.Time) {
	pause := r.takePause(now)
	if pause > 0 {
		r.users.excusePause(pause, now)
		r.changer.excusePause(now)
		r.leftovers.excusePause(pause)
	}
}

func (r *Registry) handle(from transport.Caller, m protocol.Message) {
	switch {
	case m.Role == protocol.RoleSuccess && m.Kind == protocol.KindProbe:
		transport.Handle(r.ep, transport.Caller{Addr: from.Addr}, m, r.users.onAlive)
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
		serve(r, from, m, r.repair.suspect)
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
	case protocol.KindAlterTable:
		serve(r, from, m, r.alterTable)
	case protocol.KindStageTable:
		serve(r, from, m, r.stageTable)
	case protocol.KindRenewTable:
		serve(r, from, m, r.renewTable)
	case protocol.KindSwitchTable:
		serve(r, from, m, r.switchTable)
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
		serve(r, from, m, r.lobby.mayJoin)
	case protocol.KindPleaseSetUp:
		serve(r, from, m, r.pleaseSetUp)
	case protocol.KindGiveUpServers:
		r.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "a server is active, so none has to be given up"))
	case protocol.KindEvents:
		serve(r, from, m, r.events)
	default:
		r.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "%s is for a peer, and this is the server", m.Kind))
	}
}

// serve runs a command. One that returns no failure has replied, or will.
func serve[Body any](r *Registry, from transport.Caller, m protocol.Message, command func(transport.Caller, Body) *protocol.Failure) {
	transport.Handle(r.ep, from, m, func(from transport.Caller, body Body) {
		failure := command(from, body)
		if failure != nil {
			r.ep.Refuse(from, failure)
		}
	})
}
