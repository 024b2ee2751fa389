package sim

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// rowsAround are large rows whose places are so near to one that they share its piece.
func rowsAround(at ring.Place, count int) (rows []Row) {
	const near = 1 << 52
	for i := 0; len(rows) < count; i++ {
		if key := fmt.Sprint(i); ring.Chord.Place([]byte(key))-at+near < 2*near {
			rows = append(rows, Row{key, strings.Repeat("x", 8<<10)})
		}
	}
	return rows
}

// churn reads and writes some rows by turns, until busy is false.
func (f *fixture) churn(rows []Row, random *rand.Rand, busy func() bool, done func()) {
	if !busy() {
		done()
		return
	}
	// A machine takes no command in the middle of a datagram, which is where an answer comes.
	ask := func(row Row, write protocol.EntryKind, then func(Answer)) {
		f.After(0, func() { f.client.Ask(Request{Row: row, Write: write, DHT: f.View().DHT, Direct: true}, then) })
	}
	row := &rows[random.IntN(len(rows))]
	ask(Row{Key: row.Key}, 0, func(read Answer) {
		require.NoError(f.t, read.Err)
		require.True(f.t, read.Value == row.Value, "row %s is %.20q, not %.20q", row.Key, read.Value, row.Value)
		row.Value = fmt.Sprint("written at ", f.Now())
		ask(*row, protocol.EntryPut, func(written Answer) {
			require.NoError(f.t, written.Err)
			f.churn(rows, random, busy, done)
		})
	})
}

// The chaos has too few records for the cut of a piece to take more than one slice.
func TestClientsAndFaultsInTheMiddleOfACut(t *testing.T) {
	const clients, rowsEach = 8, 40
	for seed := range uint64(12) {
		cfg, random := Config{Seed: seed, DurablePeers: true}, rand.New(rand.NewPCG(seed, 1))
		rehearsal := build(t, cfg, 5, ring.Chord, 2)
		require.NoError(t, rehearsal.free().Join())
		id, _ := rehearsal.View().Find(rehearsal.Peers[5].Peer.Identity().Life)
		at := rehearsal.View().Members[id].Point

		f := build(t, cfg, 5, ring.Chord, 2)
		newcomer, rows := f.free(), rowsAround(at, clients*rowsEach)
		for _, row := range rows {
			require.NoError(t, f.client.Put(row.Key, row.Value).Err)
		}
		holders := f.View().Placement(f.View().SpanAt(at)).Holders
		victim, working, joining := f.member(int(holders[seed%3])), clients, true
		f.Set(Trap{Pattern: Pattern{To: victim, Kind: protocol.KindLearn}, Then: func() {
			for i := range clients {
				f.churn(rows[i*rowsEach:][:rowsEach], random, func() bool { return joining }, func() { working-- })
			}
			if seed%2 == 1 {
				f.After(time.Duration(random.Int64N(int64(time.Millisecond))), func() { victim.Crash(); victim.Start() })
			}
		}})
		newcomer.Do(func() { newcomer.Peer.Join(newcomer.Name, func(peer.Result, *protocol.Failure) { joining = false }) })
		require.True(t, f.Until(time.Minute, func() bool { return working == 0 }), "seed %d", seed)
		f.rows = append(f.rows, rows...)
		f.heals(6, time.Minute)
	}
}
