package lab

import (
	"context"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/ring"
)

var quickRun = sync.OnceValues(func() (*Results, error) { return Run(context.Background(), Config{Seed: 1, Quick: true}) })

// quick is one run that the tests share.
func quick(t *testing.T) *Results {
	t.Helper()
	results, err := quickRun()
	require.NoError(t, err)
	return results
}

func TestTargetsHoldAtSmallSizes(t *testing.T) {
	targets := quick(t).Targets()
	require.Len(t, targets, 3)
	for _, target := range targets {
		assert.True(t, target.Met, "%+v", target)
		assert.Greater(t, target.Measured, 1.0, target.Name)
	}
}

func TestOneBadSizeMissesATarget(t *testing.T) {
	r := Results{
		ByPeers: []Lookups{
			{Overlay: ring.Ring, Peers: 8, MeanHops: 9},
			{Overlay: ring.Chord, Peers: 4, MeanHops: 2},
			{Overlay: ring.Chord, Peers: 16, MeanHops: 3.1},
			{Overlay: ring.Chord, Peers: 64, MeanHops: 3.5},
		},
		AfterJoins: []Spread{{Overlay: ring.Chord, Peers: 2, Keys: 2000, Max: 2200}},
	}
	targets := r.Targets()
	require.Len(t, targets, 2, "what was not measured is not judged")
	assert.Equal(t, Target{Name: "path", Claim: targets[0].Claim, Measured: 3.1, Limit: 3, Peers: 16, FromPeers: 4, ToPeers: 64}, targets[0])
	assert.True(t, targets[1].Met, "the limit itself is allowed")
}

func TestPathsAndLatencyFitTheNetwork(t *testing.T) {
	for _, row := range quick(t).ByPeers {
		if row.Overlay == ring.Ring {
			assert.InEpsilon(t, float64(row.Peers-1)/2, row.MeanHops, 0.15, "%+v", row)
			assert.Equal(t, float64(row.Peers-1), row.MaxHops)
		}
		assert.InEpsilon(t, (row.MeanHops+2)*milliseconds(minDelay+maxDelay)/2, row.MeanMS, 0.05, "%+v", row)
		assert.Greater(t, row.ColdMS, row.MeanMS, "%+v", row)
	}
}

func TestJoinOnChordSendsOnlyWhatItMust(t *testing.T) {
	require.NotEmpty(t, quick(t).Moves)
	for _, move := range quick(t).Moves {
		assert.Equal(t, move.Peers*keysPerPeer, move.Keys)
		if move.Overlay == ring.Chord {
			assert.Equal(t, move.NewCopies, move.Sent, "%+v", move)
			assert.InDelta(t, 0.8*keysPerPeer, move.NewOwners, 0.4*keysPerPeer, "half an arc: %+v", move)
		} else {
			assert.Greater(t, move.NewOwnersPercent, 70.0, "%+v", move)
			assert.Greater(t, move.Sent, move.NewCopies, "%+v", move)
		}
	}
}

func TestAfterRepairOnlyKeysWithNoCopyFail(t *testing.T) {
	var lost float64
	for _, row := range quick(t).Outages {
		lost += row.Lost
		assert.Equal(t, row.Lost, row.Repaired, "%+v", row)
		assert.Equal(t, row.Killed > 0, row.Direct > 0, "%+v", row)
		assert.GreaterOrEqual(t, row.Routed, row.Direct, "%+v", row)
	}
	assert.Positive(t, lost)
}

func TestCancelStopsARun(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, err := Run(ctx, Config{Quick: true, Progress: func(Experiment, ring.Overlay) { cancel() }})
	assert.ErrorIs(t, err, context.Canceled)
}
