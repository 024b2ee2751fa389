package transport

import "slices"

// budget is the window and the pace of all the links behind one bottleneck, which
// take turns. Every link starts in the endpoint's first budget, because the likely
// bottleneck is the host's own line. Congestion shows who really belongs together.
type budget struct {
	window
	// serial tells the older of two budgets.
	serial int
	flight int
	// sendAt is when the pace lets the next datagram go.
	sendAt Time
	// fullAt is when the window was last nearly used up, and ackedAt when it last
	// saw bytes arrive.
	fullAt, ackedAt Time
	// waiting are the links that want a turn. The endpoint lists a budget that has any.
	waiting []*link
	listed  bool
}

func (e *Endpoint) newBudget() *budget {
	e.budgets++
	return &budget{window: newWindow(), serial: e.budgets, ackedAt: e.now}
}

func (b *budget) full() bool { return float64(b.flight) >= b.size }

func (b *budget) open(now Time) bool { return !b.full() && b.sendAt <= now }

// spend paces a link's datagram: a window takes a little less than a round trip.
// A round trip that is mostly queue is paced by its acknowledgements already.
// A coarse clock stands still for a tick, so the pace of a whole tick may go at once.
func (b *budget) spend(l *link, size int, now, tick Time) {
	gain := 1.25
	if b.doubling() {
		gain = 2
	}
	rtt := min(l.rtt.smoothed, 4*l.gauge.least)
	b.sendAt = max(b.sendAt, now-max(paceBurst, tick)) + Time(float64(rtt)*float64(size)/(gain*b.size))
	if float64(b.flight) >= 0.75*b.size {
		b.fullAt = now
	}
}

// charge brings the budget up to date with the link's bytes in flight. Those of a
// link that has timed out do not count: a dead peer must not hold up the others.
func (l *link) charge() {
	flight := l.stream.flight
	if l.tries > 0 {
		flight = 0
	}
	l.budget.flight += flight - l.charged
	l.charged, l.peakFlight = flight, max(l.peakFlight, flight)
}

// wantsTurn reports whether nothing but the budget keeps the link from sending.
func (l *link) wantsTurn() bool {
	return l.cookie != 0 && l.tries == 0 && l.stream.flight < l.maxFlight && l.stream.ready()
}

// maySend reports whether a datagram of the stream may go now. One always may, so
// that a small message never waits for another link's bulk.
func (l *link) maySend(now Time, hasTurn bool) bool {
	if l.stream.flight < BaseDatagram/2 || l.repeats > 0 {
		return l.stream.ready()
	}
	return hasTurn && l.wantsTurn() && l.budget.open(now)
}

// awaitTurn puts a link that has more to send in line.
func (e *Endpoint) awaitTurn(l *link) {
	b := l.budget
	if l.waiting || !l.wantsTurn() {
		return
	}
	l.waiting, b.waiting = true, append(b.waiting, l)
	if !b.listed {
		b.listed, e.backlogged = true, append(e.backlogged, b)
	}
}

// giveTurns lets waiting links send, and returns when the pace allows more.
func (e *Endpoint) giveTurns() Time {
	next := Never
	for _, b := range e.backlogged {
		for len(b.waiting) > 0 && b.open(e.now) {
			l := b.waiting[0]
			b.waiting, l.waiting = slices.Delete(b.waiting, 0, 1), false
			if l.wantsTurn() {
				e.pack(l, turnDatagrams)
				e.schedule(l)
			}
		}
		b.listed = len(b.waiting) > 0
		if b.listed && !b.full() {
			next = min(next, b.sendAt+paceBurst/4)
		}
	}
	e.backlogged = slices.DeleteFunc(e.backlogged, func(b *budget) bool { return !b.listed })
	return next
}

// resume is called when a link with nothing in flight is about to send. What was
// learned before a pause may no longer hold.
func (l *link) resume(now Time) {
	pause := restartAfter + 2*l.rtt.smoothed
	if now-l.ackedAt > pause {
		l.maxFlight, l.peakFlight = initialWindow, 0
	}
	if b := l.budget; now-b.ackedAt > pause && b.flight == 0 {
		b.restart()
	}
}

