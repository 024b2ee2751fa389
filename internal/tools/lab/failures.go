package lab

import (
	"fmt"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// shortPatience is how long a lookup waits before the repair. It is more than the
// longest path takes.
const shortPatience = 500 * time.Millisecond

// Outage is what became of lookups when a share of the peers was killed in one
// instant. Every key is looked up once in each way, in each trial, and the
// shares are percentages of Lookups.
type Outage struct {
	Overlay ring.Overlay `csv:"overlay"`
	Peers   int          `csv:"peers"`
	Killed  int          `csv:"killed_percent"`
	Trials  int          `csv:"trials"`
	Lookups int          `csv:"lookups"`
	// Routed and Direct failed once the leases had run out, with the repair held
	// back: through the overlay, and sent to the owner.
	Routed float64 `csv:"failed_at_once_overlay_percent"`
	Direct float64 `csv:"failed_at_once_direct_percent"`
	// Repaired failed through the overlay after the repair.
	Repaired float64 `csv:"failed_after_repair_percent"`
	// Lost had no copy left at any living peer.
	Lost float64 `csv:"no_copy_left_percent"`
	// RepairMS is the longest time from the server's return until the copies are restored.
	RepairMS float64 `csv:"repair_simulated_ms_max"`
}

// damage adds up the trials of one Outage.
type damage struct {
	routed, direct, repaired, lost int
	repair                         time.Duration
}

// killPeersAtOnce is the experiment Failures.
func (l *lab) killPeersAtOnce(overlay ring.Overlay) error {
	for i, share := range l.killPercents {
		var sum damage
		for trial := range l.trials {
			d, err := l.build(shape{overlay: overlay, peers: l.killPeers, keys: l.lookups, backups: backups, kind: Words, trial: i*l.trials + trial}, nil)
			if err == nil {
				err = d.kill(l.killPeers*share/100, &sum)
			}
			if err != nil {
				return fmt.Errorf("with %d%% killed: %w", share, err)
			}
		}
		all := l.trials * l.lookups
		l.Outages = append(l.Outages, Outage{
			Overlay: overlay, Peers: l.killPeers, Killed: share, Trials: l.trials, Lookups: all,
			Routed: percent(sum.routed, all), Direct: percent(sum.direct, all), Repaired: percent(sum.repaired, all),
			Lost: percent(sum.lost, all), RepairMS: rounded(milliseconds(sum.repair)),
		})
	}
	return nil
}

// kill crashes random peers, and adds what follows to sum.
func (d *dht) kill(victims int, sum *damage) error {
	if _, err := d.askAll(d.direct(d.rows[:1], 0, 0)); err != nil { // so that the client has the view
		return err
	}
	for _, i := range d.choice.Perm(len(d.Peers))[:victims] {
		d.Peers[i].Crash()
	}
	// Without the server there is no repair, so the lookups meet the ring at its worst:
	// an owner whose backup has died is silent too, once its lease has run out.
	d.Partition(d.Server)
	d.Server.Pause()
	d.Run(protocol.DefaultTiming().FailAfter)
	for _, holders := range d.placements() {
		if holders == (placement{}) {
			sum.lost++
		}
	}
	atOnce, err := d.ask(slices.Concat(d.routed(d.rows, shortPatience), d.direct(d.rows, 0, shortPatience)))
	if err != nil {
		return err
	}
	sum.routed += failed(atOnce[:len(d.rows)])
	sum.direct += failed(atOnce[len(d.rows):])
	d.Heal()
	d.Server.Resume()
	resumedAt := d.Now()
	if !d.Poll(waitLimit, d.repaired) {
		return fmt.Errorf("the repair has not ended after %s", waitLimit)
	}
	if victims > 0 {
		sum.repair = max(sum.repair, d.Now()-resumedAt)
	}
	later, err := d.ask(d.routed(d.rows, 0))
	sum.repaired += failed(later)
	return err
}

// repaired reports whether the copies are restored, and every member lives and serves the view.
func (d *dht) repaired() bool {
	for _, p := range d.View().Placements() {
		if len(p.Holders) <= d.View().Copies() {
			return false
		}
	}
	return !slices.ContainsFunc(d.View().Members, func(m ring.Member) bool {
		if !d.Host(m).Running() {
			return true
		}
		s := d.Host(m).Peer.Status()
		return !s.Serving || protocol.RefOf(s.View) != protocol.RefOf(d.View())
	})
}

func failed(answers []sim.Answer) (count int) {
	for _, a := range answers {
		if a.Err != nil {
			count++
		}
	}
	return count
}
