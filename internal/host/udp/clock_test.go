package udp

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestTheClockCountsSleepButNotAChangeOfDate(t *testing.T) {
	var awake, wall time.Duration
	up, asked := time.Hour, 0
	c := newClock(
		func() (time.Duration, time.Duration) { return awake, wall },
		func() (time.Duration, bool) { asked++; return up, true })

	awake, wall, up = time.Second, time.Second, up+time.Second
	assert.Equal(t, time.Second, c.now())
	assert.Equal(t, 1, asked, "a reading makes no system call")

	wall, up = wall+time.Minute, up+time.Minute
	assert.Equal(t, time.Second+time.Minute, c.now(), "after a sleep")
	for _, step := range []time.Duration{time.Hour, -24 * time.Hour} {
		wall += step
		assert.Equal(t, time.Second+time.Minute, c.now(), "after the date was set")
	}
}
