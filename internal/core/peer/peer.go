// Package peer is one node's state machine. It serves queries and writes, keeps
// backups, watches its successors, and takes part in changes of the view. It
// owns no socket, goroutine, clock or file, and it never writes a view.
package peer

import (
	"net/netip"

	"github.com/google/uuid"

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
	// AckEarly breaks the protocol on purpose: writes are acknowledged before the
	// backups have them. The simulator uses it to show that its checks can fail.
	AckEarly bool
}

// Identity is who a registered peer is.
type Identity struct {
	Name  ring.Name      `cbor:"name"`
	Addr  netip.AddrPort `cbor:"addr"`
	Life  ring.Life      `cbor:"life"`
	Token uuid.UUID      `cbor:"token"`
}

// Peer is a transport.Machine.
type Peer struct {
	cfg       Config
	ep        *transport.Endpoint
	requester *requester.Requester
	timing    protocol.Timing
	// self has only a Life until the peer registers.
	self Identity

	// tenure is the view that the peer is in, with its records; nil if it is Free.
	// If evicted, it is only a remnant, kept in case it is the last copy.
	tenure  *tenure
	evicted bool
	// cold is set by a restart from disk. Unsynced writes may be gone, so the
	// peer takes no further part in this epoch and asks for a new one.
	cold bool

	change     *change
	initiative *initiative
	comeback   comeback
	// promised is the latest change that the peer has prepared for.
	promised protocol.Ref

	link    serverLink
	disk    disk
	stuck   bool
	events  eventTap
	metrics Metrics

	pingSeq protocol.RequestID
	// due is when the peer asked to be advanced, by which it notices a pause.
	due      transport.Time
	nextAge  transport.Time
	queries  queries
	scratch  []byte
	pathBuf  protocol.Path
	namesBuf []byte
}

// New makes an unregistered peer.
func New(cfg Config, now transport.Time) *Peer {
	p := &Peer{cfg: cfg, timing: protocol.DefaultTiming(), due: transport.Never}
	p.ep = transport.New(cfg.Transport, p.handle)
	p.ep.SetTime(now)
	p.ep.Trace.Namer = p
	p.requester = requester.New(p.ep, cfg.Servers)
	p.self.Life = p.newLife()
	p.disk.enabled = cfg.Durable
	return p
}

func (p *Peer) newLife() ring.Life { return ring.Life(p.ep.Random.Uint64() | 1) }

func (p *Peer) now() transport.Time { return p.ep.Now() }

// Requester returns the client that shares the peer's socket.
func (p *Peer) Requester() *requester.Requester { return p.requester }

// Identity returns who the peer is. The name is empty until it registers.
func (p *Peer) Identity() Identity { return p.self }

// Self implements trace.Namer.
func (p *Peer) Self() (string, netip.AddrPort) {
	switch {
	case p.self.Name != "":
		return string(p.self.Name), p.self.Addr
	case p.link.registering.Name != "":
		return string(p.link.registering.Name), p.link.registering.Addr
	}
	return "peer", netip.AddrPort{}
}

// NameOf implements trace.Namer.
func (p *Peer) NameOf(addr netip.AddrPort) string {
	if c := p.change; c != nil {
		if m := c.participant(addr); m != nil {
			return string(m.Name)
		}
	}
	return p.requester.NameOf(addr)
}

// SetTime implements transport.Machine.
func (p *Peer) SetTime(now transport.Time) {
	if now-p.due >= p.timing.PingInterval {
		p.discountPause(now - p.due)
		p.due = now
	}
	p.ep.SetTime(now)
	if stuck := p.diskStuck(); stuck != p.stuck {
		if p.stuck = stuck; stuck {
			p.ep.Trace.Notef("my disk has not finished a write for %s; I answer nobody until it does", stuckAfter)
		}
	}
}

// Receive implements transport.Machine.
func (p *Peer) Receive(now transport.Time, from transport.Path, data []byte) {
	if p.SetTime(now); !p.stuck {
		p.ep.Receive(now, from, data)
		p.answerQueries()
	}
}

// Outbox implements transport.Machine.
func (p *Peer) Outbox() *transport.Outbox { return p.ep.Outbox() }

