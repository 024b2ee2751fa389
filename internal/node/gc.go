package node

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// The garbage that may pile up between collections: a fixed amount, or a share
// of the live heap if that is more.
const (
	garbageBytes   = 6 << 20
	garbagePercent = 8
)

// tuneGC keeps a peer's memory close to what its records take. Go's default
// lets the heap double, which is waste here: records hold no pointers, so
// collecting often costs little. It changes the whole process, unless GOGC is set.
func tuneGC() {
	if os.Getenv("GOGC") == "" {
		retune(struct{}{})
	}
}

// retune runs again after each collection, because its sentinel is garbage.
func retune(struct{}) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(int(max(100*garbageBytes/max(live[0].Value.Uint64(), garbageBytes/2), garbagePercent)))
	runtime.AddCleanup(new([32]byte), retune, struct{}{})
}
