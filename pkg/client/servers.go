package client

import (
	"context"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// GiveUpServers has the server that survives go on without a majority. The names must be
// exactly those of the missing servers, each as HOST or HOST:PORT. Use it only if they are
// gone for good: if they are merely cut off, the DHT splits, and one side's writes are lost.
func (c *Client) GiveUpServers(ctx context.Context, names ...string) error {
	_, failure := askServer[protocol.Empty](ctx, c, protocol.KindGiveUpServers, protocol.GiveUpServers{Names: names})
	return public(ctx, failure)
}
