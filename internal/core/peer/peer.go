// Package peer is one node's state machine. It serves queries and writes, keeps
// backups, watches its successors, and takes part in changes of the view. It
// owns no socket, goroutine, clock or file, and it never writes a view.
package peer

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Config sets up a peer.
type Config struct {
	Transport transport.Config
	Servers   []netip.AddrPort
	// MaxMemory bounds the bytes of the records held; zero is no bound.
	MaxMemory int64
	// Durable makes the peer journal its state, and wait for Synced.
	Durable bool
	// Zone labels the peers that may fail together. Empty means the peer's IP address.
	Zone string
	// Wall is what the host's wall clock reads at New. Deadlines count from it, so
	// that the time for which a peer is down counts too.
	Wall time.Time
	// Prefault is the driver's way to map large blocks of memory quickly. It may be nil.
	Prefault memtable.Prefault
}

// Peer is a transport.Machine. It is made of parts, each of which alone writes its own
// fields. A part knows only parts that are listed before it, and only those that it
// needs. The Peer itself passes on messages and the time.
type Peer struct {
	*env
	disk       *disk
	membership *membership
	may        *permissions
	contact    *serverContact

	asides    *asides
	compactor *compactor
	learner   *learner
	teacher   *teacher
	upkeep    *upkeep
	merger    *merger

	space        *space
	leases       *leases
	waiters      *waiters
	replicas     *replicas
	evictor      *evictor
	service      *service
	transactions *transactions

	transitions *transitions
	handover    *handover
	spec        *spec
	initiator   *initiator
	participant *participant
	rejoiner    *rejoiner

	events *eventTap
	hello  *hello

	// The initiator's exported methods are the peer's commands.
	*commands
	gathered gathered
	// due is when the peer asked to be advanced, by which it notices a pause.
	due transport.Time
}

type commands = initiator

// New makes an unregistered peer.
func New(cfg Config, now transport.Time) *Peer {
	e := &env{cfg: cfg, timing: protocol.DefaultTiming()}
	if cfg.Wall.Unix() > 0 {
		e.wallOffset = time.Duration(cfg.Wall.UnixNano()) - now
	}
	p := &Peer{env: e, due: transport.Never}
	e.ep = transport.New(cfg.Transport, p.handle)
	e.ep.SetTime(now)
	e.ep.Trace.Namer = p
	e.requester = requester.New(e.ep, cfg.Servers)
	p.assemble()
	return p
}

// assemble makes the parts, in the order in which they depend on each other. Only the
// five functions that are passed here lead from a part to a later one.
func (p *Peer) assemble() {
	e := p.env
	p.disk = &disk{env: e, enabled: e.cfg.Durable, space: journal.Space{Free: journal.Unlimited}, currentMeta: p.currentMeta, neededLogs: p.neededLogs}
	ms := newMembership(e, p.disk)
	p.membership = ms
	p.may = &permissions{env: e, membership: ms, disk: p.disk}
	p.contact = &serverContact{env: e, membership: ms, disk: p.disk}

	p.asides = &asides{env: e, membership: ms, disk: p.disk, contact: p.contact}
	p.compactor = &compactor{env: e, membership: ms, disk: p.disk, asides: p.asides}
	p.learner = &learner{env: e, membership: ms, may: p.may, disk: p.disk, asides: p.asides, compactor: p.compactor}
	p.teacher = &teacher{env: e, membership: ms, may: p.may}
	p.upkeep = &upkeep{env: e, membership: ms, compactor: p.compactor}
	p.merger = &merger{env: e, membership: ms, learner: p.learner, teacher: p.teacher}

	p.space = &space{env: e, membership: ms, compactor: p.compactor, learner: p.learner}
	p.leases = &leases{env: e, membership: ms, may: p.may, contact: p.contact, space: p.space}
	p.waiters = &waiters{env: e, membership: ms, queues: map[string][]*waiter{}}
	p.replicas = &replicas{env: e, waiters: p.waiters, membership: ms, may: p.may, disk: p.disk, teacher: p.teacher, space: p.space, leases: p.leases}
	p.evictor = &evictor{
		env: e, membership: ms, may: p.may, teacher: p.teacher, space: p.space, replicas: p.replicas,
		counts: map[ring.TableID]*protocol.CacheCounts{},
	}
	p.service = &service{
		env: e, membership: ms, may: p.may, space: p.space, leases: p.leases, waiters: p.waiters, replicas: p.replicas, evictor: p.evictor,
		scans: recentScans{}, redeliver: p.redeliver,
	}
	p.transactions = &transactions{
		env: e, membership: ms, may: p.may, space: p.space, waiters: p.waiters, replicas: p.replicas, evictor: p.evictor, service: p.service,
		open: map[txn.ID]*openTxn{},
	}

	p.transitions = &transitions{
		env: e, membership: ms, disk: p.disk, contact: p.contact, asides: p.asides, learner: p.learner,
		teacher: p.teacher, upkeep: p.upkeep, evictor: p.evictor, leases: p.leases, replicas: p.replicas, service: p.service,
		changeEnded: func(c *change, cause *protocol.Failure) { p.initiator.changeEnded(c, cause) },
	}
	p.handover = &handover{env: e, membership: ms, may: p.may, disk: p.disk, compactor: p.compactor, teacher: p.teacher, replicas: p.replicas, transitions: p.transitions}
	p.spec = &spec{env: e, membership: ms, may: p.may, service: p.service, handover: p.handover}
	p.initiator = &initiator{
		env: e, membership: ms, disk: p.disk, contact: p.contact, asides: p.asides, transitions: p.transitions, spec: p.spec,
		sendHello: func() { p.hello.send() },
	}
	p.commands = p.initiator
	p.participant = &participant{
		env: e, membership: ms, may: p.may, disk: p.disk, contact: p.contact, learner: p.learner,
		leases: p.leases, transitions: p.transitions, handover: p.handover, initiator: p.initiator,
	}
	p.rejoiner = &rejoiner{env: e, membership: ms, may: p.may, contact: p.contact, initiator: p.initiator}

	p.events = &eventTap{env: e, contact: p.contact}
	p.hello = &hello{
		env: e, membership: ms, may: p.may, disk: p.disk, contact: p.contact, asides: p.asides, compactor: p.compactor, learner: p.learner,
		teacher: p.teacher, space: p.space, replicas: p.replicas, service: p.service, transitions: p.transitions, events: p.events,
	}
}

