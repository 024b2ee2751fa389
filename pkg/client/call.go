package client

import (
	"context"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// call is one operation, with the buffers that outlive its answer. Calls are
// pooled, so that a lookup allocates only the record that it returns.
type call struct {
	op      requester.Op
	answer  protocol.Answer
	failure *protocol.Failure
	// finished gets the call when it is over: own, or the channel of a group.
	finished, own chan *call
	// left counts down the calls of a group that signals only once; else it is nil.
	left *int
	// awaited is set if its caller does nothing but wait for it, in finish.
	awaited bool
	loop    *udp.Loop

	key, value, names []byte
	entries           protocol.Entries
}

func (c *Client) newCall() *call {
	k, ok := c.calls.Get().(*call)
	if !ok {
		k = &call{loop: c.loop, own: make(chan *call, 1)}
		k.op.Done = k.done
	}
	k.op = requester.Op{Done: k.op.Done, Direct: c.direct, Patience: c.timeout}
	k.finished, k.left, k.awaited, k.entries = k.own, nil, false, k.entries[:0]
	return k
}

func (c *Client) recycle(k *call) { c.calls.Put(k) }

func (k *call) setKey(key string) {
	k.key = append(k.key[:0], key...)
	k.op.Key = k.key
}

func (k *call) done(answer *protocol.Answer, failure *protocol.Failure) {
	if k.failure = failure; failure == nil {
		k.value, k.names = append(k.value[:0], answer.Value...), append(k.names[:0], answer.Names...)
		k.answer = *answer
		k.answer.Value, k.answer.Names = k.value, k.names
	}
	if k.left != nil {
		if *k.left--; *k.left > 0 {
			return
		}
	}
	if k.awaited {
		k.loop.Waking()
	}
	k.finished <- k
}

// start begins calls. The caller holds the loop's lock, which start gives up.
func (c *Client) start(calls ...*call) {
	alone := c.requester.Pending() == 0 && len(calls) == 1 && !c.shared && !calls[0].op.Reliable
	for _, k := range calls {
		if c.closed.Load() {
			k.done(nil, conn.Closed())
			continue
		}
		c.requester.Start(&k.op)
	}
	switch {
	case c.loop.UnlockGathering():
	case alone:
		c.loop.UnlockReading(c.idle)
	default:
		c.loop.Unlock()
	}
}

// wait returns the next call that finishes. If the context ends first, so do calls.
func (c *Client) wait(ctx context.Context, finished chan *call, calls ...*call) *call {
	var failure *protocol.Failure
	var closed <-chan struct{}
	if c.shared { // only the loop's owner cancels its operations on closing
		closed = c.loop.Done()
	}
	if ctx.Done() == nil && closed == nil {
		return <-finished
	}
	select {
	case k := <-finished:
		return k
	case <-ctx.Done():
		failure = protocol.AsFailure(ctx.Err(), protocol.Timeout)
	case <-closed:
		failure = conn.Closed()
	}
	c.cancel(failure, calls)
	return <-finished
}

func (c *Client) cancel(failure *protocol.Failure, calls []*call) {
	c.loop.Do(func() {
		for _, k := range calls {
			c.requester.Cancel(&k.op, failure)
		}
	})
}

// run carries out one call.
func (c *Client) run(ctx context.Context, k *call) *protocol.Failure {
	if err := ctx.Err(); err != nil {
		return protocol.AsFailure(err, protocol.Timeout)
	}
	c.loop.Lock()
	c.finish(ctx, k)
	return k.failure
}

// finish is start, and then waits for all the calls.
func (c *Client) finish(ctx context.Context, calls ...*call) {
	var left *int
	if len(calls) > 1 {
		left = new(len(calls))
	}
	for _, k := range calls {
		k.finished, k.left, k.awaited = calls[0].own, left, true
	}
	c.start(calls...)
	c.wait(ctx, calls[0].own, calls...)
	c.loop.Awake()
}
