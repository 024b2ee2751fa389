package client_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/pkg/client"
)

func TestCreate(t *testing.T) {
	_, c := start(t, three)
	ctx, people := t.Context(), c.Table("people")
	for _, want := range []bool{true, false} {
		made, err := people.Create(ctx, client.Schema{Columns: []string{"id", "name"}})
		require.NoError(t, err)
		assert.Equal(t, want, made)
	}
	require.NoError(t, errOf(people.Put(ctx, "7", map[string]string{"name": "Ada"})))
	ada, err := people.Get(ctx, "7")
	require.NoError(t, err)
	assert.Equal(t, []string{"7", "Ada"}, ada.Values)

	assert.ErrorContains(t, errOf(people.Create(ctx, client.Schema{Columns: []string{"id", "name"}, Key: []string{"name"}})), "exists")
	for _, bad := range []client.Schema{
		{}, {Columns: []string{"a", "A"}}, {Columns: []string{"a", " "}}, {Columns: []string{"\xff"}},
		{Columns: []string{"a"}, Key: []string{"b"}}, {Columns: []string{"a"}, Key: []string{"a", "a"}},
	} {
		assert.ErrorIs(t, errOf(c.Table("bad").Create(ctx, bad)), client.ErrBadRequest, "%q", bad.Columns)
	}
	assert.ErrorIs(t, errOf(c.Table("bad").Schema(ctx)), client.ErrNotFound)
}

func TestScanPage(t *testing.T) {
	_, c := start(t, three)
	ctx, table := t.Context(), c.Table("t")
	require.NoError(t, errOf(table.Load(ctx, keyValue, rows(100, numbered))))
	walk := func(filter client.Filter, between func(page int)) (seen map[string]int, restarts int) {
		seen = map[string]int{}
		for i, from := 0, client.Cursor(0); i == 0 || from != 0; i++ {
			page, err := table.ScanPage(ctx, filter, from, 7)
			require.NoError(t, err)
			require.True(t, len(page.Records) == 7 || len(page.Records) < 7 && page.Next == 0, "page %d has %d", i, len(page.Records))
			for _, r := range page.Records {
				seen[r.Key]++
			}
			if from = page.Next; page.Restarted {
				restarts++
			}
			between(i)
		}
		return seen, restarts
	}

	seen, restarts := walk(client.Filter{}, func(int) {})
	assert.Len(t, seen, 100)
	assert.Zero(t, restarts)
	for key, times := range seen {
		assert.Equal(t, 1, times, key)
	}
	seen, _ = walk(client.Filter{Contains: "9", KeysOnly: true}, func(int) {})
	assert.Len(t, seen, 19)

	seen, restarts = walk(client.Filter{}, func(page int) {
		require.NoError(t, errOf(c.Table("other").Create(ctx, keyValue)))
		require.NoError(t, c.Table("other").Drop(ctx))
		if page == 1 {
			require.NoError(t, c.Evict(ctx, "bob"))
		}
	})
	assert.Len(t, seen, 100)
	assert.Zero(t, restarts, "a cursor outlives changes of the view")
	for key, times := range seen {
		assert.Equal(t, 1, times, key)
	}

	_, restarts = walk(client.Filter{}, func(page int) {
		if page == 1 {
			require.NoError(t, table.Drop(ctx))
			require.NoError(t, errOf(table.Load(ctx, keyValue, rows(100, numbered))))
		}
	})
	assert.Equal(t, 1, restarts, "but not its table")
	assert.ErrorIs(t, errOf(table.ScanPage(ctx, client.Filter{}, 0, 0)), client.ErrBadRequest)
}

// A gateway of an earlier release gives out cursors that name a member, and the next
// page may be asked of one that has been upgraded.
func TestACursorOfAnEarlierReleaseGoesOn(t *testing.T) {
	_, c := start(t, three)
	ctx, table := t.Context(), c.Table("t")
	require.NoError(t, errOf(table.Load(ctx, keyValue, rows(100, numbered))))
	status, err := c.Status(ctx)
	require.NoError(t, err)
	view := status.View
	tag := (uint64(view.DHT) + uint64(view.Epoch) + 1597*uint64(view.Table("t").ID)) % 4096
	from, seen := client.Cursor(1*4096+tag), 0 // the start of the member with id 1
	for from != 0 {
		page, err := table.ScanPage(ctx, client.Filter{}, from, 7)
		require.NoError(t, err)
		require.False(t, page.Restarted)
		from, seen = page.Next, seen+len(page.Records)
	}
	for _, err := range table.Scan(ctx, client.Filter{Owner: view.Members[0].Name}) {
		require.NoError(t, err)
		seen++
	}
	assert.Equal(t, 100, seen)
}

func TestAPageDoesNotPartRecordsOfOnePosition(t *testing.T) {
	_, c := start(t, three)
	ctx, table := t.Context(), c.Table("t")
	require.NoError(t, errOf(table.Load(ctx, keyValue, rows(5, numbered))))
	status, err := c.Status(ctx)
	require.NoError(t, err)
	view, keys := status.View, map[memtable.Position]string{}
	for i := 0; ; i++ {
		key := fmt.Sprint("twin ", i)
		at := memtable.KeyOf(view.Overlay, view.Table("t").ID, []byte(key)).Position(view.Overlay)
		if other, shared := keys[at]; shared {
			require.NoError(t, errOf(table.Put(ctx, key, nil)))
			require.NoError(t, errOf(table.Put(ctx, other, nil)))
			break
		}
		keys[at] = key
	}
	for limit := 1; limit <= 7; limit++ {
		seen := 0
		for i, from := 0, client.Cursor(0); i == 0 || from != 0; i++ {
			page, err := table.ScanPage(ctx, client.Filter{}, from, limit)
			require.NoError(t, err)
			require.LessOrEqual(t, len(page.Records), max(limit, 2))
			require.Less(t, page.Next, client.Cursor(1<<53))
			require.LessOrEqual(t, seen, 7, "records come again")
			from, seen = page.Next, seen+len(page.Records)
		}
		assert.Equal(t, 7, seen, "pages of %d", limit)
	}
}

func TestALoadRefusesKeysThatWouldCollide(t *testing.T) {
	_, c := start(t, three)
	nine := func(int) []string { return []string{"\x00\x00\x00\x09", "v"} }
	assert.ErrorContains(t, errOf(c.Table("text").Load(t.Context(), keyValue, rows(1, nine))), "control characters")
	assert.NoError(t, errOf(c.Table("bytes").Load(t.Context(), client.Schema{Bytes: true}, rows(1, nine))))
}
