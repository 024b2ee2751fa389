package transport

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// end is an endpoint that echoes every request, and keeps their bodies.
type end struct {
	*Endpoint
	addr netip.AddrPort
	got  [][]byte
	// overdue counts the deadlines that had passed when Flush gave them.
	overdue int
}

func newEnd(n byte, secret string) *end {
	e := &end{addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, n % 10}), 1500)}
	e.Endpoint = New(Config{Seed: [32]byte{n}, Secret: []byte(secret)}, func(from Caller, m protocol.Message) {
		if m.Role == protocol.RoleRequest {
			e.got = append(e.got, slices.Clone(m.Body))
			e.Reply(from, m.Body)
		}
	})
	return e
}

func (e *end) drain() (datagrams [][]byte) {
	if next := e.Flush(); next <= e.now && next != 0 {
		e.overdue++
	}
	for _, d := range e.outbox.Datagrams {
		datagrams = append(datagrams, slices.Clone(e.outbox.Bytes[d.Start:d.End]))
	}
	e.outbox.Reset()
	return datagrams
}

// wire joins two ends. A datagram takes one step, or more if faults delay it.
type wire struct {
	a, b   *end
	now    Time
	faults float64
	// largest, unless it is zero, is the largest datagram that passes.
	largest int
	random  *rand.Rand
	queue   [2][][]byte
	// recorded is everything that a has sent.
	recorded [][]byte
}

const step = 500 * time.Microsecond

func newWire(secretA, secretB string) *wire {
	return &wire{a: newEnd(1, secretA), b: newEnd(2, secretB), random: rand.New(rand.NewPCG(1, 1))}
}

func (w *wire) until(done func() bool) bool {
	for limit := w.now + time.Minute; !done() && w.now < limit; w.now += step {
		for i, ends := range [][2]*end{{w.a, w.b}, {w.b, w.a}} {
			from, to := ends[0], ends[1]
			from.Tick(w.now)
			sent := from.drain()
			if i == 0 {
				w.recorded = append(w.recorded, sent...)
			}
			due := append(w.queue[i], sent...)
			w.queue[i] = nil
			for _, data := range due {
				switch luck := w.random.Float64(); {
				case luck < w.faults || w.largest > 0 && len(data) > w.largest:
				case luck < 1.5*w.faults:
					w.queue[i] = append(w.queue[i], data)
				case luck < 2*w.faults:
					w.queue[i] = append(w.queue[i], data)
					fallthrough
				default:
					to.Receive(w.now, Path{Remote: from.addr}, slices.Clone(data))
				}
			}
		}
	}
	return done()
}

func (w *wire) call(body []byte) (failure *protocol.Failure) {
	done := false
	w.a.Call(w.b.addr, protocol.KindScan, body, 0, func(_ []byte, f *protocol.Failure) { done, failure = true, f })
	if !w.until(func() bool { return done }) {
		return protocol.Failf(protocol.BadRequest, "the call hangs")
	}
	return failure
}

const secret = "a secret of some length"

func TestCallsTakeEffectOnceAndInOrder(t *testing.T) {
	for _, key := range []string{"", secret} {
		w := newWire(key, key)
		w.faults = 0.2
		var sent, echoed [][]byte
		for i := range 200 {
			body := bytes.Repeat([]byte{byte(i)}, []int{1, 20, 1300, 1400, 70_000}[i%5])
			sent = append(sent, body)
			w.a.Call(w.b.addr, protocol.KindScan, body, 0, func(reply []byte, _ *protocol.Failure) { echoed = append(echoed, slices.Clone(reply)) })
		}
		require.True(t, w.until(func() bool { return len(echoed) == len(sent) && !w.b.Backlog(w.a.addr) }))
		assert.Equal(t, sent, w.b.got)
		assert.Equal(t, sent, echoed)
		assert.Positive(t, w.a.Stats.Retransmissions)
		assert.Zero(t, w.a.overdue+w.b.overdue, "a peer would take that for a pause")
		w.b.sweep()
		assert.Zero(t, w.b.assemblyBytes+w.b.replyBytes, "nothing stays charged")
		for _, data := range w.recorded {
			require.LessOrEqual(t, len(data), MaxDatagram)
		}
	}
}

func TestSmallMessagesShareADatagramAndALoneOneIsNotDelayed(t *testing.T) {
	w := newWire("", "")
	require.Nil(t, w.call(nil))
	for _, count := range []int{1, 20} {
		for range count {
			w.a.Post(w.b.addr, protocol.Message{Kind: protocol.KindQuery, ID: w.a.NextID(), Body: make([]byte, 40)})
		}
		assert.Len(t, w.a.drain(), 1)
	}
}

