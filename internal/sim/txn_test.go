package sim

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func (f *fixture) ownerOfKey(key string) *Host {
	return f.Host(f.View().Members[f.View().Primary(f.View().Overlay.Place([]byte(key)))])
}

// keysApart returns keys with an owner each, in the order in which they are locked.
func (f *fixture) keysApart(count int) (keys []string) {
	owners, overlay := map[*Host]bool{}, f.View().Overlay
	for i := 0; len(keys) < count; i++ {
		if key := fmt.Sprint("t", i); !owners[f.ownerOfKey(key)] {
			keys, owners[f.ownerOfKey(key)] = append(keys, key), true
		}
	}
	slices.SortFunc(keys, func(a, b string) int { return cmp.Compare(overlay.Place([]byte(a)), overlay.Place([]byte(b))) })
	return keys
}

func puts(keys []string, value string) (steps []txn.Step) {
	for _, key := range keys {
		steps = append(steps, PutStep(key, value))
	}
	return steps
}

func (f *fixture) commit(steps ...txn.Step) []txn.Result {
	f.t.Helper()
	results, err := f.client.Commit(steps...)
	require.NoError(f.t, err)
	return results
}

func (f *fixture) expectValues(keys []string, value string) {
	f.t.Helper()
	for _, key := range keys {
		a := f.client.Get(key)
		require.NoError(f.t, a.Err)
		assert.Equal(f.t, value, a.Value, key)
	}
}

func (f *fixture) expectNothingPending() {
	f.t.Helper()
	assert.True(f.t, f.Poll(5*time.Second, func() bool { return f.Pending() == 0 }), "%d intents and decisions are left", f.Pending())
}

// locked is a transaction that has its keys, and waits to be resumed.
type locked struct {
	f       *fixture
	client  *Host
	txn     *requester.Txn
	outcome error
	ended   bool
}

func (f *fixture) lock(steps ...txn.Step) *locked {
	l, has := &locked{f: f, client: f.AddClient()}, false
	l.txn = &requester.Txn{Steps: steps, Locked: func() { has = true }}
	l.client.StartTxn(l.txn, func(err error) { l.outcome, l.ended = err, true })
	require.True(f.t, f.Until(time.Second, func() bool { return has }), "%v", l.outcome)
	return l
}

// decide asks for the commit, and prepares nothing again.
func (l *locked) decide() {
	var names []txn.Step
	for _, step := range l.txn.Steps {
		names = append(names, step.Named())
	}
	l.client.Do(func() { l.client.Requester.Resume(l.txn, names) })
}

func (l *locked) finish() error {
	l.decide()
	require.True(l.f.t, l.f.Until(CommandLimit, func() bool { return l.ended }))
	return l.outcome
}

func TestTxnOfADeadClientIsWholeOrAbsentWithinTwoSeconds(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		outcomes := map[string]int{}
		for sent := range 6 {
			f := build(t, Config{Seed: 1}, 3, overlay, 2)
			keys, doomed := f.keysApart(3), f.AddClient()
			f.commit(puts(keys, "old")...)
			for _, key := range keys {
				doomed.Get(key)
			}
			f.Set(Trap{Pattern: Pattern{From: doomed, Kind: protocol.KindTransact}, Moment: Handled, Skip: sent, Then: doomed.Crash})
			doomed.StartTxn(&requester.Txn{Steps: puts(keys, "new")}, func(error) {})
			require.True(t, f.Until(time.Second, func() bool { return !doomed.Running() }))
			died, value := f.Now(), f.client.Get(keys[2]).Value
			f.expectValues(keys, value)
			assert.Less(t, f.Now()-died, 2*time.Second, "after %d requests", sent+1)
			f.expectNothingPending()
			outcomes[value]++
		}
		assert.Equal(t, map[string]int{"old": 3, "new": 3}, outcomes)
	})
}

func TestTxnsOfManyDeadClientsDoNotTakeTheLockInTurn(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Chord, 2)
	keys, doomed := f.keysApart(2), f.AddClient()
	l := f.lock(puts(keys, "held")...)
	for range 50 {
		doomed.StartTxn(&requester.Txn{Steps: puts(keys, "dead")}, func(error) {})
	}
	f.Run(50 * time.Millisecond)
	doomed.Crash()
	died := f.Now()
	require.NoError(t, l.finish())
	f.commit(puts(keys, "alive")...)
	assert.Less(t, f.Now()-died, 2*time.Second)
}

