package peerhost

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
)

const (
	// The garbage that may pile up between collections is as large as the live
	// heap, within these bounds, but at least garbagePercent of it.
	minGarbage, maxGarbage = 8 << 20, 32 << 20
	garbagePercent         = 10
	// quietAfter is the time without a collection that ends a burst of work.
	quietAfter = 500 * time.Millisecond
)

// tuneGC keeps a peer's memory close to what its records take. Go's default
// lets the heap double, which is waste here: records hold no pointers, so
// collecting often costs little. It changes the whole process.
func tuneGC() { retune(time.AfterFunc(quietAfter, giveBack)) }

func metric(name string) uint64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// retune runs again after each collection, because its sentinel is garbage.
func retune(quiet *time.Timer) {
	live := max(metric("/gc/heap/live:bytes"), minGarbage/2)
	debug.SetGCPercent(int(max(100*min(max(live, minGarbage), maxGarbage)/live, garbagePercent)))
	quiet.Reset(quietAfter)
	runtime.AddCleanup(new([32]byte), retune, quiet)
}

// giveBack returns to the system what a burst has left unused.
func giveBack() {
	held := metric("/memory/classes/heap/objects:bytes") + metric("/memory/classes/heap/free:bytes")
	if held > metric("/gc/heap/live:bytes")+minGarbage/2 {
		debug.FreeOSMemory()
	}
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
	quiet := time.AfterFunc(quietAfter, debug.FreeOSMemory)
	quiet.Stop()
	return &shrinking{Machine: m, held: held, shrunk: func() { quiet.Reset(quietAfter) }}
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
