package client

import (
	"context"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// AcceptLoss is AcceptLossIn for the status as it is now.
func (c *Client) AcceptLoss(ctx context.Context) error {
	s, err := c.Status(ctx)
	if err != nil {
		return err
	}
	return c.AcceptLossIn(ctx, s)
}

// Down reports whether there is a DHT, and none of its members answers.
func (s Status) Down() bool {
	return s.View != nil && !slices.ContainsFunc(s.Peers, func(p Peer) bool { return p.Member && !p.Silent })
}

// CheckLoss refuses to give up the records of peers that answer this client.
func (s Status) CheckLoss() error {
	if s.cutOff != nil {
		return protocol.Failf(protocol.Unavailable, "nothing was given up: %s", describeCutOff(s.cutOff))
	}
	return nil
}

// AcceptLossIn gives up the records that a status shows as lost, and no later losses.
// Their keys answer ErrNotFound from then on, and can be written again. If the status
// is Down, the DHT ends. A holder that returns keeps its records aside for Recover.
func (c *Client) AcceptLossIn(ctx context.Context, s Status) error {
	if err := s.CheckLoss(); err != nil {
		return err
	}
	_, failure := edit(ctx, c, protocol.KindAcceptLoss, protocol.AcceptLoss{Seen: new(protocol.RefOf(s.View)), KeepDHT: !s.Down()})
	return public(ctx, failure)
}

// Discard erases the given-up records that a peer keeps aside, or those that it holds
// of another DHT.
func (c *Client) Discard(ctx context.Context, peer ring.Name) error {
	_, failure := askServer[protocol.Empty](ctx, c, protocol.KindDiscard, protocol.Discard{Name: peer})
	return public(ctx, failure)
}

// Recover writes the given-up records that peers keep aside into the DHT, wherever
// their keys have no record now, and returns how many that was. It makes the tables that
// are missing. Each peer erases its copy once that is done.
func (c *Client) Recover(ctx context.Context) (recovered int, err error) {
	s, err := c.Status(ctx)
	if err != nil {
		return 0, err
	}
	keepers := slices.DeleteFunc(s.Peers, func(p Peer) bool { return p.Aside == 0 })
	if len(keepers) > 0 && s.View == nil {
		return 0, protocol.Failf(protocol.NoDHT, "there is no DHT to bring the records back into; first: dhtctl setup-dht N --empty")
	}
	for {
		// The latest copy goes first, so that its values win.
		var from Peer
		var latest protocol.AsidePage
		for _, p := range keepers {
			page, failure := c.asidePage(ctx, p, protocol.Aside{})
			if failure != nil {
				return recovered, public(ctx, failure)
			}
			if page.ID != 0 && page.From.Epoch > latest.From.Epoch {
				from, latest = p, page
			}
		}
		if latest.ID == 0 {
			return recovered, nil
		}
		count, failure := c.recoverFrom(ctx, from, latest)
		if recovered += count; failure != nil {
			return recovered, public(ctx, failure)
		}
	}
}

func (c *Client) asidePage(ctx context.Context, p Peer, req protocol.Aside) (protocol.AsidePage, *protocol.Failure) {
	return await[protocol.AsidePage](ctx, c, func(scope transport.Scope, done transport.Done) {
		c.requester.Endpoint().Call(p.Address, protocol.KindAside, protocol.Encode(req), scope, done)
	})
}

type tableRef struct {
	dht   ring.DHTID
	table ring.TableID
}

// tableLike finds or makes the table that takes the records of an old one.
func (c *Client) tableLike(ctx context.Context, old *ring.Table, keeper Peer) (tableRef, *protocol.Failure) {
	if old == nil {
		return tableRef{}, protocol.Failf(protocol.BadData, "%s sent a record of no table", keeper.Name)
	}
	view, table, failure := c.ensure(ctx, *old, true)
	if failure != nil {
		return tableRef{}, failure
	}
	if !slices.Equal(table.Columns, old.Columns) || !slices.Equal(table.Key, old.Key) || table.Bytes != old.Bytes {
		return tableRef{}, protocol.Failf(protocol.BadData, "table %q now has other columns than the records that %s keeps; export and drop it first", old.Name, keeper.Name)
	}
	return tableRef{view.DHT, table.ID}, nil
}

func (c *Client) recoverFrom(ctx context.Context, p Peer, page protocol.AsidePage) (recovered int, failure *protocol.Failure) {
	id, tables := page.ID, map[ring.TableID]tableRef{}
	for more := true; more; {
		var calls []*call
		for e := range page.Entries.All() {
			now, known := tables[e.Table]
			if !known {
				if now, failure = c.tableLike(ctx, (&ring.View{Tables: page.Tables}).TableByID(e.Table), p); failure != nil {
					return recovered, failure
				}
				tables[e.Table] = now
			}
			k := c.newCall()
			e.Table = now.table
			k.entries = k.entries.Append(e)
			k.op.DHT, k.op.Entries, k.op.Expect = now.dht, k.entries, protocol.ExpectAbsent
			calls = append(calls, k)
		}
		for group := range slices.Chunk(calls, manyAtOnce) {
			c.loop.Lock()
			c.finish(ctx, group...)
			for _, k := range group {
				if k.failure != nil {
					return recovered, k.failure
				}
				if k.answer.Outcome == protocol.Missing {
					recovered++
				}
			}
		}
		if more = page.Next != 0; more {
			if page, failure = c.asidePage(ctx, p, protocol.Aside{ID: id, Cursor: page.Next}); failure != nil {
				return recovered, failure
			}
		}
	}
	_, failure = askServer[protocol.Empty](ctx, c, protocol.KindDiscard, protocol.Discard{Name: p.Name, ID: id})
	return recovered, failure
}