func TestTxnWhoseClientPausesAtAnyStepIsWholeWhenItSucceeds(t *testing.T) {
	for sent := range 5 {
		f := build(t, Config{Seed: 1}, 3, ring.Chord, 2)
		keys, slow := f.keysApart(3), f.AddClient()
		var outcome error
		paused, ended := false, false
		f.Set(Trap{Pattern: Pattern{From: slow, Kind: protocol.KindTransact}, Moment: Handled, Skip: sent, Then: func() { slow.Pause(); paused = true }})
		slow.StartTxn(&requester.Txn{Steps: puts(keys, "new")}, func(err error) { outcome, ended = err, true })
		require.True(t, f.Until(time.Second, func() bool { return paused }))
		f.Run(3 * time.Second)
		slow.Resume()
		require.True(t, f.Until(CommandLimit, func() bool { return ended }))
		require.NoError(t, outcome, "after %d requests", sent+1)
		f.expectValues(keys, "new")
		f.expectNothingPending()
	}
}

func TestTxnThatIsTakenForDeadCommitsNothingOfItsFirstTry(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Chord, 2)
	keys := f.keysApart(2)
	l := f.lock(IfVersion(PutStep(keys[0], "late"), 0), PutStep(keys[1], "late"))
	l.client.Pause()
	require.NoError(t, f.client.Put(keys[0], "first").Err)
	l.client.Resume()
	l.client.Do(func() {
		l.client.Requester.Resume(l.txn, []txn.Step{IfVersion(GetStep(keys[0]), 0), PutStep(keys[1], "late")})
	})
	require.True(t, f.Until(CommandLimit, func() bool { return l.ended }))
	assert.ErrorIs(t, l.outcome, protocol.Unmet)
	assert.False(t, f.client.Get(keys[1]).Found)
	f.expectNothingPending()
}

func TestTxnKeepsItsLocksAcrossChanges(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1, DurablePeers: true}, 3, overlay, 0)
		var keys []string
		for i := range 40 {
			keys = append(keys, fmt.Sprint("t", i*i))
		}
		l := f.lock(puts(keys, "new")...)
		require.NoError(t, f.AddRegistered(1))
		require.NoError(t, f.Peers[3].Join())
		require.NoError(t, f.Peers[1].Leave())
		f.Run(2 * time.Second)
		require.NoError(t, l.finish())
		f.expectValues(keys, "new")
		f.expectNothingPending()
	})
}

func TestTxnSurvivesACompactionAndARestart(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 3, ring.Chord, 0)
	keys := f.keysApart(2)
	l, side, second := f.lock(puts(keys, "new")...), RowTable(), f.ownerOfKey(keys[1])
	side.Name = "side"
	_, err := f.client.Call(protocol.KindCreateTable, protocol.Encode(side))
	require.NoError(t, err)
	_, err = f.client.Call(protocol.KindDropTable, protocol.Encode(protocol.Named{Name: side.Name})) // which compacts
	require.NoError(t, err)
	f.Run(time.Second)
	second.Crash()
	second.Start()
	require.True(t, f.Poll(10*time.Second, func() bool { return f.Healthy() == nil }))
	require.NoError(t, l.finish())
	f.expectValues(keys, "new")
}

func TestTxnLeavesNoIntentAtAMemberThatWasAway(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 3, ring.Chord, 2)
	keys := f.keysApart(2)
	l, away := f.lock(puts(keys, "new")...), f.ownerOfKey(keys[1])
	require.NoError(t, away.Command(away.Peer.StepDown))
	away.Crash()
	require.NoError(t, l.finish())
	f.expectNothingPending()
	away.Start()
	require.True(t, f.Poll(10*time.Second, func() bool { return f.Healthy() == nil && f.View().Size() == 3 }))
	assert.Zero(t, f.Pending())
}

func TestTxnIsNotForgottenBeforeEveryOwnerHasAppliedIt(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Chord, 0)
	keys := f.keysApart(2)
	l, second := f.lock(puts(keys, "new")...), f.ownerOfKey(keys[1])
	f.Set(Trap{Pattern: Pattern{To: second, Kind: protocol.KindTransact}, Drop: true, Lasting: true})
	f.Set(Trap{Pattern: Pattern{From: second, Kind: protocol.KindTransact}, Drop: true, Lasting: true})
	require.NoError(t, l.finish())
	f.Run(time.Second)
	f.Heal()
	f.expectValues(keys, "new")
	f.expectNothingPending()
}

