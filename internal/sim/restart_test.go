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

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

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
	h := f.Peers[0]
	assert.ErrorIs(t, h.Command(func(done peer.Done) { h.Peer.BeMember(h.Name, done) }), protocol.NotFree)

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

func TestAnOwnerRestoredFromAnOlderFolderRollsNothingBack(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1, DurablePeers: true}, 3, overlay, 2)
		f.Run(time.Second)
		owner, row := f.member(1), f.rowOf(1)
		older := owner.CopyDisk()
		row.Value = "written after the copy was taken"
		require.NoError(t, f.client.Put(row.Key, row.Value).Err)
		owner.Crash()
		owner.Disk = older
		owner.Start()
		f.heals(3, 5*time.Second)
	})
}

func TestAServerRestoredFromOlderStateLearnsFromThePeers(t *testing.T) {
	f := build(t, Config{Seed: 1, DurableServer: true}, 3, ring.Chord, 2)
	free := f.free()
	older, err := f.Server.Disk.Meta()
	require.NoError(t, errors.Join(err, f.free().Join()))
	f.Run(time.Second)
	f.Server.Crash()
	require.NoError(t, f.Server.Disk.Apply([]journal.Op{{Kind: journal.SetMeta, Data: older}}))
	f.Partition(f.Server, free) // so that the first hello is from a peer with no view
	f.Server.Start()
	f.Run(700 * time.Millisecond)
	f.Heal()
	f.heals(4, 5*time.Second)
	require.NoError(t, free.Join())
}

func TestARecoveryWaitsForThoseWhoMayHaveCommitted(t *testing.T) {
	f := build(t, Config{Seed: 1}, 6, ring.Chord, 1)
	told, h := []*Host{f.member(0), f.member(1)}, f.free()
	f.events = nil
	h.Do(func() { h.Peer.Join(h.Name, func(peer.Result, *protocol.Failure) {}) })
	require.True(t, f.Until(time.Minute, func() bool { return len(f.sent(protocol.KindSeal)) == 7 }))
	f.Run(lan.MaxDelay) // every seal has arrived
	for _, other := range f.Peers {
		if !slices.Contains(told, other) {
			f.Cut(f.Server, other)
		}
	}
	f.Run(10 * time.Millisecond)
	require.Equal(t, 7, told[0].Peer.Status().View.Size())
	f.Server.Crash()
	f.Heal()
	f.Partition(told...)
	f.Server.Start()
	f.Run(20 * time.Second)
	f.Heal()
	f.heals(7, 10*time.Second)
}

func TestAcceptLossDoesNotGiveUpADHTThatTheServerHasNotSeenYet(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 3, ring.Chord, 2)
	f.free()
	f.Run(time.Second)
	for _, h := range append([]*Host{f.Server}, f.Peers[:3]...) {
		h.Crash()
	}
	f.Server.Start()
	f.Run(time.Second)
	_, err := f.client.Call(protocol.KindAcceptLoss, protocol.Encode(protocol.Empty{}))
	assert.ErrorIs(t, err, protocol.Busy)
	for _, h := range f.Peers {
		h.Start()
	}
	f.heals(3, 10*time.Second)
}

// wentOnWithout has a ring of n evict the half of its members that is out of action,
// and take a write. Then the server restarts with no state, and reaches only them.
func wentOnWithout(t *testing.T, n int, takeOut func(*fixture, []*Host)) *fixture {
	f := build(t, Config{Seed: 1}, n, ring.Chord, 2)
	stale, survivors := f.Peers[:n/2], f.Peers[n/2:]
	takeOut(f, stale)
	f.heals(n/2, 5*time.Second)
	require.NoError(t, f.client.Put("late", "written without them").Err)
	f.Server.Crash()
	f.Heal()
	f.Partition(survivors...)
	f.Server.Start()
	for _, h := range stale {
		h.Resume()
	}
	f.Run(10 * time.Second)
	return f
}

func cutOff(f *fixture, hosts []*Host) { f.Partition(hosts...) }

func TestARecoveryDoesNotRestOnPeersThatWereAdrift(t *testing.T) {
	pause := func(_ *fixture, hosts []*Host) {
		for _, h := range hosts {
			h.Pause()
		}
	}
	for _, f := range []*fixture{wentOnWithout(t, 2, pause), wentOnWithout(t, 4, pause), wentOnWithout(t, 2, cutOff)} {
		require.Nil(t, f.View())
		f.Heal()
		f.heals(len(f.Peers), 10*time.Second)
		assert.Equal(t, "written without them", f.client.Get("late").Value)
	}
}

// Nobody can tell this from a host that died with the server and the other two
// members on it. The write is beyond the promise.
func TestARingThatARecoverySplitBecomesOneAgain(t *testing.T) {
	f := wentOnWithout(t, 4, cutOff)
	require.Equal(t, 2, f.View().Size())
	f.Heal()
	f.Run(10 * time.Second)
	assert.ErrorContains(t, f.Healthy(), "the ring was split")
	_, err := f.client.Call(protocol.KindAcceptLoss, protocol.Encode(protocol.Empty{}))
	require.NoError(t, err)
	f.heals(4, time.Second)
}

func TestARecoveryGoesOnWithoutAMemberThatDiedWithTheServer(t *testing.T) {
	for n, down := range map[int]time.Duration{2: 500 * time.Millisecond, 3: time.Minute} {
		f := build(t, Config{Seed: 1}, n, ring.Ring, 2)
		f.Run(time.Second)
		f.member(0).Crash()
		f.Server.Crash()
		f.Run(down)
		f.Server.Start()
		f.heals(n-1, 5*time.Second)
	}
}

func TestALoneSurvivorWaitsForTheOperatorAndLosesNothing(t *testing.T) {
	f := build(t, Config{Seed: 1}, 2, ring.Ring, 1)
	f.Run(time.Second)
	f.member(0).Crash()
	f.Server.Crash()
	f.Run(time.Minute)
	f.Server.Start()
	f.Run(10 * time.Second)
	list := f.Server.Registry.List()
	assert.Contains(t, fmt.Sprint(list.Problems), "go on with what the others hold: dhtctl accept-loss")
	assert.Equal(t, protocol.InDHT, list.Peers[0].State)
	_, err := f.client.Call(protocol.KindAcceptLoss, protocol.Encode(protocol.Empty{}))
	require.NoError(t, err)
	f.heals(1, 5*time.Second)
}

func TestAWriteUnderWayWhenTheServerForgetsTheDHTIsInDoubt(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Chord, 2)
	f.heals(3, 0)
	key := f.rowOf(0).Key
	f.Server.Crash()
	for _, h := range f.Peers {
		f.Cut(h, f.Server)
		f.Cut(h, f.client)
	}
	f.Server.Start()
	err := f.client.Await(Request{Row: Row{key, "new"}, Write: protocol.EntryPut, Direct: true}).Err
	assert.ErrorIs(t, err, protocol.Unavailable, "NO_DHT would say that it had no effect")
	f.Heal()
	require.True(t, f.Poll(5*time.Second, func() bool { return f.Healthy() == nil }))
	assert.Equal(t, "new", f.client.Get(key).Value)
}
