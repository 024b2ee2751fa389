package lab

import (
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/ring"
)

// lookupKeysPerPeer is the mean load while the number of peers is varied.
const lookupKeysPerPeer = 20

// Lookups sums up queries that went through the overlay of one DHT. Hops count
// the forwards from the entry peer to the owner. Latency is the client's wait,
// so it also has the datagram to the entry peer and the one from the owner.
type Lookups struct {
	Overlay  ring.Overlay `csv:"overlay"`
	Peers    int          `csv:"peers"`
	Keys     int          `csv:"keys"`
	Count    int          `csv:"lookups"`
	MinHops  float64      `csv:"hops_min"`
	MeanHops float64      `csv:"hops_mean"`
	MaxHops  float64      `csv:"hops_max"`
	MinMS    float64      `csv:"simulated_ms_min"`
	MeanMS   float64      `csv:"simulated_ms_mean"`
	MaxMS    float64      `csv:"simulated_ms_max"`
	// The same lookups are made twice, and ColdMS is the mean of the first round.
	// It is higher, because two hosts that first meet spend a round trip on a cookie.
	ColdMS float64 `csv:"simulated_ms_mean_cold"`
}

// varyPeers is the experiment Peers.
func (l *lab) varyPeers(overlay ring.Overlay) error {
	for _, peers := range l.lookupPeers[overlay] {
		d, err := l.build(shape{overlay: overlay, peers: peers, keys: peers * lookupKeysPerPeer, backups: backups, kind: Words}, nil)
		if err == nil {
			err = l.measureLookups(&l.ByPeers, d)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// measureLookups looks up random stored keys, and adds the outcome to rows.
func (l *lab) measureLookups(rows *[]Lookups, d *dht) error {
	wanted := make([]sim.Row, l.lookups)
	for i := range wanted {
		wanted[i] = d.rows[d.choice.IntN(len(d.rows))]
	}
	requests := d.routed(wanted, 0)
	cold, err := d.askAll(requests)
	if err != nil {
		return err
	}
	answers, err := d.askAll(requests)
	if err != nil {
		return err
	}
	hops := func(a sim.Answer) float64 { return float64(len(a.Path) - 1) }
	wait := func(a sim.Answer) float64 { return milliseconds(a.Took) }
	row := Lookups{Overlay: d.View().Overlay, Peers: d.View().Size(), Keys: len(d.rows), Count: len(answers)}
	row.MinHops, row.MeanHops, row.MaxHops = minMeanMax(answers, hops)
	row.MinMS, row.MeanMS, row.MaxMS = minMeanMax(answers, wait)
	_, row.ColdMS, _ = minMeanMax(cold, wait)
	*rows = append(*rows, row)
	return nil
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func minMeanMax(answers []sim.Answer, value func(sim.Answer) float64) (least, mean, most float64) {
	values := make([]float64, len(answers))
	for i, a := range answers {
		values[i] = value(a)
		mean += values[i]
	}
	return rounded(slices.Min(values)), rounded(mean / float64(len(values))), rounded(slices.Max(values))
}
