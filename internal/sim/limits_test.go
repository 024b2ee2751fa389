package sim

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// fillUp writes from many clients at once until all are refused, which takes some holder past its limit.
func (f *fixture) fillUp() {
	for round, refused := 0, 0; refused < 12; round++ {
		waiting := 12
		refused = 0
		for i := range waiting {
			row := Row{Key: fmt.Sprint("fill ", round, " ", i), Value: strings.Repeat("x", 3000)}
			f.client.Ask(Request{Row: row, Write: protocol.EntryPut, Direct: true, DHT: f.View().DHT}, func(a Answer) {
				waiting--
				if a.Err != nil {
					require.ErrorIs(f.t, a.Err, protocol.Full)
					refused++
				}
			})
		}
		require.True(f.t, f.Until(time.Minute, func() bool { return waiting == 0 }))
	}
	f.Run(time.Second)
}

func (f *fixture) settlesWith(n int) {
	f.t.Helper()
	settled := func() bool { return f.View().Size() == n && f.Server.Registry.List().Settled }
	require.True(f.t, f.Poll(time.Minute, settled), f.problems())
	require.NoError(f.t, f.checkCopies(f.View()))
}

func TestPeersGetIntoAFullDHT(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		for seed := range uint64(4) {
			f := build(t, Config{Seed: seed, DurablePeers: true, MaxMemory: 100_000}, 3, overlay, 2)
			f.fillUp()
			assert.Contains(t, f.problems(), "memory is full")
			returning := f.member(2)
			returning.Crash()
			f.settlesWith(2)
			assert.Contains(t, fmt.Sprint(f.Server.Registry.List().Notes), "fewer copies than were asked for")
			returning.Start()
			f.settlesWith(3)
			require.NoError(t, f.free().Join())
			f.settlesWith(4)
		}
	})
}

func TestAPeerReturnsToItsPlaceInAFullUnevenRing(t *testing.T) {
	for victim := range 5 {
		f := build(t, Config{Seed: 1, DurablePeers: true, MaxMemory: 100_000}, 2, ring.Chord, 1)
		for range 3 {
			require.NoError(t, f.free().Join())
		}
		f.fillUp()
		returning := f.member(victim)
		returning.Crash()
		require.True(t, f.Poll(time.Minute, func() bool { return f.View().Size() == 4 }))
		f.Run(5 * time.Second)
		returning.Start()
		f.settlesWith(5)
	}
}

func TestAPeerThatCannotReturnIsAProblem(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 3, ring.Chord, 2)
	returning := f.member(2)
	returning.Crash()
	f.heals(2, 10*time.Second)
	returning.MaxMemory = 1000
	returning.Start()
	f.Run(time.Second)
	for range 300 {
		f.Run(100 * time.Millisecond)
		require.False(t, f.Server.Registry.List().Settled)
		require.Contains(t, f.problems(), string(returning.Name)+" is trying to join the DHT and cannot")
	}
	returning.Crash()
	f.heals(2, 10*time.Second)
}

func TestEvictingAPeerThatSteppedDownRestoresItsCopies(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 4, ring.Chord, 2)
	away := f.member(1)
	require.NoError(t, away.Command(away.Peer.StepDown))
	away.Crash()
	f.Run(5 * time.Second)
	require.NoError(t, f.tell(protocol.KindEvict, protocol.Named{Name: string(away.Name)}))
	f.heals(3, time.Second)
}

func TestAHolderThatReturnsWithLaterWritesKeepsThemAside(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		for _, diskLosesWrites := range []bool{true, false} {
			f := build(t, Config{Seed: 1, DurablePeers: true}, 3, overlay, 2)
			f.Run(time.Second)
			first := f.Peers[0]
			older := first.CopyDisk()
			for _, row := range f.rows[:30] {
				require.NoError(t, f.client.Put(row.Key, "new").Err)
			}
			for _, h := range f.Peers {
				h.Crash()
			}
			if diskLosesWrites {
				first.Disk = older
			}
			first.Start()
			f.settlesWith(1)
			f.Peers[1].Start()
			f.Peers[2].Start()
			f.settlesWith(3)
			f.Run(time.Second)
			if !diskLosesWrites {
				assert.Empty(t, f.problems())
				continue
			}
			f.Peers[1].Crash()
			f.Peers[1].Start()
			f.Run(time.Second)
			assert.Equal(t, len(f.rows), f.Peers[1].Peer.Status().Aside)
			assert.Contains(t, f.problems(), "bob came back with acknowledged writes that the DHT lacks")
		}
	})
}

// A faulty peer is played by a real one, whose endpoint the test also uses.

func TestATeardownThatIsSentAroundAgainStops(t *testing.T) {
	f := build(t, Config{Seed: 1}, 4, ring.Ring, 1)
	leader, second, last := f.member(0), f.member(1), f.member(3)
	f.Set(Trap{Pattern: Pattern{From: last, To: leader, Kind: protocol.KindTeardown}, Drop: true, Lasting: true})
	body := protocol.Encode(protocol.Seat{Ref: protocol.Ref{DHT: f.View().DHT, Epoch: f.View().Epoch + 1}})
	rounds := 0
	f.Set(Trap{Pattern: Pattern{From: f.member(2), To: last, Kind: protocol.KindTeardown}, Moment: Handled, Lasting: true, Then: func() {
		rounds++
		last.Do(func() {
			last.Requester.Endpoint().Call(second.Addr, protocol.KindTeardown, body, 0, func([]byte, *protocol.Failure) {})
		})
	}})
	var failure *protocol.Failure
	leader.Do(func() {
		leader.Peer.Teardown(leader.Name, func(_ peer.Result, got *protocol.Failure) { failure = got })
	})
	f.Run(time.Second)
	require.Equal(t, 1, rounds)
	require.True(t, f.Poll(20*time.Second, func() bool { return failure != nil }))
	f.Heal()
	f.heals(4, 30*time.Second)
}

func TestASetUpWhoseCountsDoNotMatchIsUndone(t *testing.T) {
	w := New(Config{Seed: 1, Network: lan})
	require.NoError(t, w.AddRegistered(3))
	// A key that is stored twice is acknowledged twice and kept once, as if a peer had dropped a record.
	rows := Rows(20)
	err := w.Peers[0].Setup(Shape{N: 3, Overlay: ring.Ring, Backups: 1, Rows: append(rows, rows[0])})
	require.ErrorIs(t, err, protocol.BadData)
	assert.ErrorContains(t, err, "21 records and 21 backups were acknowledged, and the members hold 20 and 20")
	assert.Nil(t, w.View())
	w.Run(time.Second)
	assert.NoError(t, w.Peers[0].Setup(Shape{N: 3, Overlay: ring.Ring, Backups: 1, Rows: rows}))
}
