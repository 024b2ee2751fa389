package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func start(t *testing.T, cfg up.Config, options ...client.Option) (*up.Cluster, *client.Client) {
	t.Helper()
	dht, err := up.Start(t.Context(), cfg)
	require.NoError(t, err)
	c, err := client.Dial(t.Context(), dht.Addr(), append(options, conn.With(cfg.Server.Network, "test"), client.WithTimeout(time.Minute))...)
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, c.Close())
		assert.NoError(t, dht.Close())
	})
	return dht, c
}

var three = up.Config{Peers: 3, Backups: 2}

func value(v string) map[string]string { return map[string]string{"value": v} }

// errOf drops the result of a call.
func errOf[T any](_ T, err error) error { return err }

// rows yields n rows, made by row.
func rows(n int, row func(i int) []string) client.Rows {
	i := 0
	return func() (cells [][]byte, _ error) {
		if i++; i > n {
			return nil, io.EOF
		}
		for _, cell := range row(i - 1) {
			cells = append(cells, []byte(cell))
		}
		return cells, nil
	}
}

var keyValue = client.Schema{Columns: []string{"key", "value"}, Key: []string{"key"}}

func numbered(i int) []string { return []string{fmt.Sprint(i), strings.Repeat("v", 100)} }

func TestRecords(t *testing.T) {
	_, c := start(t, three)
	ctx, countries := t.Context(), c.Table("main")

	aruba, err := countries.Get(ctx, " Aruba ")
	require.NoError(t, err)
	assert.Equal(t, "ABW", aruba.Value("country code"))
	assert.Equal(t, client.Location{Owner: "alice", ID: 0, Pos: 138, Overlay: ring.Ring}, aruba.Location)

	require.NoError(t, errOf(countries.Put(ctx, "Aruba", map[string]string{"region": "007"})))
	aruba, err = countries.Get(ctx, "Aruba")
	require.NoError(t, err)
	assert.Equal(t, []string{"", "", "", "Aruba", "", "", "007", "", ""}, aruba.Values, "put replaces the record")
	assert.ErrorIs(t, errOf(countries.Put(ctx, "Aruba", map[string]string{"Long Name": "other"})), client.ErrBadRequest)
	assert.ErrorContains(t, errOf(countries.Put(ctx, "Aruba", value("x"))), "its columns are Country Code")

	require.NoError(t, errOf(countries.Delete(ctx, "Aruba")))
	assert.ErrorIs(t, errOf(countries.Delete(ctx, "Aruba")), client.ErrNotFound)
	assert.ErrorIs(t, errOf(countries.Get(ctx, "Aruba")), client.ErrNotFound)

	records, err := countries.GetMany(ctx, []string{"Aruba", "Curac\u0327ao"})
	require.NoError(t, err)
	assert.Nil(t, records[0].Values)
	assert.Equal(t, "CUW", records[1].Value("Country Code"))
}

func TestTables(t *testing.T) {
	dht, c := start(t, three)
	ctx, table := t.Context(), c.Table("t")
	assert.ErrorIs(t, errOf(table.Get(ctx, "k")), client.ErrNotFound)
	assert.ErrorIs(t, errOf(table.Put(ctx, "k", map[string]string{"colour": "red"})), client.ErrBadRequest)
	assert.ErrorIs(t, errOf(table.Schema(ctx)), client.ErrNotFound, "a refused put makes no table")
	assert.ErrorIs(t, errOf(c.Table(".chunks").Get(ctx, "k")), client.ErrBadRequest)
	require.NoError(t, errOf(table.Put(ctx, "k", value("v"))))

	// Another client replaces the table behind this one's back.
	other := dht.Node("bob").Client(false).Table("t")
	require.NoError(t, other.Drop(ctx))
	schema := client.Schema{Columns: []string{"Code", "Year", "N"}, Key: []string{"code", "year"}}
	require.NoError(t, errOf(other.Load(ctx, schema, rows(2, func(i int) []string { return []string{" ABW", fmt.Sprint(1960 + i), "1"} }))))
	assert.ErrorIs(t, errOf(table.Get(ctx, "k")), client.ErrNotFound)

	require.NoError(t, errOf(table.Put(ctx, "NLD/2000", map[string]string{"N": "2"})))
	assert.ErrorIs(t, errOf(table.Put(ctx, "NLD", map[string]string{"N": "2"})), client.ErrBadRequest)
	reordered := client.Schema{Columns: []string{"n", "YEAR", "Code"}, Key: []string{"Code", "Year"}}
	require.NoError(t, errOf(table.Load(ctx, reordered, rows(1, func(int) []string { return []string{"3", "2001", "NLD"} }))))
	assert.ErrorIs(t, errOf(table.Load(ctx, keyValue, rows(1, numbered))), client.ErrBadData)

	got := map[string][]string{}
	for record, err := range table.Scan(ctx, client.Filter{}) {
		require.NoError(t, err)
		got[record.Key] = record.Values
	}
	assert.Equal(t, map[string][]string{
		"ABW/1960": {" ABW", "1960", "1"}, "ABW/1961": {" ABW", "1961", "1"},
		"NLD/2000": {"NLD", "2000", "2"}, "NLD/2001": {"NLD", "2001", "3"},
	}, got)

	require.NoError(t, table.Drop(ctx))
	assert.Equal(t, [2]int{241, 482}, held(t, c), "a dropped table's records are freed")
}

