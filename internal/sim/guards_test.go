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
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// These tests each reach one guard of the peer that the chaos seldom or never does.

// holdersOf returns a key's primary and its first backup.
func (f *fixture) holdersOf(key string) (primary, backup *Host) {
	view := f.View()
	holders := view.Placement(view.SpanAt(view.Overlay.Place([]byte(key)))).Holders
	return f.member(int(holders[0])), f.member(int(holders[1]))
}

// begin starts a request. Its answer has a Took of zero until it comes.
func (f *fixture) begin(client *Host, req Request) *Answer {
	answer := new(Answer)
	req.DHT, req.Direct = f.View().DHT, true
	client.Ask(req, func(a Answer) { *answer = a })
	return answer
}

func (f *fixture) putFor(key string, ttl time.Duration) {
	require.NoError(f.t, f.client.Await(Request{Row: Row{key, "brief"}, Write: protocol.EntryPut, TTL: ttl, Direct: true}).Err)
}

// beginChange makes a table, and returns at once.
func (f *fixture) beginChange() {
	table := RowTable()
	table.Name = "another"
	f.client.Do(func() {
		f.client.Requester.Servers.Call(protocol.KindCreateTable, protocol.Encode(table), 0, transport.Ignore)
	})
}

func (f *fixture) recordsHeld() (count int) {
	for _, h := range f.Peers {
		if h.Running() {
			count += h.Peer.Status().Records + h.Peer.Status().Backups
		}
	}
	return count
}

func TestAScanShowsNoWriteThatIsNotSafe(t *testing.T) {
	f := build(t, Config{DurablePeers: true}, 3, ring.Chord, 1)
	primary, backup := f.holdersOf("new")
	backup.SyncDelay = 500 * time.Millisecond
	began := f.Now()
	f.begin(f.client, Request{Row: Row{"new", "unsafe"}, Write: protocol.EntryPut})
	f.Run(20 * time.Millisecond)
	page, err := f.callPeer(primary, protocol.KindScan, protocol.Encode(protocol.Scan{Ref: protocol.RefOf(f.View()), Table: MainTable}))
	require.NoError(t, err)
	require.Contains(t, string(page), "unsafe")
	assert.GreaterOrEqual(t, f.Now()-began, backup.SyncDelay)
}

// Were the refusal sent at once, the primary could die with the only receipt. A copy of the
// write that is still on its way could then succeed at the next primary.
func TestARefusalWaitsForItsReceipt(t *testing.T) {
	f := build(t, Config{DurablePeers: true}, 3, ring.Chord, 1)
	_, backup := f.holdersOf(f.rows[0].Key)
	backup.SyncDelay = 500 * time.Millisecond
	incr := protocol.Terms{Action: protocol.ActionIncr, Column: 1, By: 1}
	answer := f.client.Await(Request{Row: Row{Key: f.rows[0].Key}, Write: protocol.EntryPut, Terms: incr, Direct: true})
	require.Equal(t, protocol.NotNumber.Refusal(), answer.Err)
	assert.GreaterOrEqual(t, answer.Took, backup.SyncDelay)
}

const largeRow = 900 << 10

func TestWritesWaitWhileTheBackupsAreBehind(t *testing.T) {
	f := build(t, Config{DurablePeers: true}, 2, ring.Chord, 1)
	primary, backup := f.holdersOf("0")
	backup.SyncDelay = time.Second
	var answers []*Answer
	for i := 0; len(answers) < 24; i++ {
		if other, _ := f.holdersOf(fmt.Sprint(i)); other == primary {
			answers = append(answers, f.begin(f.AddClient(), Request{Row: Row{fmt.Sprint(i), strings.Repeat("x", largeRow)}, Write: protocol.EntryPut}))
		}
	}
	f.Run(900 * time.Millisecond)
	assert.InDelta(t, 16<<20, primary.Peer.HeldBytes(), largeRow, "it takes writes up to its bound, and no further")
	backup.SyncDelay = 0
	require.True(t, f.Poll(time.Minute, func() bool { return !slices.ContainsFunc(answers, func(a *Answer) bool { return a.Took == 0 }) }))
	for _, a := range answers {
		assert.NoError(t, a.Err)
	}
}

func TestALearnerThatCannotKeepUpIsGivenUp(t *testing.T) {
	f := build(t, Config{}, 2, ring.Chord, 2)
	newcomer := f.free()
	newcomer.Down = NewLink(Mbit, 100*time.Millisecond, 0)
	for _, row := range f.rows[:4] {
		require.NoError(t, f.client.Put(row.Key, strings.Repeat("x", largeRow)).Err)
	}
	newcomer.Do(func() { newcomer.Peer.Join(newcomer.Name, func(peer.Result, *protocol.Failure) {}) })
	f.untilSent(protocol.KindFeed)
	for range 40 {
		require.NoError(t, f.client.Put("busy", strings.Repeat("x", largeRow)).Err)
	}
	assert.True(t, slices.ContainsFunc(f.events, func(e trace.Event) bool { return strings.Contains(e.String(), "cannot keep up with the writes") }))
}

