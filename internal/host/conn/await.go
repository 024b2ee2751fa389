package conn

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Closed is the failure of a call on a loop that has stopped.
func Closed() *protocol.Failure {
	return protocol.Failf(protocol.Unavailable, "the connection is closed")
}

// Await starts a command inside a loop, and waits until it calls done.
func Await[T any](ctx context.Context, loop *udp.Loop, start func(done func(T, *protocol.Failure))) (T, *protocol.Failure) {
	type outcome struct {
		value   T
		failure *protocol.Failure
	}
	var o outcome
	if ctx.Err() != nil {
		return o.value, protocol.AsFailure(ctx.Err(), protocol.Timeout)
	}
	result := make(chan outcome, 1)
	loop.Do(func() { start(func(value T, failure *protocol.Failure) { result <- outcome{value, failure} }) })
	select {
	case o = <-result:
	case <-ctx.Done():
		o.failure = protocol.AsFailure(ctx.Err(), protocol.Timeout)
	case <-loop.Done():
		o.failure = Closed()
	}
	return o.value, o.failure
}

// Retry calls try, with growing pauses, for as long as its failure is one that
// again accepts. When ctx ends, it returns the last failure that had a cause.
func Retry(ctx context.Context, again func(*protocol.Failure) bool, try func() *protocol.Failure) *protocol.Failure {
	var last *protocol.Failure
	for pause := 2 * time.Millisecond; ; pause = min(2*pause, 200*time.Millisecond) {
		failure := try()
		if failure != nil && ctx.Err() != nil && last != nil {
			return last
		}
		if failure == nil || !again(failure) {
			return failure
		}
		last = failure
		select {
		case <-time.After(pause/2 + rand.N(pause)):
		case <-ctx.Done():
			return last
		}
	}
}

// Public returns a failure as an error with one of the reasons that users know.
func Public(failure *protocol.Failure) error {
	switch {
	case failure == nil:
		return nil
	case failure.Reason == protocol.Stale || failure.Reason == protocol.Outdated || failure.Reason == protocol.Standby:
		return &protocol.Failure{Reason: protocol.Unavailable, Message: failure.Message}
	}
	return failure
}
