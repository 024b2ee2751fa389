package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/trace"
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
	port         = 1500
)

// PeerOptions are a peer's flags. A change counts from its next start.
type PeerOptions struct {
	Durable   bool
	MaxMemory int64
	Zone      string
}

// Host is one machine, with at most one process at a time.
type Host struct {
	Name ring.Name
	Addr netip.AddrPort
	PeerOptions
	// The one that fits the host's role is set while its process runs.
	Registry  *registry.Registry
	Peer      *peer.Peer
	Requester *requester.Requester
	// Disk holds what has been synced, and outlives the process.
	Disk journal.Memory
	DiskFaults
	Access
	// ListsOnlyItself starts a server that elects with a wrong list.
	ListsOnlyItself bool
	// Everywhere lets its datagrams through all cuts and loss, both ways.
	Everywhere bool

	w    *World
	role role
	// clock begins anew with each process, and wall goes on.
	clock, wall clock
	process     *process
}

// process is one run of a program. Events of an earlier one do nothing.
type process struct {
	host    *Host
	machine transport.Machine
	// alarm is the time in the world at which the machine wants to be advanced.
	alarm  time.Duration
	paused bool
	// backlog is what happened to it while it was paused.
	backlog    []func()
	unsynced   []submission
	stuckUntil time.Duration
	// measuredSize is the disk's size when the peer last looked at it while idle.
	measuredSize int64
}

func (w *World) addHost(h *Host) *Host {
	if n := len(w.hosts) - w.cfg.Standbys + 1; !h.Addr.IsValid() {
		h.Addr = netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)}), port)
	}
	h.w, w.hosts[h.Addr] = w, h
	h.wall.set(w.now, time.Duration(len(w.hosts)*5%7-3)*time.Hour)
	h.Start()
	return h
}

// AddPeer starts an unregistered peer, whose host has the next of alice, bob, carol…
func (w *World) AddPeer() *Host {
	return w.AddNamedPeer(text.NthName(len(w.Peers)), PeerOptions{Durable: w.cfg.DurablePeers, MaxMemory: w.cfg.MaxMemory})
}

// AddNamedPeer starts an unregistered peer.
func (w *World) AddNamedPeer(name ring.Name, options PeerOptions) *Host {
	h := w.addHost(&Host{role: rolePeer, Name: name, PeerOptions: options})
	w.Peers = append(w.Peers, h)
	return h
}

// AddPeerAt is AddPeer at an address of the caller's choice.
func (w *World) AddPeerAt(addr netip.AddrPort) *Host {
	h := w.AddPeer()
	h.Move(addr)
	return h
}

// Move gives the host another address. What is sent to the old one is lost. A
// registered peer takes it on at its next start.
func (h *Host) Move(addr netip.AddrPort) { h.w.hosts[h.Addr], h.w.hosts[addr], h.Addr = nil, h, addr }

// AddClient starts a guest.
func (w *World) AddClient() *Host { return w.AddNamedClient("client") }

// AddNamedClient starts a guest, whose name is for the trace.
func (w *World) AddNamedClient(name ring.Name) *Host {
	h := w.addHost(&Host{role: roleClient, Name: name})
	w.Clients = append(w.Clients, h)
	return h
}

// Host returns the host of a member.
func (w *World) Host(m ring.Member) *Host { return w.hosts[m.Addr] }

// HostAt returns the host that has an address, or nil.
func (w *World) HostAt(addr netip.AddrPort) *Host { return w.hosts[addr] }

// Running reports whether the host has a process, paused or not.
func (h *Host) Running() bool { return h.process != nil }

// Paused reports whether it has one that is paused.
func (h *Host) Paused() bool { return h.process != nil && h.process.paused }

