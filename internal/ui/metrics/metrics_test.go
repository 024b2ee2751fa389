package metrics_test

import (
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/internal/ui/metrics"
)

// scrape returns each series by its name and labels, without the prefix.
func scrape(t *testing.T, set *metrics.Set) map[string]float64 {
	t.Helper()
	w := httptest.NewRecorder()
	set.Handler().ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	require.Equal(t, http.StatusOK, w.Code, w.Body.String())
	series := map[string]float64{}
	for line := range strings.Lines(w.Body.String()) {
		if line, ours := strings.CutPrefix(strings.TrimSpace(line), "ringdht_"); ours {
			name, text, _ := strings.Cut(line, " ")
			value, err := strconv.ParseFloat(text, 64)
			require.NoError(t, err, line)
			series[name] = value
		}
	}
	return series
}

func start(t *testing.T) *up.Cluster {
	c, err := up.Start(t.Context(), up.Config{Peers: 3, Backups: 1})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

func TestServerCountsPeersRecordsAndDrops(t *testing.T) {
	c := start(t)
	set := metrics.ForServer(c.Server)
	stranger, err := net.Dial("udp", c.Addr())
	require.NoError(t, err)
	_, err = stranger.Write([]byte("this datagram belongs to some other protocol altogether"))
	require.NoError(t, err)
	require.NoError(t, stranger.Close())
	require.Eventually(t, func() bool {
		got := scrape(t, set)
		return got["server_records"] == 241 && got[`drops_total{cause="foreign"}`] == 1
	}, 10*time.Second, 10*time.Millisecond)
	assert.Subset(t, scrape(t, set), map[string]float64{
		"server_active": 1, "server_epoch": 1, "server_records_short": 0, "server_lost_ratio": 0,
		`server_phase{phase="ready"}`: 1, `server_phase{phase="none"}`: 0,
		`server_peers{state="Leader"}`: 1, `server_peers{state="InDHT"}`: 2, `server_peers{state="Free"}`: 0,
		`server_member_records{peer="alice"}`: 90, `server_changes_total{outcome="committed"}`: 1,
		`requests_total{kind="setup-dht"}`: 1,
	})
}

func TestPeerCountsTheHopsOfItsQueries(t *testing.T) {
	c := start(t)
	client, err := c.Server.Client()
	require.NoError(t, err)
	var hops, within1 float64
	for range 20 {
		record, err := client.Table("main").Get(t.Context(), "Aruba")
		require.NoError(t, err)
		if hops += float64(len(record.Via)); len(record.Via) <= 1 {
			within1++
		}
	}
	got := scrape(t, metrics.ForPeer(c.Node("alice")))
	assert.Subset(t, got, map[string]float64{"peer_member": 1, "peer_records": 90, "peer_records_short": 0})
	// A query that was repeated for a slow answer counts twice.
	assert.GreaterOrEqual(t, got["peer_hops_count"], 20.0)
	assert.GreaterOrEqual(t, got["peer_hops_sum"], hops)
	assert.GreaterOrEqual(t, got[`peer_hops_bucket{le="1"}`], within1)
	assert.Equal(t, got["peer_hops_count"], got[`peer_hops_bucket{le="2"}`], "buckets add up, and no path here is longer")
	assert.Contains(t, got, "peer_latency_seconds_count")
	assert.Contains(t, got, "retransmissions_total")
}
