package loadgen

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/ring"
)

func TestLiveLeavesTheTablesAsItFoundThem(t *testing.T) {
	c, err := up.Start(t.Context(), up.Config{Peers: 3, Overlay: ring.Chord, Backups: 2})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, c.Close()) })
	dial := func(options ...client.Option) *client.Client {
		guest, err := client.Dial(t.Context(), c.Addr(), options...)
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, guest.Close()) })
		return guest
	}
	direct := dial()
	before, err := direct.Tables(t.Context())
	require.NoError(t, err)

	report, err := Live(t.Context(), direct, dial(client.WithOverlayRoute()), Config{Seconds: 0.02, Keys: 200})
	require.NoError(t, err)
	assert.Equal(t, 3, report.Members)
	for _, rate := range []float64{report.Gets, report.BatchGets, report.Puts, report.OverlayGets} {
		assert.Positive(t, rate)
	}

	after, err := direct.Tables(t.Context())
	require.NoError(t, err)
	assert.Equal(t, before, after)
}

func TestSizesAreBounded(t *testing.T) {
	for _, cfg := range []Config{{0, 100}, {math.NaN(), 100}, {MaxSeconds + 1, 100}, {1, Callers - 1}, {1, MaxKeys + 1}} {
		assert.ErrorIs(t, cfg.Validate(), client.ErrBadRequest, "%v", cfg)
	}
	assert.NoError(t, Config{MaxSeconds, MaxKeys}.Validate())
}
