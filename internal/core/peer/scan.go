package peer

import (
	"bytes"
	"slices"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// pageRecords is the most records that one scan looks at, so that it is a slice
// of work however few of them match.
const pageRecords = 8192

func (sv *service) onScan(from transport.Caller, req protocol.Scan) {
	share, failure := sv.may.serve(req.Ref)
	if failure == nil && req.Epoch != share.view.Epoch {
		failure = sv.stale(share)
	}
	if failure == nil {
		failure = sv.may.readAll()
	}
	if failure != nil {
		sv.ep.Refuse(from, failure)
		return
	}
	if !sv.ep.AdmitReply(from, sliceBytes) {
		return
	}
	width := 0
	if !req.AnyWidth {
		req.Table, width = resolveAlias(share.view, req.Table)
	}
	if share.view.HasTable(req.Table) {
		sv.scans[req.Table] = sv.now()
	}
	page, due, done := readLowest(sv.membership.store().Store, share.serves, req, sv.clock())
	if !done {
		page, due = readPage(sv.membership.store().Store, share.serves, req, sv.clock())
	}
	page.Entries = shownPage(page.Entries, width, sv.membership.store().Floor(req.Table))
	for e, raw := range due.All() {
		failure = sv.expire(share.copyAt(share.view.Overlay.Place(e.Key)), raw)
		if failure != nil {
			sv.ep.Refuse(from, failure)
			return
		}
	}
	if len(share.copies) == 0 {
		sv.ep.Reply(from, protocol.Encode(page))
		return
	}
	sv.replicas.holdForAll(share.copies, heldReply{to: from, body: protocol.Encode(page)})
}

// readPage also returns a delete for each record that it left out as due.
func readPage(store *memtable.Store, served memtable.Places, req protocol.Scan, now protocol.Millis) (page protocol.Page, due protocol.Entries) {
	match, seen, read, found := text.Fold(req.Match), 0, 0, 0
	visit := func(e protocol.Entry, raw protocol.Entries) bool {
		seen++
		if e.Table == req.Table && match != "" {
			read += len(raw)
		}
		switch {
		case e.Table != req.Table:
		case e.Due(now):
			due = memtable.AppendDelete(due, e)
		case req.Select.Keeps(e.Key, e.Value) && (match == "" || contains(e, match)):
			page.Entries, found = page.Entries.Append(listed(e, req, now)), found+1
		}
		return seen < pageRecords && read < 4*sliceBytes && len(page.Entries)+len(due) < sliceBytes && (req.Limit <= 0 || found < req.Limit)
	}
	page.Next = uint64(store.List(memtable.Position(req.Cursor), served, req.Table, visit))
	return page, due
}

// readLowest is readPage for a request that wants only a few keys. It is not done if the
// request is another, or if too much would have to be sorted or expired.
func readLowest(store *memtable.Store, served memtable.Places, req protocol.Scan, now protocol.Millis) (page protocol.Page, due protocol.Entries, done bool) {
	if req.Lowest <= 0 || req.Lowest > protocol.MaxLowest || !req.KeysOnly || req.Match != "" || req.Select != nil || !store.CanAscend(memtable.Position(req.Cursor), served) {
		return page, nil, false
	}
	var lowest []protocol.Entry
	gone := 0
	next, records := store.Ascend(memtable.Position(req.Cursor), served, req.Table, req.From.Bytes(), pageRecords, func(e protocol.Entry) bool {
		i, _ := slices.BinarySearchFunc(lowest, e.Key, func(e protocol.Entry, key []byte) int { return bytes.Compare(e.Key, key) })
		switch {
		case i == req.Lowest || len(due) >= sliceBytes:
			return false
		case e.Due(now):
			due, gone = memtable.AppendDelete(due, e), gone+1
		default:
			lowest = slices.Insert(lowest[:min(len(lowest), req.Lowest-1)], i, e)
		}
		return true
	})
	for _, e := range lowest {
		page.Entries = page.Entries.Append(listed(e, req, now))
	}
	page.Next, page.Skipped = uint64(next), records-gone-len(lowest)
	return page, due, len(due) < sliceBytes
}

// listed is as much of a record as a scan asks for.
func listed(e protocol.Entry, req protocol.Scan, now protocol.Millis) protocol.Entry {
	e.Stamp = e.Shown(now)
	if !req.Stamps {
		e.Stamp = protocol.Stamp{}
	}
	if req.KeysOnly {
		e.Value = nil
	}
	return e
}

func contains(e protocol.Entry, folded string) bool {
	key := string(e.Key)
	cells, _ := protocol.AppendCells(nil, key, string(e.Value)) // a value that is no record matches by its key alone
	return text.AnyContains(append(cells, key), folded)
}

func (sv *service) onCensus(from transport.Caller, ref protocol.Ref) {
	share := sv.membership.activeShare()
	if share == nil || share.ref() != ref {
		sv.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s is not at epoch %d", sv.name(), ref.Epoch))
		return
	}
	census := protocol.Census{Restarted: sv.membership.is(restarted)}
	census.Records, census.Backups = sv.membership.counts()
	census.Tables = make([]int, len(share.view.Tables))
	served := sv.membership.store().CountByTable(share.serves)
	for i, table := range share.view.Tables {
		usage := protocol.TableUsage{Bytes: served[table.ID].Bytes}
		if counts := sv.evictor.counts[table.ID]; counts != nil {
			usage.CacheCounts = *counts
		}
		census.Tables[i], census.Usage = served[table.ID].Records, append(census.Usage, usage)
	}
	sv.ep.Reply(from, protocol.Encode(census))
}
