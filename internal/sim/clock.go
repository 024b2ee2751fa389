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
}

func (c *clock) set(now time.Duration, reading transport.Time) { c.since, c.reading = now, reading }

func (c *clock) read(now time.Duration) transport.Time {
	return c.reading + (now - c.since) + transport.Time(int64(now-c.since)*c.drift/1000)
}

// span is the time in which the clock advances by at least d.
func (c *clock) span(d time.Duration) time.Duration {
	if c.drift == 0 {
		return d
	}
	return time.Duration(int64(min(d, time.Hour))*1000/(1000+c.drift)) + 2
}

func (h *Host) now() transport.Time { return h.clock.read(h.w.now) }

// SetDrift makes the host's clocks gain so many thousandths from now on, or lose them.
func (h *Host) SetDrift(thousandths int) {
	for _, c := range []*clock{&h.clock, &h.wall} {
		c.set(h.w.now, c.read(h.w.now))
		c.drift = int64(thousandths)
	}
	h.Do(func() {})
}