// Notef puts what befalls a host into the trace.
func (h *Host) Notef(format string, args ...any) {
	if h.w.cfg.Sink != nil {
		h.w.emit(trace.Event{Node: string(h.Name), Addr: h.Addr.String(), Dir: trace.Note, Text: "(" + fmt.Sprintf(format, args...) + ")"})
	}
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// Start starts the host's program, from its disk if it keeps one. A peer that
// cannot read its disk does not come up.
func (h *Host) Start() {
	w := h.w
	if h.process != nil {
		return
	}
	// No two clocks agree, and none remembers an earlier process.
	h.clock.set(w.now, w.Random.Between(time.Millisecond, time.Hour))
	p := &process{host: h, alarm: transport.Never}
	switch h.role {
	case roleServer:
		h.startRegistry(p)
	case rolePeer:
		started := peer.New(peer.Config{
			Transport: w.transportConfig(), Servers: w.serverAddrs(), Wall: Origin.Add(h.wall.read(w.now)),
			Durable: h.Durable, MaxMemory: h.MaxMemory, Zone: h.Zone,
		}, h.now())
		if err := started.Restore(h.reader()); err != nil {
			h.refuseToStart(err)
			return
		}
		if self := started.Identity(); self.Name != "" && self.Addr != h.Addr {
			started.Relocate(h.Addr)
		}
		p.machine, h.Peer, h.Requester = started, started, started.Requester()
	case roleClient:
		guest := requester.NewGuest(string(h.Name), w.transportConfig(), w.serverAddrs())
		p.machine, h.Requester = guest, guest.Requester
	}
	h.process = p
	h.Do(func() {})
}

// Crash ends the process at once. The disk keeps some of the oldest writes that
// were not yet synced, and forgets the rest.
func (h *Host) Crash() {
	if p := h.process; p != nil {
		for _, s := range p.unsynced[:h.w.Random.IntN(len(p.unsynced)+1)] {
			must(h.Disk.Apply(s.ops))
		}
		h.PowerOff()
	}
}

// PowerOff is a Crash in which all that was not synced is forgotten.
func (h *Host) PowerOff() { h.process, h.Registry, h.Peer, h.Requester = nil, nil, nil, nil }

// Pause stops the process, but not its clock.
func (h *Host) Pause() {
	if h.process != nil {
		h.process.paused = true
	}
}

// Resume lets a paused process catch up.
func (h *Host) Resume() {
	if !h.Paused() {
		return
	}
	p := h.process
	backlog := p.backlog
	p.paused, p.backlog = false, nil
	for _, step := range backlog {
		p.do(step)
	}
}

// Do runs a command in the host's process, as soon as that is not paused.
func (h *Host) Do(command func()) {
	if h.process != nil {
		h.process.do(command)
	}
}

func (p *process) do(run func()) {
	switch {
	case p != p.host.process:
	case p.paused:
		p.backlog = append(p.backlog, run)
	default:
		p.machine.SetTime(p.host.now())
		run()
		p.advance()
	}
}

// advance is what a driver does after every datagram, command and alarm.
func (p *process) advance() {
	h, w := p.host, p.host.w
	if p != h.process {
		return
	}
	now := h.now()
	next := p.machine.Advance(now)
	h.persist(p)
	out := p.machine.Outbox()
	for _, d := range out.Datagrams {
		w.send(h, d.Remote, out.Bytes[d.Start:d.End])
	}
	out.Reset()
	if next == transport.Never {
		return
	}
	if alarm := w.now + max(h.clock.until(w.now, next), sliceTime); alarm < p.alarm {
		p.alarm = alarm
		w.agenda.add(alarm, p)
	}
}

// happen is the alarm, unless an earlier one has taken its place.
func (p *process) happen() {
	if p.alarm == p.host.w.now {
		p.alarm = transport.Never
		p.do(func() {})
	}
}

func (h *Host) deliver(d *Datagram) {
	switch p := h.process; {
	case p == nil || len(p.backlog) >= socketBuffer:
		d.recycle()
	case p.paused:
		p.backlog = append(p.backlog, func() { p.receive(d) })
	default:
		p.receive(d)
		p.advance()
	}
}

func (p *process) receive(d *Datagram) {
	d.w.spring(d, Handled)
	data := d.Data
	if d.kept {
		data = slices.Clone(data)
	}
	p.machine.Receive(p.host.now(), transport.Path{Remote: d.From}, data)
	d.recycle()
}
