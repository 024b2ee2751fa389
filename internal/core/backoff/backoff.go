// Package backoff spaces out the retries of something that keeps failing. It has
// no clock: the time is an argument, counted as the state machines count it.
package backoff

import "time"

// Backoff is an exponential back-off. Its zero value allows a try at once.
type Backoff struct {
	delay, notBefore time.Duration
}

// Fail doubles the delay, keeps it between shortest and longest, and holds the next try back for that long.
func (b *Backoff) Fail(now, shortest, longest time.Duration) {
	b.delay = min(max(2*b.delay, shortest), longest)
	b.notBefore = now + b.delay
}

// Delay is the wait that the latest failure called for, and zero before the first.
func (b *Backoff) Delay() time.Duration { return b.delay }

// NotBefore is the time of the next try.
func (b *Backoff) NotBefore() time.Duration { return b.notBefore }

// Waiting reports whether it is too early for the next try.
func (b *Backoff) Waiting(now time.Duration) bool { return now < b.notBefore }

// RetryAt moves the next try, and leaves the delay as it is. Zero allows a try at once.
func (b *Backoff) RetryAt(at time.Duration) { b.notBefore = at }

// Reset forgets the failures.
func (b *Backoff) Reset() { *b = Backoff{} }