func TestALeavingNodeSendsOnlyTheAcknowledgementsThatItOwes(t *testing.T) {
	w := newWire("", "")
	w.a.Post(w.b.addr, protocol.Message{Kind: protocol.KindQuery})
	require.True(t, w.until(func() bool { return len(w.b.got) == 1 }))
	w.a.AcknowledgeNow()
	assert.Empty(t, w.a.drain())
	require.Nil(t, w.call(nil))
	w.a.AcknowledgeNow()
	assert.Len(t, w.a.drain(), 1)
}

func TestSilenceIsATimeoutThatNamesTheAddress(t *testing.T) {
	w := newWire("", "")
	w.faults = 1
	failure := w.call(nil)
	assert.ErrorIs(t, failure, protocol.Timeout)
	assert.Contains(t, failure.Message, w.b.addr.String())
	assert.Zero(t, w.a.overdue)
	assert.InDelta(t, GiveUpAfter.Seconds(), w.now.Seconds(), 0.5)
}

func TestARestartedCallee(t *testing.T) {
	w := newWire(secret, secret)
	require.Nil(t, w.call([]byte{1}))
	w.b = newEnd(12, secret)
	require.Nil(t, w.call([]byte{2}), "a request that it has not seen is sent again")

	w.b.handler = func(Caller, protocol.Message) {}
	var failure *protocol.Failure
	w.a.Call(w.b.addr, protocol.KindScan, nil, 0, func(_ []byte, f *protocol.Failure) { failure = f })
	w.until(func() bool { return w.now > 3*GiveUpAfter })
	require.Nil(t, failure, "a slow callee that stays in touch is waited for")
	w.b = newEnd(22, secret)
	require.True(t, w.until(func() bool { return failure != nil }))
	assert.ErrorIs(t, failure, protocol.Unavailable)

	w.b.handler = func(Caller, protocol.Message) { w.faults = 1 }
	assert.ErrorIs(t, w.call(nil), protocol.Timeout)
	assert.Zero(t, w.a.overdue)
}

func TestACallCanBeCancelledWhileAnotherFails(t *testing.T) {
	w := newWire("", "")
	w.faults = 1
	failures := 0
	for port := range uint16(3) {
		w.a.Call(netip.AddrPortFrom(w.b.addr.Addr(), port+1), protocol.KindScan, nil, 7, func([]byte, *protocol.Failure) {
			failures++
			w.a.Cancel(7)
		})
	}
	w.until(func() bool { return w.now > 2*GiveUpAfter })
	assert.Equal(t, 1, failures)
}

func TestAWrongOrMissingSecretIsSaid(t *testing.T) {
	for _, secrets := range [][2]string{{"", secret}, {secret, ""}, {"another secret", secret}} {
		w := newWire(secrets[0], secrets[1])
		failure := w.call([]byte("hello"))
		assert.ErrorIs(t, failure, protocol.BadSecret)
		assert.Contains(t, failure.Message, "--secret-file")
		assert.Empty(t, w.b.got)
		assert.Empty(t, w.b.inbound)
	}
}

func TestAPortOutsideTheGroupIsRefusedWithTheRange(t *testing.T) {
	for _, side := range []func(*wire) *end{func(w *wire) *end { return w.a }, func(w *wire) *end { return w.b }} {
		w := newWire("", "")
		side(w).group = 2
		assert.ErrorContains(t, w.call(nil), "2000-2499")
		assert.Empty(t, w.b.got)
	}
}

func TestSealedDatagramsHideAndProtectTheirContents(t *testing.T) {
	w := newWire(secret, secret)
	require.Nil(t, w.call([]byte("Aruba")))
	w.a.Post(w.b.addr, protocol.Message{Kind: protocol.KindQuery, Body: []byte("Aruba")})
	data := w.a.drain()[0]
	assert.NotContains(t, string(bytes.Join(append(w.recorded, data), nil)), "Aruba")
	for bit := range 8 * len(data) {
		forged := slices.Clone(data)
		forged[bit/8] ^= 1 << (bit % 8)
		w.b.Receive(w.now, Path{Remote: w.a.addr}, forged)
	}
	assert.Len(t, w.b.got, 1)
	w.b.Receive(w.now, Path{Remote: w.a.addr}, data)
	assert.Len(t, w.b.got, 2)
}

