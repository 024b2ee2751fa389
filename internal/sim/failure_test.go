package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/journal"
	"github.com/ringdht/ringdht/internal/peer"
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
		for _, kind := range []protocol.Kind{protocol.KindPrepare, protocol.KindSurvey, protocol.KindCopy, protocol.KindSeal, protocol.KindCommit} {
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
	require.NoError(t, f.Build(Shape{N: 2, Overlay: ring.Ring, Rows: f.rows}), "a DHT of which nothing is left may be replaced")
}

func TestNoHealthyPeerIsEvictedUnderLoss(t *testing.T) {
	w := New(Config{Seed: 1, Network: lossy})
	require.NoError(t, w.Build(Shape{N: 6, Overlay: ring.Ring, Backups: 2}))
	epoch := w.View().Epoch
	w.Run(10 * time.Minute)
	assert.Equal(t, epoch, w.View().Epoch)
}

func TestClientsGoOnWhileTheRegistryIsDown(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1}, 3, overlay, 2)
		f.heals(3, 0)
		require.NoError(t, f.free().Join(), "the client's view is now out of date")
		h := f.free()
		h.Do(func() { h.Peer.Join(h.Name, func(peer.Result, *protocol.Failure) {}) })
		f.untilSent(protocol.KindRebuildDHT)
		f.Server.Crash()
		for i := range f.rows[:20] {
			f.rows[i].Value = "written with no server"
			require.NoError(t, f.client.Put(f.rows[i].Key, f.rows[i].Value).Err)
			require.Equal(t, f.rows[i].Value, f.client.Get(f.rows[i].Key).Value)
			f.Run(time.Second)
		}
		f.Server.Start()
		f.heals(4, 2*time.Second)
		require.NoError(t, h.Join())
		require.NoError(t, f.member(0).Teardown())
	})
}

func TestTwoRingsAreNeverMerged(t *testing.T) {
	f := build(t, Config{Seed: 1}, 2, ring.Ring, 1)
	old := f.View()
	f.Partition(f.Peers...)
	f.Server.Crash()
	f.Server.Start()
	require.NoError(t, f.Build(Shape{N: 2, Overlay: ring.Ring, Rows: []Row{{"other", "ring"}}}))
	second := f.View()
	f.Heal()
	f.Run(10 * time.Second)
	assert.Equal(t, second, f.View())
	assert.Len(t, f.Server.Registry.List().Problems, 2)
	assert.ErrorIs(t, f.Peers[0].Join(), protocol.NotFree)

	require.NoError(t, f.member(0).Teardown())
	f.heals(2, 5*time.Second)
	assert.Equal(t, old.DHT, f.View().DHT, "the first ring has kept its records")
}

func TestATornDownDHTStaysGone(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Ring, 2)
	sleeper := f.member(2)
	sleeper.Pause()
	f.heals(2, 5*time.Second)
	require.NoError(t, f.member(0).Teardown())
	sleeper.Resume()
	f.Run(5 * time.Second)
	assert.Nil(t, f.View())
	assert.Zero(t, sleeper.Peer.Status().Bytes)
}

func TestAStalePeerThatRestartsFirstIsNotBelieved(t *testing.T) {
	// Dying at once, it has not even synced the commit of the set-up.
	for _, lived := range []time.Duration{0, time.Second} {
		staleRestartsFirst(t, lived)
	}
}

func staleRestartsFirst(t *testing.T, lived time.Duration) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 3, ring.Ring, 2)
	f.Run(lived)
	stale := f.member(0)
	stale.Crash()
	f.rows[0].Value = "written after it died"
	require.NoError(t, f.client.Put(f.rows[0].Key, f.rows[0].Value).Err)
	for _, h := range append([]*Host{f.Server}, f.Peers...) {
		h.Crash()
	}
	f.Server.Start()
	stale.Start()
	f.Run(time.Minute)
	require.Nil(t, f.View())
	assert.Contains(t, fmt.Sprint(f.Server.Registry.List().Problems), "it waits for")
	for _, h := range f.Peers {
		h.Start()
	}
	f.heals(3, 10*time.Second)
}

func TestALogIsCompactedAndStillRestores(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true, DurableServer: true}, 2, ring.Chord, 1)
	for i := range 150 {
		f.rows[0].Value = strings.Repeat(fmt.Sprint(i%10), 100_000)
		require.NoError(t, f.client.Put(f.rows[0].Key, f.rows[0].Value).Err)
		f.events = nil
	}
	for _, h := range f.Peers {
		size := 0
		logs, err := h.Disk.Logs()
		require.NoError(t, err)
		for _, log := range logs {
			require.NoError(t, h.Disk.Replay(log, func(_ uint64, chunk []byte) error {
				size += len(chunk)
				return nil
			}))
		}
		assert.Less(t, size, 6<<20, "15 MB were written")
		h.Crash()
		h.Start()
	}
	f.heals(2, 5*time.Second)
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

func TestAnOwnerRestoredFromAnOlderFolderRollsNothingBack(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1, DurablePeers: true}, 3, overlay, 2)
		f.Run(time.Second)
		owner, row := f.member(1), f.rowOf(1)
		var older journal.Memory
		meta, err := owner.Disk.Meta()
		require.NoError(t, err)
		logs, err := owner.Disk.Logs()
		require.NoError(t, errors.Join(err, older.Apply([]journal.Op{{Kind: journal.SetMeta, Data: meta}})))
		for _, log := range logs {
			require.NoError(t, owner.Disk.Replay(log, func(index uint64, chunk []byte) error {
				return older.Apply([]journal.Op{{Kind: journal.Append, Log: log, Index: index, Data: slices.Clone(chunk)}})
			}))
		}
		row.Value = "written after the copy was taken"
		require.NoError(t, f.client.Put(row.Key, row.Value).Err)
		owner.Crash()
		owner.Disk = older
		owner.Start()
		f.heals(3, 5*time.Second)
	})
}
