package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func TestCopiesLieInDifferentZones(t *testing.T) {
	f := &fixture{t: t, World: New(Config{Seed: 1, Network: lan}), rows: Rows(60)}
	for i, zone := range []string{"east", "east", "east", "west", "west", "north"} {
		require.NoError(t, f.AddNamedPeer(text.NthName(i), PeerOptions{Zone: zone}).Register())
	}
	require.NoError(t, f.Peers[0].Setup(Shape{N: 5, Overlay: ring.Chord, Backups: 1, Rows: f.rows}))
	f.client = f.AddClient()
	check := func(n int) {
		f.Run(time.Second)
		f.heals(n, 10*time.Second)
		for _, p := range f.View().Placements() {
			assert.NotEqual(t, f.member(int(p.Holders[0])).Zone, f.member(int(p.Holders[1])).Zone, "%s, with %d members", p.Span, n)
		}
	}
	check(5)
	for _, h := range f.Peers {
		if h.Peer.Status().View == nil {
			require.NoError(t, h.Join())
		}
	}
	check(6)
	for _, h := range f.Peers[:3] {
		h.Wipe()
	}
	check(3)
}

// zoned sets a ring up with one backup on the first n peers, and has the others join.
func zoned(t *testing.T, seed uint64, n int, zones ...string) *fixture {
	f := &fixture{t: t, World: New(Config{Seed: seed, Network: lan}), rows: Rows(3000)}
	for i, zone := range zones {
		require.NoError(t, f.AddNamedPeer(text.NthName(i), PeerOptions{Zone: zone, Durable: true}).Register())
		if i+1 == n {
			require.NoError(t, f.Peers[0].Setup(Shape{N: n, Overlay: ring.Chord, Backups: 1, Rows: f.rows}))
		} else if i >= n {
			require.NoError(t, f.Peers[i].Join())
		}
	}
	f.client = f.AddClient()
	return f
}

// sideBySide has even shares, and each zone's two members next to each other.
func sideBySide(t *testing.T) *fixture {
	f := zoned(t, 1, 2, "north", "south", "west", "east", "west", "south", "east", "north")
	require.InDelta(t, 1, f.View().LargestShare(), 0.01)
	return f
}

// fullest is the most that a peer holds, over the mean.
func (f *fixture) fullest() float64 {
	f.heals(len(f.Peers), 10*time.Second)
	var sum, most int64
	for _, h := range f.Peers {
		sum, most = sum+h.Peer.HeldBytes(), max(most, h.Peer.HeldBytes())
	}
	return float64(most) * float64(len(f.Peers)) / float64(sum)
}

// Of neighbours in one zone, the first holds the backups of all.
func TestBackupsAreLevelAcrossZones(t *testing.T) {
	for seed := range uint64(4) {
		assert.Less(t, zoned(t, seed, 6, "east", "east", "east", "west", "west", "west").fullest(), 1.15, "after a set-up")
	}
	f := sideBySide(t)
	require.Greater(t, f.fullest(), 1.4)
	f.withLittleMemory("a rebalance", f.rebalance)
	assert.Less(t, f.fullest(), 1.15, "after a rebalance")
}

func TestARebalanceThatDoesNotFitIsUndone(t *testing.T) {
	f := sideBySide(t)
	small := f.Peers[0]
	for _, h := range f.Peers {
		if h.Peer.HeldBytes() < small.Peer.HeldBytes() {
			small = h
		}
	}
	small.MaxMemory = small.Peer.HeldBytes() * 8 / 5
	small.Crash()
	small.Start()
	f.Run(5 * time.Second)
	f.heals(8, 10*time.Second)

	before := f.View()
	_, err := f.client.Call(protocol.KindRebalance, protocol.Encode(protocol.Empty{}))
	require.ErrorIs(t, err, protocol.Full)
	require.Greater(t, f.View().Epoch, before.Epoch, "it got some of the way")
	f.Run(5 * time.Second)
	f.heals(8, 10*time.Second)
	assert.Equal(t, before.Members, f.View().Members)
	assert.Equal(t, before.Spans, f.View().Spans)
}

// beginRebalance returns once a rebalance has gone some steps.
func (f *fixture) beginRebalance(steps ring.Epoch, ended func(*protocol.Failure)) {
	epoch := f.View().Epoch + steps
	f.client.Do(func() {
		f.client.Requester.Servers.Call(protocol.KindRebalance, protocol.Encode(protocol.Empty{}), 0, func(_ []byte, failure *protocol.Failure) { ended(failure) })
	})
	require.True(f.t, f.Until(time.Minute, func() bool { return f.View().Epoch >= epoch }))
}

func TestADeathInARebalanceTakesLittleMemory(t *testing.T) {
	for dead := range 8 {
		f := sideBySide(t)
		f.withLittleMemory(fmt.Sprint("the death of peer ", dead), func() {
			done := false
			f.beginRebalance(2, func(failure *protocol.Failure) {
				assert.Nil(t, failure)
				done = true
			})
			f.Peers[dead].Crash()
			f.Peers = slices.Delete(f.Peers, dead, dead+1)
			require.True(t, f.Until(time.Minute, func() bool { return done }))
		})
		assert.LessOrEqual(t, f.View().LargestShare(), 1.1)
	}
}

// The server forgets a rebalance half done, and is at once asked for something else.
func TestAChangeAfterHalfARebalanceTakesLittleMemory(t *testing.T) {
	for name, change := range map[string]func(*fixture) error{
		"a join":  func(f *fixture) error { return f.Peers[8].Join() },
		"a leave": func(f *fixture) error { return f.Peers[4].Leave() },
		"fewer backups": func(f *fixture) error {
			_, err := f.client.Call(protocol.KindSetBackups, protocol.Encode(protocol.SetBackups{}))
			return err
		},
		"a step-down": func(f *fixture) error {
			h := f.Peers[3]
			err := h.Command(func(done peer.Done) { h.Peer.StepDown(done) })
			if err == nil {
				h.Crash()
				h.Start()
			}
			return err
		},
	} {
		f := sideBySide(t)
		require.NoError(t, f.AddNamedPeer("zed", PeerOptions{Zone: "north"}).Register())
		f.beginRebalance(5, func(*protocol.Failure) {})
		for _, h := range []*Host{f.Server, f.client} {
			h.Crash()
			h.Start()
		}
		f.withLittleMemory(name, func() {
			for tries := 0; change(f) != nil; tries++ {
				require.Less(t, tries, 5000, name)
				f.Run(2 * time.Millisecond)
			}
			f.Run(10 * time.Second)
		})
	}
}
