package sim

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// These tests are about real networks: narrow, slow, shared, or behind a firewall.

const (
	ms    = time.Millisecond
	chunk = protocol.BatchBytes
	// depth is the most chunks that the client keeps on their way.
	depth = 24
)

var chunkEntry = Row{Value: strings.Repeat("x", chunk)}.Record().Put(MainTable)

// connect gives a host the line, whose two directions are alike.
func (l line) connect(h *Host) {
	h.Up, h.Down = NewLink(l.rate, l.queue, l.oneWay), NewLink(l.rate, l.queue, l.oneWay)
}

func chunkKey(i int) []byte { return fmt.Append(nil, "chunk ", i) }

// transfer writes or reads chunks as the client does a file's, and returns the time
// taken. The keys are the same each time.
func (f *fixture) transfer(write bool, chunks int) time.Duration {
	f.t.Helper()
	began, d := f.Now(), requester.Depth{Most: depth, Slack: requester.ReadSlack}
	if write {
		d.Slack = requester.WriteSlack
	}
	var flying []*chunkOp
	for started := 0; started < chunks || len(flying) > 0; {
		for ; started < chunks && len(flying) < d.Now(); started++ {
			flying = append(flying, f.startChunk(write, started))
		}
		next := -1 // reads are taken in order
		require.True(f.t, f.Until(10*time.Minute, func() bool {
			next = slices.IndexFunc(flying, func(c *chunkOp) bool { return c.done })
			return next == 0 || write && next > 0
		}))
		d.Finished(flying[next].op)
		flying = slices.Delete(flying, next, next+1)
	}
	return f.Now() - began
}

type chunkOp struct {
	op   *requester.Op
	done bool
}

// writeAtOnce is many writers' chunks, which no Depth holds back.
func (f *fixture) writeAtOnce(chunks int) time.Duration {
	began := f.Now()
	var ops []*chunkOp
	for i := range chunks {
		ops = append(ops, f.startChunk(true, i))
	}
	for _, c := range ops {
		require.True(f.t, f.Until(10*time.Minute, func() bool { return c.done }))
	}
	return f.Now() - began
}

func (f *fixture) startChunk(write bool, i int) *chunkOp {
	c, e := &chunkOp{}, chunkEntry
	e.Key = chunkKey(i)
	op := &requester.Op{DHT: f.View().DHT, Table: MainTable, Key: e.Key, Direct: true, Reliable: true, Patience: 15 * time.Second}
	if write {
		op.Entries = op.Entries.Append(e)
	}
	op.Done = func(a *protocol.Answer, failure *protocol.Failure) {
		require.Nil(f.t, failure)
		require.True(f.t, write || bytes.Equal(a.Value, e.Value))
		c.done = true
	}
	c.op = op
	f.client.Do(func() { f.client.Requester.Start(op) })
	return c
}

func quiet(t *testing.T, n, backups int) *fixture {
	return build(t, Config{Seed: 1, Network: latency(100 * time.Microsecond)}, n, ring.Chord, backups)
}

// line is the client's connection. A queue of 12 ms is 30 kB at 20 Mbit/s.
type line struct {
	rate          int
	queue, oneWay time.Duration
}

var (
	nearLine = line{20 * Mbit, 12 * ms, 10 * ms}
	farLine  = line{20 * Mbit, 12 * ms, 40 * ms}
	deepLine = line{2 * Mbit, 2 * time.Second, 10 * ms}
)

// trip is a transfer that is ready to run, over the link that it will load.
type trip struct {
	*fixture
	link *Link
	run  func() time.Duration
}

// bothWays tests an upload and a download of so many chunks, with n members.
func bothWays(t *testing.T, l line, n, chunks int, test func(*testing.T, trip)) {
	for name, write := range map[string]bool{"up": true, "down": false} {
		t.Run(name, func(t *testing.T) {
			f := quiet(t, n, 0)
			if !write {
				f.transfer(true, chunks)
				f.client = f.AddClient()
			}
			l.connect(f.client)
			link := map[bool]*Link{true: f.client.Up, false: f.client.Down}[write]
			test(t, trip{f, link, func() time.Duration { return f.transfer(write, chunks) }})
		})
	}
}

// tcpTime is what TCP takes for so many chunks, alone on a line.
func (l line) tcpTime(chunks int) time.Duration {
	w := New(Config{})
	flow := startCubic(w, NewLink(l.rate, l.queue, l.oneWay), l.oneWay)
	w.Until(time.Hour, func() bool { return flow.delivered >= chunks*chunk })
	return w.Now()
}

func TestATransferAloneIsAboutAsFastAsTCPAndSendsNothingTwice(t *testing.T) {
	const chunks = 80
	for l, most := range map[line]float64{nearLine: 1.2, farLine: 1.5} {
		bothWays(t, l, 3, chunks, func(t *testing.T, tr trip) {
			assert.Less(t, tr.run().Seconds(), most*l.tcpTime(chunks).Seconds())
			assert.Less(t, float64(tr.link.Offered), 1.15*chunks*chunk)
		})
	}
}

