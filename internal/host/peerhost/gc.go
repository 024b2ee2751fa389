package peerhost

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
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

// tuneGC keeps a peer's memory close to what its records take. Go's default
// lets the heap double, which is waste here: records hold no pointers, so
// collecting often costs little. It changes the whole process.
func tuneGC() {
	collected := make(chan struct{}, 1)
	retune(collected)
	go tidy(collected)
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
func retune(collected chan struct{}) {
	debug.SetGCPercent(gcPercent(metric("/gc/heap/live:bytes")))
	select {
	case collected <- struct{}{}:
	default:
	}
	runtime.AddCleanup(new([32]byte), retune, collected)
}

// tidy gives memory back after each burst of work. Faulting it in again is dear, so
// the sooner bursts follow each other, the longer a pause has to be.
func tidy(collected <-chan struct{}) {
	pause, givenAt := quietAfter, time.Time{}
	for range collected {
		if time.Since(givenAt) > longestPause {
			pause = quietAfter
		}
		if awaitQuiet(quietAfter); hasSpare() {
			awaitQuiet(pause - quietAfter)
			debug.FreeOSMemory()
			pause, givenAt = min(8*pause, longestPause), time.Now()
		}
	}
}

func awaitQuiet(pause time.Duration) {
	for quiet := time.Duration(0); quiet < pause; {
		before := metric("/gc/heap/allocs:bytes")
		time.Sleep(quietAfter)
		if quiet += quietAfter; metric("/gc/heap/allocs:bytes")-before >= quietBytes {
			quiet = 0
		}
	}
}

// hasSpare reports whether the heap holds much that is not in use.
func hasSpare() bool {
	held := metric("/memory/classes/heap/objects:bytes") + metric("/memory/classes/heap/free:bytes")
	return held > metric("/gc/heap/live:bytes")+spareBytes
}

// shrinking is a machine that says when it has let go of many records. That
// allocates nothing, so no collection would find them for minutes.
type shrinking struct {
	transport.Machine
	held   func() int64
	shrunk func()
	peak   int64
}

// thrifty returns the memory of dropped records to the system.
func thrifty(m transport.Machine, held func() int64) transport.Machine {
	quiet := time.AfterFunc(2*quietAfter, debug.FreeOSMemory)
	quiet.Stop()
	return &shrinking{Machine: m, held: held, shrunk: func() { quiet.Reset(2 * quietAfter) }}
}

func (s *shrinking) Advance(now transport.Time) transport.Time {
	next := s.Machine.Advance(now)
	held := s.held()
	if s.peak = max(s.peak, held); s.peak-held >= max(minGarbage, s.peak*garbagePercent/100) {
		s.peak = held
		s.shrunk()
	}
	return next
}
