package udp

import (
	"bytes"
	"net/netip"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/transport"
)

// probe is a machine that reports what arrives, and may echo it.
type probe struct {
	echo bool
	got  chan packet
	out  transport.Outbox
}

func (p *probe) SetTime(transport.Time)                {}
func (p *probe) Advance(transport.Time) transport.Time { return transport.Never }
func (p *probe) Outbox() *transport.Outbox             { return &p.out }

func (p *probe) Receive(_ transport.Time, from transport.Path, data []byte) {
	if p.echo {
		p.send(from, data)
		return
	}
	p.got <- packet{from: from, data: bytes.Clone(data)}
}

func (p *probe) send(to transport.Path, data []byte) {
	start := len(p.out.Bytes)
	p.out.Bytes = append(p.out.Bytes, data...)
	p.out.Datagrams = append(p.out.Datagrams, transport.Datagram{Path: to, Start: start, End: len(p.out.Bytes)})
}

func (p *probe) next(t *testing.T) packet {
	select {
	case got := <-p.got:
		return got
	case <-time.After(30 * time.Second):
		require.FailNow(t, "nothing arrived")
		return packet{}
	}
}

func start(t *testing.T, ip netip.Addr, echo bool) (*probe, *Loop, uint16) {
	socket, err := Listen(netip.AddrPortFrom(ip, 0))
	require.NoError(t, err)
	p := &probe{echo: echo, got: make(chan packet, 1000)}
	loop := Start(socket, p, 0)
	t.Cleanup(loop.Close)
	return p, loop, socket.Addr().Port()
}

var loopback = netip.MustParseAddr("127.0.0.1")

func TestDatagramsKeepTheirBordersInEveryMode(t *testing.T) {
	for _, mode := range []string{"", "batch", "portable"} {
		t.Setenv(IOVariable, mode)
		_, _, port := start(t, loopback, true)
		p, loop, _ := start(t, netip.Addr{}, false)
		dead, err := FreePort(0)
		require.NoError(t, err)
		var sent [][]byte
		loop.Do(func() {
			// The ICMP error that this causes must not end the read loop.
			p.send(transport.Path{Remote: netip.AddrPortFrom(loopback, dead)}, []byte("anyone?"))
			for i := range 60 {
				size := transport.MaxDatagram
				if i%25 == 24 {
					size = i
				}
				sent = append(sent, bytes.Repeat([]byte{byte(i)}, size))
				p.send(transport.Path{Remote: netip.AddrPortFrom(loopback, port)}, sent[i])
			}
		})
		var got [][]byte
		for range sent {
			got = append(got, p.next(t).data)
		}
		assert.ElementsMatch(t, sent, got, "mode %q", mode)
	}
}

func TestASocketOnAllAddressesAnswersFromTheOneAsked(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux chooses the source address, and has all of 127/8")
	}
	_, _, port := start(t, netip.Addr{}, true)
	p, loop, _ := start(t, loopback, false)
	asked := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.77"), port)
	loop.Do(func() { p.send(transport.Path{Remote: asked}, []byte("hello")) })
	assert.Equal(t, asked, p.next(t).from.Remote)
}

// toiler has more to do at once until it is told to stop, and counts its slices.
type toiler struct {
	probe
	toiling bool
	slices  int
	// slice runs in each.
	slice func(int)
}

func (w *toiler) Advance(now transport.Time) transport.Time {
	if !w.toiling {
		return transport.Never
	}
	w.slices++
	w.slice(w.slices)
	return now
}

func (w *toiler) Receive(now transport.Time, from transport.Path, data []byte) {
	w.toiling = false
	w.probe.Receive(now, from, data)
}

// watchedMover notes that the socket has been polled.
type watchedMover struct {
	mover
	polled atomic.Bool
}

func (m *watchedMover) readSoon(w wait) ([]packet, error) {
	m.polled.Store(true)
	return m.mover.readSoon(w)
}

func TestARequestWaitsForOneSliceOfABacklog(t *testing.T) {
	for _, mode := range []string{"", "portable"} {
		t.Setenv(IOVariable, mode)
		socket, err := Listen(netip.AddrPortFrom(loopback, 0))
		require.NoError(t, err)
		const asking = 100
		w, unread := &toiler{probe: probe{got: make(chan packet, 1)}}, 0
		watched := &watchedMover{mover: socket.mover}
		if mode == "" && runtime.GOOS == "linux" {
			socket.mover = watched
		}
		loop := Start(socket, w, 0)
		t.Cleanup(loop.Close)
		w.slice = func(n int) {
			if !watched.polled.Swap(false) && n > 2 { // the first two are the command's and the waking reader's
				unread++
			}
			if n == asking {
				w.send(transport.Path{Remote: socket.Addr()}, []byte("stop"))
			}
		}
		// A reader that sleeps has to be woken, with no datagram to do it.
		require.Eventually(t, func() (parked bool) {
			loop.Peek(func() { parked = loop.reader.parked })
			return parked
		}, time.Minute, time.Millisecond)
		loop.Do(func() { w.toiling = true })
		require.Equal(t, "stop", string(w.next(t).data), "mode %q", mode)
		if loop.Peek(func() {}); socket.mover == watched {
			assert.Zero(t, unread, "slices with no read before them")
		}
	}
}
