package client_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

func sortedKeys(t *testing.T, table client.Table, filter client.Filter, limit int) (keys []string, pages, total int) {
	for page, from := (client.SortedPage{More: true}), ""; page.More; from, pages = page.After+"\x00", pages+1 {
		var err error
		page, err = table.SortedPage(t.Context(), filter, from, limit)
		require.NoError(t, err)
		for _, r := range page.Records {
			require.Equal(t, filter.KeysOnly, r.Values == nil)
			keys = append(keys, r.Key)
		}
		total = page.Total
	}
	return keys, pages, total
}

func TestSortedPagesFollowWrites(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, c *client.Client) {
		const n = 30_000 // more than a member sorts for one request
		table, want := c.Table("sorted"), []string(nil)
		_, err := table.Load(t.Context(), client.Schema{Columns: []string{"key", "value"}, Key: []string{"key"}}, rows(n, numbered))
		require.NoError(t, err)
		for i := range n {
			want = append(want, fmt.Sprint(i))
		}
		slices.Sort(want)
		keys, pages, total := sortedKeys(t, table, client.Filter{KeysOnly: true}, 1000)
		require.Equal(t, want, keys)
		assert.Equal(t, [2]int{n / 1000, n}, [2]int{pages, total})

		require.NoError(t, errOf(table.Delete(t.Context(), "10")))
		require.NoError(t, errOf(table.Put(t.Context(), "05", value("new"))))
		require.NoError(t, errOf(table.Put(t.Context(), "01", value("new"))))
		page, err := table.SortedPage(t.Context(), client.Filter{}, "05", 3)
		require.NoError(t, err)
		require.Len(t, page.Records, 3)
		assert.Equal(t, []string{"05", "new"}, page.Records[0].Values)
		assert.Equal(t, [2]string{"1", "100"}, [2]string{page.Records[1].Key, page.After})
		assert.Equal(t, n+1, page.Total)

		huge := strings.Repeat("~", 2*protocol.MaxMessageBytes)
		beyond, err := table.SortedPage(t.Context(), client.Filter{}, huge, 3)
		require.NoError(t, err)
		assert.Empty(t, beyond.Records)
		assert.ErrorIs(t, errOf(table.SortedPage(t.Context(), client.Filter{Contains: huge}, "", 3)), client.ErrTooLarge)

		owned, _, total := sortedKeys(t, table, client.Filter{Owner: page.Records[0].Owner, KeysOnly: true}, protocol.MaxLowest)
		assert.True(t, len(owned) == total && total < n && slices.IsSorted(owned) && slices.Contains(owned, "05"))
	})
}

func TestSortedPagesOfLargeRecordsSkipNone(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, c *client.Client) {
		table, want := c.Table("large"), []string(nil)
		for i := range 12 { // the odd ones would fit where an even one did not
			want = append(want, fmt.Sprintf("%02d", i))
			require.NoError(t, errOf(table.Put(t.Context(), want[i], value(strings.Repeat("x", (protocol.MaxRecordBytes-2)*(1-i%2))))))
		}
		keys, pages, _ := sortedKeys(t, table, client.Filter{}, 100)
		assert.Equal(t, want, keys)
		assert.Equal(t, 2, pages)
	})
}
