package udp

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
)

// clock counts the time since it began, asleep or awake. Go's own monotonic clock
// stops while a laptop sleeps, which would let a lease outlive its promise.
type clock struct {
	// awake and wall are Go's two readings, which are cheap. They drift apart when
	// the host sleeps or its date is set, and only then is uptime asked, which tells
	// the two apart but takes a system call.
	read   func() (awake, wall time.Duration)
	uptime func() (time.Duration, bool)

	mu sync.Mutex
	// boot is the uptime when awake was zero.
	boot         time.Duration
	drift, slept atomic.Int64
}

// clockSlack is the drift that is not looked into.
const clockSlack = 2 * time.Millisecond

func newClock(read func() (awake, wall time.Duration), uptime func() (time.Duration, bool)) *clock {
	up, _ := uptime()
	awake, _ := read()
	return &clock{read: read, uptime: uptime, boot: up - awake}
}

func (c *clock) now() transport.Time {
	awake, wall := c.read()
	if (wall - awake - time.Duration(c.drift.Load())).Abs() > clockSlack {
		c.mu.Lock()
		defer c.mu.Unlock()
		// In this order, a delay between the two readings cannot count as sleep.
		up, known := c.uptime()
		later, _ := c.read()
		if slept := int64(up - c.boot - later); known && slept > c.slept.Load() {
			c.slept.Store(slept)
		}
		c.drift.Store(int64(wall - awake))
	}
	return awake + time.Duration(c.slept.Load())
}

var (
	processStart = time.Now()
	processClock = newClock(func() (awake, wall time.Duration) {
		t := time.Now()
		return t.Sub(processStart), time.Duration(t.UnixNano() - processStart.UnixNano())
	}, uptime)
)

// Now reads the process's clock, which never goes back and runs while the host sleeps.
func Now() transport.Time { return processClock.now() }
