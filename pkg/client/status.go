package client

import (
	"context"
	"net/netip"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Status is who is registered, and what state the DHT is in.
type Status struct {
	Phase protocol.Phase
	// View is nil if there is no DHT. It is shared: do not change it.
	View *ring.View
	// Peers has the members in ring order, then the Free peers.
	Peers []Peer
	// Change describes the change in progress, if any.
	Change string
	// Problems are things that need an operator, each with its remedy.
	Problems []string
}

// Peer is one peer of a Status.
type Peer struct {
	Name    ring.Name
	Address netip.AddrPort
	State   protocol.State
	// Member is set if it is in the view. ID and the counts are for members only.
	Member bool
	ID     ring.ID
	// Records it owns, and Backups it holds for others. Chunks of files count too.
	Records, Backups int
	// Silent means that it does not answer the server, or did not answer just now.
	Silent bool
}

// Status asks the server who is there, and the members what they hold.
func (c *Client) Status(ctx context.Context) (Status, error) {
	list, failure := askServer[protocol.PeerList](ctx, c, protocol.KindListPeers, protocol.Empty{})
	if failure != nil {
		return Status{}, public(ctx, failure)
	}
	s := Status{Phase: list.Phase, Change: list.Change, Problems: list.Problems}
	var counts []count
	if list.View.Validate() == nil && list.View.Size() <= len(list.Peers) {
		s.View = list.View
		counts = c.census(ctx, s.View, time.Second, func(id ring.ID) bool { return list.Peers[id].Silent })
	}
	for i, info := range list.Peers {
		// A member that gives no count is shown as of its last hello.
		p := Peer{Name: info.Name, Address: info.Addr, State: info.State, Silent: info.Silent, Records: info.Records, Backups: info.Backups}
		if p.Member = i < len(counts); p.Member {
			p.ID, p.Silent = ring.ID(i), counts[i].failure != nil && counts[i].failure.Reason == protocol.Timeout
			if counts[i].failure == nil {
				p.Records, p.Backups = counts[i].Records, counts[i].Backups
			}
		}
		s.Peers = append(s.Peers, p)
	}
	return s, nil
}

// count is a member's census, or why there is none.
type count struct {
	protocol.Census
	failure *protocol.Failure
}

// census asks the members to count. One that is skipped or does not answer has TIMEOUT.
func (c *Client) census(ctx context.Context, view *ring.View, patience time.Duration, skip func(ring.ID) bool) []count {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	counts := make([]count, view.Size())
	for id, m := range view.Members {
		counts[id].failure = protocol.Failf(protocol.Timeout, "%s did not say what it holds; see: dhtctl status", m.Name)
	}
	// The outcome is in counts, and the calls that are still open get cancelled.
	_, _ = await[protocol.Empty](ctx, c, func(scope transport.Scope, done transport.Done) {
		left, body := 1, protocol.Encode(protocol.RefOf(view))
		finish := func() {
			if left--; left == 0 {
				done(protocol.Encode(protocol.Empty{}), nil)
			}
		}
		for id, m := range view.Members {
			if skip(ring.ID(id)) {
				continue
			}
			left++
			c.requester.Endpoint().Call(m.Addr, protocol.KindCensus, body, scope, transport.Typed(func(census protocol.Census, failure *protocol.Failure) {
				if failure != nil || len(census.Tables) == len(view.Tables) {
					counts[id] = count{census, failure}
				}
				finish()
			}))
		}
		finish()
	})
	return counts
}

// TableInfo describes one table.
type TableInfo struct {
	Name string
	Schema
	Records int
}

// Tables lists the tables, in order of creation. If records are lost, it returns
// the list with ErrUnavailable.
func (c *Client) Tables(ctx context.Context) ([]TableInfo, error) {
	bounded, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	var view *ring.View
	var counts []count
	failure := conn.Retry(bounded, c.requester.Transient, func() (failure *protocol.Failure) {
		if view, failure = c.freshView(bounded); failure != nil {
			return failure
		}
		counts = c.census(bounded, view, 2*time.Second, func(ring.ID) bool { return false })
		for _, n := range counts {
			if n.failure != nil && n.failure.Reason == protocol.Timeout { // a repair will take it out
				return protocol.Failf(protocol.Stale, "%s", n.failure.Message)
			}
			if n.failure != nil {
				return n.failure
			}
		}
		return nil
	})
	if failure != nil {
		return nil, public(ctx, failure)
	}
	var tables []TableInfo
	for i, t := range view.Tables {
		info := TableInfo{Name: t.Name, Schema: schemaOf(&t)}
		for _, n := range counts {
			info.Records += n.Tables[i]
		}
		if !reserved(t.Name) {
			tables = append(tables, info)
		}
	}
	if len(view.Lost) > 0 {
		return tables, protocol.Failf(protocol.Unavailable, "the counts are incomplete: %s", protocol.DescribeLoss(view.Lost[0]))
	}
	return tables, nil
}

// Evict asks a member to leave in order, and returns when it is Free.
func (c *Client) Evict(ctx context.Context, peer ring.Name) error {
	_, failure := askServer[protocol.Empty](ctx, c, protocol.KindEvict, protocol.Named{Name: string(peer)})
	return public(ctx, failure)
}

// AcceptLoss gives up the records whose holders all died. Their keys answer
// ErrNotFound from then on, and can be written again. If no member is left, the
// DHT ends.
func (c *Client) AcceptLoss(ctx context.Context) error {
	_, failure := edit(ctx, c, protocol.KindAcceptLoss, protocol.Empty{})
	return public(ctx, failure)
}
