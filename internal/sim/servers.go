package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// termLease is how long the active server may be out of action before it is deposed.
	termLease = 2 * time.Second
	// electionTick is how late a server may learn how the election stands.
	electionTick = 250 * time.Millisecond
)

// election stands for etcd: one term at a time, and a state that only its holder can write.
type election struct {
	holder  *process
	renewed time.Duration
	state   []byte
}

func (w *World) startServers() {
	for i := range w.cfg.Standbys + 1 {
		h := &Host{role: roleServer, Name: "server", Addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(i), 0, 1}), port)}
		if i > 0 {
			h.Name = ring.Name(fmt.Sprint("server", i+1))
		}
		w.Servers = append(w.Servers, w.addHost(h))
	}
	if w.Server = w.Servers[0]; w.cfg.Standbys > 0 {
		w.election.renewed = -termLease
		w.elect()
	}
}

func (w *World) serverAddrs() (addrs []netip.AddrPort) {
	for _, h := range w.Servers {
		addrs = append(addrs, h.Addr)
	}
	return addrs
}

// startRegistry starts a lone server from its disk, and one of several as a standby.
func (h *Host) startRegistry(p *process) {
	state, err := h.Disk.Meta()
	must(err)
	if h.newRegistry(p, state); h.w.cfg.Standbys > 0 {
		h.Registry.StandBy("")
	}
}

func (h *Host) newRegistry(p *process, state []byte) {
	w := h.w
	h.Registry = registry.New(registry.Config{Transport: w.transportConfig(), Timing: w.cfg.Timing, Addr: h.Addr, Expect: w.cfg.Expect, Order: w.cfg.Order}, h.now())
	must(h.Registry.Restore(state))
	p.machine = h.Registry
}

// saveRegistry comes before the outbox is sent. A deposed server loses that with its registry.
func (h *Host) saveRegistry(p *process) {
	w := h.w
	if !w.cfg.DurableServer && w.cfg.Standbys == 0 {
		return
	}
	switch state := h.Registry.Unsaved(); {
	case state == nil:
	case w.cfg.Standbys == 0:
		must(h.Disk.Apply([]journal.Op{{Kind: journal.SetMeta, Data: state}}))
	case w.election.holder == p:
		w.election.state = state
	default:
		h.startRegistry(p)
	}
}

func (w *World) elect() {
	w.After(electionTick, w.elect)
	e := &w.election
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
	if e.holder = nil; len(awake) > 0 {
		h := awake[0]
		w.Server, e.holder, e.renewed = h, h.process, w.now
		h.Notef("it is the active server")
		h.Do(func() { h.newRegistry(h.process, e.state) })
	}
}
