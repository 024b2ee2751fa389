// Package peer is one node's state machine. It serves queries and writes, keeps
// backups, watches its successors, and takes part in changes of the view. It
// owns no socket, goroutine, clock or file, and it never writes a view.
package peer

import (
	"net/netip"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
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
}

// Peer is a transport.Machine.
type Peer struct {
	*parts
	// The initiator's exported methods are the peer's commands.
	*commands
	// due is when the peer asked to be advanced, by which it notices a pause.
	due transport.Time
}

type commands = initiator

// parts is what every part can reach. A part may read the fields of another, but
// changes them only through its methods.
type parts struct {
	cfg       Config
	ep        *transport.Endpoint
	requester *requester.Requester
	timing    protocol.Timing
	metrics   Metrics
	// wallOffset added to the time gives the time since 1970.
	wallOffset time.Duration

	membership  *membership
	replicas    *replicas
	leases      *leases
	participant *participant
	initiator   *initiator
	teacher     *teacher
	learner     *learner
	asides      *asides
	upkeep      *upkeep
	spec        *spec
	service     *service
	hello       *hello
	rejoiner    *rejoiner
	disk        *disk
	events      *eventTap
}

// New makes an unregistered peer.
func New(cfg Config, now transport.Time) *Peer {
	all := &parts{cfg: cfg, timing: protocol.DefaultTiming()}
	if cfg.Wall.Unix() > 0 {
		all.wallOffset = time.Duration(cfg.Wall.UnixNano()) - now
	}
	p := &Peer{parts: all, due: transport.Never}
	p.ep = transport.New(cfg.Transport, p.handle)
	p.ep.SetTime(now)
	p.ep.Trace.Namer = p
	p.requester = requester.New(p.ep, cfg.Servers)
	p.membership = newMembership(all)
	p.replicas = &replicas{parts: all}
	p.leases = &leases{parts: all}
	p.participant = &participant{parts: all}
	p.initiator = &initiator{parts: all}
	p.commands = p.initiator
	p.teacher = &teacher{parts: all}
	p.learner = &learner{parts: all}
	p.asides = &asides{parts: all}
	p.upkeep = &upkeep{parts: all}
	p.spec = &spec{parts: all}
	p.service = &service{parts: all}
	p.hello = &hello{parts: all}
	p.rejoiner = &rejoiner{parts: all}
	p.disk = &disk{parts: all, enabled: cfg.Durable}
	p.events = &eventTap{parts: all}
	return p
}

// name is the peer's own, or empty.
func (p *parts) name() ring.Name { return p.membership.self.Name }

func (p *parts) now() transport.Time { return p.ep.Now() }

// Requester returns the client that shares the peer's socket.
func (p *Peer) Requester() *requester.Requester { return p.requester }

// Identity returns who the peer is. The name is empty until it registers.
func (p *Peer) Identity() Identity { return p.membership.self }

// Self implements trace.Namer.
func (p *Peer) Self() (string, netip.AddrPort) {
	switch {
	case p.name() != "":
		return string(p.name()), p.membership.self.Addr
	case p.membership.applicant.Name != "":
		return string(p.membership.applicant.Name), p.membership.applicant.Addr
	}
	return "peer", netip.AddrPort{}
}

// NameOf implements trace.Namer.
func (p *Peer) NameOf(addr netip.AddrPort) string {
	if c := p.participant.change; c != nil {
		if m := c.participant(addr); m != nil {
			return string(m.Name)
		}
	}
	for _, f := range p.teacher.feeds {
		if f.To.Addr == addr {
			return string(f.To.Name)
		}
	}
	for _, f := range p.learner.expected {
		if f.From.Addr == addr {
			return string(f.From.Name)
		}
	}
	return p.requester.NameOf(addr)
}

// SetTime implements transport.Machine.
func (p *Peer) SetTime(now transport.Time) {
	var pause transport.Time
	if now-p.due >= p.timing.PingInterval {
		// It was we who did not listen, so the pause is not held against anyone.
		pause, p.due = now-p.due, now
		p.hello.excuse(pause)
		p.leases.forgive(pause)
	}
	p.ep.SetTime(now)
	p.disk.checkStuck(pause)
}

// Receive implements transport.Machine.
func (p *Peer) Receive(now transport.Time, from transport.Path, data []byte) {
	if p.SetTime(now); !p.disk.stuck {
		p.ep.Receive(now, from, data)
		p.service.serveGathered()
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
	// This round's writes go out first, so that a draining change counts them.
	step(p.replicas.replicate())
	step(p.participant.advanceChange())
	// These two act on how the change has just ended.
	step(p.initiator.advanceInitiative())
	step(p.rejoiner.comeBack())
	step(p.leases.watch())
	// Moving and tidying come after all that clients wait for. Compaction needs every
	// write in memory to be in the log already.
	step(p.teacher.advance())
	step(p.learner.advance())
	step(p.upkeep.advance())
	step(p.asides.advance())
	// The reports go last, so that they tell of everything above.
	step(p.hello.report())
	step(p.participant.answerCommit())
	step(p.events.flush())

	// A deadline that has passed would look like a pause.
	p.due = max(now, min(next, p.requester.Deadline(), p.ep.Flush()))
	return p.due
}
