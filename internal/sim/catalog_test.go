package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// timed adds up the real time that a machine takes.
type timed struct {
	transport.Machine
	total *time.Duration
}

func (m timed) since(start time.Time) { *m.total += time.Since(start) }

func (m timed) Receive(now transport.Time, from transport.Path, data []byte) {
	defer m.since(time.Now())
	m.Machine.Receive(now, from, data)
}

func (m timed) Advance(now transport.Time) transport.Time {
	defer m.since(time.Now())
	return m.Machine.Advance(now)
}

// addTables makes the tables from first up to end, with a few records in each.
func addTables(tb testing.TB, client *Host, first, end int) {
	for i := first; i < end; i++ {
		table := RowTable()
		table.Name = fmt.Sprint("table", i)
		_, err := client.Call(protocol.KindCreateTable, protocol.Encode(table))
		require.NoError(tb, err)
		view := client.w.View()
		client.Do(func() { client.Requester.Learn(view) })
		for k := range 4 {
			put := Request{Row: Row{fmt.Sprint(i, "/", k), "v"}, Write: protocol.EntryPut, Table: view.Table(table.Name).ID, Direct: true}
			require.NoError(tb, client.Await(put).Err)
		}
	}
}

// BenchmarkManyTables compares the peers' time for tables 500 to 750 with that for the first
// 250. It leaves out the system calls, which cost the same throughout.
func BenchmarkManyTables(b *testing.B) {
	for _, durable := range []bool{false, true} {
		b.Run(fmt.Sprint("durable=", durable), func(b *testing.B) {
			var first, third time.Duration
			for b.Loop() {
				w := New(Config{Network: lan, DurablePeers: durable})
				require.NoError(b, w.Build(Shape{N: 3, Overlay: ring.Chord, Backups: 2, Rows: Rows(1)}))
				client, total := w.AddClient(), time.Duration(0)
				for _, h := range w.Peers {
					h.process.machine = timed{h.process.machine, &total}
				}
				addTables(b, client, 0, 250)
				first += total
				addTables(b, client, 250, 500)
				total = 0
				addTables(b, client, 500, 750)
				third += total
			}
			b.ReportMetric(float64(first.Milliseconds())/float64(b.N), "ms-first")
			b.ReportMetric(float64(third)/float64(first), "third/first")
		})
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
