package requester

import (
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
)

const (
	leastCrowd   = 16
	initialCrowd = 64
	// crowdedWait is how much longer than the fastest an answer may take on a path that is not full.
	crowdedWait = 200 * time.Millisecond
)

// crowd bounds the operations that travel in single datagrams, which the transport's
// window does not hold back. The bound grows and halves as TCP's window does, and
// operations beyond it go by the stream.
type crowd struct {
	size int
	// limit is zero until it is first used.
	limit float64
	// cutAt is when it was last halved, if it has been. fastest is the quickest answer.
	cutAt   transport.Time
	fastest time.Duration
}

// admit counts an operation in, if there is room. Loopback has no line to fill.
func (c *crowd) admit(op *Op) bool {
	if op.To.Addr.Addr().IsLoopback() {
		return true
	}
	if c.limit == 0 {
		c.limit = initialCrowd
	}
	if op.inCrowd = float64(c.size) < c.limit; op.inCrowd {
		c.size++
	}
	return op.inCrowd
}

func (c *crowd) leave(op *Op) {
	if op.inCrowd {
		op.inCrowd, c.size = false, c.size-1
	}
}

// missed notes that an operation went unanswered, or waited in a long queue.
func (c *crowd) missed(op *Op, now transport.Time) {
	if op.inCrowd && op.sentAt >= c.cutAt && c.size >= leastCrowd {
		c.limit, c.cutAt = max(c.limit/2, leastCrowd), now
	}
}

// answered notes an answer to a first try.
func (c *crowd) answered(op *Op, now transport.Time) {
	took := now - op.sentAt
	if c.fastest == 0 || took < c.fastest {
		c.fastest = took
	}
	switch {
	case took > c.fastest+crowdedWait:
		c.missed(op, now)
	case !op.inCrowd || float64(2*c.size) < c.limit:
	case c.cutAt == 0:
		c.limit++
	default:
		c.limit += 1 / c.limit
	}
}
