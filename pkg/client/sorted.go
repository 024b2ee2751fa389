package client

import (
	"context"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// SortedPage is a part of a table in order of key, byte by byte.
type SortedPage struct {
	Records []Record
	// More is set if another page follows. After is then the last key that this page
	// covers, even if that record was deleted before it could be read.
	More  bool
	After string
	// Total counts the records that pass the filter, on all pages. It can be too high
	// while records expire or move.
	Total int
}

const (
	// sortedBytes cuts a page of large records short. It fits any one record.
	sortedBytes = 4 * protocol.MaxRecordBytes
	// fetchedTogether is how many records are read at once, and so bounds how many are
	// read in vain when a page is cut short.
	fetchedTogether = 32
)

// SortedPage returns up to limit records, with the lowest keys that are not below from.
// The next page starts from its After + "\x00". Paging stays correct while records are
// written and moved. The first page makes the members sort their keys, and each later one
// costs about what it returns. With Contains, Prefix or Where, every page scans the table.
// If records are lost, the last page is ErrUnavailable.
func (t Table) SortedPage(ctx context.Context, filter Filter, from string, limit int) (page SortedPage, _ error) {
	failure := t.checkPage(limit)
	for try := 0; failure == nil; try++ {
		page, failure = t.readSorted(ctx, filter, from, limit)
		if !outdated(failure) || try == anewTries {
			break
		}
		failure = nil
	}
	if failure != nil {
		return SortedPage{}, public(ctx, failure)
	}
	return page, nil
}

// readSorted finds a page's keys, and then reads their records.
func (t Table) readSorted(ctx context.Context, filter Filter, from string, limit int) (SortedPage, *protocol.Failure) {
	keysOnly := filter
	keysOnly.KeysOnly = true
	s, failure := t.c.newScanner(ctx, t.name, keysOnly, true)
	if failure != nil {
		return SortedPage{}, failure
	}
	page, failure := s.lowestKeys(ctx, from, limit)
	if failure == nil && !filter.KeysOnly {
		failure = t.fillPage(ctx, &page, s.table.ID, filter)
	}
	return page, failure
}

// lowestKeys keeps the lowest of whatever keys the members send.
func (s *scanner) lowestKeys(ctx context.Context, from string, limit int) (page SortedPage, failure *protocol.Failure) {
	wanted := max(limit, limit+1)
	if s.selection == nil { // an older member would skip keys without regard to it
		s.lowest, s.from = wanted, from[:min(len(from), protocol.MaxKeyBytes+1)] // which selects the same keys
	}
	countedIn := s.view
	for !s.done && failure == nil {
		failure = s.step(ctx, 0, func(table *ring.Table, at Location, e protocol.Entry) *protocol.Failure {
			if s.view != countedIn { // the scan has begun again
				page, countedIn = SortedPage{}, s.view
			}
			i, again := slices.BinarySearchFunc(page.Records, e.Key, func(r Record, key []byte) int { return strings.Compare(r.Key, string(key)) })
			page.Total++
			if i < wanted && !again && string(e.Key) >= from {
				r, _ := s.filter.record(table, at, e) // a key alone cannot fail
				page.Records = slices.Insert(page.Records[:min(len(page.Records), limit)], i, r)
			}
			return nil
		})
	}
	if failure != nil {
		return page, failure
	}
	if s.view != countedIn {
		page = SortedPage{}
	}
	page.Total += s.skipped
	if len(page.Records) > limit {
		page.Records, page.More, page.After = page.Records[:limit], true, page.Records[limit-1].Key
		return page, nil
	}
	return page, s.losses()
}

// fillPage reads the values. It leaves out records that do not fit, and those that are
// gone by now or no longer pass the filter.
func (t Table) fillPage(ctx context.Context, page *SortedPage, keysFrom ring.TableID, filter Filter) *protocol.Failure {
	keys, size := page.Records, 0
	page.Records = nil
	for some := range slices.Chunk(keys, fetchedTogether) {
		table, failure := t.fill(ctx, some)
		if failure != nil {
			return failure
		}
		if table.ID != keysFrom {
			return protocol.Failf(protocol.Outdated, "table %q keeps being replaced; ask again", t.name)
		}
		for _, r := range some {
			size += r.size()
			if size > sortedBytes && len(page.Records) > 0 {
				page.More, page.After = true, page.Records[len(page.Records)-1].Key
				return nil
			}
			if r.Values != nil && filter.keeps(r) {
				page.Records = append(page.Records, r)
			}
		}
	}
	return nil
}

// size includes the names of the columns, which most forms repeat for each record.
func (r Record) size() int {
	size := len(r.Key)
	for i, value := range r.Values {
		size += len(r.Columns[i]) + len(value)
	}
	return size
}
