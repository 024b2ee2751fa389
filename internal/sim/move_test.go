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
