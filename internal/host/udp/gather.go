package udp

import (
	"runtime"
	"sync/atomic"
)

// Callers that are answered together tend to ask again together. So while some of
// them have yet to run, new requests are left in the inbox for the last of those to
// send, and share datagrams. No timer is involved, and a lone request is never held back.

// Submission is a request that is left for whoever next enters the machine.
type Submission struct {
	Run func()
	// Weight is the work that it makes for the peers, in lookups.
	Weight int32
	next   *Submission
}

const (
	cacheLine = 64
	// enoughWork is sent without waiting for more, so that the peers work while callers wake.
	enoughWork = 384
)

// inbox takes no lock, and has a cache line to itself: it is all that callers share.
type inbox struct {
	_ [cacheLine]byte
	// newest leads the submissions that wait, and work is about the sum of their weights.
	newest atomic.Pointer[Submission]
	work   atomic.Int32
	// waking counts the callers that have an answer and have not run since, and the
	// goroutines that are about to send. Submissions wait only while there are any.
	waking atomic.Int32
	// concurrent is set while several callers seem to be at work.
	concurrent atomic.Bool
	_          [cacheLine]byte
}

// Submit sees to it that a request runs, and is sent. A caller that will do nothing but
// wait for the answer gives pending, which counts the requests in progress. If its own
// is the only one, Submit may wait for that answer.
func (l *Loop) Submit(e *Submission, pending func() int) {
	in, weight := &l.inbox, e.Weight
	for e.next = in.newest.Load(); !in.newest.CompareAndSwap(e.next, e); {
		e.next = in.newest.Load()
	}
	work := in.work.Add(weight)
	switch {
	case work >= enoughWork && work-weight < enoughWork:
	case in.waking.Load() > 0:
		return
	case in.concurrent.Load() && pending != nil:
		l.sendSoon()
		return
	}
	l.enter()
	if pending != nil && pending() == 1 {
		l.leaveReading(pending)
		return
	}
	// A submission has no more requests than its weight, so the rest are other callers'.
	if pending != nil && pending() > int(weight) {
		in.concurrent.Store(true)
	}
	l.leave()
}

// runSubmissions runs those that wait, oldest first.
func (l *Loop) runSubmissions() {
	if l.inbox.newest.Load() == nil {
		return
	}
	l.inbox.work.Store(0)
	var oldest *Submission
	for e := l.inbox.newest.Swap(nil); e != nil; {
		e, e.next, oldest = e.next, oldest, e
	}
	for oldest != nil {
		e := oldest
		oldest = e.next
		e.Run()
	}
}

// Waking is called, inside the loop, when a waiting caller is given its answer. The
// last of several has no others waiting, but is no more alone than they were.
func (l *Loop) Waking(othersWait bool) {
	concurrent := l.inbox.waking.Add(1) > 1 || othersWait
	if l.inbox.concurrent.Load() != concurrent { // a store would cost as much as the Add
		l.inbox.concurrent.Store(concurrent)
	}
}

// Awake is called by each such caller as soon as it runs.
func (l *Loop) Awake() {
	stillWaking := l.inbox.waking.Add(-1)
	if stillWaking == 0 && l.inbox.newest.Load() != nil {
		l.sendSoon()
	}
}

// sendSoon sends from a new goroutine, once those that can run now have asked too.
func (l *Loop) sendSoon() {
	l.inbox.waking.Add(1)
	go func() {
		runtime.Gosched()
		l.enter()
		l.inbox.waking.Add(-1)
		l.runSubmissions()
		l.leave()
	}()
}