// Requester returns the client that shares the peer's socket.
func (p *Peer) Requester() *requester.Requester { return p.requester }

// Identity returns who the peer is. The name is empty until it registers.
func (p *Peer) Identity() Identity { return p.self }

// Relocate gives a peer that has restarted from disk the address at which it now is.
// The registry learns it from the next hello.
func (p *Peer) Relocate(addr netip.AddrPort) {
	p.membership.relocate(addr)
	p.contact.helloSoon()
}

// Self implements trace.Namer.
func (p *Peer) Self() (string, netip.AddrPort) {
	for _, id := range [...]Identity{p.self, p.initiator.registeringAs()} {
		if id.Name != "" {
			return string(id.Name), id.Addr
		}
	}
	return "peer", netip.AddrPort{}
}

// NameOf implements trace.Namer.
func (p *Peer) NameOf(addr netip.AddrPort) string {
	if c := p.membership.pending(); c != nil {
		if m := c.participant(addr); m != nil {
			return string(m.Name)
		}
	}
	if name := cmp.Or(p.teacher.learnerAt(addr), p.learner.teacherAt(addr)); name != "" {
		return string(name)
	}
	return p.requester.NameOf(addr)
}

// SetTime implements transport.Machine.
func (p *Peer) SetTime(now transport.Time) {
	var pause transport.Time
	if now-p.due >= p.timing.PingInterval {
		// The peer itself was not listening, so the pause counts as nobody's silence.
		pause, p.due = now-p.due, now
		p.contact.discountPause(pause)
		p.leases.discountPause(pause)
	}
	p.ep.SetTime(now)
	p.disk.checkStuck(pause)
}

// Receive implements transport.Machine.
func (p *Peer) Receive(now transport.Time, from transport.Path, data []byte) {
	p.SetTime(now)
	if p.may.speak() {
		p.ep.Receive(now, from, data)
		p.serveGathered()
	}
}

// Outbox implements transport.Machine.
func (p *Peer) Outbox() *transport.Outbox { return p.ep.Outbox() }

// Advance implements transport.Machine.
func (p *Peer) Advance(now transport.Time) transport.Time {
	p.SetTime(now)
	p.ep.Tick(now)
	p.requester.Tick()
	next := transport.Never
	step := func(due transport.Time) { next = min(next, due) }

	step(p.service.sweep())
	step(p.evictor.advance())
	step(p.transactions.advance())
	step(p.waiters.advance())
	// This round's writes go out first, so that a draining change counts them.
	step(p.replicas.advance())
	step(p.participant.advance())
	// These two act on how the change has just ended.
	step(p.initiator.advance())
	step(p.rejoiner.advance())
	step(p.leases.advance())
	// Moving and tidying come after all that clients wait for. Compaction needs every
	// write in memory to be in the log already.
	step(p.teacher.advance())
	step(p.learner.advance())
	step(p.upkeep.advance())
	step(p.merger.advance())
	step(p.asides.advance())
	// The reports go last, so that they tell of everything above.
	step(p.hello.advance())
	step(p.participant.answerCommit())
	step(p.events.advance())

	// A deadline that has passed would look like a pause.
	p.due = max(now, min(next, p.requester.Deadline(), p.ep.Flush()))
	return p.due
}
