package udp

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/transport"
)

// sender notes how many requests each Advance would have sent.
type sender struct {
	probe
	queued, pending int
	batches         chan int
}

func (s *sender) Advance(transport.Time) transport.Time {
	if s.queued > 0 {
		s.batches <- s.queued
	}
	s.queued = 0
	return transport.Never
}

func (s *sender) batch(t *testing.T) int {
	select {
	case size := <-s.batches:
		return size
	case <-time.After(10 * time.Second):
		require.FailNow(t, "nothing was sent")
		return 0
	}
}

// A gateway's connections ask again only when their clients do, well after they woke.
func TestCallersThatAskAgainLaterStillShareASend(t *testing.T) {
	socket, err := Listen(netip.AddrPortFrom(loopback, 0))
	require.NoError(t, err)
	s := &sender{batches: make(chan int, 100)}
	loop := Start(socket, s, 0)
	t.Cleanup(loop.Close)
	submit := func(requests int) {
		run := func() { s.queued, s.pending = s.queued+requests, s.pending+requests }
		loop.Submit(&Submission{Weight: int32(requests), Run: run}, func() int { return s.pending })
	}
	ask := func(callers int) {
		for range callers {
			submit(1)
		}
	}
	// While the loop is held, a caller that would send by itself gets stuck.
	leave := func(callers int) {
		left := make(chan struct{})
		loop.Peek(func() {
			go func() { ask(callers); close(left) }()
			select {
			case <-left:
			case <-time.After(10 * time.Second):
				require.FailNow(t, "a caller did not leave its request for the others")
			}
		})
	}
	answer := func() {
		callers := s.pending
		loop.Do(func() {
			for ; s.pending > 0; s.pending-- {
				loop.Waking(s.pending > 1)
			}
		})
		for range callers {
			loop.Awake()
		}
	}

	submit(16)
	assert.False(t, loop.inbox.concurrent.Load(), "one caller's batch is no crowd")
	assert.Equal(t, 16, s.batch(t))
	loop.Do(func() { s.pending = 0 })

	ask(2) // the second finds that it is not alone
	leave(8)
	assert.Equal(t, []int{1, 1, 8}, []int{s.batch(t), s.batch(t), s.batch(t)})
	answer()
	leave(10)
	assert.Equal(t, 10, s.batch(t))
}
