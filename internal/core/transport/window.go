package transport

import (
	"math"
	"slices"
	"time"
)

// The constants of CUBIC (RFC 9438), which is what most TCP flows beside ours run.
const (
	cubicScale = 0.4 * MaxDatagram // bytes a second cubed
	cubicCut   = 0.7
	// renoGain is the growth each round trip that matches classic TCP, given that cut.
	renoGain = 3 * (1 - cubicCut) / (1 + cubicCut) * MaxDatagram
)

// window is how many bytes may be in flight. It doubles each round trip up to the
// threshold, and from there follows CUBIC's curve.
type window struct {
	size, threshold float64
	// The curve levels off at peak, the size before the last cut. climbed is how
	// long it has been followed, and reno the size that classic TCP would have.
	peak, reno float64
	climbed    Time
	// cutAt is when it was last cut. What was sent until then says nothing new.
	cutAt Time
}

func newWindow() window { return window{size: initialWindow, threshold: math.Inf(1), cutAt: -1} }

func (w *window) doubling() bool { return w.size < w.threshold }

// grow takes bytes that have arrived, and the time since the previous ones did.
func (w *window) grow(arrived int, elapsed, rtt Time) {
	if w.doubling() {
		w.size = min(w.size+float64(arrived), w.threshold)
		return
	}
	w.climbed += min(elapsed, rtt)
	share := min(float64(arrived)/w.size, 1)
	t := (w.climbed + rtt).Seconds() - math.Cbrt(max(w.peak-w.threshold, 0)/cubicScale)
	target := min(max(max(w.peak, w.threshold)+cubicScale*t*t*t, w.size), 1.5*w.size)
	w.reno = max(w.reno, w.threshold) + renoGain*share
	w.size = max(w.size+(target-w.size)*share, w.reno)
}

// cut answers congestion.
func (w *window) cut(now Time) {
	switch {
	case w.doubling(): // it has doubled once more since the queue was full
		w.peak = w.size * cubicCut
		w.size /= 2
	case w.size < w.peak: // another flow has come, and needs its share
		w.peak = w.size * (1 + cubicCut) / 2
		w.size *= cubicCut
	default:
		w.peak = w.size
		w.size *= cubicCut
	}
	w.resize(w.size)
	w.cutAt = now
}

// resize starts a new curve from a size.
func (w *window) resize(size float64) {
	w.size = max(size, minWindow)
	w.threshold, w.reno, w.climbed = w.size, 0, 0
}

// drain is a cut that first lets our part of a long queue run empty. So a sender
// that came late, and took the queue for distance, gets to see the true round trip.
func (w *window) drain(now, least, rtt Time) {
	w.cut(now)
	w.size = max(w.size*float64(least)/float64(rtt), minWindow)
}

// forgive goes back to doubling, after a cut for loss that proved to be random.
func (w *window) forgive() { w.threshold = math.Inf(1) }

// restart forgets a size that has not been tried lately, and doubles back to it.
func (w *window) restart() {
	if w.size > initialWindow {
		w.threshold, w.size, w.reno, w.climbed = max(w.threshold, w.size), initialWindow, 0, 0
	}
}

// gauge tells from round trips how long the queue along a path is.
type gauge struct {
	// least is taken for the round trip with no queue.
	least Time
	// recent are the last samples, newest first, which was taken at sampledAt.
	recent    [4]Time
	sampledAt Time
	// lowest is the least sample since the window was last large, at largeAt.
	lowest, largeAt Time
}

// sample adds a round trip. A window that stays small may be the work of a route
// that has grown longer, or of another's standing queue, so least is then learned anew.
func (g *gauge) sample(now, rtt Time, small bool) {
	rtt = max(rtt, time.Microsecond)
	if g.least == 0 {
		g.least, g.lowest, g.largeAt = rtt, rtt, now
	}
	copy(g.recent[1:], g.recent[:])
	g.recent[0], g.sampledAt = rtt, now
	g.least, g.lowest = min(g.least, rtt), min(g.lowest, rtt)
	stale := now-g.largeAt > relearnAfter
	if small && stale {
		g.least = g.lowest
	}
	if !small || stale {
		g.lowest, g.largeAt = rtt, now
	}
}

// queue is the wait that all the recent samples have met, which leaves out jitter.
func (g *gauge) queue() Time {
	return max(slices.Min(g.recent[:])-g.least, 0)
}

// queueing reports whether a loss now would be the work of a full queue. A wait that
// is no longer than the samples differ among themselves may be jitter.
func (g *gauge) queueing() bool {
	return g.queue() > max(minQueue, slices.Max(g.recent[:])-slices.Min(g.recent[:]))
}

// lossMeter judges loss that comes with no queue. It may be random, or the work of
// a policer or a very short queue: what tells them apart is whether a cut helps.
type lossMeter struct {
	arrived, lost int
	// last is the share lost in the last period, and usual that which no cut cures.
	last, usual float64
	// onTrial is set during the period after a cut.
	onTrial bool
}

type lossVerdict uint8

const (
	lossUsual lossVerdict = iota
	lossCongestion
	lossWasRandom
)

// share is that lost so far in this period.
func (m *lossMeter) share() float64 { return float64(m.lost) / float64(max(m.arrived+m.lost, 1)) }

// observe counts bytes, and judges them once they fill a period or the case is plain.
func (m *lossMeter) observe(arrived, lost, flight int) lossVerdict {
	m.arrived, m.lost = m.arrived+arrived, m.lost+lost
	share, before, tried := m.share(), m.last, m.onTrial
	plain := !tried && m.lost >= lossPeriod/10 && share > 2*m.usual+4*lightLoss
	if !plain && m.arrived+m.lost < max(lossPeriod, flight) {
		return lossUsual
	}
	*m = lossMeter{last: share, usual: m.usual}
	switch {
	case share > heavyLoss:
		m.usual = 0
		return lossCongestion
	case !tried && share > 2*m.usual+lightLoss:
		m.onTrial = true
		return lossCongestion
	case tried && share > before/2:
		m.usual = (share + before) / 2
		return lossWasRandom
	case tried:
		m.usual = share
	case share < m.usual:
		m.usual += (share - m.usual) / 16
	}
	return lossUsual
}