func TestTxnIsSeenByEveryKindOfRequestOnceItHasCommitted(t *testing.T) {
	scan := func(f *fixture, key string) bool {
		found, done := false, false
		body := protocol.Encode(protocol.Scan{Ref: protocol.RefOf(f.View()), Table: MainTable})
		f.client.Do(func() {
			f.client.Requester.Endpoint().Call(f.ownerOfKey(key).Addr, protocol.KindScan, body, 0, transport.Typed(func(page protocol.Page, _ *protocol.Failure) {
				for e := range page.Entries.All() {
					found = found || string(e.Key) == key
				}
				done = true
			}))
		})
		require.True(t, f.Until(time.Second, func() bool { return done }))
		return found
	}
	for name, finds := range map[string]func(*fixture, string) bool{
		"scan":  scan,
		"get":   func(f *fixture, key string) bool { return f.client.Get(key).Found },
		"put":   func(f *fixture, key string) bool { return f.client.Put(key, "later").Found },
		"read":  func(f *fixture, key string) bool { return f.commit(GetStep(key))[0].Found },
		"write": func(f *fixture, key string) bool { return f.commit(PutStep(key, "later"))[0].Found },
	} {
		f := build(t, Config{Seed: 1}, 3, ring.Chord, 2)
		keys := f.keysApart(2)
		l := f.lock(puts(keys, "new")...)
		f.Cut(l.client, f.ownerOfKey(keys[1]))
		l.decide()
		f.expectValues(keys[:1], "new")
		f.After(100*time.Millisecond, f.Heal)
		assert.True(t, finds(f, keys[1]), name)
	}
}

func TestTxnOnADroppedTableCommitsNothing(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Chord, 2)
	keys, side := f.keysApart(2), RowTable()
	side.Name = "side"
	_, err := f.client.Call(protocol.KindCreateTable, protocol.Encode(side))
	require.NoError(t, err)
	steps := puts(keys, "new")
	steps[1].Table = f.View().Table(side.Name).ID
	l := f.lock(steps...)
	_, err = f.client.Call(protocol.KindDropTable, protocol.Encode(protocol.Named{Name: side.Name}))
	require.NoError(t, err)
	l.client.Do(func() { l.client.Requester.Resume(l.txn, []txn.Step{steps[0], steps[1].Named()}) })
	require.True(t, f.Until(CommandLimit, func() bool { return l.ended }))
	assert.ErrorIs(t, l.outcome, protocol.Outdated)
	assert.False(t, f.client.Get(keys[0]).Found)
	f.expectNothingPending()
}

// One of two keys always has a record. Each read comes just when it is the other.
func TestTxnReadIsNotFooledByARecordThatComesAndGoes(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Chord, 2)
	keys, reader := f.keysApart(2), f.AddClient()
	for _, key := range keys {
		reader.Get(key)
	}
	read, ended := &requester.Txn{Steps: []txn.Step{GetStep(keys[0]), GetStep(keys[1])}}, false
	cutBoth := func() {
		f.Cut(reader, f.ownerOfKey(keys[0]))
		f.Cut(reader, f.ownerOfKey(keys[1]))
	}
	cutBoth()
	reader.StartTxn(read, func(err error) { ended = assert.NoError(t, err) })
	for turn := range 4 {
		empty, full, answered := keys[turn%2], keys[1-turn%2], false
		f.commit(PutStep(empty, ""), PutStep(full, "token"))
		f.Heal()
		f.Cut(reader, f.ownerOfKey(full))
		f.Set(Trap{Pattern: Pattern{From: f.ownerOfKey(empty), To: reader, Kind: protocol.KindTransact, Reply: true}, Then: func() { cutBoth(); answered = true }})
		require.True(t, f.Until(time.Second, func() bool { return answered }))
	}
	f.Heal()
	require.True(t, f.Until(CommandLimit, func() bool { return ended }))
	assert.NotEqual(t, read.Results[0].Found, read.Results[1].Found)
}

