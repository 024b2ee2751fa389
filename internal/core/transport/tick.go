package transport

import "time"

const (
	// A clock that takes a step below fineStep is fine enough for our shortest timers.
	fineStep = 3 * time.Millisecond
	// coarsestTick is a little above that of Windows, which is 15.6 ms.
	coarsestTick = 16 * time.Millisecond
)

// tickMeter finds out whether the clock moves in large steps. A late timer is taken as a
// sign that it does, until a small step shows otherwise. On a host that is merely busy,
// that comes with the next datagram or two.
type tickMeter struct {
	// tick is zero for a fine clock.
	tick Time
	// last is the previous reading, and due is when the endpoint asked to be woken.
	last, due Time
}

func (m *tickMeter) observe(now Time) {
	switch step := now - m.last; {
	case step == 0:
	case step < fineStep:
		m.tick = 0
	case now-m.due > paceBurst && (m.tick == 0 || step < m.tick):
		m.tick = min(step, coarsestTick)
	}
	m.last = now
}

// ClockTick is the step by which the clock moves, or zero if that is too small to matter.
// A timer may fire that much early or late, so a time-out should be longer by as much.
func (e *Endpoint) ClockTick() Time { return e.clock.tick }
