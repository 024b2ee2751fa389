package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// These tests are about what is slow or half broken, rather than dead.

func latency(oneWay time.Duration) Network { return Network{MinDelay: oneWay, MaxDelay: oneWay} }

// blocked lets time pass, and returns the share of it in which a member refused
// writes or reads.
func (f *fixture) blocked(h *Host, d time.Duration) (share float64) {
	const samples = 500
	for range samples {
		f.Run(d / samples)
		if s := h.Peer.Status(); s.Changing || !s.Serving {
			share += 1.0 / samples
		}
	}
	return share
}

// askAll starts requests at once, and waits until all have succeeded.
func (f *fixture) askAll(from []*Host, req func(i int) Request) {
	left := len(from)
	for i, h := range from {
		r := req(i)
		r.DHT = f.View().DHT
		h.Ask(r, func(a Answer) {
			assert.NoError(f.t, a.Err)
			left--
		})
	}
	require.True(f.t, f.Until(CommandLimit, func() bool { return left == 0 }))
}

func TestARepairGetsPastACutBetweenDistantMembers(t *testing.T) {
	f := build(t, Config{Seed: 1}, 8, ring.Ring, 2)
	for _, other := range []*Host{f.member(3), f.member(4)} {
		f.Cut(f.member(0), other)
	}
	row := f.rowOf(6)
	f.member(6).Crash()
	assert.Equal(t, row.Value, f.client.Get(row.Key).Value)
	f.Heal()
	f.heals(7, 30*time.Second)
}

func TestAnEvictedPeerThatIsStillCutOffLeavesTheRingInPeace(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1}, 5, overlay, 2)
		bystander := f.member(3)
		f.Cut(f.member(0), f.member(1))
		f.Run(10 * time.Second)
		assert.Zero(t, f.blocked(bystander, time.Minute))
		f.Heal()
		f.heals(5, 10*time.Second)
	})
}

func TestAPeerWithAStuckDiskIsTakenOut(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 5, ring.Chord, 2)
	f.Run(time.Second)
	slow, bystander, row := f.member(0), f.member(3), f.rowOf(0)
	slow.SyncDelay, row.Value = time.Hour, "written although a disk hangs"
	require.NoError(t, f.client.Put(row.Key, row.Value).Err)
	f.heals(4, time.Second)
	assert.Zero(t, f.blocked(bystander, time.Minute))
}

func TestASlowBackupIsNotFloodedWithRepeats(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 3, ring.Chord, 1)
	backup, sent := f.member(1), 0
	backup.SyncDelay = 3 * time.Second
	f.Tap = func(_, to netip.AddrPort, data []byte) {
		if to == backup.Addr {
			sent += len(data)
		}
	}
	require.NoError(t, f.client.Put(f.rowOf(0).Key, strings.Repeat("x", 100_000)).Err)
	assert.Less(t, sent, 600_000, "the record, and four repeats in the two syncs that it waits for")
}

func TestAWriteThatOutlastsItsPatienceIsSaidToBeInDoubt(t *testing.T) {
	f := build(t, Config{Seed: 1}, 4, ring.Chord, 2)
	f.heals(4, 0)
	key := f.rowOf(0).Key
	f.member(1).Crash()
	f.Server.Pause()
	assert.ErrorIs(t, f.client.Put(key, "new").Err, protocol.Unavailable)
	f.Server.Resume()
	assert.Equal(t, "new", f.client.Get(key).Value)
}

func TestALongRoundTripIsLearned(t *testing.T) {
	for _, oneWay := range []time.Duration{40 * time.Millisecond, 150 * time.Millisecond} {
		f := build(t, Config{Seed: 1, Network: latency(oneWay)}, 3, ring.Chord, 2)
		f.events = nil
		f.heals(3, time.Second)
		assert.Less(t, len(f.sent(protocol.KindQuery)), len(f.rows)+20)
	}
}

func TestManyPingsOnALongLinkKeepTheLease(t *testing.T) {
	timing := protocol.Timing{PingInterval: 5 * time.Millisecond, FailAfter: 2 * time.Second}
	f := build(t, Config{Seed: 1, Network: latency(50 * time.Millisecond), Timing: timing}, 3, ring.Chord, 2)
	f.Run(time.Second)
	assert.Zero(t, f.blocked(f.member(0), 5*time.Second))
}

func TestShortStallsDoNotHideADeath(t *testing.T) {
	f := build(t, Config{Seed: 1, Timing: protocol.Timing{PingInterval: 20 * time.Millisecond, FailAfter: 2 * time.Second}}, 4, ring.Chord, 2)
	f.member(2).Crash()
	for range 3 {
		for _, h := range f.Peers {
			h.Pause()
			f.After(50*time.Millisecond, h.Resume)
		}
		f.Run(time.Second)
	}
	assert.Equal(t, 3, f.View().Size())
}

func TestMoreLargeWritesAtOnceThanAPeerCanAssemble(t *testing.T) {
	f := build(t, Config{Seed: 1, Network: latency(40 * time.Millisecond)}, 2, ring.Chord, 0)
	row := Row{Key: f.rowOf(0).Key, Value: strings.Repeat("x", 1_000_000)}
	for range 130 {
		f.AddClient()
	}
	f.askAll(f.Clients, func(int) Request { return Request{Row: row, Write: protocol.EntryPut, Direct: true} })
	assert.Positive(t, f.member(0).Peer.Status().Transport.Dropped[transport.DropOverload], "the budget was used up")
}

func TestAFullPipelineOnASlowUplink(t *testing.T) {
	f := build(t, Config{Seed: 1, Network: latency(10 * time.Millisecond)}, 3, ring.Chord, 2)
	f.client.Up = NewLink(Mbit, 200*time.Millisecond, 0)
	f.askAll(slices.Repeat([]*Host{f.client}, 24), func(i int) Request {
		return Request{Row: Row{Key: fmt.Sprint(i), Value: strings.Repeat("x", protocol.BatchBytes)}, Write: protocol.EntryPut, Direct: true}
	})
}
