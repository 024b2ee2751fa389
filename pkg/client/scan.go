package client

import (
	"cmp"
	"context"
	"hash/maphash"
	"iter"

	"github.com/fxamacker/cbor/v2"

	"github.com/ringdht/ringdht/internal/core/memtable"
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
// leaves. An error ends it. If records are lost, it yields the others and then
// ErrUnavailable.
func (t Table) Scan(ctx context.Context, filter Filter) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		failure, stopped := t.check(), false
		if failure == nil {
			failure = t.c.scan(ctx, t.name, filter, func(table *ring.Table, at Location, e protocol.Entry) *protocol.Failure {
				r, failure := filter.record(table, at, e)
				if failure != nil {
					return failure
				}
				stopped = !yield(r, nil)
				if stopped {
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

// scanner reads a table by pages. It goes by position if it can, and then outlives any
// change of the view. Otherwise it reads one member after the other, and starts over when
// the view changes. That is for keys in order, and for a DHT with members of a release
// that knows no positions.
type scanner struct {
	c      *Client
	filter Filter
	// selection is the filter's prefix and cells, or nil.
	selection *protocol.Selection
	view      *ring.View
	table     *ring.Table
	// byPosition is nil unless the scanner goes by position.
	byPosition *requester.Scan
	// incomplete is set once it has read a page by position while records were lost.
	incomplete bool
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
	return s, s.follow(view)
}

// startAt makes the scanner go by position, and reports whether the members can.
func (s *scanner) startAt(from memtable.Position) bool {
	if s.view.Level < protocol.SecondLevel {
		return false
	}
	s.byPosition = requester.NewScan(s.view, from, s.filter.Owner)
	s.followPosition()
	return true
}

func (s *scanner) followPosition() {
	s.done = s.byPosition.Done()
	if !s.done {
		s.id, s.cursor = s.byPosition.Member(), uint64(s.byPosition.Position())
	}
}

// scan shows each record once.
func (c *Client) scan(ctx context.Context, name string, filter Filter, visit visitor) *protocol.Failure {
	s, failure := c.newScanner(ctx, name, filter, true)
	if failure != nil {
		return failure
	}
	byPosition := s.startAt(0)
	if !byPosition {
		visit = withoutRepeats(visit)
	}
	for failure == nil && !s.done {
		failure = s.step(ctx, 0, visit)
	}
	return cmp.Or(failure, s.losses())
}

// withoutRepeats remembers a hash of each key.
func withoutRepeats(visit visitor) visitor {
	seed, seen := maphash.MakeSeed(), map[uint64]struct{}{}
	return func(table *ring.Table, at Location, e protocol.Entry) *protocol.Failure {
		hash := maphash.Bytes(seed, e.Key)
		if _, again := seen[hash]; again {
			return nil
		}
		seen[hash] = struct{}{}
		return visit(table, at, e)
	}
}

// step gets on by one page, of about limit records at most unless that is zero. By
// position, it either fetches a page or visits one record.
func (s *scanner) step(ctx context.Context, limit int, visit visitor) *protocol.Failure {
	if s.byPosition != nil && !s.byPosition.NeedsPage() {
		defer s.followPosition()
		return s.show(s.byPosition.Next(), visit)
	}
	page, failure := s.fetch(ctx, limit)
	if failure != nil || s.done {
		return failure
	}
	if s.byPosition != nil {
		s.incomplete = s.incomplete || len(s.view.Lost) > 0
		s.byPosition.Take(page)
		s.followPosition()
		return nil
	}
	for e := range page.Entries.All() {
		if failure := s.show(e, visit); failure != nil {
			return failure
		}
	}
	s.skipped, s.cursor = s.skipped+page.Skipped, page.Next
	if s.cursor == 0 {
		s.id++
		s.done = s.filter.Owner != "" || int(s.id) == s.view.Size()
	}
	return nil
}

func (s *scanner) show(e protocol.Entry, visit visitor) *protocol.Failure {
	if s.selectsHere() && !s.selection.Keeps(e.Key, e.Value) {
		return nil
	}
	overlay := s.view.Overlay
	return visit(s.table, Location{Owner: s.view.Members[s.id].Name, ID: s.id, Overlay: overlay, Pos: overlay.Place(e.Key)}, e)
}

// losses is the end of a scan that could not see every record.
func (s *scanner) losses() *protocol.Failure {
	switch {
	case s.filter.Owner != "":
	case len(s.view.Lost) > 0:
		return protocol.Failf(protocol.Unavailable, "the list is incomplete: %s", protocol.DescribeLoss(s.view.Lost[0]))
	case s.incomplete:
		return protocol.Failf(protocol.Unavailable, "the list may be incomplete: some records were unavailable for a part of the scan; scan again")
	}
	return nil
}

// follow goes on in another view.
func (s *scanner) follow(view *ring.View) *protocol.Failure {
	if s.view != nil && view.DHT != s.view.DHT || !view.HasTable(s.table.ID) {
		if now := view.Table(s.table.Name); now != nil && now.Since != 0 && now.ID != s.table.ID {
			return protocol.Failf(protocol.Busy, "table %q was replaced meanwhile; read it again", s.table.Name)
		}
		return protocol.Failf(protocol.NotFound, "table %q was dropped meanwhile", s.table.Name)
	}
	owner, member := view.Named(s.filter.Owner)
	if s.filter.Owner != "" && !member {
		return protocol.Failf(protocol.NotMember, "%q is not a member of the DHT; see: dhtctl status", s.filter.Owner)
	}
	s.view = view
	switch {
	case s.byPosition != nil:
		s.startAt(s.byPosition.Position())
	case member:
		s.id, s.cursor, s.skipped = owner, 0, 0
	default:
		s.id, s.cursor, s.skipped = 0, 0, 0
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
		tries++
		if tries > 1 {
			view, failure := s.c.freshView(ctx)
			if failure == nil && protocol.RefOf(view) != protocol.RefOf(s.view) {
				failure = s.follow(view)
			}
			if failure != nil || s.done {
				return failure
			}
		}
		req := protocol.Scan{
			Ref: protocol.RefOf(s.view), Table: s.table.ID, Cursor: s.cursor, Match: s.filter.Contains, KeysOnly: s.filter.KeysOnly && !s.selectsHere(),
			Limit: limit, Stamps: true, Lowest: s.lowest, From: cbor.ByteString(s.from), Select: s.selection, AnyWidth: true,
		}
		page, failure = await[protocol.Page](ctx, s.c, func(scope transport.Scope, done transport.Done) {
			s.c.requester.Endpoint().Call(s.view.Members[s.id].Addr, protocol.KindScan, protocol.Encode(req), scope, done)
		})
		return failure
	})
	return page, failure
}
