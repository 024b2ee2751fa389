package chaos

import (
	"flag"
	"fmt"
	"hash/fnv"
	"os"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/trace"
)

var (
	seeds  = flag.Uint64("seeds", 500, "how many seeds TestSoak runs")
	first  = flag.Uint64("first", 1, "the first seed that TestSoak runs")
	replay = flag.String("show", "", "print TestSoak's trace at this level (text or all); use with -seeds 1")
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(800) // a run keeps little, and the default would collect all the time
	os.Exit(m.Run())
}

// With -failfast, no seed begins after one has failed.
func TestSoak(t *testing.T) {
	var next, writes, reads, conflicts, refusals, scans atomic.Int64
	var workers sync.WaitGroup
	failFast := flag.Lookup("test.failfast").Value.String() == "true"
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := uint64(next.Add(1) - 1); i < *seeds && (!failFast || !t.Failed()); i = uint64(next.Add(1) - 1) {
				totals, err := runSeed(*first + i)
				if err != nil {
					t.Errorf("%v\nreplay: go test ./internal/sim/chaos -run TestSoak -first %d -seeds 1 -show text", err, *first+i)
				}
				writes.Add(int64(totals.Writes))
				reads.Add(int64(totals.Reads))
				conflicts.Add(int64(totals.Conflicts))
				refusals.Add(int64(totals.Refusals))
				scans.Add(int64(totals.Scans))
			}
		})
	}
	workers.Wait()
	t.Logf("%d seeds: %d writes, %d reads, %d conflicts, %d refused writes, %d scans", *seeds, writes.Load(), reads.Load(), conflicts.Load(), refusals.Load(), scans.Load())
	if !t.Failed() {
		assert.Greater(t, uint64(writes.Load()), 10**seeds, "the clients must get work done for the check to mean something")
		assert.GreaterOrEqual(t, uint64(scans.Load()), *seeds/2, "so must the scanner")
	}
}

// runSeed turns a panic into a failure, so that it names its seed.
func runSeed(seed uint64) (_ Totals, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	cfg := sim.Config{Seed: seed, Level: trace.Level(*replay)}
	if *replay != "" {
		cfg.Sink = func(e trace.Event) { fmt.Printf("%9.4f %s\n", e.Time.Sub(sim.Origin).Seconds(), e) }
	}
	return Run(cfg)
}

// A seed that fails must fail again when it is replayed with a trace.
func TestTracingChangesNothing(t *testing.T) {
	for _, seed := range []uint64{692, 982, 2939, 4078, 4085} {
		silent, err := Run(sim.Config{Seed: seed})
		require.NoError(t, err, "seed %d", seed)
		traced, err := Run(sim.Config{Seed: seed, Level: trace.All, Sink: func(trace.Event) {}})
		require.NoError(t, err, "seed %d, traced", seed)
		assert.Equal(t, silent, traced, "seed %d gives two histories", seed)
	}
}

func TestOneSeedGivesOneTrace(t *testing.T) {
	digest := func(seed uint64) uint64 {
		hash := fnv.New64a()
		_, err := Run(sim.Config{Seed: seed, Level: trace.All, Sink: func(e trace.Event) { _, _ = fmt.Fprintln(hash, e.Time, e, e.Msg) }})
		require.NoError(t, err)
		return hash.Sum64()
	}
	for seed := uint64(1); seed <= 3; seed++ {
		assert.Equal(t, digest(seed), digest(seed), "seed %d", seed)
	}
	assert.NotEqual(t, digest(1), digest(2))
}