// held counts the records and the backups of the whole DHT.
func held(t *testing.T, c *client.Client) (counts [2]int) {
	status, err := c.Status(t.Context())
	require.NoError(t, err)
	for _, p := range status.Peers {
		counts[0], counts[1] = counts[0]+p.Records, counts[1]+p.Backups
	}
	return counts
}

func TestFindIgnoresCaseAndAccents(t *testing.T) {
	_, c := start(t, three)
	var keys []string
	for record, err := range c.Table("main").Scan(t.Context(), client.Filter{Contains: "CURACAO", KeysOnly: true}) {
		require.NoError(t, err)
		keys = append(keys, record.Key)
	}
	assert.Equal(t, []string{"Curaçao"}, keys)
}

func TestLimitsAtTheirEdge(t *testing.T) {
	_, c := start(t, three, client.WithOverlayRoute())
	ctx, table := t.Context(), c.Table("t")
	key := strings.Repeat("k", protocol.MaxKeyBytes)
	largest := strings.Repeat("v", protocol.MaxRecordBytes-len(key))
	require.NoError(t, errOf(table.Put(ctx, key, value(largest))))
	record, err := table.Get(ctx, key)
	require.NoError(t, err)
	assert.True(t, record.Value("value") == largest)
	assert.ErrorIs(t, errOf(table.Put(ctx, key+"k", nil)), client.ErrTooLarge)
	assert.ErrorIs(t, errOf(table.Put(ctx, key, value(largest+"v"))), client.ErrTooLarge)
	assert.ErrorIs(t, errOf(table.Put(ctx, " ", nil)), client.ErrBadRequest)

	wide := client.Schema{Key: []string{"c0"}}
	for i := range protocol.MaxColumns {
		wide.Columns = append(wide.Columns, fmt.Sprint("c", i))
	}
	require.NoError(t, errOf(c.Table("wide").Load(ctx, wide, rows(1, func(int) []string { return wide.Columns }))))
	record, err = c.Table("wide").Get(ctx, "c0")
	require.NoError(t, err)
	assert.Equal(t, wide.Columns, record.Values)
	wide.Columns = append(wide.Columns, "one more")
	assert.ErrorIs(t, errOf(c.Table("wider").Load(ctx, wide, rows(0, nil))), client.ErrTooLarge)

	assert.ErrorIs(t, errOf(c.StoreFile(ctx, "f", strings.NewReader(""), protocol.MaxFileBytes+1)), client.ErrTooLarge)
	assert.ErrorIs(t, errOf(c.StoreFile(ctx, "f", strings.NewReader(""), protocol.MaxFileBytes)), client.ErrBadData, "the size itself is accepted")
}

func TestALoadThatDoesNotFitSaysFull(t *testing.T) {
	_, c := start(t, up.Config{Peers: 3, Backups: 1, MaxMemory: 1 << 20})
	stored, err := c.Table("t").Load(t.Context(), keyValue, rows(50_000, numbered))
	assert.ErrorIs(t, err, client.ErrFull)
	assert.Less(t, stored, 50_000)
	require.NoError(t, c.Table("t").Drop(t.Context()))
	assert.NoError(t, errOf(c.Table("t").Put(t.Context(), "k", value("v"))))
}

