package lab

import (
	"math"

	"github.com/ringdht/ringdht/pkg/ring"
)

// The most that the fullest peer on Chord may own, as multiples of the mean.
const (
	setupLimit = 1.2
	joinsLimit = 2.2
)

// pathLimit is the most that the mean path on Chord may be, in hops.
func pathLimit(peers int) float64 { return math.Log2(float64(peers))/2 + 1 }

// Target is a claim about Chord, judged at the size where it came nearest to its
// limit or passed it furthest.
type Target struct {
	Name  string `json:"name"`
	Claim string `json:"claim"`
	Met   bool   `json:"met"`
	// Measured and Limit are those of the DHT of Peers members.
	Measured float64 `json:"measured"`
	Limit    float64 `json:"limit"`
	Peers    int     `json:"peers"`
	// FromPeers and ToPeers bound the sizes that were tried.
	FromPeers int `json:"from_peers"`
	ToPeers   int `json:"to_peers"`
}

// judge takes one more measurement into account. They come in order of size.
func (t *Target) judge(peers int, measured, limit float64) {
	first := t.FromPeers == 0
	if first {
		t.FromPeers = peers
	}
	if first || measured-limit > t.Measured-t.Limit {
		t.Measured, t.Limit, t.Peers, t.Met = rounded(measured), rounded(limit), peers, measured <= limit
	}
	t.ToPeers = peers
}

// Targets judges those targets for which there are measurements.
func (r *Results) Targets() []Target {
	path := Target{Name: "path", Claim: "mean path ≤ ½·log₂n + 1 hops"}
	for _, row := range r.ByPeers {
		if row.Overlay == ring.Chord {
			path.judge(row.Peers, row.MeanHops, pathLimit(row.Peers))
		}
	}
	setup := Target{Name: "balance_after_setup", Claim: "fullest ≤ 1.2× the mean after set-up"}
	setup.judgeFullest(r.AfterSetup, setupLimit)
	joins := Target{Name: "balance_after_joins", Claim: "fullest ≤ 2.2× the mean after joins"}
	joins.judgeFullest(r.AfterJoins, joinsLimit)

	judged := []Target{}
	for _, t := range []Target{path, setup, joins} {
		if t.Peers > 0 {
			judged = append(judged, t)
		}
	}
	return judged
}

func (t *Target) judgeFullest(rows []Spread, limit float64) {
	for _, row := range rows {
		if row.Overlay == ring.Chord {
			t.judge(row.Peers, float64(row.Max)/row.mean(), limit)
		}
	}
}
