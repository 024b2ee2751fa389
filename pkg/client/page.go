package client

import (
	"context"
	"math"
	"strconv"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Cursor is an opaque place in a scan. A scan starts at zero and is over at zero.
// It holds all of the scan's state, so any client of the DHT can go on from it.
type Cursor uint64

func (c Cursor) String() string { return strconv.FormatUint(uint64(c), 10) }

// Page is a part of a scan.
type Page struct {
	Records []Record
	// Next is where the scan goes on, or zero after the last page.
	Next Cursor
	// Restarted means that the view had changed since the cursor was given out, as
	// by a join or a new table, so that the scan began again.
	Restarted bool
}

// pageBytes is the size beyond which a page takes no further batch of records.
const pageBytes = protocol.MaxRecordBytes

// ScanPage returns the next records of a scan, in no promised order, and asks the
// members only for those. A page has limit records, unless it is the last, which
// may be empty, or its records are large. Pass the same filter for every page.
//
// A record that exists throughout the scan is on at least one page, and on exactly
// one unless a page is Restarted. If records are lost, the last page comes with
// ErrUnavailable.
func (t Table) ScanPage(ctx context.Context, filter Filter, from Cursor, limit int) (Page, error) {
	failure := t.checkPage(limit)
	if failure != nil {
		return Page{}, failure
	}
	s, failure := t.c.resume(ctx, t.name, filter, from)
	if failure != nil {
		return Page{}, public(ctx, failure)
	}
	var page Page
	size, startedAt := 0, s.view
	for !s.done && len(page.Records) < limit && size < pageBytes && failure == nil {
		failure = s.step(ctx, limit-len(page.Records), func(table *ring.Table, at Location, e protocol.Entry) *protocol.Failure {
			r, failure := filter.record(table, at, e)
			page.Records, size = append(page.Records, r), size+len(e.Key)+len(e.Value)
			return failure
		})
	}
	if failure != nil {
		return Page{}, public(ctx, failure)
	}
	page.Restarted = from != 0 && from%cursorTags != s.tag() || s.view != startedAt
	if s.done {
		return page, public(ctx, s.losses())
	}
	page.Next, failure = s.place()
	return page, public(ctx, failure)
}

func (t Table) checkPage(limit int) *protocol.Failure {
	failure := t.check()
	if failure == nil && limit < 1 {
		failure = protocol.Failf(protocol.BadRequest, "a page needs a limit of 1 or more, not %d", limit)
	}
	return failure
}

// A cursor is (the member's own cursor × n + its id) × cursorTags + a tag, which
// makes it one number, as Redis's clients need. The tag tells a cursor of another
// view or table, unless exactly a multiple of cursorTags changes lie between.
const cursorTags = 1 << 12

func (s *scanner) tag() Cursor {
	const apart = 1597 // odd, and far from a multiple of cursorTags in its first multiples
	return (Cursor(s.view.DHT) + Cursor(s.view.Epoch) + apart*Cursor(s.table.ID)) % cursorTags
}

func (s *scanner) place() (Cursor, *protocol.Failure) {
	n := uint64(s.view.Size())
	if s.cursor >= math.MaxUint64/cursorTags/n {
		return 0, protocol.Failf(protocol.TooLarge, "table %q is too large to be read in pages; scan it whole", s.table.Name)
	}
	return Cursor(s.cursor*n+uint64(s.id))*cursorTags + s.tag(), nil
}

// resume makes the scanner that a cursor stands for, or else one at the start.
func (c *Client) resume(ctx context.Context, name string, filter Filter, from Cursor) (*scanner, *protocol.Failure) {
	s, failure := c.newScanner(ctx, name, filter, from == 0)
	if failure == nil && from != 0 && from%cursorTags != s.tag() { // the cursor may be the newer
		s, failure = c.newScanner(ctx, name, filter, true)
	}
	if failure != nil || from == 0 || from%cursorTags != s.tag() {
		return s, failure
	}
	at, n := uint64(from/cursorTags), uint64(s.view.Size())
	if s.cursor = at / n; filter.Owner == "" {
		s.id = ring.ID(at % n)
	}
	return s, nil
}
