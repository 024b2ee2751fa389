package client

import (
	"context"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// SetUp has a Free peer build a DHT with no table from the Free peers, and
// returns its view. If there is a DHT, it fails with protocol.DHTExists.
func (c *Client) SetUp(ctx context.Context, shape protocol.Shape) (*ring.View, error) {
	view, failure := edit(ctx, c, protocol.KindPleaseSetUp, shape)
	if failure == nil && view.Validate() != nil {
		failure = protocol.Failf(protocol.Unavailable, "the DHT was ended as soon as it was set up")
	}
	return view, public(ctx, failure)
}
