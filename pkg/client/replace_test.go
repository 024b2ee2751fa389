package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/ring"
)

var replacing = client.LoadOptions{Replace: true}

// generation yields the keys 0 to n-1, each with the generation's number.
func generation(number, n int) client.Rows {
	return rows(n, func(i int) []string { return []string{fmt.Sprint(i), fmt.Sprint(number)} })
}

func secondClient(t *testing.T, dht *up.Cluster) *client.Client {
	c, err := client.Dial(t.Context(), dht.Addr(), client.WithTimeout(time.Minute))
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, c.Close()) })
	return c
}

func tablesInView(t *testing.T, c *client.Client) int {
	status, err := c.Status(t.Context())
	require.NoError(t, err)
	return len(status.View.Tables)
}

func TestReadersSeeTheOldTableAndThenTheNew(t *testing.T) {
	t.Parallel()
	dht, c := start(t, up.Config{Peers: 3, Backups: 1, Overlay: ring.Chord, Empty: true})
	const n = 2000
	table, read := c.Table("t"), secondClient(t, dht).Table("t")
	require.NoError(t, errOf(table.LoadWith(t.Context(), keyValue, replacing, generation(0, n+100))))

	loading, loaded := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	readers.Go(func() {
		latest, versions := "0", map[string]client.Version{}
		for i := 0; loading.Err() == nil; i++ {
			r, err := read.Get(t.Context(), fmt.Sprint(i%7))
			if !assert.NoError(t, err) || !assert.GreaterOrEqual(t, r.Values[1], latest) || !assert.GreaterOrEqual(t, r.Version, versions[r.Key]) {
				return
			}
			latest, versions[r.Key] = r.Values[1], r.Version
		}
	})
	readers.Go(func() {
		for loading.Err() == nil {
			counts := map[string]int{}
			for r, err := range read.Scan(t.Context(), client.Filter{}) {
				if !assert.NoError(t, err) {
					return
				}
				counts[r.Values[1]]++
			}
			assert.Contains(t, []map[string]int{{"0": n + 100}, {"1": n}}, counts)
		}
	})
	// A write to the old table during the load has a later version than the rows loaded so far.
	var during client.Result
	next, other := generation(1, n), client.Schema{Columns: []string{"id", "name"}, Key: []string{"id"}}
	written, err := table.LoadWith(t.Context(), other, replacing, func() ([][]byte, error) {
		cells, err := next()
		if errors.Is(err, io.EOF) {
			var putErr error
			during, putErr = table.PutWith(t.Context(), "0", value("0"), client.PutOptions{})
			require.NoError(t, putErr)
		}
		return cells, err
	})
	loaded()
	readers.Wait()
	require.NoError(t, err)
	assert.Equal(t, n, written)

	first, err := read.Get(t.Context(), "0")
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"id": "0", "name": "1"}, first.Map())
	assert.Greater(t, first.Version, during.Version)
	assert.ErrorIs(t, errOf(read.Get(t.Context(), fmt.Sprint(n))), client.ErrNotFound)
}

func TestAFailedReplacementLeavesOnlyTheOldTable(t *testing.T) {
	t.Parallel()
	_, c := start(t, up.Config{Peers: 2, Backups: 1, Empty: true, MaxMemory: 1 << 20})
	table := c.Table("t")
	require.NoError(t, errOf(table.Load(t.Context(), keyValue, generation(0, 10))))
	ctx, interrupt := context.WithCancel(t.Context())
	for _, c2 := range []struct {
		want error
		next client.Rows
	}{
		{client.ErrFull, rows(20_000, numbered)},
		{client.ErrBadData, rows(3, func(i int) []string { return numbered(i)[:2-i/2] })},
		{context.Canceled, rows(3, func(i int) []string { interrupt(); return numbered(i) })},
	} {
		written, err := table.LoadWith(ctx, keyValue, replacing, c2.next)
		require.ErrorIs(t, err, c2.want)
		assert.ErrorContains(t, err, "the table is as it was")
		assert.Zero(t, written)
		assert.Equal(t, 1, tablesInView(t, c))
		r, err := table.Get(t.Context(), "1")
		require.NoError(t, err)
		assert.Equal(t, "0", r.Value("value"))
	}
}

func TestAnAddedColumnIsEmptyUntilItIsWritten(t *testing.T) {
	t.Parallel()
	dht, c := start(t, up.Config{Peers: 2, Backups: 1, Empty: true})
	ctx, table, unaware := t.Context(), c.Table("t"), secondClient(t, dht).Table("t")
	require.NoError(t, errOf(table.Load(ctx, keyValue, generation(0, 3))))
	require.NoError(t, errOf(unaware.Get(ctx, "0")))

	for range 2 {
		schema, err := table.Alter(ctx, client.Alteration{AddColumns: []string{" note "}, Cache: new(true)})
		require.NoError(t, err)
		assert.Equal(t, client.Schema{Columns: []string{"key", "value", "note"}, Key: []string{"key"}, Cache: true}, schema)
	}
	assert.ErrorIs(t, errOf(table.Alter(ctx, client.Alteration{AddColumns: []string{"NOTE"}})), client.ErrBadRequest)
	assert.ErrorIs(t, errOf(c.Table("none").Alter(ctx, client.Alteration{Cache: new(true)})), client.ErrNoTable)
	require.NoError(t, errOf(table.Put(ctx, "1", map[string]string{"note": "new"})))
	require.NoError(t, errOf(table.Load(ctx, keyValue, generation(5, 1))), "a file need not have the added column")

	r, err := unaware.Get(ctx, "1")
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"key": "1", "value": "", "note": "new"}, r.Map())
	var empty [][]string
	for r, err := range table.Scan(ctx, client.Filter{}.Where("note", "")) {
		require.NoError(t, err)
		empty = append(empty, r.Values)
	}
	assert.ElementsMatch(t, [][]string{{"0", "5", ""}, {"2", "0", ""}}, empty)
}

func TestErrorsTellAMissingTableAndNameNoProgram(t *testing.T) {
	t.Parallel()
	_, c := start(t, up.Config{Peers: 2})
	err := errOf(c.Table("none").Get(t.Context(), "k"))
	assert.ErrorIs(t, err, client.ErrNoTable)
	assert.ErrorIs(t, err, client.ErrNotFound)
	assert.EqualError(t, err, `NOT_FOUND: there is no table "none"`)
	assert.ErrorIs(t, errOf(c.Table("none").Delete(t.Context(), "k")), client.ErrNoTable)

	err = errOf(c.Table("main").Get(t.Context(), "a; see: dhtctl status"))
	assert.NotErrorIs(t, err, client.ErrNoTable)
	assert.EqualError(t, err, `NOT_FOUND: the record for "a; see: dhtctl status" is not found in the DHT`)

	assert.EqualError(t, c.Evict(t.Context(), "nobody"), `NOT_REGISTERED: "nobody" is not registered`, "the server's advice goes too")
}
