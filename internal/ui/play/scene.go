package play

import (
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/sim/scenario"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/ringstatus"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func activeRegistry(w *sim.World) *registry.Registry {
	for _, h := range w.Servers {
		if h.Registry != nil && h.Registry.Active() {
			return h.Registry
		}
	}
	return nil
}

// sceneOf is the world as the server last listed it. The peers' counts are their own,
// which the server hears of only later.
func sceneOf(player *scenario.Player, list protocol.PeerList) scene {
	w := player.World()
	list.Peers = slices.Clone(list.Peers)
	for i := range list.Peers {
		p := &list.Peers[i]
		h := w.HostAt(p.Addr)
		if h == nil {
			continue
		}
		if p.Name = player.Label(h); h.Peer != nil && h.Peer.Status().View != nil {
			own := h.Peer.Status()
			p.Records, p.Backups = own.Records, own.Backups
		}
	}
	s := scene{Status: ringstatus.Of(list, true), Cuts: [][2]ring.Name{}, Loss: w.Network.Loss, Examples: examplesOf(player.Sample())}
	add := func(r role, hosts []*sim.Host) {
		for _, h := range hosts {
			s.Hosts = append(s.Hosts, host{
				ID: h.Name, Name: player.Label(h), Word: player.Word(h), Address: h.Addr.String(), Role: r, Process: processOf(h),
				Active: h.Registry != nil && h.Registry.Active(),
			})
		}
	}
	add(roleServer, w.Servers)
	add(rolePeer, w.Peers)
	add(roleClient, w.Clients)
	for _, way := range w.Cuts() {
		s.Cuts = append(s.Cuts, [2]ring.Name{player.Label(way[0]), player.Label(way[1])})
	}
	return s
}

func examplesOf(s scenario.Sample) (e examples) {
	if s.Key == "" || text.Escape(s.Key) != s.Key {
		return e
	}
	e = examples{Query: "query " + grammar.Quote(s.Key), Get: "get " + grammar.Quote(s.Key), Find: "find " + grammar.Quote(strings.Fields(s.Key)[0])}
	if s.Builtin {
		e.Put, e.Find = "put Atlantis Region=Sea", "find island"
	} else if s.Column != "" {
		e.Put = "put new " + grammar.Quote(s.Column+"=something")
	}
	return e
}

func processOf(h *sim.Host) process {
	switch {
	case !h.Running():
		return dead
	case h.Paused():
		return paused
	}
	return running
}

// moved counts the records whose owner differs between two views of a DHT, if its members do.
func moved(w *sim.World, before, after *ring.View) (m move, changed bool) {
	if before == nil || after == nil || before == after || before.DHT != after.DHT || slices.Equal(before.Members, after.Members) {
		return m, false
	}
	type record struct {
		table ring.TableID
		key   string
	}
	seen := map[record]bool{}
	for _, h := range w.Peers {
		if h.Peer == nil {
			continue
		}
		h.Peer.EachHeld(func(_ ring.ID, e protocol.Entry) {
			r, place := record{e.Table, string(e.Key)}, e.Place(after.Overlay)
			if e.Kind == protocol.EntryReceipt || seen[r] {
				return
			}
			if seen[r] = true; before.Members[before.Owner(place)].Life != after.Members[after.Owner(place)].Life {
				m.Moved++
			}
		})
	}
	m.Overlay, m.Epoch, m.Of = after.Overlay, after.Epoch, len(seen)
	return m, true
}
