package client

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/protocol"
)

func TestLargeWritesWaitTheirTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var th throttle
		require.Nil(t, th.acquire(t.Context(), maxTokens-1, 0, time.Hour))
		ends := make(chan *protocol.Failure, 3)
		cancelled, cancel := context.WithCancel(t.Context())
		for _, ctx := range []context.Context{cancelled, t.Context()} {
			go func() { ends <- th.acquire(ctx, maxTokens, 0, time.Hour) }()
			synctest.Wait()
		}
		require.Empty(t, ends)
		cancel()
		assert.ErrorIs(t, <-ends, protocol.Timeout)
		th.release(maxTokens-1, nil)
		assert.Nil(t, <-ends, "the cancelled one has given back what it had collected")
	})
}

func TestAWriteGivesUpBehindOthersThatGetNoAnswer(t *testing.T) {
	var th throttle
	began := udp.Now()
	require.Nil(t, th.acquire(t.Context(), maxTokens, began, time.Hour))
	th.release(maxTokens, protocol.Failf(protocol.Unavailable, "no answer"))
	assert.ErrorIs(t, th.acquire(t.Context(), 1, began-time.Hour, time.Hour), protocol.Busy)
	assert.Nil(t, th.acquire(t.Context(), maxTokens, began, time.Hour), "its own timeout has not run out")
}
