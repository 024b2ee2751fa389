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

func (f *fixture) notes() string {
	var all strings.Builder
	for _, e := range f.events {
		fmt.Fprintln(&all, e)
	}
	return all.String()
}

func TestDeathsWithinThePromiseAreRepaired(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		for _, c := range []struct {
			n    int
			dead []int
		}{{6, []int{3}}, {6, []int{0}}, {6, []int{2, 3}}, {6, []int{5, 0}}, {3, []int{0, 1}}, {3, []int{1}}, {2, []int{0}}} {
			f := build(t, Config{Seed: 1}, c.n, overlay, 2)
			victim := f.member(c.dead[0]).Name
			for _, id := range c.dead {
				f.member(id).Crash()
			}
			f.heals(c.n-len(c.dead), 2900*time.Millisecond)
			assert.Contains(t, f.notes(), string(victim)+" is no longer alive")
		}
	})
}

func TestADeathDuringARepair(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		copying := map[ring.Overlay]protocol.Kind{ring.Ring: protocol.KindCopy, ring.Chord: protocol.KindFeed}[overlay]
		for _, kind := range []protocol.Kind{protocol.KindPrepare, protocol.KindSurvey, copying, protocol.KindSeal, protocol.KindCommit} {
			f := build(t, Config{Seed: 1}, 5, overlay, 2)
			first, second := f.member(1), f.member(2)
			first.Crash()
			f.untilSent(kind)
			second.Crash()
			f.heals(3, 6*time.Second)
		}
	})
}

func TestAFailedForwardPromptsAPing(t *testing.T) {
	f := build(t, Config{Seed: 1, Level: "all", Timing: protocol.Timing{PingInterval: time.Second, FailAfter: 10 * time.Second}}, 3, ring.Ring, 2)
	f.Run(100 * time.Millisecond)
	f.member(1).Crash()
	f.events = nil
	entrance := protocol.Entrance{Ref: protocol.RefOf(f.View()), Peer: f.View().Members[0]}
	f.client.Await(Request{Row: *f.rowOf(2), Entrance: &entrance, Patience: 200 * time.Millisecond})
	assert.NotEmpty(t, f.sent(protocol.KindPing))
}

func TestAPeerThatRestartsAtOnceIsKnownToBeEmpty(t *testing.T) {
	f := build(t, Config{Seed: 1}, 4, ring.Ring, 2)
	f.heals(4, 0)
	h, row := f.member(1), f.rowOf(1)
	h.Crash()
	h.Start()
	require.NoError(t, h.Register())
	assert.Equal(t, row.Value, f.client.Get(row.Key).Value)
	f.heals(3, time.Second)
	require.NoError(t, h.Join())
	f.heals(4, 0)
}

func TestAPausedOrCutOffOwnerServesNothingStaleAndComesBack(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		for _, paused := range []bool{true, false} {
			f := build(t, Config{Seed: 1}, 4, overlay, 2)
			owner, row, witness := f.member(1), f.rowOf(1), f.AddClient()
			require.True(t, witness.Get(row.Key).Found)
			if f.Partition(owner, witness); paused {
				owner.Pause()
			}
			require.NoError(t, f.client.Await(Request{Row: *row, Write: protocol.EntryDelete}).Err)
			row.Value, f.events = "", nil
			owner.Resume()
			assert.ErrorIs(t, witness.Await(Request{Row: *row, Direct: true, Patience: time.Second}).Err, protocol.Busy)
			f.Heal()
			f.heals(4, 5*time.Second)
			assert.NotContains(t, f.notes(), "is no longer alive")
		}
	})
}

func TestTwoMembersThatCannotReachEachOther(t *testing.T) {
	f := build(t, Config{Seed: 1}, 5, ring.Chord, 2)
	owner, row := f.member(1), f.rowOf(1)
	f.Cut(owner, f.member(2))
	row.Value = "written across a one-way cut"
	require.NoError(t, f.client.Put(row.Key, row.Value).Err)
	f.Heal()
	f.heals(5, 20*time.Second)
}

func TestMoreDeathsThanBackups(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1}, 6, overlay, 1)
		lost, kept, owner := *f.rowOf(2), *f.rowOf(3), f.member(2).Name
		f.member(2).Crash()
		f.member(3).Crash()
		assert.ErrorIs(t, f.client.Get(lost.Key).Err, protocol.Unavailable)
		assert.ErrorIs(t, f.client.Put(lost.Key, "new").Err, protocol.Unavailable)
		assert.Equal(t, kept.Value, f.client.Get(kept.Key).Value)
		assert.NoError(t, f.client.Put(kept.Key, "new").Err)
		problems := f.Server.Registry.List().Problems
		require.Len(t, problems, 1)
		assert.Regexp(t, string(owner)+".*dhtctl accept-loss.*dhtctl load", problems[0])

		require.NoError(t, f.free().Join())
		assert.ErrorIs(t, f.client.Get(lost.Key).Err, protocol.Unavailable, "a later change does not hide the loss")

		_, err := f.client.Call(protocol.KindAcceptLoss, protocol.Encode(protocol.Empty{}))
		require.NoError(t, err)
		answer := f.client.Get(lost.Key)
		assert.True(t, answer.Err == nil && !answer.Found)
		assert.NoError(t, f.client.Put(lost.Key, "new").Err)
		assert.NoError(t, f.Healthy())
	})
}

