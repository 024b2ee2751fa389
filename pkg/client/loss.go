package client

import (
	"context"
	"slices"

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
