package client

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// call is one operation, with the buffers that outlive its answer. Calls are
// pooled, so that a lookup allocates only the record that it returns.
type call struct {
	submission udp.Submission
	c          *Client
	// finished gets the call when it is over: own, or the channel of a pipeline.
	finished, own chan *call
	// Calls that start together are chained by next. Only the first is signalled,
	// once it has none left.
	first, next *call
	left        int
	// awaited is set if its caller does nothing but wait for it, in finish.
	awaited bool
	// tokens are those of the client's throttle that it holds.
	tokens  int
	failure *protocol.Failure

	key, value []byte
	entries    protocol.Entries
	op         requester.Op
	streak     streak
}

func (c *Client) newCall() *call {
	k, ok := c.calls.Get().(*call)
	if !ok {
		k = &call{c: c, own: make(chan *call, 1)}
		k.op.Done, k.submission.Run = k.done, k.begin
	}
	k.op = requester.Op{Done: k.op.Done, Direct: c.direct, Patience: c.timeout}
	k.finished, k.awaited, k.entries = k.own, false, k.entries[:0]
	return k
}

// keptCallBytes is the most that a pooled call keeps for reuse. It suits a batch or a
// file's chunk. A burst of the largest records would leave a megabyte in each call.
const keptCallBytes = 4 * protocol.BatchBytes

func (c *Client) recycle(k *call) {
	if cap(k.value)+cap(k.entries) <= keptCallBytes {
		c.calls.Put(k)
	}
}

func (k *call) setKey(key string) {
	k.key = append(k.key[:0], key...)
	k.op.Key = k.key
}

// begin starts a chain of calls, inside the loop.
func (k *call) begin() {
	for c, next := k.c, k; next != nil; {
		k, next = next, next.next
		if c.closed.Load() {
			k.done(nil, conn.Closed())
		} else {
			c.requester.Start(&k.op)
		}
	}
}

func (k *call) done(answer *protocol.Answer, failure *protocol.Failure) {
	k.c.writing.release(k.tokens, failure)
	k.failure, k.tokens = failure, 0
	if failure == nil {
		k.value = append(append(k.value[:0], answer.Value...), answer.Names...)
		k.value, answer.Names = k.value[:len(answer.Value)], k.value[len(answer.Value):]
		answer.Value = k.value
	}
	first := k.first
	first.left--
	if first.left > 0 {
		return
	}
	if first.awaited {
		k.c.loop.Waking(k.c.requester.Pending() > 0)
	}
	first.finished <- first
}

// weight counts a write as a lookup at each of the usual three holders.
func (k *call) weight() int32 {
	if k.op.Entries != nil {
		return 3
	}
	return 1
}

// tokensNeeded is the call's share of the throttle.
func (k *call) tokensNeeded() int { return min(len(k.op.Entries)/tokenBytes, maxTokens) }

// admit waits until the throttle lets the first few of some calls start, and returns how
// many. The wait counts from since, or from now if that is zero.
func (c *Client) admit(ctx context.Context, calls []*call, since *time.Duration) (count int, _ *protocol.Failure) {
	tokens := 0
	for ; count < len(calls) && tokens+calls[count].tokensNeeded() <= maxTokens; count++ {
		tokens += calls[count].tokensNeeded()
	}
	if tokens == 0 {
		return count, nil
	}
	*since = cmp.Or(*since, udp.Now())
	if failure := c.writing.acquire(ctx, tokens, *since, c.timeout); failure != nil {
		return 0, failure
	}
	for _, k := range calls[:count] {
		k.tokens = k.tokensNeeded()
	}
	return count, nil
}

// start begins calls.
func (c *Client) start(calls ...*call) {
	first := calls[0]
	var next *call
	first.submission.Weight = 0
	for _, k := range slices.Backward(calls) {
		first.submission.Weight += k.weight()
		k.first, k.next, next = first, next, k
	}
	pending := c.pending
	first.left = len(calls)
	if !first.awaited || first.op.Reliable {
		pending = nil
	}
	c.loop.Submit(&first.submission, pending)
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
	c.finish(ctx, k)
	return k.failure
}

// finish carries out calls, as many at a time as the throttle allows.
func (c *Client) finish(ctx context.Context, calls ...*call) {
	var since time.Duration
	for len(calls) > 0 {
		count, failure := c.admit(ctx, calls, &since)
		if failure != nil {
			for _, k := range calls {
				k.failure = failure
			}
			return
		}
		c.finishTogether(ctx, calls[:count]...)
		calls = calls[count:]
	}
}

// finishTogether is start, and then waits for all the calls.
func (c *Client) finishTogether(ctx context.Context, calls ...*call) {
	first := calls[0]
	scope := c.scopeOf(ctx, &first.streak)
	for _, k := range calls {
		k.op.Scope = scope
	}
	first.awaited = true
	// A context that ends from here on finds the calls, and cancels them.
	c.start(calls...)
	if scope != 0 && ctx.Err() == nil {
		<-first.own
	} else {
		c.wait(ctx, first.own, calls...)
	}
	c.loop.Awake()
}