func TestALostSpanComesBackWithItsHolder(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1}, 4, overlay, 0)
		owner, row := f.member(2), f.rowOf(2)
		owner.Pause()
		require.ErrorIs(t, f.client.Get(row.Key).Err, protocol.Unavailable)
		owner.Resume()
		f.heals(4, 2*time.Second)
	})
}

func TestWhenEveryMemberHasDied(t *testing.T) {
	f := build(t, Config{Seed: 1}, 2, ring.Ring, 2)
	f.member(0).Crash()
	f.member(1).Crash()
	assert.ErrorIs(t, f.client.Get("key 0").Err, protocol.Unavailable)
	shape := Shape{N: 2, Overlay: ring.Ring, Rows: f.rows}
	assert.ErrorContains(t, f.Build(shape), "DHT_EXISTS: there is a DHT already, but the server hears from no member", "they may only be paused")
	for _, h := range f.Peers[:2] {
		h.Start()
		require.NoError(t, h.Register())
	}
	require.NoError(t, f.Peers[0].Setup(shape), "new processes at their addresses prove them dead")
}

func TestNoHealthyPeerIsEvictedUnderLoss(t *testing.T) {
	w := New(Config{Seed: 1, Network: lossy})
	require.NoError(t, w.Build(Shape{N: 6, Overlay: ring.Ring, Backups: 2}))
	epoch := w.View().Epoch
	w.Run(10 * time.Minute)
	assert.Equal(t, epoch, w.View().Epoch)
}

func TestAnOwnerThatMissesTheCommitServesNothingStale(t *testing.T) {
	f := build(t, Config{Seed: 1}, 2, ring.Ring, 0)
	leaver, row, witness := f.member(1), f.rowOf(1), f.AddClient()
	require.True(t, witness.Get(row.Key).Found)
	leaver.Do(func() { leaver.Peer.Leave(leaver.Name, func(peer.Result, *protocol.Failure) {}) })
	require.True(t, f.Until(time.Second, func() bool { return leaver.Peer.Status().Changing && !leaver.Peer.Status().Serving }))
	f.Partition(witness, leaver)
	require.True(t, f.Until(time.Second, func() bool { return f.View().Size() == 1 }), "its answer to seal was on its way")
	require.NoError(t, f.client.Put(row.Key, "new").Err)
	assert.ErrorIs(t, witness.Await(Request{Row: *row, Direct: true, Patience: time.Second}).Err, protocol.Busy)
}

// A record that expires during a switch is deleted at the instant of the owner's commit.
func TestABatchThatOutrunsTheCommitAtItsBackupIsSoonSentAgain(t *testing.T) {
	f := build(t, Config{Seed: 1}, 4, ring.Chord, 1)
	owner, backup, leaver, row := f.member(0), f.member(1), f.member(2), f.rowOf(0)
	require.NoError(t, f.client.Await(Request{Row: *row, Write: protocol.EntryPut, TTL: 100 * time.Millisecond}).Err)
	f.Set(Trap{Pattern: Pattern{Kind: protocol.KindCommit}, Drop: true, Lasting: true})
	leaver.Do(func() { leaver.Peer.Leave(leaver.Name, func(peer.Result, *protocol.Failure) {}) })
	f.Run(200 * time.Millisecond)
	f.Heal()
	f.Set(Trap{Pattern: Pattern{To: backup, Kind: protocol.KindCommit}, Drop: true, Lasting: true})
	outran := false
	f.Set(Trap{Pattern: Pattern{From: owner, To: backup, Kind: protocol.KindReplicate}, Moment: Handled, Then: func() { outran = true }})
	require.True(t, f.Until(time.Second, func() bool { return outran }))
	f.Heal()

	answer := f.client.Put(row.Key, "again")
	require.NoError(t, answer.Err)
	assert.Less(t, answer.Took, 400*time.Millisecond)
}

func TestTwoLossesOnRingComeBackWhole(t *testing.T) {
	f := build(t, Config{Seed: 1}, 5, ring.Ring, 0)
	both := []*Host{f.member(1), f.member(0)}
	for _, h := range both {
		h.Pause()
		f.Run(4 * time.Second)
	}
	for _, h := range both {
		h.Resume()
		f.Run(4 * time.Second)
	}
	f.heals(5, 10*time.Second)
}
