package chaos

import (
	"flag"
	"fmt"
	"hash/fnv"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/trace"
)

var (
	seeds  = flag.Uint64("seeds", 300, "how many seeds TestSoak runs")
	first  = flag.Uint64("first", 1, "the first seed that TestSoak runs")
	replay = flag.String("show", "", "print TestSoak's trace at this level (text or all); use with -seeds 1")
)

func TestSoak(t *testing.T) {
	var next, writes, reads atomic.Uint64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < *seeds; i = next.Add(1) - 1 {
				cfg := sim.Config{Seed: *first + i, Level: trace.Level(*replay)}
				if *replay != "" {
					cfg.Sink = func(e trace.Event) { _, _ = fmt.Fprintf(os.Stdout, "%9.4f %s\n", e.Time.Sub(sim.Origin).Seconds(), e) }
				}
				history, err := Run(cfg)
				if err != nil {
					t.Errorf("%v\nreplay: go test ./internal/sim/chaos -run TestSoak -first %d -seeds 1 -show text", err, cfg.Seed)
				}
				writes.Add(uint64(history.Acknowledged))
				reads.Add(uint64(history.Answered))
			}
		})
	}
	workers.Wait()
	t.Logf("%d seeds, %d acknowledged writes, %d answered queries", *seeds, writes.Load(), reads.Load())
	assert.Greater(t, writes.Load(), 10**seeds, "the clients must get work done for the check to mean something")
}

// A seed that fails must fail again when it is replayed with a trace.
func TestTracingChangesNothing(t *testing.T) {
	for _, seed := range []uint64{692, 982, 2939, 4078, 4085} {
		silent, _ := Run(sim.Config{Seed: seed})
		traced, _ := Run(sim.Config{Seed: seed, Level: trace.All, Sink: func(trace.Event) {}})
		assert.True(t, assert.ObjectsAreEqual(silent, traced), "seed %d gives two histories", seed)
	}
}

func TestOneSeedGivesOneTrace(t *testing.T) {
	digest := func(seed uint64) uint64 {
		hash := fnv.New64a()
		_, err := Run(sim.Config{Seed: seed, Level: trace.All, Sink: func(e trace.Event) { _, _ = fmt.Fprintln(hash, e.Time, e, e.Msg) }})
		require.NoError(t, err)
		return hash.Sum64()
	}
	for seed := uint64(1); seed <= 6; seed++ {
		assert.Equal(t, digest(seed), digest(seed), "seed %d", seed)
	}
	assert.NotEqual(t, digest(1), digest(2))
}
