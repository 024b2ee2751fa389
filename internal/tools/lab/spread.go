package lab

import (
	"fmt"
	"math"
	"slices"

	"github.com/ringdht/ringdht/pkg/ring"
)

// Spread is how many keys the peers of one DHT own.
type Spread struct {
	Overlay ring.Overlay `csv:"overlay"`
	Kind    KeyKind      `csv:"key_kind"`
	Peers   int          `csv:"peers"`
	Keys    int          `csv:"keys"`
	Min     int          `csv:"min"`
	Median  float64      `csv:"median"`
	Max     int          `csv:"max"`
	Fullest float64      `csv:"max_over_mean"`
}

func (s Spread) mean() float64 { return float64(s.Keys) / float64(s.Peers) }

// rounded keeps the three decimals that the files show.
func rounded(x float64) float64 { return math.Round(x*1000) / 1000 }

func percent(part, whole int) float64 { return rounded(100 * float64(part) / float64(whole)) }

// spread asks each member how many records it owns.
func (d *dht) spread() (Spread, error) {
	var owned []int
	var total int
	for _, m := range d.View().Members {
		records := d.Host(m).Peer.Status().Records
		owned, total = append(owned, records), total+records
	}
	n := len(owned)
	if total != len(d.rows) {
		return Spread{}, fmt.Errorf("%d peers own %d records of %d", n, total, len(d.rows))
	}
	slices.Sort(owned)
	s := Spread{
		Overlay: d.View().Overlay, Kind: d.kind, Peers: n, Keys: total,
		Min: owned[0], Median: float64(owned[(n-1)/2]+owned[n/2]) / 2, Max: owned[n-1],
	}
	s.Fullest = rounded(float64(s.Max) / s.mean())
	return s, nil
}

// varyKeys is the experiment Keys. Lookups are timed on the words alone.
func (l *lab) varyKeys(overlay ring.Overlay) error {
	for _, kind := range []KeyKind{Words, Numbers} {
		for _, keys := range l.keyCounts {
			d, err := l.measureSetup(&l.KeysPerPeer, shape{overlay: overlay, peers: l.keyPeers, keys: keys, backups: backups, kind: kind})
			if err == nil && kind == Words {
				err = l.measureLookups(&l.ByKeys, d)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// balance is the experiment Balance. It keeps no backups, which have no bearing
// on who owns a key and would triple the memory.
func (l *lab) balance(overlay ring.Overlay) error {
	for _, peers := range l.balancePeers[overlay] {
		if _, err := l.measureSetup(&l.AfterSetup, shape{overlay: overlay, peers: peers, keys: peers * keysPerPeer, kind: Words}); err != nil {
			return err
		}
	}
	return nil
}

// measureSetup builds a DHT, and adds its spread to rows.
func (l *lab) measureSetup(rows *[]Spread, s shape) (*dht, error) {
	d, err := l.build(s, nil)
	if err != nil {
		return nil, err
	}
	spread, err := d.spread()
	*rows = append(*rows, spread)
	return d, err
}