func TestARecordedDatagramHasNoEffect(t *testing.T) {
	w := newWire(secret, secret)
	require.Nil(t, w.call([]byte{1}))
	w.a.Post(w.b.addr, protocol.Message{Kind: protocol.KindWrite, Body: []byte{2}})
	require.True(t, w.until(func() bool { return len(w.b.got) == 2 }))
	replay := func(when string, to *end, from netip.AddrPort) {
		to.got = nil
		for _, data := range w.recorded {
			to.Receive(w.now, Path{Remote: from}, slices.Clone(data))
		}
		assert.Empty(t, to.got, when)
	}
	replay("at once", w.b, w.a.addr)
	replay("from another address", w.b, netip.MustParseAddrPort("10.0.0.9:1"))
	replay("to a restarted receiver", newEnd(12, secret), w.a.addr)
	for range receiverIdleSweeps {
		w.now += time.Hour
		w.b.Tick(w.now)
	}
	require.Empty(t, w.b.inbound)
	replay("after the channel is forgotten", w.b, w.a.addr)
}

func TestNoKeyMeetsANonceTwice(t *testing.T) {
	w := newWire(secret, secret)
	w.faults = 0.2
	for restart := range byte(5) {
		require.Nil(t, w.call(make([]byte, 50_000)))
		w.a = newEnd(11+10*restart, secret)
	}
	seen := map[string]bool{}
	for _, data := range w.recorded {
		require.False(t, seen[string(data[4:28])], "the channel and the number")
		seen[string(data[4:28])] = true
	}
}

func TestJunkIsDroppedAndCounted(t *testing.T) {
	e := newEnd(1, "")
	knock := (&header{kind: typeData, number: 1}).append(nil)
	otherVersion := slices.Clone(knock)
	otherVersion[2]++
	for _, junk := range [][]byte{{}, knock[:20], make([]byte, 100), otherVersion, append(knock, make([]byte, MaxDatagram)...)} {
		e.Receive(0, Path{Remote: e.addr}, junk)
	}
	assert.Equal(t, [dropCauses]uint64{DropMalformed: 3, DropForeign: 1, DropVersion: 1}, e.Stats.Dropped)
	assert.Empty(t, e.drain())
}

func TestAReplyToAnAddressThatHasShownNothingStaysSmall(t *testing.T) {
	w := newWire("", "")
	w.faults = 1
	w.a.Reply(Caller{Addr: w.b.addr, Kind: protocol.KindQuery, ID: 1, Reliable: true}, make([]byte, 1<<20))
	w.until(func() bool { return w.now > 2*GiveUpAfter })
	assert.Len(t, bytes.Join(w.recorded, nil), knocksPerReply*headerBytes)
	assert.Zero(t, w.a.replyBytes)
}

func TestTablesStayBoundedUnderAFloodOfChannels(t *testing.T) {
	w := newWire("", "")
	for i := range uint32(maxChannels + 1000) {
		from := netip.AddrPortFrom(netip.AddrFrom4([4]byte{11, 0, byte(i >> 8), byte(i)}), 1)
		h := header{kind: typeData, number: 1}
		binary.BigEndian.PutUint32(h.channel[:], i)
		for range 2 { // each sends pieces of a message that never ends
			h.number, h.cookie = h.number+1, w.b.cookies.cookie(0, from, h.channel)
			data := binary.BigEndian.AppendUint64(appendFrameHead(h.append(nil), frameFragment, 1308), h.number)
			w.b.Receive(Time(i), Path{Remote: from}, append(data, make([]byte, 1300)...))
		}
		require.LessOrEqual(t, len(w.b.inbound), maxChannels)
		require.LessOrEqual(t, w.b.assemblyBytes, clientAssemblyBytes+(favouredChannels+1)*4*MaxDatagram)
	}
	w.now = time.Second
	assert.Nil(t, w.call([]byte("a real client is still served")))
	assert.LessOrEqual(t, len(w.b.links), 2*maxChannels)
}

