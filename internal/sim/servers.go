package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/election"
	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// termLease is how long the active server may be out of action before etcd deposes it.
	termLease = 2 * time.Second
	// etcdTick is how late a server may learn how the election in etcd stands.
	etcdTick = 250 * time.Millisecond
)

// servers is what the world keeps of several servers.
type servers struct {
	// These stand for etcd: one term at a time, and a state that only its holder can write.
	holder  *process
	term    protocol.Term
	renewed time.Duration
	state   []byte

	// view is the latest that servers which elect have committed, and viewTerm says by whom.
	view     *ring.View
	viewTerm protocol.Term
}

func serverName(i int) ring.Name {
	if i == 0 {
		return "server"
	}
	return ring.Name(fmt.Sprint("server", i+1))
}

func serverAddr(i int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(i), 0, 1}), port)
}

// listed is a server's name as it stands in --servers.
func listed(name ring.Name) string { return fmt.Sprint(name, ":", port) }

func (w *World) startServers() {
	for i := range w.cfg.Standbys + 1 {
		w.Servers = append(w.Servers, w.addHost(&Host{role: roleServer, Name: serverName(i), Addr: serverAddr(i)}))
	}
	w.Server = w.Servers[0]
	if w.cfg.Elect {
		w.Until(time.Minute, func() bool { return w.Server.Active() })
	} else if w.cfg.Standbys > 0 {
		w.servers.renewed = -termLease
		w.electInEtcd()
	}
}

func (w *World) serverAddrs() (addrs []netip.AddrPort) {
	for _, h := range w.Servers {
		addrs = append(addrs, h.Addr)
	}
	return addrs
}

// Active reports whether the host runs a server that takes itself for the active one.
func (h *Host) Active() bool { return h.Registry != nil && h.Registry.Active() }

// Election returns the running server of a world that elects, and otherwise nil.
func (h *Host) Election() (server *election.Server) {
	if h.process != nil {
		server, _ = h.process.machine.(*election.Server)
	}
	return server
}

func (h *Host) registryConfig() registry.Config {
	w := h.w
	return registry.Config{Transport: w.transportConfig(), Timing: w.cfg.Timing, Addr: h.Addr, Expect: w.cfg.Expect, Order: w.cfg.Order}
}

// startRegistry starts a lone server from its disk, and one of several as a standby.
func (h *Host) startRegistry(p *process) {
	state, err := h.Disk.Meta()
	must(err)
	if h.w.cfg.Elect {
		h.startElection(p, state)
		return
	}
	h.newRegistry(p, state, 0)
	if h.w.cfg.Standbys > 0 {
		h.Registry.StandBy("")
	}
}

func (h *Host) newRegistry(p *process, state []byte, term protocol.Term) {
	cfg := h.registryConfig()
	cfg.Term = term
	h.Registry = registry.New(cfg, h.now())
	must(h.Registry.Restore(state))
	p.machine = h.Registry
}

func (h *Host) startElection(p *process, saved []byte) {
	cfg := election.Config{Registry: h.registryConfig(), Self: listed(h.Name), Announce: func(message string) { h.Notef("%s", message) }}
	for i := range h.w.cfg.Standbys + 1 {
		cfg.Names = append(cfg.Names, listed(serverName(i)))
	}
	if h.ListsOnlyItself {
		cfg.Names = []string{cfg.Self}
	}
	server, err := election.New(cfg, saved, h.now())
	must(err)
	for i, name := range cfg.Names {
		server.Locate(name, serverAddr(i))
	}
	p.machine, h.Registry = server, server.Registry()
}

// saveRegistry comes before the outbox is sent. A deposed server loses that with its registry.
func (h *Host) saveRegistry(p *process) {
	w := h.w
	if w.cfg.Elect {
		h.followElection(p)
		return
	}
	if !w.cfg.DurableServer && w.cfg.Standbys == 0 {
		return
	}
	switch state := h.Registry.Unsaved(); {
	case state == nil:
	case w.cfg.Standbys == 0:
		must(h.Disk.Apply([]journal.Op{{Kind: journal.SetMeta, Data: state}}))
	case w.servers.holder == p:
		w.servers.state = state
	default:
		h.startRegistry(p)
	}
}

// followElection notes who is active, and has the disk save in the background.
func (h *Host) followElection(p *process) {
	w, server := h.w, h.Election()
	h.Registry = server.Registry()
	if r, term := server.Committed(); r != nil && term >= w.servers.viewTerm {
		w.Server, w.servers.view, w.servers.viewTerm = h, r.View(), term
	}
	data, mark := server.Unsaved()
	if data == nil {
		return
	}
	p.unsynced = append(p.unsynced, submission{ops: []journal.Op{{Kind: journal.SetMeta, Data: data}}, mark: mark})
	sync := func() {
		oldest := p.unsynced[0]
		p.unsynced = p.unsynced[1:]
		must(h.Disk.Apply(oldest.ops))
		server.Saved(oldest.mark)
	}
	if h.SyncDelay > time.Second {
		p.stuckUntil = max(p.stuckUntil, w.now+h.SyncDelay)
	}
	w.After(h.SyncDelay+w.Random.Between(time.Millisecond, 30*time.Millisecond), func() { p.do(sync) })
}

func (w *World) electInEtcd() {
	w.After(etcdTick, w.electInEtcd)
	e := &w.servers
	awake := slices.DeleteFunc(slices.Clone(w.Servers), func(h *Host) bool { return !h.Running() || h.Paused() })
	for _, h := range awake {
		if h.process == e.holder {
			e.renewed = w.now
		} else if h.Registry.Active() {
			h.Do(func() { h.startRegistry(h.process) })
		}
	}
	if w.now-e.renewed < termLease {
		return
	}
	e.holder = nil
	if len(awake) > 0 {
		h := awake[0]
		w.Server, e.holder, e.renewed, e.term = h, h.process, w.now, e.term+1
		h.Notef("it is the active server")
		h.Do(func() { h.newRegistry(h.process, e.state, e.term) })
	}
}
