package sim

import (
	"net/netip"
	"time"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/ring"
)

type role uint8

const (
	roleServer role = iota
	rolePeer
	roleClient
)

const (
	// sliceTime is what one slice of long work is taken to cost.
	sliceTime = 100 * time.Microsecond
	// socketBuffer is how many datagrams wait for a paused process.
	socketBuffer = 256
)

// Host is one machine, with at most one process at a time.
type Host struct {
	Name ring.Name
	Addr netip.AddrPort
	// The one that fits the host's role is set while its process runs.
	Registry  *registry.Registry
	Peer      *peer.Peer
	Requester *requester.Requester
	// Disk holds what has been synced, and outlives the process.
	Disk journal.Memory
	// SyncDelay is added to the time of each sync.
	SyncDelay time.Duration
	// Rate bounds its uplink, in bytes a second, if it is not zero.
	Rate int
	// sendingUntil is when the uplink's queue will be empty.
	sendingUntil time.Duration

	w       *World
	role    role
	process *process
}

// process is one run of a program. Events of an earlier one do nothing.
type process struct {
	machine transport.Machine
	// offset is added to the world's time: no two clocks agree.
	offset, armed time.Duration
	paused        bool
	// backlog is what happened to it while it was paused.
	backlog  []func()
	unsynced []submission
}

type submission struct {
	ops  []journal.Op
	mark uint64
}

func (w *World) addHost(r role, name ring.Name) *Host {
	n := len(w.hosts) + 1
	h := &Host{w: w, role: r, Name: name, Addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)}), 1500)}
	w.hosts[h.Addr] = h
	h.Start()
	return h
}

// AddPeer starts an unregistered peer, whose host has the next of alice, bob, carol…
func (w *World) AddPeer() *Host {
	h := w.addHost(rolePeer, text.NthName(len(w.Peers)))
	w.Peers = append(w.Peers, h)
	return h
}

// AddPeerAt is AddPeer at an address of the caller's choice.
func (w *World) AddPeerAt(addr netip.AddrPort) *Host {
	h := w.AddPeer()
	h.Addr, w.hosts[addr] = addr, h
	return h
}

// AddClient starts a guest.
func (w *World) AddClient() *Host {
	h := w.addHost(roleClient, "client")
	w.Clients = append(w.Clients, h)
	return h
}

// Host returns the host of a member.
func (w *World) Host(m ring.Member) *Host { return w.hosts[m.Addr] }

// Running reports whether the host has a process, paused or not.
func (h *Host) Running() bool { return h.process != nil }

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// Start starts the host's program, from its disk if it keeps one.
func (h *Host) Start() {
	w := h.w
	if h.process != nil {
		return
	}
	p := &process{offset: w.Between(time.Millisecond, time.Hour) - w.now, armed: transport.Never}
	now, cfg := w.now+p.offset, w.transportConfig()
	switch h.role {
	case roleServer:
		h.Registry = registry.New(registry.Config{Transport: cfg, Timing: w.cfg.Timing, Addr: h.Addr}, now)
		state, err := h.Disk.Meta()
		must(err)
		must(h.Registry.Restore(state))
		p.machine = h.Registry
	case rolePeer:
		h.Peer = peer.New(peer.Config{
			Transport: cfg, Servers: []netip.AddrPort{w.Server.Addr},
			Durable: w.cfg.DurablePeers, MaxMemory: w.cfg.MaxMemory,
		}, now)
		must(h.Peer.Restore(&h.Disk))
		p.machine, h.Requester = h.Peer, h.Peer.Requester()
	case roleClient:
		guest := requester.NewGuest(string(h.Name), cfg, []netip.AddrPort{w.Server.Addr})
		p.machine, h.Requester = guest, guest.Requester
	}
	h.process = p
	h.Do(func() {})
}

// Crash ends the process at once. The disk keeps some of the oldest writes that
// were not yet synced, and forgets the rest.
func (h *Host) Crash() {
	p := h.process
	if p == nil {
		return
	}
	for _, s := range p.unsynced[:h.w.Random.IntN(len(p.unsynced)+1)] {
		must(h.Disk.Apply(s.ops))
	}
	h.process, h.Registry, h.Peer, h.Requester = nil, nil, nil, nil
}

// Pause stops the process, but not its clock.
func (h *Host) Pause() {
	if h.process != nil {
		h.process.paused = true
	}
}

// Resume lets a paused process catch up.
func (h *Host) Resume() {
	p := h.process
	if p == nil || !p.paused {
		return
	}
	backlog := p.backlog
	p.paused, p.backlog = false, nil
	for _, step := range backlog {
		h.step(p, step)
	}
}

// Do runs a command in the host's process, as soon as that is not paused.
func (h *Host) Do(command func()) { h.step(h.process, command) }

func (h *Host) step(p *process, run func()) {
	if p == nil || p != h.process {
		return
	}
	if p.paused {
		p.backlog = append(p.backlog, run)
		return
	}
	w := h.w
	now := w.now + p.offset
	p.machine.SetTime(now)
	run()
	next := p.machine.Advance(now)
	h.persist(p)
	out := p.machine.Outbox()
	for _, d := range out.Datagrams {
		w.send(h, d.Remote, out.Bytes[d.Start:d.End])
	}
	out.Reset()
	if next < p.armed {
		p.armed = next
		w.After(max(next-now, sliceTime), func() {
			if p.armed == next {
				h.step(p, func() { p.armed = transport.Never })
			}
		})
	}
}

func (h *Host) deliver(from netip.AddrPort, data []byte) {
	if p := h.process; p != nil && len(p.backlog) < socketBuffer {
		h.step(p, func() { p.machine.Receive(h.w.now+p.offset, transport.Path{Remote: from}, data) })
	}
}

func (h *Host) persist(p *process) {
	if h.role == roleServer && h.w.cfg.DurableServer {
		if state := h.Registry.Unsaved(); state != nil {
			must(h.Disk.Apply([]journal.Op{{Kind: journal.SetMeta, Data: state}}))
		}
	}
	if h.role != rolePeer {
		return
	}
	ops, mark := h.Peer.Unsynced()
	if len(ops) == 0 {
		return
	}
	p.unsynced = append(p.unsynced, submission{ops: ops, mark: mark})
	h.w.After(h.SyncDelay+h.w.Between(time.Millisecond, 30*time.Millisecond), func() {
		h.step(p, func() {
			s := p.unsynced[0]
			p.unsynced = p.unsynced[1:]
			must(h.Disk.Apply(s.ops))
			h.Peer.Synced(s.mark)
		})
	})
}
