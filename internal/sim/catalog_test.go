package sim

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// addTables makes the tables from first up to end, with a few records in each.
func addTables(t *testing.T, client *Host, first, end int) {
	for i := first; i < end; i++ {
		table := RowTable()
		table.Name = fmt.Sprint("table", i)
		_, err := client.Call(protocol.KindCreateTable, protocol.Encode(table))
		require.NoError(t, err)
		view := client.w.View()
		client.Do(func() { client.Requester.Learn(view) })
		for k := range 4 {
			put := Request{Row: Row{fmt.Sprint(i, "/", k), "v"}, Write: protocol.EntryPut, Table: view.Table(table.Name).ID, Direct: true}
			require.NoError(t, client.Await(put).Err)
		}
	}
}

func TestAChangeSendsThePeersOnlyTheTablesThatAreNew(t *testing.T) {
	f := build(t, Config{}, 3, ring.Chord, 2)
	addTables(t, f.client, 0, 60)
	largest := 0
	f.Watch = func(d *Datagram) {
		if d.From == f.Server.Addr && d.To == f.member(1).Addr {
			largest = max(largest, len(d.Data))
		}
	}
	addTables(t, f.client, 60, 61)
	require.NoError(t, f.tell(protocol.KindDropTable, protocol.Named{Name: "table30"}))
	assert.Less(t, largest, 600)
	assert.Equal(t, f.View().Tables, f.member(1).Peer.Status().View.Tables)
}
