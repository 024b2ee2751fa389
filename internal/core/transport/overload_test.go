package transport

import (
	"net/netip"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func reader(n int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{11, 0, byte(n >> 8), byte(n)}), 1)
}

func TestQueuedRepliesHoldNoMoreThanTheyAreCharged(t *testing.T) {
	for _, c := range []struct{ readers, replies, size int }{{1, 500, 1 << 20}, {500, 500, 1 << 20}, {4, 200_000, 10}} {
		e, body := newEnd(1, ""), make([]byte, c.size)
		before := liveHeap()
		for i := range c.replies {
			e.Reply(Caller{Addr: reader(i % c.readers), Kind: protocol.KindQuery, ID: e.NextID(), Reliable: true}, body)
		}
		assert.LessOrEqual(t, liveHeap()-before, e.replyBytes+1<<20, "%+v", c)
		assert.LessOrEqual(t, e.replyBytes, maxReplyBytes, "%+v", c)
	}
}

func TestAGreedyReaderLeavesRoomForOthers(t *testing.T) {
	e, body := newEnd(1, ""), make([]byte, 1<<20)
	greedy := Caller{Addr: reader(1), Kind: protocol.KindQuery}
	for range 100 {
		greedy.ID++
		e.Reply(greedy, body)
	}
	queue := e.links[greedy.Addr].stream.queue
	require.Len(t, queue, 100, "each is answered")
	assert.Equal(t, overloaded, queue[99].body)
	assert.True(t, e.AdmitReply(Caller{Addr: reader(2), ID: 1}, len(body)))

	assert.Zero(t, testing.AllocsPerRun(10, func() { e.Reply(greedy, body) }), "a repeat costs nothing")
	assert.Len(t, e.links[greedy.Addr].stream.queue, 100)
}

func TestAReleasedRequestThatHasNotLeftIsTakenBack(t *testing.T) {
	w := newWire("", "")
	require.Nil(t, w.call(nil))
	w.b.got = nil
	for i := range byte(4) {
		id := w.a.NextID()
		w.a.Entrust(w.b.addr, protocol.Message{Kind: protocol.KindWrite, ID: id, Body: append(make([]byte, 100_000), i)}, Ignore)
		w.queue[0] = append(w.queue[0], w.a.drain()...)
		if i < 3 {
			w.a.Release(w.b.addr, id)
		}
	}
	require.True(t, w.until(func() bool { return !w.a.Backlog(w.b.addr) }))
	require.Len(t, w.b.got, 2)
	assert.EqualValues(t, 0, w.b.got[0][100_000], "the first had begun to leave")
	assert.EqualValues(t, 3, w.b.got[1][100_000])
}

func TestClientsCannotCrowdOutAMembersMessages(t *testing.T) {
	w := newWire("", "")
	w.b.Post(w.a.addr, protocol.Message{Kind: protocol.KindPing})
	require.Nil(t, w.call(nil))
	fragment := make([]byte, 8+1300)
	for i := 0; w.b.Stats.Dropped[DropOverload] == 0; i++ {
		in := &inbound{addr: reader(i)}
		for seq := range byte(200) {
			fragment[7] = seq
			w.b.receiveFragment(in, w.b.link(in.addr), fragment, false)
		}
	}
	began := w.now
	require.Nil(t, w.call(make([]byte, 100_000)))
	assert.Less(t, w.now-began, 100*time.Millisecond)
}
