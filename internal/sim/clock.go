package sim

import (
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
)

// clock is one of a host's clocks. It read reading at the world's time since,
// and gains drift thousandths of all time after that.
type clock struct {
	since   time.Duration
	reading transport.Time
	drift   int64
	// tick, unless it is zero, is the step by which its readings move.
	tick time.Duration
}

func (c *clock) set(now time.Duration, reading transport.Time) { c.since, c.reading = now, reading }

func (c *clock) read(now time.Duration) transport.Time { return c.exact(now).Truncate(c.tick) }

// exact is the reading, were there no tick.
func (c *clock) exact(now time.Duration) transport.Time {
	return c.reading + (now - c.since) + transport.Time(int64(now-c.since)*c.drift/1000)
}

// until is the time from now after which the clock reads at least deadline.
func (c *clock) until(now time.Duration, deadline transport.Time) time.Duration {
	if deadline <= c.read(now) {
		return 0
	}
	if c.tick > 0 {
		deadline = (deadline + c.tick - 1).Truncate(c.tick)
	}
	return c.span(deadline - c.exact(now))
}

// span is the time in which the clock advances by at least d.
func (c *clock) span(d time.Duration) time.Duration {
	if c.drift == 0 {
		return d
	}
	return time.Duration(int64(min(d, time.Hour))*1000/(1000+c.drift)) + 2
}

func (h *Host) now() transport.Time { return h.clock.read(h.w.now) }

// WindowsTick is the usual step of the clock on Windows.
const WindowsTick = time.Second / 64

// SetTick makes the host's clock, and so its timers, move in steps. It is for a host
// that has only just started, since the reading may fall by up to one step.
func (h *Host) SetTick(tick time.Duration) { h.clock.tick = tick }

// SetDrift makes the host's clocks gain so many thousandths from now on, or lose them.
func (h *Host) SetDrift(thousandths int) {
	for _, c := range []*clock{&h.clock, &h.wall} {
		c.set(h.w.now, c.exact(h.w.now))
		c.drift = int64(thousandths)
	}
	h.Do(func() {})
}
