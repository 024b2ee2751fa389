package requester

import "time"

// ReadAhead is how many chunks of a file to ask for at once. Each may come from
// another member, and members know nothing of each other's sending. So once the
// reader's line is full, asking for more would only crowd out its other users.
type ReadAhead struct {
	// Most bounds the depth.
	Most int
	// extra is added to the least depth, and fastest is the least that a chunk has taken.
	extra   int
	fastest time.Duration
}

const (
	leastAhead = 3
	// aheadSlack is how much longer than the fastest a chunk may take on a line that is not full.
	aheadSlack = 200 * time.Millisecond
)

// Depth is the number of chunks that may be on their way.
func (r *ReadAhead) Depth() int { return leastAhead + r.extra }

// Took notes the time from asking for a chunk to having it.
func (r *ReadAhead) Took(d time.Duration) {
	if r.fastest == 0 || d < r.fastest {
		r.fastest = d
	}
	if d > r.fastest+max(aheadSlack, r.fastest) {
		r.extra = max(r.extra-1, 0)
	} else {
		r.extra = min(r.extra+1, r.Most-leastAhead)
	}
}
