package requester

import "time"

// Depth is how many chunks or batches of a transfer are on their way at once. It
// grows while they come back quickly, and shrinks once they only wait in line.
type Depth struct {
	Most int
	// Slack is how much longer than the fastest one may take: ReadSlack or WriteSlack.
	Slack time.Duration
	// extra is added to leastDepth, and fastest is the least that one has taken.
	extra   int
	fastest time.Duration
}

const (
	leastDepth = 3
	// ReadSlack is short because members know nothing of each other's sending: once the
	// reader's line is full, more senders would only crowd out its other users.
	ReadSlack = 200 * time.Millisecond
	// WriteSlack bounds the backlog at an owner with a slow line to its backups, behind
	// which everyone's writes wait. A busy disk stays within it.
	WriteSlack = 2 * time.Second
)

// Now is the number that may be on their way.
func (d *Depth) Now() int { return leastDepth + d.extra }

// Finished notes an operation that has succeeded.
func (d *Depth) Finished(op *Op) {
	if d.fastest == 0 || op.took < d.fastest {
		d.fastest = op.took
	}
	if op.took > d.fastest+max(d.Slack, d.fastest) {
		d.extra = max(d.extra-1, 0)
	} else {
		d.extra = min(d.extra+1, d.Most-leastDepth)
	}
}
