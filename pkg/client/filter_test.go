package client_test

import (
	"flag"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/ring"
)

var places = client.Schema{Columns: []string{"id", "name", "state", "note"}, Key: []string{"id"}}

// place has a 20-byte key and about 100 bytes beside it. One in 1,000 is in the state S7.
func place(i int) []string {
	return []string{fmt.Sprintf("%020d", i), fmt.Sprint("S", i%3), fmt.Sprint("S", i%1000), fmt.Sprintf("%094d", i)}
}

func TestFiltersKeepExactCellsAndPrefixes(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, c *client.Client) {
		table := c.Table("places")
		require.NoError(t, errOf(table.Load(t.Context(), places, rows(3100, place))))
		id := func(i int) string { return place(i)[0] }
		inS7 := client.Filter{}.Where("State", "S7")
		for filter, want := range map[client.Filter][]string{
			inS7:                      {id(7), id(1007), id(2007), id(3007)},
			inS7.Where("name", "S1"):  {id(7), id(3007)},
			inS7.Where("state", "S8"): nil,
			inS7.Where("state", "S7").Where("id", id(7)):                              {id(7)},
			client.Filter{}.Where("state", "s7"):                                      nil,
			client.Filter{Prefix: id(1000)[:17], KeysOnly: true}.Where("state", "S7"): {id(1007)},
			client.Filter{Prefix: id(10)[:19], Contains: "s0"}:                        {id(12), id(15), id(18)},
		} {
			var scanned []string
			for r, err := range table.Scan(t.Context(), filter) {
				require.NoError(t, err)
				scanned = append(scanned, r.Key)
			}
			assert.ElementsMatch(t, want, scanned)
			sorted, _, total := sortedKeys(t, table, filter, 2)
			assert.Equal(t, want, sorted)
			assert.Len(t, want, total)
		}
		assert.ErrorContains(t, errOf(table.ScanPage(t.Context(), client.Filter{}.Where("town", ""), 0, 1)), `no column "town"`)
	})
}

var whereRows = flag.Int("where-rows", 1_000_000, "the size of BenchmarkWhere's table")

// BenchmarkWhere filters a table on three peers with two backups, over loopback.
func BenchmarkWhere(b *testing.B) {
	for _, overlay := range []ring.Overlay{ring.Chord, ring.Ring} {
		b.Run(string(overlay), func(b *testing.B) {
			dht, err := up.Start(b.Context(), up.Config{Peers: 3, Backups: 2, Overlay: overlay, Empty: true})
			require.NoError(b, err)
			defer func() { assert.NoError(b, dht.Close()) }()
			c, err := client.Dial(b.Context(), dht.Addr())
			require.NoError(b, err)
			defer func() { assert.NoError(b, c.Close()) }()
			table := c.Table("places")
			require.NoError(b, errOf(table.Load(b.Context(), places, rows(*whereRows, place))))
			for b.Loop() {
				found := 0
				for _, err := range table.Scan(b.Context(), client.Filter{}.Where("state", "S7")) {
					require.NoError(b, err)
					found++
				}
				require.Equal(b, (*whereRows+992)/1000, found)
			}
		})
	}
}