// FuzzReceive feeds any bytes to an endpoint, first as a datagram from an address
// that has shown nothing, then as the frames of one that has.
func FuzzReceive(f *testing.F) {
	w := newWire("", "")
	require.Nil(f, w.call(make([]byte, 3000)))
	for _, data := range w.recorded {
		f.Add(data)
		f.Add(data[headerBytes:])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, key := range []string{"", secret} {
			e := newEnd(3, key)
			e.Receive(0, Path{Remote: e.addr}, slices.Clone(data))
			e.Tick(time.Second)
			require.LessOrEqual(t, len(bytes.Join(e.drain(), nil)), 3*len(data), "no amplification")
			require.Zero(t, len(e.inbound)+len(e.links), "no state")
		}
		w := newWire("", "")
		require.Nil(t, w.call(nil))
		l := w.a.links[w.b.addr]
		h := header{kind: typeData, channel: l.channel, number: l.number + 1, cookie: l.cookie}
		w.b.Receive(w.now, Path{Remote: w.a.addr}, append(h.append(nil), data...))
		w.b.drain()
		require.GreaterOrEqual(t, w.b.assemblyBytes, 0)
	})
}

func TestAnUnknownKindIsRefused(t *testing.T) {
	w := newWire("", "")
	var failure *protocol.Failure
	w.a.Call(w.b.addr, 250, nil, 0, func(_ []byte, f *protocol.Failure) { failure = f })
	require.True(t, w.until(func() bool { return failure != nil }))
	assert.ErrorIs(t, failure, protocol.BadRequest)
	assert.Contains(t, failure.Message, "kind 250")
}

func TestASendErrorIsCountedAndExplained(t *testing.T) {
	w := newWire("", "")
	require.Nil(t, w.call(nil))
	l := w.a.links[w.b.addr]
	l.path.Local, w.faults = w.a.addr.Addr(), 1
	w.a.outbox.Failed = []SendError{{Path: l.path, Size: 100, Fault: SendNoRoute}}
	assert.ErrorContains(t, w.call(nil), "this host has no route to it")
	assert.EqualValues(t, 1, w.a.Stats.SendErrors[SendNoRoute])
	assert.False(t, l.path.Local.IsValid(), "the source is left to the routing table")
	w.faults = 0
	require.Nil(t, w.call(nil))
	assert.Empty(t, w.a.SendTrouble(w.b.addr))
}

func TestAnInvitationOpensOneChannelFromOneAddress(t *testing.T) {
	w := newWire("", "")
	w.a.Expect(w.b.addr)
	require.True(t, w.until(func() bool { return w.b.links[w.a.addr] != nil }))
	for i, c := range []struct {
		from netip.AddrPort
		got  int
	}{{netip.MustParseAddrPort("10.0.0.9:1"), 0}, {w.b.addr, 1}, {w.b.addr, 1}} {
		h := header{kind: typeData, channel: channelID{byte(i)}, number: 1, cookie: w.b.links[w.a.addr].cookie}
		message := protocol.Message{Kind: protocol.KindQuery}.Append(nil)
		w.a.Receive(w.now, Path{Remote: c.from}, append(appendFrameHead(h.append(nil), frameMessage, len(message)), message...))
		assert.Len(t, w.a.got, c.got)
	}
}

func TestMessagesStayWholeAndInOrderWhileThePathNarrowsAndWidens(t *testing.T) {
	w := newWire(secret, secret)
	w.faults = 0.05
	l := w.a.link(w.b.addr)
	var sent [][]byte
	for round := range 3 {
		w.largest = 0
		for i := range 400 {
			sent = append(sent, bytes.Repeat([]byte{byte(i)}, []int{30, 500, 20_000}[i%(round+1)]+round))
			w.a.Send(w.b.addr, protocol.Message{Kind: protocol.KindScan, Body: sent[len(sent)-1]})
		}
		require.True(t, w.until(func() bool { return l.sizing.wide && l.stream.flight > 0 || !w.a.Backlog(w.b.addr) }))
		require.True(t, l.sizing.wide || round == 0)
		w.largest = BaseDatagram
		require.True(t, w.until(func() bool { return !w.a.Backlog(w.b.addr) }))
		w.now += maxProbePause
	}
	assert.Equal(t, sent, w.b.got)
	assert.Zero(t, l.budget.flight)
}

func TestARefusedCallerThatLeavesAtOnceCausesNoRetransmission(t *testing.T) {
	w := newWire("", "")
	w.b.handler = func(from Caller, _ protocol.Message) { w.b.Refuse(from, protocol.Failf(protocol.NameTaken, "no")) }
	require.ErrorIs(t, w.call(nil), protocol.NameTaken)
	for _, data := range w.a.drain() {
		w.b.Receive(w.now, Path{Remote: w.a.addr}, data)
	}
	assert.False(t, w.b.Backlog(w.a.addr))
}