func TestATransferLeavesRoomForTCPHoweverManyMembersThereAre(t *testing.T) {
	bothWays(t, nearLine, 10, 60, func(t *testing.T, tr trip) {
		flow := startCubic(tr.World, tr.link, nearLine.oneWay)
		took := tr.run().Seconds()
		assert.Greater(t, float64(flow.delivered)/took, 0.6*float64(nearLine.rate)/4)
		assert.Greater(t, 60*chunk/took, float64(nearLine.rate)/4, "and TCP leaves room for it")
	})
}

func TestRandomLossIsNotTakenForCongestion(t *testing.T) {
	const chunks = 30
	bothWays(t, nearLine, 3, chunks, func(t *testing.T, tr trip) {
		tr.Network.Loss = 0.05 // at which TCP makes about 3 Mbit/s
		assert.Greater(t, chunks*chunk/tr.run().Seconds(), 0.5*float64(nearLine.rate))
	})
}

func TestLossAtAQueueTooShortToSeeIsTakenForCongestion(t *testing.T) {
	f := quiet(t, 3, 0)
	line{100 * Mbit, 800 * time.Microsecond, 5 * ms}.connect(f.client)
	f.transfer(true, 80)
	assert.Less(t, float64(f.client.Up.Dropped), 0.1*float64(f.client.Up.Offered))
}

func TestSlowLinesWithDeepQueuesEvictNobodyAndTimeNothingOut(t *testing.T) {
	const chunks = 30
	f := quiet(t, 3, 2)
	for _, h := range append(f.Peers, f.client) {
		deepLine.connect(h)
	}
	epoch := f.View().Epoch
	f.client.Up.Rate *= 3 // so that the backlog is at the owners
	assert.Greater(t, f.writeAtOnce(chunks), 15*time.Second, "which is each chunk's patience")
	assert.Less(t, float64(f.client.Up.Offered), 1.15*chunks*chunk)
	f.transfer(false, chunks)
	assert.Equal(t, epoch, f.View().Epoch)
	for _, h := range append(f.Peers, f.client) {
		assert.Less(t, max(h.Up.LongestWait, h.Down.LongestWait), time.Second, h.Name)
	}
}

func TestAWriteMayWaitItsTurnForLongerThanAReceiptLasts(t *testing.T) {
	f := quiet(t, 2, 0)
	line{Mbit / 4, time.Second, 10 * ms}.connect(f.client)
	assert.Greater(t, f.writeAtOnce(depth), requester.MaxPatience)
}

func TestALargeAnswerMayTakeLongerThanThePatience(t *testing.T) {
	f := quiet(t, 3, 0)
	value := strings.Repeat("x", 500_000)
	require.NoError(t, f.client.Put("large", value).Err)
	line{Mbit, 100 * ms, 10 * ms}.connect(f.client)
	answer := f.client.Await(Request{Row: Row{Key: "large"}, Direct: true, Patience: time.Second})
	require.NoError(t, answer.Err)
	assert.Len(t, answer.Value, len(value))
	assert.Less(t, f.client.Down.Offered, len(value)*115/100)
}

func TestASlowOrDeadMemberDoesNotHoldUpTheOthers(t *testing.T) {
	for name, harm := range map[string]func(*Host){"slow": line{Mbit, 50 * ms, ms}.connect, "dead": (*Host).Pause} {
		t.Run(name, func(t *testing.T) {
			f := quiet(t, 2, 0)
			line{100 * Mbit, 20 * ms, 5 * ms}.connect(f.client)
			require.NoError(t, f.client.Get(f.rowOf(0).Key).Err)
			harm(f.member(0))
			var fast []*chunkOp
			for i := 0; len(fast) < 30; i++ {
				if v := f.View(); v.Owner(v.Overlay.Place(chunkKey(i))) == 1 {
					fast = append(fast, f.startChunk(true, i))
				} else if len(fast) < 5 {
					f.startChunk(true, i)
				}
			}
			assert.True(t, f.Until(1500*ms, func() bool { return fast[len(fast)-1].done }), "the slow line would take 30 s")
		})
	}
}

func TestAPathMayBeNarrowOrBecomeSo(t *testing.T) {
	for _, secret := range []string{"", "a secret of some length"} {
		f := build(t, Config{Seed: 1, Secret: []byte(secret)}, 3, ring.Chord, 2)
		for _, h := range append(f.Peers, f.client) {
			line{100 * Mbit, 20 * ms, ms}.connect(h)
		}
		largest := 0
		f.Tap = func(_, _ netip.AddrPort, data []byte) { largest = max(largest, len(data)) }
		narrow := func(mtu int) {
			for _, h := range f.Peers {
				h.Down.MTU, h.Up.MTU = mtu, mtu
			}
		}
		wide, epoch := f.transfer(true, 12), f.View().Epoch
		assert.Equal(t, transport.MaxDatagram, largest)

		f.After(wide/2, func() { narrow(1280) })
		assert.Less(t, f.transfer(true, 12), wide+time.Second)
		assert.Less(t, f.transfer(false, 12), wide+time.Second)
		for size := 1000; size < 1500; size += 25 { // about one datagram, either way
			value := strings.Repeat("x", size)
			require.NoError(t, f.client.Put("key", value).Err)
			require.Equal(t, value, f.client.Get("key").Value)
		}
		assert.Equal(t, epoch, f.View().Epoch)
	}
}