func TestAClientFollowsWhileEveryMemberIsReplaced(t *testing.T) {
	for _, overlay := range []ring.Overlay{ring.Ring, ring.Chord} {
		dht, c := start(t, up.Config{Peers: 3, Backups: 1, Overlay: overlay})
		ctx, stop := context.WithCancel(t.Context())
		var writers sync.WaitGroup
		for w := range 4 {
			writers.Go(func() {
				table, key := c.Table("t"), fmt.Sprint("writer ", w)
				for i := 0; ctx.Err() == nil && i < 100_000; i++ {
					assert.NoError(t, errOf(table.Put(t.Context(), key, value(fmt.Sprint(i)))))
					record, err := table.Get(t.Context(), key)
					assert.NoError(t, err)
					assert.Equal(t, fmt.Sprint(i), record.Value("value"))
				}
			})
		}
		for _, old := range dht.Names() {
			require.NoError(t, errOf(dht.Add(ctx)))
			require.NoError(t, c.Evict(ctx, old))
			require.NoError(t, dht.Node(old).Quit(ctx))
			require.NoError(t, dht.Kill(old))
		}
		stop()
		writers.Wait()
		status, err := c.Status(t.Context())
		require.NoError(t, err)
		assert.Len(t, status.Peers, 3, "the guest has left nothing at the server")
		assert.NoError(t, errOf(c.Table("main").Get(t.Context(), "Aruba")))
	}
}

func TestALoadAndAScanRideOutChanges(t *testing.T) {
	dht, c := start(t, three)
	const n = 20_000
	ctx, table := t.Context(), c.Table("t")
	stored, err := table.Load(ctx, keyValue, rows(n, func(i int) []string {
		if i == n/2 {
			require.NoError(t, errOf(dht.Add(ctx)))
		}
		return numbered(i)
	}))
	require.NoError(t, err)
	assert.Equal(t, n, stored)

	seen := map[string]bool{}
	for record, err := range table.Scan(ctx, client.Filter{}) {
		require.NoError(t, err)
		require.False(t, seen[record.Key])
		if seen[record.Key] = true; len(seen) == n/2 {
			require.NoError(t, dht.Leave(ctx, "bob"))
		}
	}
	assert.Len(t, seen, n)
}

func TestErrorsWithoutADHT(t *testing.T) {
	dht, c := start(t, three)
	require.NoError(t, errOf(c.Table("main").Get(t.Context(), "Aruba")))
	require.NoError(t, dht.Node("alice").Teardown(t.Context(), "alice"))
	assert.ErrorIs(t, errOf(c.Table("main").Get(t.Context(), "Aruba")), client.ErrNoDHT)

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	assert.ErrorIs(t, errOf(c.Table("main").Get(cancelled, "Aruba")), context.Canceled)
	require.NoError(t, c.Close())
	assert.ErrorIs(t, errOf(c.Table("main").Get(t.Context(), "Aruba")), client.ErrUnavailable)
	assert.ErrorIs(t, errOf(client.Dial(t.Context(), "no port")), client.ErrBadRequest)
}

func TestWithNoServerATableIsNeverSaidNotToExist(t *testing.T) {
	dht, err := up.Start(t.Context(), three)
	require.NoError(t, err)
	c, err := client.Dial(t.Context(), dht.Addr(), client.WithTimeout(time.Second))
	require.NoError(t, err)
	require.Eventually(t, func() bool { return errOf(c.Table("main").Get(t.Context(), "Aruba")) == nil }, time.Minute, time.Millisecond)
	require.NoError(t, dht.Server.Close())
	assert.ErrorIs(t, errOf(c.Table("unheard of").Get(t.Context(), "k")), client.ErrTimeout)
	assert.NoError(t, errors.Join(c.Close(), dht.Close()))
}

func TestALossShowsInStatusAndTables(t *testing.T) {
	cfg := up.Config{Peers: 3}
	cfg.Server.Timing = protocol.Timing{PingInterval: 100 * time.Millisecond, FailAfter: time.Second}
	dht, c := start(t, cfg)
	require.NoError(t, dht.Kill("bob"))
	_, err := c.Tables(t.Context())
	assert.ErrorContains(t, err, "UNAVAILABLE: the counts are incomplete")
	status, err := c.Status(t.Context())
	require.NoError(t, err)
	assert.Len(t, status.Problems, 1)

	page, err := c.Table(protocol.MainTable).SortedPage(t.Context(), client.Filter{}, "", 10)
	require.NoError(t, err)
	assert.Len(t, page.Records, 10)
	assert.ErrorIs(t, errOf(c.Table(protocol.MainTable).SortedPage(t.Context(), client.Filter{}, page.After, 1000)), client.ErrUnavailable)
}