func TestTxnContendersAllGetThroughInTurn(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1, Network: Network{MinDelay: time.Millisecond, MaxDelay: time.Millisecond}}, 3, overlay, 2)
		keys, left, longest := f.keysApart(3), 300, time.Duration(0)
		var start func(h *Host, i int)
		start = func(h *Host, i int) {
			steps, began := []txn.Step{PutStep(keys[i%3], "0"), PutStep(keys[(i+1)%3], "0")}, f.Now()
			for n := range steps {
				steps[n].Action, steps[n].Column, steps[n].By = protocol.ActionIncr, 1, 1
			}
			h.StartTxn(&requester.Txn{Steps: steps}, func(err error) {
				assert.NoError(t, err)
				left, longest = left-1, max(longest, f.Now()-began)
				if i < 240 {
					f.After(0, func() { start(h, i+60) })
				}
			})
		}
		for i := range 60 {
			start(f.Clients[len(f.Clients)-1], i)
			if i%20 == 0 {
				f.AddClient()
			}
		}
		require.True(t, f.Until(time.Minute, func() bool { return left == 0 }))
		f.expectValues(keys, "200")
		assert.Less(t, longest, f.Now()/2, "each of five rounds should take about a fifth of the time")
		f.expectNothingPending()
	})
}

func TestTxnAtFullPeersReadsAndDeletes(t *testing.T) {
	f := build(t, Config{Seed: 1, MaxMemory: 64 << 10}, 3, ring.Chord, 2)
	keys := f.keysApart(3)
	f.commit(puts(keys, "old")...)
	_, err := f.client.Commit(puts(keys, strings.Repeat("x", 25<<10))...)
	assert.ErrorIs(t, err, protocol.Full)
	f.expectValues(keys, "old")
	for i := 0; f.client.Put(fmt.Sprint("filler", i), "x").Err == nil; i++ {
	}
	f.commit(puts(keys, "old")...)
	results := f.commit(PutStep(keys[0], ""), GetStep(keys[1]), PutStep(keys[2], ""))
	assert.Equal(t, "old", RowValue(keys[1], results[1]))
	f.expectNothingPending()
}

func TestTxnKeepsAndSetsTimesToLive(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Chord, 2)
	keys := f.keysApart(3)
	steps := puts(keys, "1")
	steps[0].TTL, steps[1].TTL, steps[2].TTL = 1000, 3000, 1000
	f.commit(steps...)
	steps = puts(keys, "2")
	steps[0].Action, steps[1].Action, steps[2].TTL = protocol.ActionKeepTTL, protocol.ActionKeepTTL, 3000
	l := f.lock(steps...)
	f.Run(2 * time.Second)
	require.NoError(t, l.finish())
	assert.False(t, f.client.Get(keys[0]).Found, "it has expired under the lock")
	f.expectValues(keys[1:], "2")
	f.Run(2 * time.Second)
	assert.False(t, f.client.Get(keys[1]).Found)
	f.expectValues(keys[2:], "2")
	f.Run(2 * time.Second)
	assert.False(t, f.client.Get(keys[2]).Found)
}

func TestWatchIsAnsweredOnceTheChangeIsSafe(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1, DurablePeers: true}, 4, overlay, 2)
		watcher, seen := f.AddClient(), Answer{}
		next := func(cause func()) {
			got := false
			watcher.Ask(Request{Row: Row{Key: "k"}, DHT: f.View().DHT, Direct: true, Watch: true, Seen: seen.Version, Patience: time.Minute}, func(a Answer) { seen, got = a, true })
			f.Run(time.Second)
			require.False(t, got, "nothing has changed")
			cause()
			require.True(t, f.Until(time.Second, func() bool { return got }))
			require.NoError(t, seen.Err)
		}
		next(func() {
			f.Peers[0].SyncDelay, f.Peers[1].SyncDelay = 300*time.Millisecond, 300*time.Millisecond
			f.client.Ask(Request{Row: Row{Key: "k", Value: "1"}, DHT: f.View().DHT, Write: protocol.EntryPut, Direct: true}, func(Answer) {})
			f.Run(200 * time.Millisecond)
			assert.Empty(t, seen.Value, "the write is not safe yet")
			f.Peers[0].SyncDelay, f.Peers[1].SyncDelay = 0, 0
		})
		assert.Equal(t, "1", seen.Value)
		next(func() {
			f.Partition(f.ownerOfKey("k"))
			require.NoError(t, f.client.Await(Request{Row: Row{Key: "k", Value: "2"}, Write: protocol.EntryPut, TTL: 3 * time.Second, Direct: true}).Err)
		})
		assert.Equal(t, "2", seen.Value)
		next(func() { f.Run(2 * time.Second) })
		assert.False(t, seen.Found)
	})
}

