package client

import (
	"context"
	"errors"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

func TestAWatchedContextEndsItsOwnCallsAndNoOthers(t *testing.T) {
	silent, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { assert.NoError(t, silent.Close()) }()
	c, err := Dial(t.Context(), silent.LocalAddr().String(), WithTimeout(time.Minute))
	require.NoError(t, err)
	watched, cancel := context.WithCancel(t.Context())
	defer cancel()
	for s := new(streak); c.scopeOf(watched, s) == 0; {
		require.LessOrEqual(t, s.length, longStreak)
	}

	const callers = 50
	var own, others sync.WaitGroup
	for range callers {
		own.Go(func() { assert.ErrorIs(t, public(watched, c.run(watched, c.newCall())), context.Canceled) })
		others.Go(func() { assert.True(t, errors.Is(c.run(t.Context(), c.newCall()), protocol.Unavailable)) })
	}
	pending := func() (n int) {
		c.loop.Do(func() { n = c.requester.Pending() })
		return n
	}
	require.Eventually(t, func() bool { return pending() == 2*callers }, time.Minute, time.Millisecond)
	cancel()
	own.Wait()
	assert.Equal(t, callers, pending())
	assert.Nil(t, c.watched.Load(), "another context can be watched now")
	require.NoError(t, c.Close())
	others.Wait()
}
