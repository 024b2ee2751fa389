package chaos

import (
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/sim"
)

// troubleServers adds faults of servers that elect to whatever else an episode brings. At
// most one loses its folder: with more, only an operator could bring them back. Peers are cut
// off with a server only if no records are destroyed, since an eviction takes a copy too.
func (f *faults) troubleServers(withPeers bool) {
	d, wiped := f.dice, false
	for range d.IntN(4) {
		chosen, lasts, either := pick(d, nil, pick(d, f.Servers...)), d.Between(10*time.Millisecond, 4*time.Second), d.Chance(0.5)
		side := slices.DeleteFunc(slices.Concat(f.Peers, f.Clients[:1]), func(*sim.Host) bool { return !withPeers || d.Chance(0.7) })
		other := pick(d, f.Servers...)
		kill := func(h *sim.Host) {
			h.Notef("it is killed for %s", lasts)
			h.Crash()
			f.After(lasts, h.Start)
		}
		fault := pick(d,
			kill,
			func(h *sim.Host) {
				if !wiped {
					wiped = true
					h.Notef("it dies with its disk")
					h.Wipe()
					f.After(lasts, h.Start)
				}
			},
			func(h *sim.Host) {
				h.Notef("it is paused for %s", lasts)
				h.Pause()
				f.After(lasts, h.Resume)
			},
			func(h *sim.Host) {
				h.Notef("it is cut off, with %d others", len(side))
				f.Partition(append(side, h)...)
			},
			func(h *sim.Host) {
				h.Notef("it cannot reach %s; both ways %t", other.Name, either)
				f.Cut(h, other)
				if either {
					f.Cut(other, h)
				}
			},
			func(h *sim.Host) {
				h.Notef("its disk is slow")
				h.SyncDelay = pick(d, lasts/10, 3*lasts)
			},
			func(h *sim.Host) {
				h.Notef("it hands over")
				h.Do(func() { h.Election().HandOver() })
			},
		)
		f.aim(nil, func() {
			if chosen == nil {
				chosen = f.Server // whichever is active by now
			}
			fault(chosen)
		})
	}
}
