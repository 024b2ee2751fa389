package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// These are carried by hand, in no time.
func TestALookupAllocatesNothingInTheStateMachines(t *testing.T) {
	w := New(Config{Seed: 1, Network: lan})
	rows := Rows(1)
	require.NoError(t, w.Build(Shape{N: 3, Overlay: ring.Chord, Backups: 2, Rows: rows}))
	client, view, key := w.AddClient(), w.View(), []byte(rows[0].Key)
	require.NoError(t, client.Get(rows[0].Key).Err)
	owner := w.Host(view.Members[view.Owner(view.Overlay.Place(key))])
	carry := func(from, to *Host) {
		from.process.machine.Advance(from.now())
		out := from.process.machine.Outbox()
		for _, d := range out.Datagrams {
			to.process.machine.Receive(to.now(), transport.Path{Remote: from.Addr}, out.Bytes[d.Start:d.End])
		}
		out.Reset()
	}
	const lookups = 1000
	found := 0
	op := &requester.Op{DHT: view.DHT, Table: MainTable, Key: key, Direct: true, Patience: time.Second}
	op.Done = func(a *protocol.Answer, _ *protocol.Failure) {
		if a != nil && a.Outcome == protocol.Found {
			found++
		}
	}
	assert.Zero(t, testing.AllocsPerRun(lookups-1, func() {
		client.Requester.Start(op)
		carry(client, owner)
		carry(owner, client)
	}))
	assert.Equal(t, lookups, found)
}