func TestTxnInDoubtIsNeverDoneInPart(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Chord, 2)
	keys := f.keysApart(2)
	l := f.lock(puts(keys, "new")...)
	f.Cut(f.ownerOfKey(keys[0]), l.client)
	l.decide()
	f.Run(10 * time.Millisecond)
	l.client.Do(func() { l.client.Requester.CancelTxn(l.txn, protocol.Failf(protocol.Timeout, "interrupted")) })
	assert.ErrorContains(t, l.outcome, "may or may not have happened")
	f.expectValues(keys, "new")
	f.expectNothingPending()
}

func TestTxnRetryGetsTheFirstOutcome(t *testing.T) {
	for _, count := range []int{1, 2} {
		for lost := range 2*count - 1 {
			f := build(t, Config{Seed: 1}, 3, ring.Chord, 2)
			keys := f.keysApart(count)
			f.expectValues(keys, "")
			f.Set(Trap{Pattern: Pattern{To: f.client, Kind: protocol.KindTransact, Reply: true}, Skip: lost, Drop: true})
			steps := puts(keys, "new")
			steps[0] = IfVersion(steps[0], 0)
			assert.False(t, f.commit(steps...)[0].Found)
			assert.Zero(t, f.Traps())
			f.expectValues(keys, "new")
		}
	}
}

func TestTxnShowsNothingUnsafe(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 3, ring.Chord, 2)
	for _, h := range f.Peers {
		h.SyncDelay = 300 * time.Millisecond
	}
	answers := 0
	for _, step := range []txn.Step{PutStep("k", "new"), GetStep("k")} {
		f.client.StartTxn(&requester.Txn{Steps: []txn.Step{step}}, func(error) { answers++ })
		f.Run(100 * time.Millisecond)
		assert.Zero(t, answers)
	}
	assert.True(t, f.Until(time.Second, func() bool { return answers == 2 }))
}

func TestTxnDoesNotWaitForAKeyOutOfOrder(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Chord, 2)
	keys, done := f.keysApart(2), false
	l := f.lock(GetStep(keys[1]))
	f.client.StartTxn(&requester.Txn{Steps: puts(keys, "in order")}, func(err error) { done = assert.NoError(t, err) })
	f.Run(10 * time.Millisecond)
	l.client.Do(func() {
		l.client.Requester.Resume(l.txn, []txn.Step{PutStep(keys[1], "late"), PutStep(keys[0], "late")})
	})
	require.True(t, f.Until(100*time.Millisecond, func() bool { return done }))
	assert.ErrorIs(t, l.outcome, protocol.Outdated)
	f.expectValues(keys, "in order")
	f.expectNothingPending()
}

// A primary that is cut off has stored a Begin, which nobody else has. It asks the next
// primary about that transaction just before the client sends the Begin there.
func TestTxnIsNotUndoneByAPrimaryThatWasCutOff(t *testing.T) {
	f := build(t, Config{Seed: 1}, 4, ring.Chord, 2)
	keys, done := f.keysApart(2), false
	f.expectValues(keys, "")
	old, before := f.ownerOfKey(keys[0]), f.View()
	f.Partition(old, f.client)
	held, isLocked := &requester.Txn{Steps: puts(keys, "new")}, false
	held.Locked = func() { isLocked = true }
	f.client.StartTxn(held, func(err error) { done = assert.NoError(t, err) })
	require.True(t, f.Until(10*time.Second, func() bool { return f.View() != before }))
	f.Run(50 * time.Millisecond)

	// Its inquiry gets through, and whatever it sends next waits until the keys are locked.
	next, answered := f.ownerOfKey(keys[0]), false
	f.Heal()
	f.Cut(f.client, next)
	f.Cut(f.Server, old)
	f.Set(Trap{Pattern: Pattern{From: next, To: old, Kind: protocol.KindTransact, Reply: true}, Then: func() { f.Cut(old, next); answered = true }})
	old.Do(func() { old.Requester.Learn(f.View()) })
	require.True(t, f.Until(time.Second, func() bool { return answered }))
	f.Heal()
	f.Cut(old, next)
	require.True(t, f.Until(time.Second, func() bool { return isLocked }))
	f.Heal()
	f.Run(500 * time.Millisecond)
	f.client.Do(func() { f.client.Requester.Resume(held, []txn.Step{held.Steps[0].Named(), held.Steps[1].Named()}) })
	require.True(t, f.Until(CommandLimit, func() bool { return done }))
	f.expectValues(keys, "new")
}
