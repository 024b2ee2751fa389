package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// queryAll asks as the specification does, and checks each answer and its path.
func (f *fixture) queryAll(requester *Host) {
	view := f.View()
	for _, row := range append(slices.Clone(f.rows[:6]), Row{Key: "Atlantis"}) {
		answer := requester.Query(row.Key)
		require.NoError(f.t, answer.Err)
		require.Equal(f.t, row.Value, answer.Value)
		place := view.Overlay.Place([]byte(row.Key))
		at, _ := view.Named(ring.Name(answer.Path[0]))
		for _, name := range answer.Path[1:] {
			at = view.NextHop(at, place)
			require.EqualValues(f.t, view.Members[at].Name, name)
		}
		require.Equal(f.t, view.Owner(place), at)
	}
}

func TestRandomLifeCyclesUnderLoss(t *testing.T) {
	for seed := range uint64(40) {
		overlay := []ring.Overlay{ring.Ring, ring.Chord}[seed%2]
		f := build(t, Config{Seed: seed, Network: lossy}, 2+int(seed%3), overlay, int(seed/2%3))
		f.free()
		requester := f.free()
		peers := f.Peers[:len(f.Peers)-1]
		for range 8 {
			h := peers[f.Random.IntN(len(peers))]
			switch state := h.Peer.Status().State; {
			case state == protocol.Free:
				require.NoError(t, h.Join(), "seed %d", seed)
			case f.View().Size() == 1:
				require.ErrorIs(t, h.Leave(), protocol.TooFewPeers)
			default:
				require.NoError(t, h.Leave(), "seed %d", seed)
			}
			f.heals(f.View().Size(), 5*time.Second)
			f.queryAll(requester)
		}
		require.NoError(t, f.member(0).Teardown(), "seed %d", seed)
		require.ErrorIs(t, requester.Query("key 0").Err, protocol.NoDHT)
		require.NoError(t, requester.Setup(Shape{N: len(f.Peers), Overlay: overlay, Rows: f.rows}), "seed %d", seed)
		require.NoError(t, requester.Teardown(), "seed %d", seed)
		for _, h := range f.Peers {
			require.NoError(t, h.Deregister(), "seed %d", seed)
			require.Zero(t, h.Peer.Status().Bytes)
		}
		f.Run(time.Second)
		require.Empty(t, f.Server.Registry.List().Peers, "a late hello must not register anyone again")
	}
}

func (f *fixture) ceremony() (steps []string) {
	for _, e := range f.sent(protocol.KindSetID, protocol.KindTeardown, protocol.KindResetID, protocol.KindResetLeft, protocol.KindResetRight,
		protocol.KindRebuildDHT, protocol.KindDHTComplete, protocol.KindDHTRebuilt, protocol.KindTeardownComplete) {
		steps = append(steps, strings.TrimSpace(fmt.Sprintf("%s %s>%s %s", e.Kind, e.Node, e.Peer, e.Text)))
	}
	f.events = nil
	return steps
}

func TestTheSpecifiedMessagesComeInTheSpecifiedOrder(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Ring, 2)
	names := strings.NewReplacer("A", string(f.member(0).Name), "B", string(f.member(1).Name), "C", string(f.member(2).Name))
	expect := func(steps ...string) {
		t.Helper()
		assert.Equal(t, strings.Split(names.Replace(strings.Join(steps, "\n")), "\n"), f.ceremony())
	}
	right := map[string]string{names.Replace("A"): names.Replace("B"), names.Replace("B"): names.Replace("C")}
	for _, e := range f.sent(protocol.KindStore) {
		require.Equal(t, right[e.Node], e.Peer, "a store goes to the right neighbour only")
	}
	expect("set-id A>B id 1 of 3, left A, right C", "set-id A>C id 2 of 3, left B, right A", "dht-complete A>server A")

	b := f.member(1)
	require.NoError(t, b.Leave())
	expect("teardown B>C", "teardown C>A", "teardown A>B",
		"reset-id B>C id 0 of 2", "reset-id C>A id 1 of 2", "reset-id A>B no id is left, for the ring now has 2",
		"reset-left B>C left A", "reset-right B>A right C",
		"rebuild-dht B>C", "rebuild-dht C>A", "rebuild-dht A>B", "dht-rebuilt B>server B C")

	require.NoError(t, b.Join())
	expect("teardown B>C", "teardown C>A", "teardown A>B",
		"reset-id B>C id 0 of 3", "reset-id C>A id 1 of 3", "reset-id A>B id 2 of 3",
		"reset-left B>C left B", "reset-right B>A right B",
		"rebuild-dht B>C", "rebuild-dht C>A", "rebuild-dht A>B", "dht-rebuilt B>server B C")

	require.NoError(t, f.member(0).Teardown())
	expect("teardown C>A", "teardown A>B", "teardown B>C", "teardown-complete C>server C")
}

