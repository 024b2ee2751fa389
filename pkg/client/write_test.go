package client_test

import (
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func onBothOverlays(t *testing.T, test func(*testing.T, *client.Client)) {
	for _, overlay := range []ring.Overlay{ring.Ring, ring.Chord} {
		t.Run(string(overlay), func(t *testing.T) {
			t.Parallel()
			_, c := start(t, up.Config{Peers: 3, Backups: 2, Overlay: overlay})
			test(t, c)
		})
	}
}

func TestVersionsAndConditions(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, c *client.Client) {
		ctx, notes := t.Context(), c.Table("notes")
		aruba, err := c.Table("main").Get(ctx, "Aruba")
		require.NoError(t, err)
		assert.Equal(t, protocol.FirstVersion, aruba.Version)
		require.NoError(t, errOf(c.Table("main").DeleteIf(ctx, "Aruba", client.IfVersion(aruba.Version))))

		put := func(c client.Condition) (client.Result, error) {
			return notes.PutWith(ctx, "k", value("v"), client.PutOptions{If: c})
		}
		assert.ErrorIs(t, errOf(put(client.IfPresent())), client.ErrConflict)
		first, err := put(client.IfAbsent())
		require.NoError(t, err)
		lost, err := put(client.IfAbsent())
		assert.ErrorIs(t, err, client.ErrConflict)
		assert.Equal(t, first.Version, lost.Version)
		second, err := put(client.IfVersion(first.Version))
		require.NoError(t, err)
		assert.Greater(t, second.Version, first.Version)
		assert.ErrorIs(t, errOf(put(client.IfVersion(first.Version))), client.ErrConflict)
		assert.ErrorIs(t, errOf(notes.DeleteIf(ctx, "k", client.IfVersion(first.Version))), client.ErrConflict)
		require.NoError(t, errOf(notes.DeleteIf(ctx, "k", client.IfVersion(second.Version))))
		assert.ErrorIs(t, errOf(put(client.IfVersion(second.Version))), client.ErrConflict)
		third, err := put(client.IfVersion(0))
		require.NoError(t, err)
		assert.Greater(t, third.Version, second.Version, "after a delete")
	})
}

func TestIncr(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, c *client.Client) {
		ctx, counters := t.Context(), c.Table("counters")
		require.NoError(t, errOf(counters.PutWith(ctx, "hits", nil, client.PutOptions{TTL: time.Hour})))
		var callers sync.WaitGroup
		for range 8 {
			callers.Go(func() {
				for range 25 {
					assert.NoError(t, errOf(counters.Incr(ctx, "hits", "", 2)))
				}
			})
		}
		callers.Wait()
		hits, err := counters.Get(ctx, "hits")
		require.NoError(t, err)
		assert.Equal(t, "400", hits.Value("value"))
		assert.InDelta(t, time.Hour, hits.TTL, float64(10*time.Minute))

		fresh, err := counters.Incr(ctx, "new", "Value", -7)
		require.NoError(t, err)
		assert.EqualValues(t, -7, fresh.Sum)
		assert.ErrorContains(t, errOf(counters.Incr(ctx, "new", "", math.MinInt64)), "64 bits")
		assert.ErrorIs(t, errOf(counters.Incr(ctx, "new", "key", 1)), client.ErrBadRequest)
		assert.ErrorContains(t, errOf(c.Table("main").Incr(ctx, "Aruba", "", 1)), "name a column")
		assert.ErrorIs(t, errOf(c.Table("main").Incr(ctx, "Aruba", "region", 1)), client.ErrBadData)
	})
}

