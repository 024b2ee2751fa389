package sim

import (
	"math"
	"time"
)

// cubicFlow is a model of an endless TCP flow with CUBIC (RFC 9438) and selective
// acknowledgements, to share a link with. Its window is in packets.
type cubicFlow struct {
	w    *World
	link *Link
	// back is the time that an acknowledgement takes.
	back time.Duration

	window, peak, reno float64
	cutAt, leavesAt    time.Duration
	// Packets are numbered from one. Those up to recovered were sent before the last cut.
	sent, heard, recovered int
	// delivered is the bytes that have arrived.
	delivered int
}

const (
	tcpPacket  = 1500
	tcpPayload = 1448
)

func startCubic(w *World, link *Link, back time.Duration) *cubicFlow {
	c := &cubicFlow{w: w, link: link, back: back, window: 10}
	c.send()
	c.watch(0)
	return c
}

func (c *cubicFlow) send() {
	for float64(c.sent-c.heard) < c.window {
		c.sent++
		number := c.sent
		// The jitter keeps flows from locking into one phase at the queue.
		c.leavesAt = max(c.leavesAt, c.w.Now()+c.w.Random.Between(0, ms/2))
		c.w.After(c.leavesAt-c.w.Now(), func() {
			c.link.Carry(c.w, tcpPacket, func() { c.w.After(c.back, func() { c.acknowledged(number) }) })
		})
	}
}

// watch is the timer that finds a whole window lost.
func (c *cubicFlow) watch(heard int) {
	c.w.After(time.Second/2, func() {
		if c.heard == heard {
			c.heard, c.window = c.sent, 2
			c.send()
		}
		c.watch(c.heard)
	})
}

func (c *cubicFlow) acknowledged(number int) {
	c.delivered += tcpPayload
	switch {
	case number > c.heard+1 && number-1 > c.recovered:
		if c.window < c.peak {
			c.peak = 0.85 * c.window
		} else {
			c.peak = c.window
		}
		c.window = max(0.7*c.window, 2)
		c.reno, c.cutAt, c.recovered = c.window, c.w.Now(), c.sent
	case number <= c.recovered:
	case c.peak == 0:
		c.window++
	default:
		t := (c.w.Now() - c.cutAt).Seconds() - math.Cbrt(c.peak*0.3/0.4)
		c.reno += 0.53 / c.window
		c.window = max(c.reno, c.window+min(max(c.peak+0.4*t*t*t-c.window, 0)/c.window, 0.5))
	}
	c.heard = max(c.heard, number)
	c.send()
}