// adjustWindows fits the link's own limit and its budget to an acknowledgement.
func (e *Endpoint) adjustWindows(l *link, r ackResult) {
	b := l.budget
	if r.arrived > 0 {
		// A link doubles by itself too, since the budget may have grown on a faster path.
		most := nearFlight + int(l.gauge.least.Seconds()*farRate)
		l.maxFlight = max(l.maxFlight, min(l.maxFlight+r.arrived, 2*l.peakFlight, most))
		if r.arrivedSentAt > b.cutAt && !l.loss.onTrial && e.now-b.fullAt <= 2*l.rtt.smoothed+ackDelay {
			b.grow(r.arrived, e.now-b.ackedAt, l.rtt.smoothed)
		}
		b.ackedAt = e.now
	}
	switch queue := l.gauge.queue(); {
	case max(r.arrivedSentAt, r.lostSentAt) <= b.cutAt:
	case queue > maxQueue && r.arrivedSentAt > b.cutAt:
		unanswered := e.regroup(l)
		if unanswered {
			l.budget.drain(e.now, l.gauge.least, l.gauge.least+queue)
		}
	case r.lost > 0 && r.lostSentAt <= b.cutAt:
	case r.lost > 0 && l.gauge.queueing():
		l.loss = lossMeter{usual: l.loss.usual}
		unanswered := e.regroup(l)
		if unanswered {
			l.budget.cut(e.now)
		}
	default:
		e.judgeLoss(l, r)
	}
}

func (e *Endpoint) judgeLoss(l *link, r ackResult) {
	switch l.loss.observe(r.arrived, r.lost, l.stream.flight) {
	case lossCongestion:
		spared := func(other *link) bool {
			return other.budget == l.budget && e.comparable(l, other) &&
				other.loss.arrived > lossPeriod/2 && max(other.loss.last, other.loss.share()) < l.loss.last/8
		}
		if slices.ContainsFunc(e.timed, spared) {
			e.move(l, e.newBudget())
		}
		l.budget.cut(e.now)
	case lossWasRandom:
		l.budget.forgive()
	case lossUsual:
	}
}

// comparable reports whether another link has measured its path about when l did.
func (e *Endpoint) comparable(l, other *link) bool {
	return other != l && other.gauge.recent[len(other.gauge.recent)-1] > 0 && e.now-other.gauge.sampledAt <= l.rtt.smoothed
}

// regroup moves a link that has met a full queue away from links that do not see
// that queue, and to links that see one as long. It reports whether the link's
// budget has yet to answer this congestion.
func (e *Endpoint) regroup(l *link) bool {
	queue, apart := l.gauge.queue(), false
	var sharing *budget
	for _, other := range e.timed { // every link with something in flight has a timer
		switch theirs := other.gauge.recent[0] - other.gauge.least; {
		case !e.comparable(l, other):
		case other.budget == l.budget:
			apart = apart || theirs < queue/4
		case (theirs-queue).Abs() < queue/3 && (sharing == nil || other.budget.serial < sharing.serial):
			sharing = other.budget
		}
	}
	switch {
	case sharing != nil && (apart || sharing.serial < l.budget.serial):
		e.move(l, sharing)
		return e.now-sharing.cutAt > l.rtt.smoothed
	case apart:
		e.move(l, e.newBudget())
	}
	return true
}

// move takes a link to another budget, with the part of the window that it uses.
func (e *Endpoint) move(l *link, to *budget) {
	from, share := l.budget, float64(l.charged)
	from.waiting = slices.DeleteFunc(from.waiting, func(other *link) bool { return other == l })
	from.flight -= l.charged
	from.size = max(from.size-share, minWindow)
	if !from.doubling() {
		from.resize(from.size)
	}
	if to.flight > 0 {
		share += to.size
	}
	to.resize(share)
	to.flight += l.charged
	l.budget, l.waiting = to, false
	e.markDirty(l)
}
