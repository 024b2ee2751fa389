// Package sim is the other driver: it runs the real registry, peers and clients
// on a simulated network, clock and disk. Everything follows from one seed, on
// one goroutine, so any run can be replayed. It opens no socket and no file.
package sim

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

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

	DurableServer bool
	// Standbys are further servers, which share their state as if through etcd.
	Standbys int
	// Elect has the servers elect one of themselves instead, as under --servers. The world
	// then begins once the first is active.
	Elect bool
	// Expect is dhtserver's --expect.
	Expect protocol.Shape
	// Order takes the place of the registry's dice; see registry.Config.
	Order func([]ring.Member)
	// DurablePeers and MaxMemory are the PeerOptions of AddPeer.
	DurablePeers bool
	MaxMemory    int64
}

// Origin is the wall-clock time at which every world starts.
var Origin = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// World is a network of hosts.
type World struct {
	// Network may be changed at any time.
	Network Network
	// Random decides what the network and the disks do.
	Random Dice
	// Server is the one of Servers that was active last.
	Server  *Host
	Servers []*Host
	Peers   []*Host
	Clients []*Host
	// Tap, if not nil, sees every datagram that is sent.
	Tap func(from, to netip.AddrPort, data []byte)
	// Watch, if not nil, sees every datagram once its fate is drawn, and may keep it.
	Watch func(*Datagram)

	cfg     Config
	now     time.Duration
	agenda  agenda
	hosts   map[netip.AddrPort]*Host
	cuts    map[[2]*Host]bool
	traps   []*Trap
	spare   []*Datagram
	servers servers
}

// New makes a world with a running server.
func New(cfg Config) *World {
	if cfg.Timing == (protocol.Timing{}) {
		cfg.Timing = protocol.DefaultTiming()
	}
	w := &World{
		Network: cfg.Network, Random: NewDice(cfg.Seed, 1), cfg: cfg,
		hosts: map[netip.AddrPort]*Host{}, cuts: map[[2]*Host]bool{},
	}
	w.startServers()
	return w
}

// Now is the simulated time since the world began.
func (w *World) Now() time.Duration { return w.now }

// Timing is that of the servers.
func (w *World) Timing() protocol.Timing { return w.cfg.Timing }

// Hosts lists the servers, the peers and the clients.
func (w *World) Hosts() []*Host { return slices.Concat(w.Servers, w.Peers, w.Clients) }

// Dice are one stream of random numbers. What draws from one leaves the others alone.
type Dice struct{ *rand.Rand }

// NewDice returns one of a seed's streams. The world's own is stream 1.
func NewDice(seed, stream uint64) Dice { return Dice{rand.New(rand.NewPCG(seed, stream))} }

// Between draws a duration.
func (d Dice) Between(least, most time.Duration) time.Duration {
	return least + time.Duration(d.Int64N(int64(max(most-least, 0))+1))
}

// Chance is true with probability p.
func (d Dice) Chance(p float64) bool { return p > 0 && d.Float64() < p }

// After schedules something.
func (w *World) After(d time.Duration, run func()) { w.agenda.add(w.now+d, call(run)) }

// Until runs the world until done, which is asked after every event, is true. It
// reports whether that happened within the limit.
func (w *World) Until(limit time.Duration, done func() bool) bool {
	end := w.now + limit
	for !done() {
		e, ok := w.agenda.take(end)
		if !ok {
			w.now = end
			return false
		}
		w.now = e.at
		e.what.happen()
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

func (w *World) transportConfig() transport.Config {
	cfg := transport.Config{Secret: w.cfg.Secret, Level: w.cfg.Level}
	for i := 0; i < len(cfg.Seed); i += 8 {
		binary.LittleEndian.PutUint64(cfg.Seed[i:], w.Random.Uint64())
	}
	if w.cfg.Sink != nil {
		cfg.Sink = w.emit
	}
	return cfg
}

func (w *World) emit(e trace.Event) {
	e.Time = Origin.Add(w.now)
	w.cfg.Sink(e)
}
