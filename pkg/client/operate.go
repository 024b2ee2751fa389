package client

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// askAndWait asks the server for something that may take as long as its records do to move.
// The client's timeout bounds only a run of failures that are tried again.
func askAndWait[Request any](ctx context.Context, c *Client, kind protocol.Kind, req Request) error {
	body, troubled := protocol.Encode(req), time.Now()
	again := func(failure *protocol.Failure) bool {
		return c.requester.Retries(requester.ChangeView, failure) && time.Since(troubled) < c.timeout
	}
	return public(ctx, conn.Retry(ctx, again, func() *protocol.Failure {
		began := time.Now()
		_, failure := await[protocol.Empty](ctx, c, func(scope transport.Scope, done transport.Done) {
			c.requester.Servers.Call(kind, body, scope, done)
		})
		if time.Since(began) > c.timeout {
			troubled = time.Now()
		}
		return failure
	}))
}

// Evict asks a member to leave in order, and returns when it is Free. For a peer that has
// stepped down, it ends the wait for its return, and returns when its copies are made anew.
func (c *Client) Evict(ctx context.Context, peer ring.Name) error {
	return askAndWait(ctx, c, protocol.KindEvict, protocol.Named{Name: string(peer)})
}

// Rebalance evens out the members' shares of the keys, and returns when they are equal.
// Reads and writes go on meanwhile. If ctx ends first, the server still finishes.
func (c *Client) Rebalance(ctx context.Context) error {
	return askAndWait(ctx, c, protocol.KindRebalance, protocol.Empty{})
}

// SetBackups changes the number of backups, and returns when every record has them.
// On chord, reads and writes go on meanwhile.
func (c *Client) SetBackups(ctx context.Context, backups int) error {
	return askAndWait(ctx, c, protocol.KindSetBackups, protocol.SetBackups{Backups: backups})
}

// Wait returns once the DHT is settled, however long its records take to move. It
// fails with ErrTimeout if nothing gets any further for the client's timeout.
func (c *Client) Wait(ctx context.Context) (Status, error) {
	type progress struct {
		view          protocol.Ref
		peers, copied int
	}
	var last progress
	for pause, moved := 5*time.Millisecond, time.Now(); ; pause = min(2*pause, 100*time.Millisecond) {
		s, err := c.Status(ctx)
		if err != nil || s.Settled {
			return s, err
		}
		now := progress{view: protocol.RefOf(s.View), peers: len(s.Peers)}
		if s.Moving != nil {
			now.copied = s.Moving.Copied
		}
		if now != last {
			last, moved = now, time.Now()
		}
		if time.Since(moved) >= c.timeout {
			return s, public(ctx, protocol.Failf(protocol.Timeout, "the DHT has not settled, and has got no further for %s: %s", c.timeout, s.obstacle()))
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return s, public(ctx, protocol.AsFailure(ctx.Err(), protocol.Timeout))
		}
	}
}

// obstacle says why a DHT is not settled.
func (s Status) obstacle() string {
	// A member that is short of room keeps nothing from settling.
	blocking := slices.IndexFunc(s.Problems, func(problem string) bool {
		return !strings.Contains(problem, "'s disk is ") && !strings.Contains(problem, "'s memory is full")
	})
	switch {
	case blocking >= 0:
		return s.Problems[blocking]
	case s.Change != "":
		return s.Change + " is in progress"
	case s.View == nil:
		return "there is none"
	case s.View.Away != nil:
		return fmt.Sprintf("%s has stepped down, and is not back", s.View.Away.Name)
	}
	return "a member does not answer, or a peer has yet to join; see: dhtctl status"
}
