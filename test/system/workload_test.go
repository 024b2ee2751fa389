//go:build system && linux

package system

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// maxRequests and pace bound one client's load.
	maxRequests = 30_000
	pace        = 10 * time.Millisecond
	// Writes go to a window of hotKeys keys that moves on by one every few requests.
	// So clients contend for a key, and then leave its last write standing, where
	// its loss would be seen.
	hotKeys, requestsPerKey = 4, 8
)

// workload is clients that put, delete and get all through a test.
type workload struct {
	rig     *rig
	began   time.Time
	stop    context.CancelFunc
	stopped context.Context
	running sync.WaitGroup
	clients int
	// avoid, if not nil, picks the keys to leave alone.
	avoid func(key string) bool

	mu       sync.Mutex
	history  history
	keys     map[string]bool
	requests int
	failures []error
	// longest is the longest that a request has taken, since longestWait.
	longest time.Duration
}

// work starts two direct clients and one that goes along the overlay.
func (r *rig) work() *workload { return r.workAvoiding(nil) }

func (r *rig) workAvoiding(avoid func(string) bool) *workload {
	w := &workload{rig: r, began: time.Now(), avoid: avoid, keys: map[string]bool{}}
	w.stopped, w.stop = context.WithCancel(r.t.Context())
	r.t.Cleanup(w.running.Wait)
	w.add(r.dial(r.home))
	w.add(r.dial(r.home))
	w.add(r.dial(r.home, client.WithOverlayRoute()))
	w.progress()
	return w
}

func (w *workload) add(c *client.Client) {
	w.clients++
	id := w.clients
	w.running.Go(func() {
		random := rand.New(rand.NewPCG(uint64(id), 0))
		ticks := time.NewTicker(pace)
		defer ticks.Stop()
		for i := 0; i < maxRequests && w.stopped.Err() == nil; i++ {
			<-ticks.C
			if req := w.choose(random, fmt.Sprint(id, "/", i)); w.avoid == nil || !w.avoid(req.key) {
				w.send(c, req)
			}
		}
	})
}

func (w *workload) choose(random *rand.Rand, value string) (req request) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.requests++
	index := w.requests/requestsPerKey + random.IntN(hotKeys)
	switch roll := random.IntN(10); {
	case roll < 4:
		req.write, req.value = protocol.EntryPut, value
	case roll < 6:
		req.write = protocol.EntryDelete
	case roll < 8:
		index = random.IntN(index + 1)
	}
	req.key = "live-" + rowKey(index)
	return req
}

// send makes a request, and enters it in the history.
func (w *workload) send(c *client.Client, req request) (got response) {
	ctx, table, called := w.rig.t.Context(), c.Table("main"), time.Since(w.began)
	switch req.write {
	case protocol.EntryPut:
		_, got.err = table.Put(ctx, req.key, map[string]string{"value": req.value})
	case protocol.EntryDelete:
		_, got.err = table.Delete(ctx, req.key)
	default:
		var record client.Record
		if record, got.err = table.Get(ctx, req.key); got.err == nil {
			got.value = record.Value("value")
		}
	}
	returned := time.Since(w.began)
	if got.found = got.err == nil; errors.Is(got.err, client.ErrNotFound) && req.write != protocol.EntryPut {
		got.err = nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.keys[req.key], w.longest = true, max(w.longest, returned-called)
	w.history.add(req, got, called, returned)
	if got.err != nil {
		w.failures = append(w.failures, got.err)
	}
	return got
}

func (w *workload) tally() (acknowledged int, failures []error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.history.acknowledged, slices.Clone(w.failures)
}

// longestWait returns the longest that a request has taken since it was last called.
func (w *workload) longestWait() (longest time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	longest, w.longest = w.longest, 0
	return longest
}

// progress waits until more writes have been acknowledged.
func (w *workload) progress() {
	w.rig.t.Helper()
	before, _ := w.tally()
	eventually(w.rig.t, "more writes", func() error {
		now, failures := w.tally()
		return unless(now >= before+40, "only %d; the failures so far: %v", now-before, failures[max(0, len(failures)-3):])
	})
}

// outlast waits until writes have gone on for some time, and demands that no request has failed so far.
func (w *workload) outlast(d time.Duration) {
	w.rig.t.Helper()
	for began := time.Now(); time.Since(began) < d; {
		w.progress()
	}
	_, failures := w.tally()
	require.Empty(w.rig.t, failures)
}

// verify waits for the DHT to heal with these members and ends the workload. Then
// it checks the history, every record, and the number of copies at every member.
func (w *workload) verify(members []*daemon) {
	r, t := w.rig, w.rig.t
	t.Helper()
	r.awaitMembers(members)
	w.progress()
	w.stop()
	w.running.Wait()
	present := r.checkRows()
	for _, key := range slices.Sorted(maps.Keys(w.keys)) {
		got := w.send(r.admin, request{key: key})
		if require.NoError(t, got.err); got.found {
			present = append(present, key)
		}
	}
	require.NoError(t, w.history.check())
	eventually(t, "all copies", func() error { return cmp.Or(r.consistsOf(members), r.countCopies(present)) })
	t.Logf("%d writes acknowledged, %d requests failed, %d records", w.history.acknowledged, len(w.failures), len(present))
}

// checkRows reads back the rows of the set-up, and returns their keys.
func (r *rig) checkRows() (keys []string) {
	r.t.Helper()
	for i := range r.rows {
		keys = append(keys, rowKey(i))
	}
	records, err := r.admin.Table("main").GetMany(r.t.Context(), keys)
	require.NoError(r.t, err)
	for i, record := range records {
		require.Equal(r.t, []string{rowKey(i), rowValue(i)}, record.Values)
	}
	return keys
}

// countCopies asks each member what it holds, and compares that with its share of keys.
func (r *rig) countCopies(keys []string) error {
	s, err := r.atRest()
	if err != nil || len(s.Problems) > 0 || !s.Settled {
		return cmp.Or(err, fmt.Errorf("it is not settled; problems: %q, notes: %q", s.Problems, s.Notes))
	}
	n := s.View.Size()
	owned, copies := make([]int, n), make([]int, n)
	for _, key := range keys {
		owner, holders := ownerOf(s.View, key), s.View.Placement(s.View.SpanAt(s.View.Overlay.Place([]byte(key)))).Holders
		if holders[0] != owner || len(holders) != min(r.backups+1, n) {
			return fmt.Errorf("%s, of id %d, is held by %v", key, owner, holders)
		}
		owned[owner]++
		for _, id := range holders[1:] {
			copies[id]++
		}
	}
	for id, m := range s.View.Members {
		if got := r.peers[m.Name].ask("status"); got.N != n || got.Records != owned[id] || got.Backups != copies[id] {
			return fmt.Errorf("%s should have %d records and %d backups in a ring of %d, but says %+v", m.Name, owned[id], copies[id], n, got)
		}
	}
	return nil
}

func ownerOf(view *ring.View, key string) ring.ID { return view.Owner(view.Overlay.Place([]byte(key))) }
