package client_test

import (
	"context"
	"fmt"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/client"
)

// BenchmarkSharedContext has 64 callers get records under one context, with and without
// the client's watch on it. The difference is what sharedctx.go earns.
func BenchmarkSharedContext(b *testing.B) {
	for _, watched := range []bool{true, false} {
		b.Run(fmt.Sprint("watched=", watched), func(b *testing.B) {
			dht, err := up.Start(b.Context(), three)
			require.NoError(b, err)
			c, err := client.Dial(b.Context(), dht.Addr())
			require.NoError(b, err)
			b.Cleanup(func() {
				assert.NoError(b, c.Close())
				assert.NoError(b, dht.Close())
			})
			shared, cancel := context.WithCancel(b.Context())
			defer cancel()
			// A client watches one context at a time: the first that is used often.
			first, table := shared, c.Table("t")
			if !watched {
				first = b.Context()
			}
			for i := range 100 {
				require.NoError(b, errOf(table.Put(first, fmt.Sprint(i), map[string]string{"value": "v"})))
			}
			b.SetParallelism(max(64/runtime.GOMAXPROCS(0), 1))
			b.ResetTimer()
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					if _, err := table.Get(shared, "7"); err != nil {
						b.Error(err)
					}
				}
			})
		})
	}
}
