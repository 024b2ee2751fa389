package client

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/text"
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
	// Servers is empty unless the servers elect one of themselves.
	Servers []protocol.ServerInfo
	// Change describes the change in progress, if any.
	Change string
	// Problems are things that need an operator, each with its remedy.
	Problems []string
	// Notes are worth knowing, and need nobody.
	Notes []string
	// Settled means that nothing is moving, every record has all of its copies, and no peer is trying to get in.
	Settled bool
	// Moving is nil unless records are on their way to new holders.
	Moving *protocol.Moving
	// Short counts the records that lack a copy, which lie in ShortSpans.
	Short      int
	ShortSpans []ShortSpan

	// cutOff are the peers that the server waits for, and that answer this client.
	cutOff []ring.Name
}

// ShortSpan is a span with fewer answering holders than it should have.
type ShortSpan struct {
	Span    ring.Span
	Holders []ring.Name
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
	// Zone labels the peers that may fail together.
	Zone string
	// Aside counts the given-up records that it keeps; see Recover.
	Aside int
	// MemoryUse and DiskUse are the percentages of its --max-memory and of its disk's capacity
	// that are taken. Each is 0 if there is no such limit.
	MemoryUse, DiskUse int
}

// Status asks the server who is there, and the members what they hold.
func (c *Client) Status(ctx context.Context) (Status, error) {
	list, failure := askServer[protocol.PeerList](ctx, c, protocol.KindListPeers, protocol.Empty{})
	if failure != nil {
		return Status{}, public(ctx, failure)
	}
	s := Status{Phase: list.Phase, Change: list.Change, Problems: list.Problems, Notes: list.Notes, Settled: list.Settled, Moving: list.Moving, Short: list.Short}
	s.Servers = list.Servers
	c.checkAwaited(ctx, &s, list.Awaited)
	var counts []count
	if list.View.Validate() == nil && list.View.Size() <= len(list.Peers) {
		s.View = list.View
		counts = c.census(ctx, s.View, time.Second, func(id ring.ID) bool { return list.Peers[id].Silent })
	}
	for i, info := range list.Peers {
		// A member that gives no count is shown as of its last hello.
		p := Peer{Name: info.Name, Address: info.Addr, State: info.State, Silent: info.Silent, Records: info.Records, Backups: info.Backups, Zone: info.Zone, Aside: info.Aside}
		p.MemoryUse, p.DiskUse, p.Member = int(info.MemoryUse), int(info.DiskUse), i < len(counts)
		if p.Member {
			p.ID, p.Silent = ring.ID(i), counts[i].failure != nil && counts[i].failure.Reason == protocol.Timeout
			if counts[i].failure == nil {
				p.Records, p.Backups = counts[i].Records, counts[i].Backups
			}
			// The server may not have heard yet that it has died or restarted.
			s.Settled = s.Settled && counts[i].failure == nil && !counts[i].Restarted
		}
		s.Peers = append(s.Peers, p)
	}
	s.findShortSpans()
	return s, nil
}

func (s *Status) findShortSpans() {
	if s.View == nil {
		return
	}
	// The server does not count what it has yet to hear of.
	primaries, records := map[ring.ID]bool{}, 0
	for _, p := range s.View.Placements() {
		short := ShortSpan{Span: p.Span}
		for _, id := range p.Holders {
			if !s.Peers[id].Silent {
				short.Holders = append(short.Holders, s.Peers[id].Name)
			}
		}
		if len(short.Holders) <= s.View.Copies() {
			s.ShortSpans = append(s.ShortSpans, short)
		}
		if id := p.Holders[0]; len(short.Holders) < len(p.Holders) && !primaries[id] {
			primaries[id], records = true, records+s.Peers[id].Records
		}
	}
	s.Short = max(s.Short, records)
}