// Advance implements transport.Machine.
func (p *Peer) Advance(now transport.Time) transport.Time {
	p.SetTime(now)
	p.ep.Tick(now)
	p.requester.Tick()
	next := min(p.replicate(), p.advanceChange(), p.advanceInitiative(), p.comeBack(), p.watch(), p.compact(), p.report(), p.events.flush(p))
	p.due = min(next, p.requester.Deadline(), p.ep.Flush())
	return p.due
}

func (p *Peer) handle(from transport.Caller, m protocol.Message) {
	if m.Role != protocol.RoleRequest {
		p.handleReply(from, m)
		return
	}
	switch m.Kind {
	case protocol.KindQuery:
		p.onQuery(from, m)
	case protocol.KindWrite:
		p.onWrite(from, m)
	case protocol.KindReplicate, protocol.KindReplicated, protocol.KindStore, protocol.KindCopy:
		p.onBatch(from, m)
	case protocol.KindPing:
		transport.Handle(p.ep, from, m, p.onPing)
	case protocol.KindScan:
		transport.Handle(p.ep, from, m, p.onScan)
	case protocol.KindCensus:
		transport.Handle(p.ep, from, m, p.onCensus)
	case protocol.KindGetView:
		transport.Handle(p.ep, from, m, p.onGetView)
	case protocol.KindSetID, protocol.KindTeardown, protocol.KindResetID, protocol.KindResetLeft, protocol.KindResetRight:
		transport.Handle(p.ep, from, m, p.onSeat)
	case protocol.KindRebuildDHT:
		transport.Handle(p.ep, from, m, p.onRebuild)
	default:
		p.handleServer(from, m)
	}
}

func (p *Peer) handleServer(from transport.Caller, m protocol.Message) {
	if !p.requester.Servers.Has(from.Addr) {
		p.ep.Drop(transport.DropStranger, from.Addr)
		p.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "%s is for a server, and this is a peer; check the server's port", m.Kind))
		return
	}
	p.link.heard = p.now()
	switch m.Kind {
	case protocol.KindPrepare:
		transport.Handle(p.ep, from, m, p.onPrepare)
	case protocol.KindSurvey:
		transport.Handle(p.ep, from, m, p.onSurvey)
	case protocol.KindSeal:
		transport.Handle(p.ep, from, m, p.onSeal)
	case protocol.KindCommit:
		transport.Handle(p.ep, from, m, p.onCommit)
	case protocol.KindAbort:
		transport.Handle(p.ep, from, m, p.onAbort)
	case protocol.KindProbe:
		p.ep.Reply(from, protocol.Encode(protocol.Alive{Life: p.self.Life}))
	case protocol.KindRecover:
		p.onRecover(from)
	case protocol.KindPleaseLeave:
		p.Leave(p.self.Name, func(_ Result, failure *protocol.Failure) { p.ep.Conclude(from, failure) })
	default:
		p.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "a peer does not take %s", m.Kind))
	}
}

func (p *Peer) handleReply(from transport.Caller, m protocol.Message) {
	sender := transport.Caller{Addr: from.Addr}
	switch m.Kind {
	case protocol.KindQuery, protocol.KindWrite:
		p.requester.Answered(from, m)
	case protocol.KindPing:
		if m.Role == protocol.RoleSuccess {
			transport.Handle(p.ep, sender, m, func(_ transport.Caller, pong protocol.Pong) { p.onPong(from.Addr, m.ID, pong) })
		}
	case protocol.KindHello:
		if !p.requester.Servers.Has(from.Addr) {
			p.ep.Drop(transport.DropStranger, from.Addr)
		} else if failure := m.Err(); failure != nil {
			p.onHelloRefused(failure)
		} else {
			transport.Handle(p.ep, sender, m, func(_ transport.Caller, s protocol.Standing) { p.onStanding(from.Addr, m.ID, s) })
		}
	}
}

func (p *Peer) onBatch(from transport.Caller, m protocol.Message) {
	var b protocol.Batch
	if b.Parse(m.Body) != nil {
		p.ep.Drop(transport.DropMalformed, from.Addr)
		return
	}
	switch m.Kind {
	case protocol.KindReplicate:
		p.onReplicate(from.Addr, &b)
	case protocol.KindReplicated:
		p.onReplicated(from.Addr, &b)
	default:
		p.onStore(from, &b)
	}
}
