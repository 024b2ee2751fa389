package client

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Recovered is what came of Recover.
type Recovered struct {
	// Records were brought back.
	Records int
	// Kept are the keys that have another value now. Their peers still keep the old ones.
	Kept []string
}

// Recover writes the given-up records that peers keep aside into the DHT, wherever their
// keys have no record now or one whose write was earlier, and makes the tables that are missing. A peer erases its copy
// once the DHT has all of it; otherwise that stays until Discard.
func (c *Client) Recover(ctx context.Context) (Recovered, error) {
	s, err := c.Status(ctx)
	if err != nil {
		return Recovered{}, err
	}
	sets, failure := c.listAsides(ctx, s.Peers)
	if len(sets) > 0 && s.View == nil {
		return Recovered{}, public(ctx, protocol.Failf(protocol.NoDHT, "there is no DHT to bring the records back into; first: dhtctl setup-dht N --empty"))
	}
	var r Recovered
	for i := 0; i < len(sets) && failure == nil; i++ {
		failure = sets[i].recover(ctx, &r)
	}
	r.Kept = slices.Compact(slices.Sorted(slices.Values(r.Kept)))
	return r, public(ctx, failure)
}

// asideSet is one set of given-up records at one peer.
type asideSet struct {
	c      *Client
	keeper Peer
	page   protocol.AsidePage
	// tables maps its tables to those of the DHT.
	dht    ring.DHTID
	tables map[ring.TableID]ring.TableID
}

// listAsides puts the latest copies first, so that their values win.
func (c *Client) listAsides(ctx context.Context, peers []Peer) (sets []*asideSet, _ *protocol.Failure) {
	for _, p := range peers {
		for from := protocol.AsideID(0); p.Aside > 0; from = sets[len(sets)-1].page.ID + 1 {
			set := &asideSet{c: c, keeper: p, tables: map[ring.TableID]ring.TableID{}}
			if failure := set.fetch(ctx, protocol.Aside{ID: from}); failure != nil {
				return nil, failure
			}
			if set.page.ID == 0 {
				break
			}
			sets = append(sets, set)
		}
	}
	slices.SortStableFunc(sets, func(a, b *asideSet) int { return cmp.Compare(b.page.From.Epoch, a.page.From.Epoch) })
	return sets, nil
}

func (s *asideSet) fetch(ctx context.Context, req protocol.Aside) (failure *protocol.Failure) {
	s.page, failure = await[protocol.AsidePage](ctx, s.c, func(scope transport.Scope, done transport.Done) {
		s.c.requester.Endpoint().Call(s.keeper.Address, protocol.KindAside, protocol.Encode(req), scope, done)
	})
	return failure
}

func (s *asideSet) recover(ctx context.Context, r *Recovered) *protocol.Failure {
	id, kept := s.page.ID, len(r.Kept)
	for {
		var entries []protocol.Entry
		for e := range s.page.Entries.All() {
			if failure := s.findTable(ctx, e.Table); failure != nil {
				return failure
			}
			e.Table = s.tables[e.Table]
			entries = append(entries, e)
		}
		for group := range slices.Chunk(entries, manyAtOnce) {
			if failure := s.put(ctx, group, r); failure != nil {
				return failure
			}
		}
		if s.page.Next == 0 {
			break
		}
		if failure := s.fetch(ctx, protocol.Aside{ID: id, Cursor: s.page.Next}); failure != nil {
			return failure
		}
		if s.page.ID != id {
			return protocol.Failf(protocol.Unavailable, "%s has erased the records meanwhile", s.keeper.Name)
		}
	}
	if len(r.Kept) > kept {
		return nil
	}
	_, failure := askServer[protocol.Empty](ctx, s.c, protocol.KindDiscard, protocol.Discard{Name: s.keeper.Name, ID: id})
	return failure
}

// findTable finds or makes the table that takes the records of an old one.
func (s *asideSet) findTable(ctx context.Context, id ring.TableID) *protocol.Failure {
	if _, known := s.tables[id]; known {
		return nil
	}
	old := (&ring.View{Tables: s.page.Tables}).TableByID(id)
	if old == nil {
		return protocol.Failf(protocol.BadData, "%s sent a record of no table", s.keeper.Name)
	}
	view, table, failure := s.c.ensure(ctx, *old, true)
	if failure != nil {
		return failure
	}
	// The table may have gained columns since, and then takes the shorter records too.
	width := max(min(len(old.Columns), len(table.Columns)), len(table.Columns)-len(table.Aliases))
	if !slices.Equal(table.Columns[:width], old.Columns) || !slices.Equal(table.Key, old.Key) || table.Bytes != old.Bytes {
		return protocol.Failf(protocol.BadData, "table %q now has other columns than the records that %s keeps; export and drop it first", old.Name, s.keeper.Name)
	}
	s.dht, s.tables[id] = view.DHT, table.ID
	return nil
}

// put writes the records whose keys have none, and compares the others.
func (s *asideSet) put(ctx context.Context, entries []protocol.Entry, r *Recovered) *protocol.Failure {
	writes, failure := s.ask(ctx, entries, func(k *call, e protocol.Entry) {
		e.Version = 0
		k.op.Entries, k.op.Expect = k.entries.Append(e), protocol.ExpectAbsent
	})
	var taken []protocol.Entry
	for i, k := range writes {
		if k.failure == nil && k.op.Answer.Outcome == protocol.Missing {
			r.Records++
		} else {
			taken = append(taken, entries[i])
		}
	}
	if failure != nil || taken == nil {
		return failure
	}
	reads, failure := s.ask(ctx, taken, func(k *call, e protocol.Entry) { k.op.Table, k.op.Key = e.Table, e.Key })
	var newer []protocol.Entry
	for i, k := range reads {
		switch e, now := taken[i], k.op.Answer.Version; {
		case k.failure != nil || bytes.Equal(k.value, e.Value):
		case s.dht == s.page.From.DHT && now != 0 && now < e.Version:
			e.Version = now
			newer = append(newer, e)
		default:
			r.Kept = append(r.Kept, string(e.Key))
		}
	}
	if failure != nil || newer == nil {
		return failure
	}
	return s.overwrite(ctx, newer, r)
}

// overwrite puts entries where the DHT's records still have the entries' versions.
func (s *asideSet) overwrite(ctx context.Context, entries []protocol.Entry, r *Recovered) *protocol.Failure {
	writes, failure := s.ask(ctx, entries, func(k *call, e protocol.Entry) {
		k.op.Terms.IfVersion, e.Version = e.Version, 0
		k.op.Entries = k.entries.Append(e)
	})
	for i, k := range writes {
		if k.failure == nil && k.op.Answer.Outcome == protocol.Found {
			r.Records++
		} else {
			r.Kept = append(r.Kept, string(entries[i].Key))
		}
	}
	return failure
}

// ask makes a call for each entry, and returns them with their first failure.
func (s *asideSet) ask(ctx context.Context, entries []protocol.Entry, fill func(*call, protocol.Entry)) (calls []*call, failure *protocol.Failure) {
	for _, e := range entries {
		k := s.c.newCall()
		k.op.DHT = s.dht
		fill(k, e)
		calls = append(calls, k)
	}
	s.c.finish(ctx, calls...)
	for _, k := range calls {
		failure = cmp.Or(failure, k.failure)
	}
	return calls, failure
}
