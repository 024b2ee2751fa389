package client

import (
	"context"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Callers often share one context, and if each selects on it they queue for its lock.
// So the client watches one such context for all of them, until it ends.
// BenchmarkSharedContext measures what that saves.

// sharedContext is the context that is watched. Its calls have the scope, which is
// cancelled when it ends.
type sharedContext struct {
	done  <-chan struct{}
	scope transport.Scope
	stop  func() bool
}

// streak counts how often in a row a pooled call has served one context.
type streak struct {
	done   <-chan struct{}
	length int
}

// longStreak is more requests than a context is likely to see if it is made for one job.
const longStreak = 16

// scopeOf returns the scope in which calls are cancelled when a context ends, or zero.
func (c *Client) scopeOf(ctx context.Context, s *streak) transport.Scope {
	done := ctx.Done()
	switch v := c.watched.Load(); {
	case v != nil && v.done == done:
		return v.scope
	case v != nil || done == nil || c.shared:
	case s.done != done:
		*s = streak{done: done}
	case s.length < longStreak:
		s.length++
	default:
		c.watch(ctx)
	}
	return 0
}

func (c *Client) watch(ctx context.Context) {
	c.loop.Do(func() {
		if c.watched.Load() != nil || c.closed.Load() {
			return
		}
		v := &sharedContext{done: ctx.Done(), scope: newScope()}
		v.stop = context.AfterFunc(ctx, func() {
			c.loop.Do(func() {
				c.watched.Store(nil)
				c.requester.CancelScope(v.scope, protocol.AsFailure(ctx.Err(), protocol.Timeout))
			})
		})
		c.watched.Store(v)
	})
}
