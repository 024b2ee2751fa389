package sim

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// These tests measure moves on chord. What can be told in words is in the scenarios.

func (f *fixture) rebalance() {
	f.t.Helper()
	_, err := f.client.Call(protocol.KindRebalance, protocol.Encode(protocol.Empty{}))
	require.NoError(f.t, err)
}

func (f *fixture) bytesCopied() (sum uint64) {
	for _, h := range f.Peers {
		if h.Running() {
			sum += h.Peer.Status().Metrics.BytesCopied
		}
	}
	return sum
}

// withLittleMemory makes a move, in which no peer may hold much more than before or after.
func (f *fixture) withLittleMemory(name string, move func()) {
	before, most := map[*Host]int64{}, map[*Host]int64{}
	for _, h := range f.Peers {
		before[h] = h.Peer.HeldBytes()
	}
	f.Watch = func(d *Datagram) {
		if h := f.HostAt(d.From); h.Peer != nil {
			most[h] = max(most[h], h.Peer.HeldBytes())
		}
	}
	move()
	f.heals(f.View().Size(), time.Second)
	for _, h := range f.Peers {
		assert.LessOrEqual(f.t, float64(most[h]), 1.3*float64(max(before[h], h.Peer.HeldBytes())), "%s in %s", h.Name, name)
	}
}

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

func TestRebalanceLevelsTheSharesWithLittleMemory(t *testing.T) {
	f := build(t, Config{Seed: 1}, 5, ring.Chord, 1)
	for _, row := range Rows(3000) {
		f.client.Ask(Request{Row: Row{"more " + row.Key, strings.Repeat("x", 100)}, Write: protocol.EntryPut, DHT: f.View().DHT, Direct: true}, func(Answer) {})
	}
	f.Run(time.Second)
	sixth := f.free()
	for name, move := range []func(){
		func() { require.NoError(t, sixth.Join()) },
		f.rebalance,
		func() { require.NoError(t, f.member(2).Leave()) },
		f.rebalance,
	} {
		f.withLittleMemory(fmt.Sprint("move ", name), move)
		if name%2 == 1 {
			assert.LessOrEqual(t, f.View().LargestShare(), 1.1)
		}
	}
}

// Of neighbours in one zone, the first holds the backups of all.
func TestBackupsAreLevelAcrossZones(t *testing.T) {
	zoned := func(seed uint64, n int, zones ...string) *fixture {
		f := &fixture{t: t, World: New(Config{Seed: seed, Network: lan}), rows: Rows(3000)}
		for i, zone := range zones {
			require.NoError(t, f.AddNamedPeer(text.NthName(i), PeerOptions{Zone: zone}).Register())
			if i+1 == n {
				require.NoError(t, f.Peers[0].Setup(Shape{N: n, Overlay: ring.Chord, Backups: 1, Rows: f.rows}))
			} else if i >= n {
				require.NoError(t, f.Peers[i].Join())
			}
		}
		f.client = f.AddClient()
		return f
	}
	fullest := func(f *fixture) float64 {
		f.heals(len(f.Peers), 10*time.Second)
		var sum, most int64
		for _, h := range f.Peers {
			sum, most = sum+h.Peer.HeldBytes(), max(most, h.Peer.HeldBytes())
		}
		return float64(most) * float64(len(f.Peers)) / float64(sum)
	}
	for seed := range uint64(4) {
		assert.Less(t, fullest(zoned(seed, 6, "east", "east", "east", "west", "west", "west")), 1.15, "after a set-up")
	}

	// These joins seat each zone's two members side by side.
	f := zoned(1, 2, "north", "south", "west", "east", "west", "south", "east", "north")
	require.InDelta(t, 1, f.View().LargestShare(), 0.01)
	require.Greater(t, fullest(f), 1.4, "a join heeds no zones")
	f.withLittleMemory("a rebalance", f.rebalance)
	assert.Less(t, fullest(f), 1.15, "after a rebalance")
}

func TestAMemberThatSteppedDownFetchesOnlyWhatItMissed(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 3, ring.Chord, 1)
	for i := range f.rows {
		f.rows[i].Value = strings.Repeat("x", 1000)
		require.NoError(t, f.client.Put(f.rows[i].Key, f.rows[i].Value).Err)
	}
	h, row := f.member(1), f.rowOf(1)
	held := h.Peer.HeldBytes()
	require.NoError(t, h.Command(func(done peer.Done) { h.Peer.StepDown(done) }))
	h.Crash()
	row.Value = "written while it was away"
	require.NoError(t, f.client.Put(row.Key, row.Value).Err)
	f.Run(time.Minute)
	h.Start()
	f.heals(3, 5*time.Second)
	assert.Less(t, f.bytesCopied(), uint64(held/20))
}

