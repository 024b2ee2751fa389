// Package lab measures both overlays by running the real registry, peers and
// client in the simulator, and writes what it finds as CSV and SVG. Every figure
// comes from what a peer holds, sends or answers: the package must not work one
// out from the functions of package ring. It opens no socket and reads no clock,
// so the same seed gives the same bytes.
package lab

import (
	"context"
	"fmt"
	"slices"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Experiment names a group of measurements that can be run by itself.
type Experiment string

// The experiments.
const (
	// Keys varies the number of keys in a DHT of one size.
	Keys Experiment = "keys"
	// Peers varies the number of peers, and times lookups.
	Peers Experiment = "peers"
	// Balance finds the fullest peer after a set-up.
	Balance Experiment = "balance"
	// Joins grows a DHT one peer at a time.
	Joins Experiment = "joins"
	// Failures kills a share of the peers.
	Failures Experiment = "failures"
)

var (
	experiments = []Experiment{Keys, Peers, Balance, Joins, Failures}
	overlays    = []ring.Overlay{ring.Ring, ring.Chord}
)

// Config says what to run.
type Config struct {
	Seed uint64
	// Quick uses small sizes, which take a few seconds.
	Quick bool
	// Only lists the experiments to run; if it is empty, all are.
	Only []Experiment
	// Progress, if not nil, is told of each experiment as it starts.
	Progress func(Experiment, ring.Overlay)
}

func (c Config) validate() error {
	for _, e := range c.Only {
		if !slices.Contains(experiments, e) {
			return protocol.Failf(protocol.BadRequest, "there is no experiment %q; choose from %s", e, text.Join(experiments, ", "))
		}
	}
	return nil
}

func (c Config) includes(e Experiment) bool { return len(c.Only) == 0 || slices.Contains(c.Only, e) }

// plan is the sizes at which the experiments run.
type plan struct {
	// keyCounts are tried on a DHT of keyPeers.
	keyCounts []int
	keyPeers  int
	// lookupPeers and balancePeers are the sizes of DHT to try.
	lookupPeers, balancePeers map[ring.Overlay][]int
	// lookups are made at each size, and of each kind after peers are killed.
	lookups int
	// A DHT grows by joins from growFrom to growTo peers.
	growFrom int
	growTo   map[ring.Overlay]int
	// Each of killPercents is tried on trials DHTs of killPeers.
	killPercents      []int
	killPeers, trials int
}

// fullPlan stops Ring early where records must travel, for each takes n/2 hops.
var fullPlan = plan{
	keyCounts: []int{100, 200, 300, 400, 500, 600, 700, 800, 900, 1000, 3000, 10_000, 30_000, 100_000},
	keyPeers:  32,
	lookupPeers: map[ring.Overlay][]int{
		ring.Ring:  {8, 16, 32, 64, 128, 256, ring.Positions},
		ring.Chord: {8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024},
	},
	balancePeers: map[ring.Overlay][]int{
		ring.Ring:  {8, 16, 32, 64, 128},
		ring.Chord: {8, 16, 32, 64, 128, 256, 512, 1024},
	},
	lookups:      2000,
	growFrom:     7,
	growTo:       map[ring.Overlay]int{ring.Ring: 24, ring.Chord: 64},
	killPercents: []int{0, 5, 10, 20, 30, 40, 50},
	killPeers:    100,
	trials:       6,
}

var quickPlan = plan{
	keyCounts:    []int{100, 500, 1000, 3000},
	keyPeers:     8,
	lookupPeers:  map[ring.Overlay][]int{ring.Ring: {8, 16, 32}, ring.Chord: {8, 16, 32, 64}},
	balancePeers: map[ring.Overlay][]int{ring.Ring: {8, 16}, ring.Chord: {8, 16, 32}},
	lookups:      300,
	growFrom:     4,
	growTo:       map[ring.Overlay]int{ring.Ring: 8, ring.Chord: 16},
	killPercents: []int{0, 10, 30, 50},
	killPeers:    20,
	trials:       1,
}

// Results holds a list of rows for each CSV file. Those of an experiment that
// was not run are empty.
type Results struct {
	KeysPerPeer, AfterSetup, AfterJoins []Spread
	ByKeys, ByPeers                     []Lookups
	Moves                               []Move
	Outages                             []Outage

	cfg Config
}

// lab is one run.
type lab struct {
	plan
	Results
	ctx context.Context
}

// Run carries out the experiments, one simulated DHT at a time. A wrong answer
// from a peer is an error, and a missed target is not.
func Run(ctx context.Context, cfg Config) (*Results, error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	l := &lab{plan: fullPlan, Results: Results{cfg: cfg}, ctx: ctx}
	if cfg.Quick {
		l.plan = quickPlan
	}
	run := map[Experiment]func(ring.Overlay) error{
		Keys: l.varyKeys, Peers: l.varyPeers, Balance: l.balance, Joins: l.grow, Failures: l.killPeersAtOnce,
	}
	for _, e := range experiments {
		if !cfg.includes(e) {
			continue
		}
		for _, overlay := range overlays {
			if cfg.Progress != nil {
				cfg.Progress(e, overlay)
			}
			if err := run[e](overlay); err != nil {
				return nil, fmt.Errorf("experiment %s on %s, with seed %d: %w", e, overlay, cfg.Seed, err)
			}
		}
	}
	return &l.Results, nil
}
