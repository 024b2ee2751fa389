package client

import (
	"context"
	"hash/maphash"
	"iter"

	"github.com/fxamacker/cbor/v2"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Filter narrows a scan. The zero value is every record.
type Filter struct {
	// Contains keeps the records that hold this text, ignoring case and accents.
	Contains string
	// Owner keeps the records that this member owns.
	Owner ring.Name
	// KeysOnly leaves Values nil.
	KeysOnly bool
	// Prefix keeps the records whose keys start with it.
	Prefix string
	// cells are the conditions that Where has added.
	cells *wantedCell
}

// Scan walks the ring and yields the table's records, in no promised order. A
// record that exists throughout is yielded exactly once, also across joins and
// leaves, for which Scan remembers a hash of each key. An error ends it. If
// records are lost, it yields the others and then ErrUnavailable.
func (t Table) Scan(ctx context.Context, filter Filter) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		failure, stopped := t.check(), false
		if failure == nil {
			failure = t.c.scan(ctx, t.name, filter, func(table *ring.Table, at Location, e protocol.Entry) *protocol.Failure {
				r, failure := filter.record(table, at, e)
				if failure != nil {
					return failure
				}
				if stopped = !yield(r, nil); stopped {
					return conn.Closed()
				}
				return nil
			})
		}
		if failure != nil && !stopped {
			yield(Record{}, public(ctx, failure))
		}
	}
}

func (f Filter) record(table *ring.Table, at Location, e protocol.Entry) (Record, *protocol.Failure) {
	r := Record{Key: string(e.Key), Columns: table.Columns, Location: at, Version: e.Version, TTL: e.Deadline.Duration()}
	if f.KeysOnly {
		return r, nil
	}
	failure := r.decode(nil, string(e.Value))
	return r, failure
}

// visitor is shown each entry of a scan. A failure ends the scan.
type visitor func(*ring.Table, Location, protocol.Entry) *protocol.Failure

// scanner is a walk that starts over when the view changes.
type scanner struct {
	c      *Client
	filter Filter
	// selection is the filter's prefix and cells, or nil.
	selection *protocol.Selection
	view      *ring.View
	table     *ring.Table
	// id and cursor are where the next page starts.
	id     ring.ID
	cursor uint64
	done   bool
	// lowest and from are those of protocol.Scan, and skipped is the sum of the pages'.
	lowest, skipped int
	from            string
}

func (c *Client) newScanner(ctx context.Context, name string, filter Filter, fresh bool) (*scanner, *protocol.Failure) {
	if len(filter.Contains) > protocol.MaxRecordBytes {
		return nil, protocol.Failf(protocol.TooLarge, "the text to look for has %d bytes, more than any record", len(filter.Contains))
	}
	view, table, failure := c.lookUp(ctx, name, fresh)
	if failure != nil {
		return nil, failure
	}
	s := &scanner{c: c, filter: filter, table: table}
	s.selection, failure = filter.selection(table)
	if failure != nil {
		return nil, failure
	}
	return s, s.restart(view)
}

// scan shows each record once, by skipping what it has seen.
func (c *Client) scan(ctx context.Context, name string, filter Filter, visit visitor) *protocol.Failure {
	s, failure := c.newScanner(ctx, name, filter, true)
	seed, seen := maphash.MakeSeed(), map[uint64]struct{}{}
	for failure == nil && !s.done {
		failure = s.step(ctx, 0, func(table *ring.Table, at Location, e protocol.Entry) *protocol.Failure {
			hash := maphash.Bytes(seed, e.Key)
			if _, again := seen[hash]; again {
				return nil
			}
			seen[hash] = struct{}{}
			return visit(table, at, e)
		})
	}
	if failure != nil {
		return failure
	}
	return s.losses()
}

// step visits one member's next page, of at most limit records unless that is zero.
func (s *scanner) step(ctx context.Context, limit int, visit visitor) *protocol.Failure {
	page, failure := s.fetch(ctx, limit)
	if failure != nil {
		return failure
	}
	at := Location{Owner: s.view.Members[s.id].Name, ID: s.id, Overlay: s.view.Overlay}
	for e := range page.Entries.All() {
		if s.selectsHere() && !s.selection.Keeps(e.Key, e.Value) {
			continue
		}
		at.Pos = at.Overlay.Place(e.Key)
		if failure := visit(s.table, at, e); failure != nil {
			return failure
		}
	}
	s.skipped += page.Skipped
	if s.cursor = page.Next; s.cursor == 0 {
		s.id++
		s.done = s.filter.Owner != "" || int(s.id) == s.view.Size()
	}
	return nil
}

// losses is the end of a scan that could not see every record.
func (s *scanner) losses() *protocol.Failure {
	if s.filter.Owner != "" || len(s.view.Lost) == 0 {
		return nil
	}
	return protocol.Failf(protocol.Unavailable, "the list is incomplete: %s", protocol.DescribeLoss(s.view.Lost[0]))
}

func (s *scanner) restart(view *ring.View) *protocol.Failure {
	if s.view != nil && view.DHT != s.view.DHT || !view.HasTable(s.table.ID) {
		return protocol.Failf(protocol.NotFound, "table %q was dropped meanwhile", s.table.Name)
	}
	s.view, s.id, s.cursor, s.skipped = view, 0, 0, 0
	if s.filter.Owner == "" {
		return nil
	}
	var member bool
	if s.id, member = view.Named(s.filter.Owner); !member {
		return protocol.Failf(protocol.NotMember, "%q is not a member of the DHT; see: dhtctl status", s.filter.Owner)
	}
	return nil
}

// fetch gets the next page, waiting out a change or a repair.
func (s *scanner) fetch(ctx context.Context, limit int) (page protocol.Page, failure *protocol.Failure) {
	ctx, cancel := context.WithTimeout(ctx, s.c.timeout)
	defer cancel()
	again := func(failure *protocol.Failure) bool {
		return s.c.requester.Retries(requester.AskMember, failure) && !s.c.closed.Load()
	}
	tries := 0
	failure = conn.Retry(ctx, again, func() (failure *protocol.Failure) {
		if tries++; tries > 1 {
			view, failure := s.c.freshView(ctx)
			if failure == nil && protocol.RefOf(view) != protocol.RefOf(s.view) {
				failure = s.restart(view)
			}
			if failure != nil {
				return failure
			}
		}
		req := protocol.Scan{
			Ref: protocol.RefOf(s.view), Table: s.table.ID, Cursor: s.cursor, Match: s.filter.Contains, KeysOnly: s.filter.KeysOnly && !s.selectsHere(),
			Limit: limit, Stamps: true, Lowest: s.lowest, From: cbor.ByteString(s.from), Select: s.selection,
		}
		page, failure = await[protocol.Page](ctx, s.c, func(scope transport.Scope, done transport.Done) {
			s.c.requester.Endpoint().Call(s.view.Members[s.id].Addr, protocol.KindScan, protocol.Encode(req), scope, done)
		})
		return failure
	})
	return page, failure
}
