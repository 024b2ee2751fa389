package transport

import (
	"crypto/cipher"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Config sets up an endpoint.
type Config struct {
	// Seed is all the randomness that the node has. Outside the simulator it must
	// come from the operating system, because keys and tokens are drawn from it.
	Seed   [32]byte
	Secret []byte
	Group  protocol.Group
	Sink   trace.Sink
	Level  trace.Level
	// Roams suits a node that nobody knows by its address. Its requests leave from
	// whichever address the host has now, not from the one at which it was last reached.
	Roams bool
}

// Caller says where the reply to a request goes.
type Caller struct {
	Addr netip.AddrPort
	Kind protocol.Kind
	ID   protocol.RequestID
	// Reliable is set if the request came by the stream, and so will its reply.
	Reliable bool
}

// Handler gets every request, and every reply that belongs to no Call. The
// message's body is valid only until it returns.
type Handler func(from Caller, m protocol.Message)

// Endpoint is one socket's worth of transport state.
type Endpoint struct {
	Trace   trace.Tracer
	Stats   Stats
	Random  *rand.Rand
	Buffers BufferPool

	source  *rand.ChaCha8
	handler Handler
	group   protocol.Group
	roams   bool
	sealer  *sealer
	cookies cookieKeys
	now     Time
	clock   tickMeter
	lastID  protocol.RequestID
	outbox  Outbox

	// Welcomes are sent without any state for their receiver, on one channel.
	welcome       header
	welcomeCipher cipher.AEAD

	links   map[netip.AddrPort]*link
	inbound map[channelID]*inbound
	// dirty links have something to send now; timed links wait for a timer.
	dirty, timed []*link
	nextTimer    Time
	delayed      []delayed
	nextSweep    Time
	sweeps       int

	// budgets counts those made. backlogged are those with links in line.
	firstBudget *budget
	budgets     int
	backlogged  []*budget

	assemblyBytes, replyBytes int
	favoured                  [favouredChannels]*inbound
	nextReclaim               Time
	sparePosted               postedBuffers
}

// New makes an endpoint.
func New(cfg Config, handler Handler) *Endpoint {
	e := &Endpoint{
		Trace:     trace.Tracer{Sink: cfg.Sink, Level: cfg.Level},
		source:    rand.NewChaCha8(cfg.Seed),
		handler:   handler,
		group:     cfg.Group,
		roams:     cfg.Roams,
		sealer:    newSealer(cfg.Secret),
		links:     map[netip.AddrPort]*link{},
		inbound:   map[channelID]*inbound{},
		nextTimer: Never,
		clock:     tickMeter{due: Never},
	}
	e.firstBudget = e.newBudget()
	e.Random = rand.New(e.source)
	e.lastID = protocol.RequestID(e.source.Uint64() >> 2)
	e.cookies = cookieKeys{random16(e.source), random16(e.source)}
	e.welcome = header{kind: typeWelcome, sealed: e.sealer != nil, channel: random16(e.source)}
	e.welcomeCipher = e.sealer.cipher(e.welcome.channel)
	return e
}

// Read fills p with the node's randomness.
func (e *Endpoint) Read(p []byte) (int, error) { return e.source.Read(p) }

// Now is the time that the driver last gave.
func (e *Endpoint) Now() Time { return e.now }

// SetTime is called before a command enters the state machine.
func (e *Endpoint) SetTime(now Time) { e.now = now }

// Outbox returns the datagrams that wait for the driver.
func (e *Endpoint) Outbox() *Outbox { return &e.outbox }

// NextID returns a request id that this endpoint has not used.
func (e *Endpoint) NextID() protocol.RequestID {
	e.lastID++
	return e.lastID
}

// Drop counts something that is not acted on.
func (e *Endpoint) Drop(cause Drop, from netip.AddrPort) {
	e.Stats.Dropped[cause]++
	if e.Trace.Verbose() {
		e.Trace.Quietf("dropped a datagram from %s: %s", e.Trace.Name(from), cause)
	}
}

// Tick fires the timers that are due. It may fail calls.
func (e *Endpoint) Tick(now Time) {
	e.now = now
	e.clock.observe(now)
	e.takeSendErrors()
	if now >= e.nextSweep {
		e.sweep()
	}
	for len(e.delayed) > 0 && now >= e.delayed[0].at {
		run := e.delayed[0].run
		e.delayed = slices.Delete(e.delayed, 0, 1)
		run()
	}
	if now < e.nextTimer {
		return
	}
	due := e.timed
	e.timed, e.nextTimer = nil, Never
	for _, l := range due {
		l.timed = false
		e.expire(l)
		if !l.dirty { // else Flush does what is due, and then schedules it
			e.schedule(l)
		}
	}
}

// Flush turns what is queued into datagrams, and returns when Tick is due.
func (e *Endpoint) Flush() Time {
	for i := 0; i < len(e.dirty); i++ {
		l := e.dirty[i]
		e.dirty[i], l.dirty = nil, false
		e.flush(l)
		e.schedule(l)
	}
	e.dirty = e.dirty[:0]
	next := e.giveTurns()
	if len(e.delayed) > 0 {
		next = min(next, e.delayed[0].at)
	}
	e.clock.due = min(next, e.nextTimer, e.nextSweep)
	return e.clock.due
}

// AcknowledgeNow sends the delayed acknowledgements at the next Flush. A node
// calls it before it exits, so that nobody retransmits to a closed port.
func (e *Endpoint) AcknowledgeNow() {
	for _, l := range e.timed {
		if l.ackAt != Never {
			l.ackAt = e.now
			e.markDirty(l)
		}
	}
}

// Restart opens every channel afresh, after the node has moved to another socket.
func (e *Endpoint) Restart() {
	for _, addr := range slices.SortedFunc(maps.Keys(e.links), netip.AddrPort.Compare) {
		e.reopen(e.links[addr])
	}
}

func (e *Endpoint) markDirty(l *link) {
	if !l.dirty {
		l.dirty = true
		e.dirty = append(e.dirty, l)
	}
}

func (e *Endpoint) schedule(l *link) {
	at := l.deadline()
	if at == Never {
		return
	}
	e.nextTimer = min(e.nextTimer, at)
	if !l.timed {
		l.timed = true
		e.timed = append(e.timed, l)
	}
}

// sweep forgets idle channels. Age is counted in sweeps rather than seconds, so
// that even after a pause no channel is forgotten while its cookie is good.
func (e *Endpoint) sweep() {
	e.sweeps++
	e.Buffers, e.sparePosted = BufferPool{}, postedBuffers{}
	e.nextSweep = e.now + sweepEvery
	e.cookies.rotate(e.source)
	e.forget(
		func(in *inbound) bool { return e.sweeps-in.sweep >= receiverIdleSweeps },
		func(l *link) bool { return e.sweeps-l.sweep >= senderIdleSweeps })
}

// shed makes space in a full table by forgetting the half that has been silent longest.
func (e *Endpoint) shed() {
	heard := make([]Time, 0, len(e.inbound))
	for _, in := range e.inbound {
		heard = append(heard, in.heard)
	}
	slices.Sort(heard)
	cutoff := heard[len(heard)/2]
	e.cookies = cookieKeys{random16(e.source), random16(e.source)}
	e.forget(
		func(in *inbound) bool { return in.heard <= cutoff },
		func(l *link) bool { return l.in == nil || l.in.heard <= cutoff })
}

func (e *Endpoint) forget(oldInbound func(*inbound) bool, oldLink func(*link) bool) {
	maps.DeleteFunc(e.inbound, func(_ channelID, in *inbound) bool {
		old := oldInbound(in)
		if old {
			e.closeInbound(in)
		} else if len(in.assembly) == 0 {
			e.setAssembly(in, nil)
		}
		return old
	})
	maps.DeleteFunc(e.links, func(_ netip.AddrPort, l *link) bool {
		return oldLink(l) && !l.dirty && l.deadline() == Never
	})
}
