package client

import (
	"context"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// Query is the specification's query. It starts at the entry peer that query-dht
// named, uses no view, and so cannot work out the owner. If that peer has left
// or the ring is changing, it fails with protocol.Stale or ErrBusy, and the
// caller asks the server for another entrance.
func (c *Client) Query(ctx context.Context, entrance protocol.Entrance, key string) (Record, error) {
	key, failure := cleanKey(key)
	if failure != nil {
		return Record{}, failure
	}
	if entrance.Table == nil {
		return Record{Key: key}, withoutAdvice(noTable(protocol.MainTable))
	}
	k := c.newCall()
	defer c.recycle(k)
	k.setKey(key)
	k.op.Entry, k.op.Table, k.op.Direct = &entrance, entrance.Table.ID, false
	if failure = c.run(ctx, k); failure != nil {
		return Record{Key: key}, withoutAdvice(failure)
	}
	r, failure := k.record(key, entrance.Overlay, entrance.Table)
	return r, public(ctx, failure)
}