func TestAFirstGetTakesFourRoundTrips(t *testing.T) {
	for _, direct := range []bool{true, false} {
		f := quiet(t, 5, 2)
		farLine.connect(f.client)
		answer := f.client.Await(Request{Row: f.rows[0], Direct: direct})
		require.NoError(t, answer.Err)
		assert.InDelta(t, 4, float64(answer.Took)/float64(2*farLine.oneWay), 0.1)
	}
}

func TestAClientBehindAFirewallUsesTheOverlay(t *testing.T) {
	f := build(t, Config{Seed: 1}, 8, ring.Ring, 2)
	f.client.Firewall = true
	hops := 0
	for _, row := range f.rows[:30] {
		answer := f.client.Await(Request{Row: row})
		require.Equal(t, row.Value, answer.Value)
		assert.Less(t, answer.Took, 10*ms)
		hops += len(answer.Path) - 1
	}
	assert.Greater(t, hops, 60, "it takes no short cut")
}

func TestAClientGoesOnAtANewAddress(t *testing.T) {
	f := quiet(t, 3, 2)
	nearLine.connect(f.client)
	f.After(300*ms, func() { f.client.Move(netip.MustParseAddrPort("10.9.9.9:4000")) })
	assert.Less(t, f.transfer(true, 12), 2*time.Second)
	f.After(300*ms, func() { f.client.Move(netip.MustParseAddrPort("10.9.9.10:4000")) })
	assert.Less(t, f.transfer(false, 12), 3*time.Second)
}

func TestAClientFollowsARepairAtOnce(t *testing.T) {
	for _, value := range []string{"small", strings.Repeat("large", 1000)} {
		f := quiet(t, 4, 2)
		key, epoch := f.rowOf(1).Key, f.View().Epoch
		require.NoError(t, f.client.Put(key, value).Err)
		f.member(1).Crash()
		done := false
		f.client.Ask(Request{Row: Row{Key: key, Value: value}, Write: protocol.EntryPut, Direct: true, DHT: f.View().DHT}, func(a Answer) {
			done = assert.NoError(t, a.Err)
		})
		require.True(t, f.Until(time.Minute, func() bool { return f.View().Epoch > epoch }))
		assert.True(t, f.Until(60*ms, func() bool { return done }))
	}
}

func TestAClientFindsANewDHTAfterEveryMemberHasDied(t *testing.T) {
	f := quiet(t, 2, 1)
	require.NoError(t, f.client.Get(f.rows[0].Key).Err)
	old := f.View().DHT
	for _, h := range f.Peers {
		h.Crash()
	}
	f.Run(10 * time.Second)
	require.ErrorContains(t, f.client.Get(f.rows[0].Key).Err, "no member of the DHT answers")
	f.Server.Crash()
	f.Server.Start()
	f.Run(5 * time.Second)
	require.NoError(t, f.Build(Shape{N: 2, Overlay: ring.Chord, Rows: f.rows}))
	require.ErrorIs(t, f.client.Await(Request{Row: f.rows[0], Direct: true, DHT: old}).Err, protocol.Outdated)
	assert.Equal(t, f.rows[0].Value, f.client.Get(f.rows[0].Key).Value)
}

func TestAStandbyIsAskedAgainWhileADeadServerIsWaitedFor(t *testing.T) {
	f := build(t, Config{Seed: 1, Standbys: 1}, 2, ring.Chord, 1)
	f.Server.Crash()
	began := f.Now()
	_, err := f.client.Call(protocol.KindListPeers, protocol.Encode(protocol.Empty{}))
	require.NoError(t, err)
	assert.Less(t, f.Now()-began, termLease+time.Second)
}

func TestAFloodOfSmallRequestsKeepsToTheBudgetToo(t *testing.T) {
	const gets = 3000
	f := quiet(t, 3, 2)
	row := Row{Key: "key", Value: strings.Repeat("x", 1000)}
	require.NoError(t, f.client.Put(row.Key, row.Value).Err)
	for _, h := range f.Peers {
		deepLine.connect(h)
	}
	epoch, sent := f.View().Epoch, 0
	f.askAll(slices.Repeat([]*Host{f.client}, gets), func(int) Request { return Request{Row: row, Direct: true} })
	for _, h := range f.Peers {
		assert.Less(t, h.Up.LongestWait, time.Second)
		sent += h.Up.Offered
	}
	assert.Less(t, sent, 2*gets*len(row.Value))
	assert.Equal(t, epoch, f.View().Epoch)
}
