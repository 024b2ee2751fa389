package sim

import (
	"math"
	"time"
)

// happening is a datagram's arrival, a process's alarm, or a call.
type happening interface{ happen() }

type call func()

func (c call) happen() { c() }

type event struct {
	at time.Duration
	// order keeps events of one instant as they were added.
	order int64
	what  happening
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.order < other.order
}

// agenda is a binary heap of what will happen. Nearly all of a run passes through
// it, and container/heap would allocate for each event.
type agenda struct {
	events []event
	added  int64
}

func (a *agenda) add(at time.Duration, what happening) {
	a.added++
	a.push(event{at: at, order: a.added, what: what})
}

// interrupt adds an event ahead of the others of its instant.
func (a *agenda) interrupt(at time.Duration, what happening) {
	a.added++
	a.push(event{at: at, order: math.MinInt64 + a.added, what: what})
}

func (a *agenda) push(e event) {
	i := len(a.events)
	a.events = append(a.events, e)
	for ; i > 0 && e.before(&a.events[(i-1)/2]); i = (i - 1) / 2 {
		a.events[i] = a.events[(i-1)/2]
	}
	a.events[i] = e
}

// take removes the first event, unless it comes after end.
func (a *agenda) take(end time.Duration) (first event, ok bool) {
	if len(a.events) == 0 || a.events[0].at > end {
		return event{}, false
	}
	n := len(a.events) - 1
	first, last, i := a.events[0], a.events[n], 0
	for child := 1; child < n; i, child = child, 2*child+1 {
		if child+1 < n && a.events[child+1].before(&a.events[child]) {
			child++
		}
		if !a.events[child].before(&last) {
			break
		}
		a.events[i] = a.events[child]
	}
	a.events[i] = last
	a.events = a.events[:n]
	return first, true
}
