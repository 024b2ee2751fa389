package scenario

import (
	"slices"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/ring"
)

// A host has the name with which the scenario started it, and may register under another.
// A line may use either. Where the two collide, the first wins.

func (p *Player) hostThat(is func(*sim.Host) bool) *sim.Host {
	hosts := p.world.Hosts()
	if i := slices.IndexFunc(hosts, is); i >= 0 {
		return hosts[i]
	}
	return nil
}

func (p *Player) started(name ring.Name) *sim.Host {
	return p.hostThat(func(h *sim.Host) bool { return h.Name == name })
}

func (p *Player) renamed(name ring.Name) *sim.Host {
	return p.hostThat(func(h *sim.Host) bool { return name != "" && p.names[h] == name })
}

func (p *Player) find(name string) *sim.Host {
	if h := p.started(ring.Name(name)); h != nil {
		return h
	}
	return p.renamed(ring.Name(name))
}

// registeredAs is find for a name that stands for a member, so the registered name wins.
func (p *Player) registeredAs(name ring.Name) *sim.Host {
	if h := p.renamed(name); h != nil {
		return h
	}
	return p.started(name)
}

// rename notes the name that a host asks for, unless another is registered under it.
func (p *Player) rename(h *sim.Host, name ring.Name) (undo func()) {
	before, holder := p.names[h], p.renamed(name)
	if holder != nil && holder != h {
		if holder.Peer != nil && holder.Peer.Identity().Name == name {
			return func() {}
		}
		delete(p.names, holder)
	}
	p.names[h] = name
	return func() { p.names[h] = before }
}

// NameOf is the name that a host last registered under, or else the one it started with.
func (p *Player) NameOf(h *sim.Host) ring.Name {
	if name := p.names[h]; name != "" {
		return name
	}
	return h.Name
}

// Label is NameOf, made unique by a star where another host has registered under that name.
func (p *Player) Label(h *sim.Host) ring.Name {
	if p.names[h] == "" && p.renamed(h.Name) != nil {
		return h.Name + "*"
	}
	return p.NameOf(h)
}

// Word is what a line must call a host.
func (p *Player) Word(h *sim.Host) ring.Name {
	if name := p.NameOf(h); p.find(string(name)) == h {
		return name
	}
	return h.Name
}
