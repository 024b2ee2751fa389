package chaos

import (
	"flag"
	"fmt"
	"hash/fnv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/trace"
)

var digests = flag.Uint64("digests", 0, "how many seeds TestPrintDigests prints, from -first on")

// TestPrintDigests prints a hash of each seed's whole trace. A change that leaves
// behaviour alone leaves them all the same:
//
//	go test ./internal/sim/chaos -run TestPrintDigests -digests 200 -v | grep ^seed
func TestPrintDigests(t *testing.T) {
	if *digests == 0 {
		t.Skip("give -digests N")
	}
	for seed := *first; seed < *first+*digests; seed++ {
		hash := fnv.New64a()
		_, err := Run(sim.Config{Seed: seed, Level: trace.All, Sink: func(e trace.Event) { _, _ = fmt.Fprintln(hash, e.Time, e, e.Msg) }})
		require.NoError(t, err, "seed %d", seed)
		fmt.Printf("seed %d %016x\n", seed, hash.Sum64())
	}
}
