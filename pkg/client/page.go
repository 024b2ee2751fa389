package client

import (
	"context"
	"strconv"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Cursor is an opaque place in a scan. A scan starts at zero and is over at zero.
// It holds all of the scan's state, so any client of the DHT can go on from it, whatever
// members and other tables have come and gone meanwhile.
type Cursor uint64

func (c Cursor) String() string { return strconv.FormatUint(uint64(c), 10) }

// Page is a part of a scan.
type Page struct {
	Records []Record
	// Next is where the scan goes on, or zero after the last page.
	Next Cursor
	// Restarted means that the scan began again, because the cursor was of another table,
	// such as one that has been replaced since. While the DHT has members of a release
	// before feature level 2, any change of its view does that.
	Restarted bool
}

// pageBytes is the size beyond which a page takes no further batch of records.
const pageBytes = protocol.MaxRecordBytes

// ScanPage returns the next records of a scan, in no promised order. A page has limit
// records, unless it is the last, which may be empty, or its records are large. In rare
// cases a few records must stay together, and then it may have fewer, or more if those
// alone pass the limit. Pass the same filter for every page.
//
// A record that exists throughout the scan is on at least one page, and on exactly
// one unless a page is Restarted. If records are lost, the last page comes with
// ErrUnavailable.
func (t Table) ScanPage(ctx context.Context, filter Filter, from Cursor, limit int) (Page, error) {
	failure := t.checkPage(limit)
	if failure != nil {
		return Page{}, failure
	}
	s, resumed, failure := t.c.resume(ctx, t.name, filter, from)
	if failure != nil {
		return Page{}, public(ctx, failure)
	}
	startedIn := s.view
	records, failure := s.readPage(ctx, limit)
	if failure != nil {
		return Page{}, public(ctx, failure)
	}
	page := Page{Records: records, Restarted: !resumed || s.byPosition == nil && s.view != startedIn}
	if s.done {
		return page, public(ctx, s.losses())
	}
	page.Next, failure = s.nextCursor()
	return page, public(ctx, failure)
}

// readPage ends where a cursor can stand, which is not among the records of one position.
func (s *scanner) readPage(ctx context.Context, limit int) (records []Record, failure *protocol.Failure) {
	// The records from together on are those of the position last.
	size, together, last := 0, 0, uint64(0)
	keep := func(table *ring.Table, at Location, e protocol.Entry) *protocol.Failure {
		if s.cursor != last {
			together, last = len(records), s.cursor
		}
		r, failure := s.filter.record(table, at, e)
		records, size = append(records, r), size+len(e.Key)+len(e.Value)
		return failure
	}
	for !s.done && failure == nil {
		full := len(records) >= limit || size >= pageBytes
		splits := s.byPosition != nil && s.cursor == last
		switch {
		case full && !splits:
			return records, nil
		case full && together > 0:
			return records[:together], nil
		}
		failure = s.step(ctx, max(limit-len(records), 1), keep)
	}
	return records, failure
}

func (t Table) checkPage(limit int) *protocol.Failure {
	failure := t.check()
	if failure == nil && limit < 1 {
		failure = protocol.Failf(protocol.BadRequest, "a page needs a limit of 1 or more, not %d", limit)
	}
	return failure
}
