package sim

import (
	"container/list"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const cacheLimit = 256 << 10

var kilobyte = strings.Repeat("x", 1000)

// cached is a DHT with a cache beside its main table.
type cached struct {
	*fixture
	cache ring.TableID
}

func buildCache(t *testing.T, cfg Config, n int, overlay ring.Overlay, backups int) cached {
	f, table := build(t, cfg, n, overlay, backups), RowTable()
	f.cfg.Sink, table.Name, table.Cache = func(trace.Event) {}, "cache", true
	_, err := f.client.Call(protocol.KindCreateTable, protocol.Encode(table))
	require.NoError(t, err)
	return cached{f, f.View().Table(table.Name).ID}
}

func (c cached) put(key, value string) error {
	return c.client.Await(Request{Row: Row{Key: key, Value: value}, Table: c.cache, Write: protocol.EntryPut, Direct: true}).Err
}

func (c cached) has(key string) bool {
	a := c.client.Await(Request{Row: Row{Key: key}, Table: c.cache, Direct: true})
	require.NoError(c.t, a.Err)
	return a.Found
}

func (c cached) fill(count int) {
	for i := range count {
		require.NoError(c.t, c.put(fmt.Sprint("c", i*i), kilobyte))
	}
}

func (c cached) kept(count int) (keys []string) {
	for i := range count {
		if key := fmt.Sprint("c", i*i); c.has(key) {
			keys = append(keys, key)
		}
	}
	return keys
}

func (c cached) expectWholeAndWithinLimits() {
	c.t.Helper()
	require.True(c.t, c.Poll(20*time.Second, func() bool { return c.Healthy() == nil }), "%v", c.Healthy())
	c.Run(time.Second)
	for _, m := range c.View().Members {
		if h := c.Host(m); h.MaxMemory > 0 {
			assert.LessOrEqual(c.t, h.Peer.Status().Bytes, h.MaxMemory, h.Name)
		}
	}
	for _, row := range c.rows {
		assert.Equal(c.t, row.Value, c.client.Get(row.Key).Value)
	}
}

func TestACacheMakesRoomForOtherTablesAndTakesNothingOfTheirs(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		c := buildCache(t, Config{Seed: 1, MaxMemory: cacheLimit, DurablePeers: true}, 3, overlay, 2)
		c.fill(600)
		kept := c.kept(600)
		assert.InDelta(t, 220, len(kept), 20)

		c.Peers[0].Wipe()
		c.expectWholeAndWithinLimits()
		assert.Subset(t, kept, c.kept(600), "an evicted record never returns")

		assert.ErrorIs(t, c.client.Put("too large", strings.Repeat(kilobyte, 300)).Err, protocol.Full)
		assert.Greater(t, len(c.kept(600)), 150, "nothing is evicted in vain")
		require.NoError(t, c.client.Put("large", strings.Repeat(kilobyte, 50)).Err)
		_, err := c.client.Commit(puts(c.keysApart(2), strings.Repeat(kilobyte, 20))...)
		require.NoError(t, err)
		for i := 0; c.client.Put(fmt.Sprint("session", i), kilobyte).Err == nil; i++ {
			c.rows = append(c.rows, Row{Key: fmt.Sprint("session", i), Value: kilobyte})
		}
		assert.Empty(t, c.kept(600), "a write is refused only when the cache has nothing left")
		for _, row := range c.rows {
			assert.Equal(t, row.Value, c.client.Get(row.Key).Value)
		}
	})
}

func TestACacheIsEvictedForTheHolderWithTheLeastRoom(t *testing.T) {
	c := buildCache(t, Config{Seed: 1, DurablePeers: true}, 3, ring.Chord, 2)
	c.Peers[1].MaxMemory = cacheLimit
	c.Peers[1].Crash()
	c.Peers[1].Start()
	c.fill(600)
	c.expectWholeAndWithinLimits()
	for _, h := range c.Peers {
		assert.Greater(t, h.Peer.Status().Metrics.Cache.Evictions, uint64(60), h.Name)
	}
}

func TestACacheGivesWayToARepairAndAJoin(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		c := buildCache(t, Config{Seed: 1, MaxMemory: cacheLimit}, 4, overlay, 1)
		c.fill(900)
		c.Peers[2].Wipe()
		c.expectWholeAndWithinLimits()
		assert.Greater(t, len(c.kept(900)), 200)

		small := c.AddNamedPeer("small", PeerOptions{MaxMemory: cacheLimit / 4})
		require.NoError(t, small.Register())
		require.NoError(t, small.Join())
		c.expectWholeAndWithinLimits()
	})
}

func TestACacheHitsAsOftenAsAnExactLRUOfItsSize(t *testing.T) {
	c := buildCache(t, Config{Seed: 1, MaxMemory: cacheLimit}, 2, ring.Chord, 1)
	const keys, reads = 8000, 20_000
	zipf, value := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.01, 1, keys-1), strings.Repeat("v", 100)
	var asked []string
	hits, held := 0, 0
	for i := range reads {
		key := fmt.Sprint("c", zipf.Uint64())
		if asked = append(asked, key); !c.has(key) {
			require.NoError(t, c.put(key, value))
		} else if i >= reads/2 {
			hits++
		}
		if i%100 == 0 {
			status := c.Peers[0].Peer.Status()
			held = max(held, status.Records+status.Backups-len(c.rows))
		}
	}
	order, at, lruHits := list.New(), map[string]*list.Element{}, 0
	for i, key := range asked {
		if at[key] != nil && i >= reads/2 {
			lruHits++
		}
		if at[key] == nil {
			at[key] = order.PushFront(key)
		}
		if order.MoveToFront(at[key]); order.Len() > held {
			delete(at, order.Remove(order.Back()).(string))
		}
	}
	t.Logf("%d records: %d hits, and %d with LRU", held, hits, lruHits)
	assert.Less(t, held, keys/4)
	assert.Greater(t, hits, lruHits-reads/2/100)
}

func TestACacheIsLeftWholeByAReplacementThatDoesNotFit(t *testing.T) {
	c := buildCache(t, Config{Seed: 1, MaxMemory: cacheLimit}, 3, ring.Chord, 2)
	c.fill(150)
	req := protocol.StageTable{CreateTable: protocol.CreateTable{Table: RowTable()}, Load: 1}
	req.Name = "cache"
	require.NoError(t, c.tell(protocol.KindStageTable, req))
	staged, count := cached{c.fixture, c.View().Table(req.Load.TableName()).ID}, 0
	for ; staged.put(fmt.Sprint(count), kilobyte) == nil; count++ {
	}
	assert.Greater(t, count, 50)
	assert.Len(t, c.kept(150), 150)
}