func TestTheTraceEscapesKeysAndShowsNoToken(t *testing.T) {
	f := build(t, Config{Seed: 1, Level: "all"}, 3, ring.Ring, 2)
	require.NoError(t, f.client.Put("a\x1b[2J\nb", "v").Err)
	var all strings.Builder
	for _, e := range f.events {
		fmt.Fprintln(&all, e)
	}
	assert.Contains(t, all.String(), `"a\x1b[2J\nb"`)
	assert.NotContains(t, all.String(), "\x1b")
	assert.NotContains(t, all.String(), f.member(0).Peer.Identity().Token.String())
}

func TestAKilledInitiatorIsUndone(t *testing.T) {
	ignore := func(peer.Result, *protocol.Failure) {}
	for _, kind := range []protocol.Kind{protocol.KindPrepare, protocol.KindResetID, protocol.KindStore, protocol.KindSeal} {
		f := build(t, Config{Seed: 1}, 3, ring.Ring, 2)
		h := f.free()
		h.Do(func() { h.Peer.Join(h.Name, ignore) })
		f.untilSent(kind)
		h.Crash()
		f.heals(3, 10*time.Second)
	}

	f := build(t, Config{Seed: 1}, 3, ring.Ring, 2)
	leader := f.member(0)
	require.NoError(t, leader.Teardown())
	leader.Do(func() { leader.StartSetup(Shape{N: 3, Overlay: ring.Ring, Rows: f.rows}, ignore) })
	f.untilSent(protocol.KindStore)
	leader.Crash()
	require.True(t, f.Poll(10*time.Second, func() bool { return f.Server.Registry.List().Phase == protocol.PhaseNone }))
	require.NoError(t, f.Peers[1].Setup(Shape{N: 2, Overlay: ring.Ring, Rows: f.rows}))
}

func TestADeadFreePeerIsNotDraftedAndItsNameIsFreed(t *testing.T) {
	for seed := range uint64(8) {
		w := New(Config{Seed: seed, Network: lan})
		require.NoError(t, w.AddRegistered(4))
		dead := w.Peers[3]
		dead.Crash()
		require.NoError(t, w.Peers[0].Setup(Shape{N: 3, Overlay: ring.Ring}))
		_, drafted := w.View().Named(dead.Name)
		assert.False(t, drafted)

		dead.Start()
		require.NoError(t, dead.Register(), "the same name and port")
		heir := w.AddPeer()
		heir.Name = dead.Name
		require.ErrorIs(t, heir.Register(), protocol.NameTaken)
		dead.Crash()
		require.NoError(t, heir.Register(), "the same name elsewhere")
	}
}

func TestAChordChangeMovesOnlyRecordsWhoseHoldersChange(t *testing.T) {
	f := build(t, Config{Seed: 1}, 8, ring.Chord, 2)
	holders := func(view *ring.View, key string) (names []ring.Name) {
		for _, id := range view.Holders(view.Owner(view.Overlay.Place([]byte(key)))) {
			names = append(names, view.Members[id].Name)
		}
		return names
	}
	copied := func() (total int) {
		for _, h := range f.Peers {
			total += int(h.Peer.Status().Metrics.BytesCopied)
		}
		return total
	}
	for _, change := range []func() error{f.free().Join, f.member(3).Leave} {
		old, before, needed := f.View(), copied(), 0
		require.NoError(t, change())
		for _, row := range f.rows {
			for _, name := range holders(f.View(), row.Key) {
				if !slices.Contains(holders(old, row.Key), name) {
					needed += len(protocol.Entries{}.Append(row.Record().Put(MainTable)))
				}
			}
		}
		assert.Positive(t, needed)
		assert.Equal(t, needed, copied()-before)
		f.heals(f.View().Size(), 0)
	}
}

