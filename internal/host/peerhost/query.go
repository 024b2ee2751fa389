package peerhost

import (
	"context"
	"errors"
	"time"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// entryPatience is how long one entry peer gets before the server is asked for
// another. It is short while a dead peer on the path is the likely cause, and
// grows once a repair would be over, for then the path may just be long. Later
// queries allow for the slowest recent answer.
func entryPatience(serverRoundTrip, slowest, waited time.Duration) time.Duration {
	const least, hops, repair = 300 * time.Millisecond, 10, 3 * time.Second
	return max(least, hops*serverRoundTrip, min(2*slowest, repair), waited-repair)
}

// entrance is the server's answer to query-dht, and how long that took.
type entrance struct {
	protocol.Entrance
	took time.Duration
}

// QueryDHT asks the server for an entry peer, where the next Query starts.
func (n *Node) QueryDHT(ctx context.Context, name ring.Name) (ring.Member, error) {
	entrance, err := n.enter(ctx, name, ReportBusy)
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.entrance = nil; err == nil {
		n.entrance = &entrance
	}
	return entrance.Peer, err
}

func (n *Node) enter(ctx context.Context, name ring.Name, wait Wait) (entrance, error) {
	found := make(chan entrance, 1)
	_, err := n.command(ctx, wait, func(done peer.Done) {
		asked := time.Now()
		n.peer.Entrance(name, func(reply protocol.Entrance, failure *protocol.Failure) {
			if failure == nil {
				found <- entrance{Entrance: reply, took: time.Since(asked)}
			}
			done(peer.Result{}, failure)
		})
	})
	if err != nil {
		return entrance{}, err
	}
	return <-found, nil
}

// Query looks a key up along the overlay, from the entry peer that QueryDHT got,
// or else from one that it asks for. With NOT_FOUND the result still has the path.
func (n *Node) Query(ctx context.Context, key string) (record client.Record, err error) {
	record.Key = ring.NormalizeKey(key)
	n.mu.Lock()
	held, slowest := n.entrance, n.slowest
	n.entrance = nil
	n.mu.Unlock()
	self := n.Status()
	if self.Name == "" {
		return record, notRegistered()
	}
	if self.State != protocol.Free {
		held = nil // so that the server refuses it
	}
	ctx, cancel := context.WithTimeout(ctx, client.DefaultTimeout)
	defer cancel()
	wait, again, began := ReportBusy, false, time.Now()
	failure := conn.Retry(ctx, func(*protocol.Failure) bool { return again }, func() *protocol.Failure {
		if again = false; held == nil {
			entrance, err := n.enter(ctx, self.Name, wait)
			if err != nil {
				return protocol.AsFailure(err, protocol.Unavailable)
			}
			held = &entrance
		}
		try, cancel := context.WithTimeout(ctx, entryPatience(held.took, slowest, time.Since(began)))
		defer cancel()
		sent := time.Now()
		record, err = n.overlay.Query(try, held.Entrance, key)
		if err == nil || errors.Is(err, protocol.NotFound) {
			n.mu.Lock()
			n.slowest = max(n.slowest-n.slowest/8, time.Since(sent))
			n.mu.Unlock()
		}
		if err == nil {
			return nil
		}
		failure := protocol.AsFailure(err, protocol.Unavailable)
		if failure.Reason == protocol.Timeout {
			failure = protocol.Failf(protocol.Unavailable, "no answer by way of %s at %s; see: peers", held.Peer.Name, held.Peer.Addr)
		}
		held, wait = nil, WaitOutBusy
		again = n.peer.Requester().Retries(requester.AskEntry, protocol.AsFailure(err, protocol.Unavailable))
		return failure
	})
	return record, conn.Public(failure)
}
