// Package sim is the other driver: it runs the real registry, peers and clients
// on a simulated network, clock and disk. Everything follows from one seed, on
// one goroutine, so any run can be replayed. It opens no socket and no file.
package sim

import (
	"container/heap"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Network is how datagrams are treated. Delays are drawn evenly between the two
// bounds, so a wide range reorders.
type Network struct {
	Loss, Duplication  float64
	MinDelay, MaxDelay time.Duration
}

// Config sets up a world.
type Config struct {
	Seed    uint64
	Network Network
	// Timing may be zero, for the defaults.
	Timing protocol.Timing
	Secret []byte
	// Sink gets the events of every host, stamped with simulated time since Origin.
	Sink  trace.Sink
	Level trace.Level

	DurableServer, DurablePeers bool
	MaxMemory                   int64
}

// Origin is the wall-clock time at which every world starts.
var Origin = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// World is a network of hosts.
type World struct {
	// Network may be changed at any time.
	Network Network
	Random  *rand.Rand
	Server  *Host
	Peers   []*Host
	Clients []*Host
	// Tap, if not nil, sees every datagram that is sent.
	Tap func(from, to netip.AddrPort, data []byte)

	cfg    Config
	now    time.Duration
	events events
	order  uint64
	hosts  map[netip.AddrPort]*Host
	cuts   map[[2]*Host]bool
}

// New makes a world with a running server.
func New(cfg Config) *World {
	if cfg.Timing == (protocol.Timing{}) {
		cfg.Timing = protocol.DefaultTiming()
	}
	w := &World{
		Network: cfg.Network, Random: rand.New(rand.NewPCG(cfg.Seed, 1)), cfg: cfg,
		hosts: map[netip.AddrPort]*Host{}, cuts: map[[2]*Host]bool{},
	}
	w.Server = w.addHost(roleServer, "server")
	return w
}

// Now is the simulated time since the world began.
func (w *World) Now() time.Duration { return w.now }

// Between draws a duration.
func (w *World) Between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.Random.Int64N(int64(max(most-least, 0))+1))
}

// Chance is true with probability p.
func (w *World) Chance(p float64) bool { return p > 0 && w.Random.Float64() < p }

type event struct {
	at    time.Duration
	order uint64
	run   func()
}

type events []*event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].order < e[j].order
}
func (e *events) Push(x any) { *e = append(*e, x.(*event)) }
func (e *events) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}

// After schedules something.
func (w *World) After(d time.Duration, run func()) {
	w.order++
	heap.Push(&w.events, &event{at: w.now + d, order: w.order, run: run})
}

// Until runs the world until done, which is asked after every event, is true. It
// reports whether that happened within the limit.
func (w *World) Until(limit time.Duration, done func() bool) bool {
	end := w.now + limit
	for !done() {
		if len(w.events) == 0 || w.events[0].at > end {
			w.now = end
			return false
		}
		e := heap.Pop(&w.events).(*event)
		w.now = e.at
		e.run()
	}
	return true
}

// Run lets time pass.
func (w *World) Run(d time.Duration) { w.Until(d, func() bool { return false }) }

// Poll is Until for a condition that is costly, and is asked every 50 ms.
func (w *World) Poll(limit time.Duration, done func() bool) bool {
	for end := w.now + limit; !done(); w.Run(50 * time.Millisecond) {
		if w.now >= end {
			return false
		}
	}
	return true
}

// Cut drops everything from one host to another, in that direction only.
func (w *World) Cut(from, to *Host) { w.cuts[[2]*Host{from, to}] = true }

// Hosts lists the server, the peers and the clients.
func (w *World) Hosts() []*Host { return slices.Concat([]*Host{w.Server}, w.Peers, w.Clients) }

// Partition cuts some hosts off from all the others, both ways.
func (w *World) Partition(side ...*Host) {
	for _, other := range w.Hosts() {
		for _, h := range side {
			if !slices.Contains(side, other) {
				w.Cut(h, other)
				w.Cut(other, h)
			}
		}
	}
}

// Heal removes every cut.
func (w *World) Heal() { clear(w.cuts) }

// Inject delivers a datagram as if it came from an address, with no loss.
func (w *World) Inject(from, to netip.AddrPort, data []byte) {
	data = slices.Clone(data)
	w.After(w.Between(w.Network.MinDelay, w.Network.MaxDelay), func() {
		if h := w.hosts[to]; h != nil {
			h.deliver(from, data)
		}
	})
}

func (w *World) send(from *Host, to netip.AddrPort, data []byte) {
	if w.Tap != nil {
		w.Tap(from.Addr, to, data)
	}
	if len(w.cuts) > 0 && w.cuts[[2]*Host{from, w.hosts[to]}] || w.Chance(w.Network.Loss) {
		return
	}
	if from.Rate > 0 {
		w.throttle(from, to, slices.Clone(data))
		return
	}
	if w.Inject(from.Addr, to, data); w.Chance(w.Network.Duplication) {
		w.Inject(from.Addr, to, data)
	}
}

// uplinkQueue is the longest wait at a slow uplink. What would wait longer is dropped.
const uplinkQueue = 200 * time.Millisecond

func (w *World) throttle(from *Host, to netip.AddrPort, data []byte) {
	if from.sendingUntil = max(from.sendingUntil, w.now); from.sendingUntil-w.now <= uplinkQueue {
		from.sendingUntil += time.Duration(len(data)) * time.Second / time.Duration(from.Rate)
		w.After(from.sendingUntil-w.now, func() { w.Inject(from.Addr, to, data) })
	}
}

func (w *World) transportConfig() transport.Config {
	cfg := transport.Config{Secret: w.cfg.Secret, Level: w.cfg.Level}
	for i := 0; i < len(cfg.Seed); i += 8 {
		binary.LittleEndian.PutUint64(cfg.Seed[i:], w.Random.Uint64())
	}
	if w.cfg.Sink != nil {
		cfg.Sink = func(e trace.Event) {
			e.Time = Origin.Add(w.now)
			w.cfg.Sink(e)
		}
	}
	return cfg
}
