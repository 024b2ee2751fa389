package requester

import (
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
)

const (
	minWindow     = 16
	initialWindow = 64
	// congestedWait is how much longer than the fastest an answer may take on a path that is not full.
	congestedWait = 200 * time.Millisecond
)

// window is a congestion window. It bounds the operations that travel in single datagrams, which the transport's
// window does not hold back. The bound grows and halves as TCP's window does, and
// operations beyond it go by the stream.
type window struct {
	size int
	// limit is zero until it is first used.
	limit float64
	// cutAt is when it was last halved, if it has been. fastest is the quickest answer.
	cutAt   transport.Time
	fastest time.Duration
}

// admit counts an operation in, if the window allows it. Loopback has no line to fill.
func (w *window) admit(op *Op) bool {
	if op.To.Addr.Addr().IsLoopback() {
		return true
	}
	if w.limit == 0 {
		w.limit = initialWindow
	}
	op.inWindow = float64(w.size) < w.limit
	if op.inWindow {
		w.size++
	}
	return op.inWindow
}

func (w *window) leave(op *Op) {
	if op.inWindow {
		op.inWindow, w.size = false, w.size-1
	}
}

// missed notes that an operation went unanswered, or waited in a long queue.
func (w *window) missed(op *Op, now transport.Time) {
	if op.inWindow && op.sentAt >= w.cutAt && w.size >= minWindow {
		w.limit, w.cutAt = max(w.limit/2, minWindow), now
	}
}

// answered notes an answer to a first try.
func (w *window) answered(op *Op, now transport.Time) {
	took := now - op.sentAt
	if w.fastest == 0 || took < w.fastest {
		w.fastest = took
	}
	switch {
	case took > w.fastest+congestedWait:
		w.missed(op, now)
	case !op.inWindow || float64(2*w.size) < w.limit:
	case w.cutAt == 0:
		w.limit++
	default:
		w.limit += 1 / w.limit
	}
}
