package web

import (
	"bufio"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/internal/trace"
)

func TestTheStreamHasPeersEventsAndNoneOfItsOwn(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 3})
	lines := bufio.NewScanner(f.send(http.MethodGet, "/api/v1/events", nil).Body)
	lines.Buffer(nil, 1<<20)
	require.True(t, lines.Scan())
	require.Equal(t, "event: status", lines.Text())
	var mu sync.Mutex
	var events []trace.Event
	go func() {
		for lines.Scan() {
			var batch traceJSON
			if json.Unmarshal([]byte(strings.TrimPrefix(lines.Text(), "data: ")), &batch) == nil {
				mu.Lock()
				events = append(events, batch.Events...)
				mu.Unlock()
			}
		}
	}()
	// Peers learn of a watcher at their next hello, so the first queries may go unseen.
	require.Eventually(t, func() bool {
		f.status()
		f.get("/api/v1/record?key=Aruba")
		mu.Lock()
		defer mu.Unlock()
		return slices.ContainsFunc(events, func(e trace.Event) bool { return e.Node == "alice" && e.Label() == "SUCCESS query" })
	}, patience, tick)
	require.NoError(t, f.site.Close(), "an open stream must not hold up the end")
	mu.Lock()
	defer mu.Unlock()
	for _, e := range events {
		assert.False(t, e.Time.IsZero())
		assert.NotEqual(t, "list-peers", e.Kind)
	}
}

func TestTheServerIsWatchedOnlyWhileSomeoneWatches(t *testing.T) {
	t.Parallel()
	var watched atomic.Bool
	h := newHub(func(sink trace.Sink) { watched.Store(sink != nil) }, func() statusJSON { return statusJSON{} })
	server := httptest.NewServer(handler(h.serve))
	defer server.Close()
	assert.False(t, watched.Load())
	resp, err := server.Client().Get(server.URL)
	require.NoError(t, err)
	assert.True(t, watched.Load())
	h.unsubscribe(h.subscribe())
	assert.True(t, watched.Load(), "one watcher is left")
	require.NoError(t, resp.Body.Close())
	require.Eventually(t, func() bool { return !watched.Load() }, patience, tick)
}

func TestWatchersAndTheirQueuesAreBounded(t *testing.T) {
	t.Parallel()
	h := newHub(func(trace.Sink) {}, nil)
	slow := h.subscribe()
	for _, allowed := range []int{eventsPerBurst, eventsPerRound} {
		for range allowed + 7 {
			h.publish(trace.Event{Dir: trace.Send, Kind: "query"})
		}
		h.publish(trace.Event{Dir: trace.Send, Kind: "teardown"})
		taken := h.take(slow)
		require.Len(t, taken.Events, allowed+1)
		assert.Equal(t, "teardown", taken.Events[allowed].Kind, "a control message is not skipped")
		assert.Equal(t, 7, taken.Skipped)
	}
	for range maxWaiting + 1 {
		h.publish(trace.Event{Dir: trace.Send, Kind: "teardown"})
	}
	assert.Equal(t, 1, h.take(slow).Skipped)
	for range maxWatchers - 1 {
		require.NotNil(t, h.subscribe())
	}
	assert.Nil(t, h.subscribe())
}