// The backups take no batch after the survey, so the record would stay with them for ever.
func TestAReadExpiresNothingDuringAChange(t *testing.T) {
	f := build(t, Config{}, 3, ring.Chord, 1)
	f.putFor("brief", 100*time.Millisecond)
	f.Set(Trap{Pattern: Pattern{Kind: protocol.KindSeal}, Drop: true, Lasting: true})
	f.beginChange()
	f.Run(200 * time.Millisecond)
	read := f.begin(f.client, Request{Row: Row{Key: "brief"}})
	f.Run(100 * time.Millisecond)
	f.Heal()
	f.Run(2 * time.Second)
	require.True(t, read.Took > 0 && read.Err == nil && !read.Found, "%+v", read)
	assert.Equal(t, 2*len(f.rows), f.recordsHeld())
}

func TestANewPrimaryExpiresWhatNobodyReads(t *testing.T) {
	f := build(t, Config{}, 3, ring.Chord, 1)
	f.putFor("brief", 5*time.Second)
	primary, _ := f.holdersOf("brief")
	primary.Crash()
	f.Run(6 * time.Second)
	assert.Equal(t, 2*len(f.rows), f.recordsHeld())
}

func TestABackupKeepsABatchThatOutrunsItsCommit(t *testing.T) {
	f := build(t, Config{}, 3, ring.Chord, 1)
	primary, backup := f.holdersOf("brief")
	// The record falls due during the change, so its delete is the next epoch's first batch.
	f.putFor("brief", 20*time.Millisecond)
	epoch := f.View().Epoch
	f.Set(Trap{Pattern: Pattern{Kind: protocol.KindSeal}, Drop: true, Lasting: true})
	f.beginChange()
	f.Run(30 * time.Millisecond)
	f.Heal()
	f.Set(Trap{Pattern: Pattern{To: backup, Kind: protocol.KindCommit}, Drop: true, Lasting: true})
	f.Set(Trap{Pattern: Pattern{To: backup, Kind: protocol.KindHello, Reply: true}, Drop: true, Lasting: true})
	f.untilSent(protocol.KindReplicate)
	f.Run(time.Millisecond)
	require.True(t, primary.Peer.Status().View.Epoch > epoch && backup.Peer.Status().View.Epoch == epoch)
	f.Heal()
	require.True(t, f.Until(time.Second, func() bool { return backup.Peer.Status().View.Epoch > epoch }))
	assert.Equal(t, 2*len(f.rows), f.recordsHeld(), "the backup has applied the delete with its commit")
}

func TestPiecesAreMergedAfterMoves(t *testing.T) {
	f := build(t, Config{}, 3, ring.Chord, 2)
	for range 6 {
		newcomer := f.free()
		require.NoError(t, newcomer.Join())
		f.rebalance()
		require.NoError(t, newcomer.Leave())
		f.rebalance()
	}
	f.Run(time.Minute) // the server lets a move's orders stand for a while
	f.heals(3, time.Second)
	for id := range 3 {
		assert.LessOrEqual(t, f.member(id).Peer.Status().Pieces, 128+3, "a cell each, and one more where a span ends")
	}
}

func TestARetryWhoseReceiptIsGoneEndsInDoubt(t *testing.T) {
	t.Run("at the same primary", func(t *testing.T) { retryAfterManySessions(t, ring.Chord, false) })
	t.Run("at the next primary", func(t *testing.T) { retryAfterManySessions(t, ring.Ring, true) })
}

func retryAfterManySessions(t *testing.T, overlay ring.Overlay, primaryLeaves bool) {
	f := &fixture{t: t, World: New(Config{Network: lan})}
	require.NoError(t, f.Build(Shape{N: 2, Overlay: overlay, Rows: Rows(1)}))
	f.client = f.AddClient()
	unlucky, primary := f.AddClient(), f.primaryOf("count")
	require.NoError(t, unlucky.Put("count", "0").Err)
	f.Set(Trap{Pattern: Pattern{From: primary, To: unlucky}, Drop: true, Lasting: true})
	incr := f.begin(unlucky, Request{Row: Row{Key: "count"}, Write: protocol.EntryPut, Terms: protocol.Terms{Action: protocol.ActionIncr, Column: 1, By: 1}})
	f.Run(time.Millisecond)
	unlucky.Pause()

	const sessions, together = 2*32768 + 1000, 1000
	w := protocol.Write{Route: f.plainRoute(), Entries: protocol.Entries{}.Append(protocol.Entry{Kind: protocol.EntryDelete, Table: MainTable, Key: []byte("count")})}
	w.Expect = protocol.ExpectAbsent // so it changes nothing
	for w.Session < sessions {
		waiting := together
		f.client.Do(func() {
			for range together {
				w.Session++
				f.client.Requester.Endpoint().Call(primary.Addr, protocol.KindWrite, w.Append(nil), 0, func([]byte, *protocol.Failure) { waiting-- })
			}
		})
		require.True(t, f.Until(time.Minute, func() bool { return waiting == 0 }))
	}
	if primaryLeaves {
		require.NoError(t, primary.Leave())
	}
	f.Heal()
	unlucky.Resume()
	require.True(t, f.Until(time.Minute, func() bool { return incr.Took > 0 }))
	require.ErrorIs(t, incr.Err, protocol.Unavailable)
	assert.ErrorContains(t, incr.Err, "may or may not have happened")
	assert.Equal(t, "1", f.client.Get("count").Value)
	assert.NoError(t, unlucky.Put("count", "7").Err, "its next write is served")
}
