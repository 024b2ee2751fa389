// Package nodetest gives a test a real DHT, inside the test's process.
package nodetest

import (
	"context"
	"time"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// TB is what Start needs of a *testing.T, B or F.
type TB interface {
	Helper()
	Cleanup(func())
	Fatalf(format string, args ...any)
}

// patience is far more than a start takes, even on a busy machine.
const patience = time.Minute

// Start returns a client of a new, empty DHT of n peers on chord. It runs in memory, on
// free ports of 127.0.0.1, and ends with the test.
func Start(t TB, n int) *client.Client {
	t.Helper()
	if n < 1 {
		t.Fatalf("nodetest: a DHT has at least one peer, not %d", n)
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	dht, err := up.Start(ctx, up.Config{Peers: max(n, 2), Overlay: ring.Chord, Backups: protocol.DefaultBackups, Empty: true})
	if err != nil {
		t.Fatalf("nodetest: %v", err)
	}
	t.Cleanup(func() { _ = dht.Close() }) // it keeps nothing
	if n == 1 {
		err = dht.Node(dht.Names()[1]).Quit(ctx) // a set-up takes two
	}
	var c *client.Client
	if err == nil {
		c, err = client.Dial(ctx, dht.Addr())
	}
	if err != nil {
		t.Fatalf("nodetest: %v", err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return c
}