func TestReadsGoOnWhileRecordsMove(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1}, 4, overlay, 2)
		f.heals(4, 0)
		h := f.free()
		h.Do(func() { h.Peer.Join(h.Name, func(peer.Result, *protocol.Failure) {}) })
		f.untilSent(protocol.KindRebuildDHT)
		h.Pause()
		f.Run(10 * time.Millisecond)
		for _, row := range f.rows {
			require.Equal(t, row.Value, f.client.Get(row.Key).Value)
		}
		require.Equal(t, protocol.PhaseBusy, f.Server.Registry.List().Phase)
		h.Resume()
		f.heals(5, time.Second)
	})
}

func TestMaxMemory(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		const limit = 20_000
		f := build(t, Config{Seed: 1, MaxMemory: limit}, 3, overlay, 1)
		var answer Answer
		for i := 0; answer.Err == nil; i++ {
			answer = f.client.Put(fmt.Sprint("filler ", i), strings.Repeat("x", 100))
		}
		require.ErrorIs(t, answer.Err, protocol.Full)
		assert.Less(t, answer.Took, 10*time.Millisecond)
		for _, h := range f.Peers {
			assert.LessOrEqual(t, h.Peer.Status().Bytes, int64(limit+150), "a backup may take one write too many")
		}
		require.ErrorIs(t, f.member(1).Leave(), protocol.Full, "two peers cannot hold what three did")
		f.heals(3, time.Second)
		require.NoError(t, f.client.Put("filler 0", "less").Err, "a full peer still takes a smaller record")
		for i := range 20 {
			require.NoError(t, f.client.Await(Request{Row: Row{Key: fmt.Sprint("filler ", i)}, Write: protocol.EntryDelete}).Err)
		}
		f.Run(time.Second)
		require.NoError(t, f.client.Put("filler 0", "there is room again").Err)
	})
}

// FuzzMessages sends any message to every host: from a guest, which must change
// nothing, and from a member, which must at least crash nothing.
func FuzzMessages(f *testing.F) {
	newWorld := func() *World {
		w := New(Config{Seed: 1, Network: lan})
		must(w.Build(Shape{N: 3, Overlay: ring.Ring, Backups: 1, Rows: Rows(5)}))
		return w
	}
	view := newWorld().View()
	next := view.Clone()
	next.Epoch++
	route := protocol.Route{DHT: view.DHT, Epoch: view.Epoch, Origin: view.Members[0].Addr, Path: protocol.Path{}.Add(1)}
	batch := protocol.Batch{DHT: view.DHT, Epoch: view.Epoch, Seq: 1, Entries: protocol.Entries{}.Append(Row{Key: "k"}.Record().Put(MainTable))}
	for kind := range protocol.Kind(64) {
		if kind.Known() {
			f.Add(uint8(kind), protocol.Encode(protocol.Prepare{Ref: protocol.RefOf(next), Base: view.Epoch, Next: next}))
		}
	}
	f.Add(uint8(protocol.KindQuery), (&protocol.Query{Route: route, Table: MainTable, Key: []byte("k")}).Append(nil))
	f.Add(uint8(protocol.KindReplicate), batch.Append(nil))
	f.Add(uint8(protocol.KindStore), batch.Append(nil))
	for phase := range txn.Forget + 1 {
		req := txn.Request{DHT: view.DHT, Epoch: view.Epoch, Phase: phase, Steps: []txn.Step{GetStep("k"), PutStep("l", "v")}}
		f.Add(uint8(protocol.KindTransact), protocol.Encode(req))
	}
	f.Fuzz(func(t *testing.T, kind uint8, body []byte) {
		w := newWorld()
		send := func(from *Host) {
			for _, to := range w.Hosts() {
				from.Do(func() { from.Requester.Endpoint().Call(to.Addr, protocol.Kind(kind), body, 0, transport.Ignore) })
			}
			w.Run(20 * time.Millisecond)
		}
		send(w.AddClient())
		require.NoError(t, w.Healthy())
		require.Equal(t, view.Members, w.View().Members)
		send(w.Peers[1])
	})
}
