package peerhost

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
)

const (
	// The garbage that may pile up between collections is garbagePercent of the live
	// heap, but at least minGarbage.
	minGarbage, garbagePercent = 8 << 20, 10
	// A burst of work has ended once less than quietBytes are allocated in quietAfter.
	quietAfter, quietBytes = 250 * time.Millisecond, 256 << 10
	longestPause           = 30 * time.Second
	// spareBytes are worth giving back then. A burst can end with any part of minGarbage.
	spareBytes = 1 << 20
)

// reclaimer gives free memory back to the system, once a burst of work has ended. The
// heap belongs to the process, so there is only one.
var reclaimer = struct {
	// wake is signalled after each collection, and when many records have been dropped.
	wake chan struct{}
	// dropped tells of the latter. Dropping allocates nothing, so no collection would
	// find that garbage for minutes.
	dropped atomic.Bool
}{wake: make(chan struct{}, 1)}

// tuneGC keeps a peer's memory close to what its records take. Go's default
// lets the heap double, which is waste here: records hold no pointers, so
// collecting often costs little. It changes the whole process.
func tuneGC() {
	retune(struct{}{})
	go reclaim()
}

func metric(name string) uint64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

func gcPercent(live uint64) int {
	return int(max(100*minGarbage/max(live, minGarbage/2), garbagePercent))
}

// retune runs again after each collection, because its sentinel is garbage.
func retune(struct{}) {
	debug.SetGCPercent(gcPercent(metric("/gc/heap/live:bytes")))
	wakeReclaimer()
	runtime.AddCleanup(new([32]byte), retune, struct{}{})
}

func wakeReclaimer() {
	select {
	case reclaimer.wake <- struct{}{}:
	default:
	}
}

// reclaim is the reclaimer's goroutine. Faulting memory in again is costly, so the
// sooner bursts follow each other, the longer a pause has to be.
func reclaim() {
	pause, givenAt := quietAfter, time.Time{}
	for range reclaimer.wake {
		if time.Since(givenAt) > longestPause {
			pause = quietAfter
		}
		awaitQuiet(quietAfter)
		if hasSpare() || reclaimer.dropped.Load() {
			awaitQuiet(pause - quietAfter)
			reclaimer.dropped.Store(false)
			debug.FreeOSMemory()
			pause, givenAt = min(8*pause, longestPause), time.Now()
		}
	}
}

// awaitQuiet returns once little has been allocated for so long. Dropped records end the
// wait early, since their memory will not be wanted again soon.
func awaitQuiet(pause time.Duration) {
	for quiet := time.Duration(0); quiet < pause; {
		before := metric("/gc/heap/allocs:bytes")
		time.Sleep(quietAfter)
		quiet += quietAfter
		if reclaimer.dropped.Load() {
			return
		}
		if metric("/gc/heap/allocs:bytes")-before >= quietBytes {
			quiet = 0
		}
	}
}

// hasSpare reports whether the heap holds much that is not in use.
func hasSpare() bool {
	held := metric("/memory/classes/heap/objects:bytes") + metric("/memory/classes/heap/free:bytes")
	return held > metric("/gc/heap/live:bytes")+spareBytes
}

// shrinking is a machine that says when it has let go of many records.
type shrinking struct {
	transport.Machine
	held   func() int64
	shrunk func()
	peak   int64
}

// thrifty tells the reclaimer when a machine has dropped records.
func thrifty(m transport.Machine, held func() int64) transport.Machine {
	return &shrinking{Machine: m, held: held, shrunk: func() {
		reclaimer.dropped.Store(true)
		wakeReclaimer()
	}}
}

func (s *shrinking) Advance(now transport.Time) transport.Time {
	next := s.Machine.Advance(now)
	held := s.held()
	s.peak = max(s.peak, held)
	if s.peak-held >= max(minGarbage, s.peak*garbagePercent/100) {
		s.peak = held
		s.shrunk()
	}
	return next
}