func TestAMemberKilledWhileSteppingDownComesBack(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 3, ring.Chord, 1)
	h, epoch := f.member(1), f.View().Epoch
	f.Set(Trap{Pattern: Pattern{To: h, Kind: protocol.KindPrepare}, Drop: true, Then: func() {
		h.Crash()
		h.Start()
	}})
	h.Do(func() { h.Peer.StepDown(func(peer.Result, *protocol.Failure) {}) })
	require.True(t, f.Until(time.Second, func() bool { return f.View().Epoch > epoch }))
	require.NotNil(t, f.View().Away, "the new process finished the step-down")
	f.heals(3, 5*time.Second)
}

func TestACopiedFolderIsRefusedBesideItsOriginal(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 3, ring.Chord, 1)
	f.Run(time.Second)
	original, twin, view := f.member(1), f.AddPeer(), f.View()
	twin.Wipe()
	twin.Disk = original.CopyDisk()
	twin.Start()
	f.Run(10 * time.Second)
	assert.Equal(t, view, f.View())
	assert.Contains(t, f.notes(), fmt.Sprintf("%s is running at %s", original.Name, original.Addr))
	f.heals(3, 0)
}

func TestAJoinWhoseNewcomerHasRestartedHoldsUpNoWrite(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 3, ring.Chord, 1)
	h := f.AddPeer()
	require.NoError(t, h.Register())
	f.Run(time.Second)
	restarted := false
	f.Set(Trap{Pattern: Pattern{To: h, Kind: protocol.KindLearn}, Drop: true, Then: func() {
		h.Crash()
		h.Start()
		restarted = true
	}})
	h.Do(func() { h.Peer.Join(h.Name, func(peer.Result, *protocol.Failure) {}) })
	require.True(t, f.Until(time.Second, func() bool { return restarted }))
	f.Run(time.Second)
	answer := f.client.Put(f.rows[0].Key, f.rows[0].Value)
	require.NoError(t, answer.Err)
	assert.Less(t, answer.Took, 500*time.Millisecond)
	f.heals(3, time.Second)
}

// The other two holders of a span fail: one dies, and one comes back from an old folder.
func TestADisputeSparesTheLastCopyThatIsSure(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 4, ring.Ring, 2)
	stale, dead, sure, row := f.member(0), f.member(2), f.member(3), f.rowOf(2)
	old := stale.CopyDisk()
	row.Value = "written after the copy"
	require.NoError(t, f.client.Put(row.Key, row.Value).Err)
	f.Cut(sure, stale)
	f.Cut(stale, sure)
	f.Run(f.Timing().FailAfter * 7 / 4)
	dead.Wipe()
	stale.Wipe()
	stale.Disk = old
	stale.Start()
	require.True(t, f.Until(time.Minute, func() bool { return f.View().Size() < 4 }))
	f.Heal()
	f.heals(3, time.Minute)
}

func TestADeposedServersOrderLeavesNoMoveWaiting(t *testing.T) {
	f := build(t, Config{Seed: 1, Standbys: 1}, 3, ring.Chord, 1)
	h, deposed := f.AddPeer(), f.Server
	require.NoError(t, h.Register())
	f.Run(time.Second)
	deposed.Pause()
	f.Set(Trap{Pattern: Pattern{Kind: protocol.KindFeed}, Drop: true, Lasting: true})
	var join func(peer.Result, *protocol.Failure)
	join = func(_ peer.Result, failure *protocol.Failure) {
		if failure != nil {
			f.After(100*time.Millisecond, func() { h.Do(func() { h.Peer.Join(h.Name, join) }) })
		}
	}
	h.Do(func() { h.Peer.Join(h.Name, join) })
	orders := map[netip.AddrPort]bool{}
	for _, server := range f.Servers {
		f.Set(Trap{Pattern: Pattern{From: server, Kind: protocol.KindTeach}, Moment: Handled, Then: func() { orders[server.Addr] = true }})
	}
	require.True(t, f.Until(10*time.Second, func() bool { return len(orders) == 1 }))
	deposed.Resume() // with the first request to join still in its socket
	require.True(t, f.Until(time.Second, func() bool { return len(orders) == 2 }))
	f.Run(50 * time.Millisecond)
	f.Heal()
	f.heals(4, 10*time.Second)
}