// checkAwaited asks the peers that the server takes for dead. Where one answers, the
// server's advice is for the wrong trouble, and is replaced.
func (c *Client) checkAwaited(ctx context.Context, s *Status, awaited []protocol.Awaited) {
	var peers []ring.Member
	for _, a := range awaited {
		peers = append(peers, a.Peers...)
	}
	alive := map[ring.Life]bool{}
	askEach(ctx, c, peers, time.Second, protocol.KindProbe, protocol.Empty{}, func(i int, reply protocol.Alive, failure *protocol.Failure) {
		alive[peers[i].Life] = alive[peers[i].Life] || failure == nil && reply.Life == peers[i].Life
	})
	for _, a := range awaited {
		var names []ring.Name
		for _, m := range a.Peers {
			if alive[m.Life] {
				names = append(names, m.Name)
			}
		}
		if i := slices.Index(s.Problems, a.Problem); i >= 0 && names != nil {
			s.cutOff, s.Problems[i] = append(s.cutOff, names...), describeCutOff(names)
		}
	}
}

func describeCutOff(names []ring.Name) string {
	return fmt.Sprintf("the server does not hear from peers that are running, and answer this client: %s. Their records are intact. "+
		"Mend the network or the firewall between them and the server, and do not restart them", text.Join(names, ", "))
}

// askEach calls several peers at once, and shows each the replies that come in time.
func askEach[Reply, Request any](ctx context.Context, c *Client, peers []ring.Member, patience time.Duration, kind protocol.Kind, req Request,
	each func(i int, reply Reply, failure *protocol.Failure),
) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	// The calls that are still open at the end get cancelled.
	_, _ = await[protocol.Empty](ctx, c, func(scope transport.Scope, done transport.Done) {
		left, body := len(peers)+1, protocol.Encode(req)
		finish := func() {
			if left--; left == 0 {
				done(protocol.Encode(protocol.Empty{}), nil)
			}
		}
		for i, m := range peers {
			c.requester.Endpoint().Call(m.Addr, kind, body, scope, transport.Typed(func(reply Reply, failure *protocol.Failure) {
				each(i, reply, failure)
				finish()
			}))
		}
		finish()
	})
}

// count is a member's census, or why there is none.
type count struct {
	protocol.Census
	failure *protocol.Failure
}

// census asks the members to count. One that is skipped or does not answer has TIMEOUT.
func (c *Client) census(ctx context.Context, view *ring.View, patience time.Duration, skip func(ring.ID) bool) []count {
	counts := make([]count, view.Size())
	var asked []ring.Member
	var ids []int
	for id, m := range view.Members {
		counts[id].failure = protocol.Failf(protocol.Timeout, "%s did not say what it holds; see: dhtctl status", m.Name)
		if !skip(ring.ID(id)) {
			asked, ids = append(asked, m), append(ids, id)
		}
	}
	askEach(ctx, c, asked, patience, protocol.KindCensus, protocol.RefOf(view), func(i int, census protocol.Census, failure *protocol.Failure) {
		if failure != nil || len(census.Tables) == len(view.Tables) {
			counts[ids[i]] = count{census, failure}
		}
	})
	return counts
}

// TableInfo describes one table.
type TableInfo struct {
	Name string
	Schema
	Records int
	// Memory is the bytes that one copy of the records takes.
	Memory int64
	// CacheCounts are those of a cache, since each of the members started.
	protocol.CacheCounts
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
			if info.Records += n.Tables[i]; i < len(n.Usage) {
				u := n.Usage[i]
				info.Memory, info.Hits, info.Misses, info.Evictions = info.Memory+u.Bytes, info.Hits+u.Hits, info.Misses+u.Misses, info.Evictions+u.Evictions
			}
		}
		if !reserved(t.Name) {
			tables = append(tables, info)
		}
	}
	if len(view.Lost) > 0 {
		return tables, public(ctx, protocol.Failf(protocol.Unavailable, "the counts are incomplete: %s", protocol.DescribeLoss(view.Lost[0])))
	}
	return tables, nil
}