func TestExpiry(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, c *client.Client) {
		ctx, cache := t.Context(), c.Table("cache")
		ttlOf := func(key string) time.Duration {
			r, err := cache.Get(ctx, key)
			require.NoError(t, err)
			return r.TTL.Round(time.Hour)
		}
		require.NoError(t, errOf(cache.PutWith(ctx, "k", value("v"), client.PutOptions{TTL: time.Hour})))
		require.NoError(t, errOf(cache.PutWith(ctx, "k", value("w"), client.PutOptions{KeepTTL: true})))
		assert.Equal(t, time.Hour, ttlOf("k"))
		require.NoError(t, errOf(cache.Expire(ctx, "k", protocol.MaxTTL, client.Condition{})))
		for r, err := range cache.Scan(ctx, client.Filter{}) {
			require.NoError(t, err)
			assert.Equal(t, []string{"k", "w"}, r.Values)
			assert.Equal(t, protocol.MaxTTL, r.TTL.Round(time.Hour))
		}
		require.NoError(t, errOf(cache.Persist(ctx, "k", client.Condition{})))
		assert.Zero(t, ttlOf("k"))
		assert.ErrorIs(t, errOf(cache.Expire(ctx, "k", 0, client.Condition{})), client.ErrBadRequest)
		assert.ErrorIs(t, errOf(cache.Expire(ctx, "none", time.Hour, client.Condition{})), client.ErrNotFound)

		ops := make([]client.Op, 1000)
		for i := range ops {
			ops[i] = client.Op{Verb: client.OpPut, Key: fmt.Sprint(i), Value: "brief", TTL: time.Millisecond}
		}
		results, err := cache.Batch(ctx, nil, ops...)
		require.NoError(t, err)
		for _, r := range results {
			require.NoError(t, r.Err)
		}
		assert.Eventually(t, func() bool {
			tables, err := c.Tables(ctx)
			return err == nil && tables[1].Records == 1
		}, time.Minute, 20*time.Millisecond, "records that nobody reads are freed")
	})
}

func TestAByteTableKeepsEverythingExactly(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, c *client.Client) {
		ctx := t.Context()
		keys := []string{"", " ", "user", "user ", "user\u00a0", "e\u0301", "\u00e9", "\x00\x00\x00\x09", "\x00\x00\x00\x0a", "\xff\xfe", "a/b"}
		want := map[string]string{}
		for _, key := range keys {
			want[key] = " \xc3" + key
			require.NoError(t, errOf(c.ByteTable("raw").Put(ctx, key, value(want[key]))))
		}
		records, err := c.Table("raw").GetMany(ctx, keys)
		require.NoError(t, err)
		for i, r := range records {
			assert.Equal(t, []string{keys[i], want[keys[i]]}, r.Values)
		}
		scanned := map[string]string{}
		for r, err := range c.Table("raw").Scan(ctx, client.Filter{}) {
			require.NoError(t, err)
			scanned[r.Key] = r.Value("value")
		}
		assert.Equal(t, want, scanned)
		assert.ErrorIs(t, errOf(c.Table("raw").Put(ctx, strings.Repeat(" ", protocol.MaxKeyBytes+1), nil)), client.ErrTooLarge)

		assert.ErrorContains(t, errOf(c.ByteTable("main").Get(ctx, "Aruba")), "holds text")
		assert.ErrorContains(t, errOf(c.ByteTable("main").Delete(ctx, "Aruba")), "holds text")
		assert.ErrorContains(t, errOf(c.Table("main").Put(ctx, "\x00\x00\x00\x09", nil)), "byte table")
		assert.NoError(t, errOf(c.Table("main").Get(ctx, "Aruba\n")), "only a new key is refused")
	})
}

func TestABatchKeepsItsResultsApart(t *testing.T) {
	_, c := start(t, three)
	ctx, raw := t.Context(), c.ByteTable("raw")
	_, err := raw.Batch(ctx, nil, client.Op{Key: "a"})
	require.ErrorIs(t, err, client.ErrNotFound, "a read makes no table")
	require.NoError(t, errOf(raw.Put(ctx, "a", value("1"))))
	require.NoError(t, errOf(raw.Put(ctx, "b", value("two"))))
	results, err := raw.Batch(ctx, nil,
		client.Op{Key: "a"}, client.Op{Key: "none"}, client.Op{Verb: client.OpIncr, Key: "b", By: 1},
		client.Op{Verb: client.OpPut, Key: "c", TTL: -1}, client.Op{Key: "b"}, client.Op{Verb: client.OpIncr, Key: "d", By: 3})
	require.NoError(t, err)
	assert.Equal(t, "1", results[0].Value("value"))
	assert.True(t, !results[1].Found && results[1].Err == nil)
	assert.ErrorIs(t, results[2].Err, client.ErrBadData)
	assert.ErrorIs(t, results[3].Err, client.ErrBadRequest)
	assert.Equal(t, "two", results[4].Value("value"))
	assert.EqualValues(t, 3, results[5].Sum)
}
