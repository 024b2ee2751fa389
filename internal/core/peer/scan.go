package peer

import (
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// pageRecords is the most records that one scan looks at, so that it is a slice
// of work however few of them match.
const pageRecords = 8192

func (sv *service) onScan(from transport.Caller, req protocol.Scan) {
	t, failure := sv.admit(req.Ref)
	if failure == nil && req.Epoch != t.view.Epoch {
		failure = sv.stale(t)
	}
	if failure == nil {
		failure = sv.leases.checkLeases()
	}
	if failure != nil {
		sv.ep.Refuse(from, failure)
		return
	}
	page, due := readPage(sv.store().Store, t.serves, req, sv.clock())
	for e, raw := range due.All() {
		if failure = sv.expire(t.copyAt(t.view.Overlay.Place(e.Key)), raw); failure != nil {
			sv.ep.Refuse(from, failure)
			return
		}
	}
	if len(t.copies) == 0 {
		sv.ep.Reply(from, protocol.Encode(page))
		return
	}
	sv.replicas.holdForAll(t.copies, heldReply{to: from, body: protocol.Encode(page)})
}

// readPage also returns a delete for each record that it left out as due.
func readPage(store *memtable.Store, served memtable.Places, req protocol.Scan, now protocol.Millis) (page protocol.Page, due protocol.Entries) {
	match, seen, read, found := text.Fold(req.Match), 0, 0, 0
	visit := func(e protocol.Entry, raw protocol.Entries) bool {
		if seen++; e.Table == req.Table && match != "" {
			read += len(raw)
		}
		switch {
		case e.Table != req.Table:
		case e.Due(now):
			due = memtable.AppendDelete(due, e)
		case match == "" || contains(e, match):
			if e.Stamp = e.Shown(now); !req.Stamps {
				e.Stamp = protocol.Stamp{}
			}
			if req.KeysOnly {
				e.Value = nil
			}
			page.Entries, found = page.Entries.Append(e), found+1
		}
		return seen < pageRecords && read < 4*sliceBytes && len(page.Entries)+len(due) < sliceBytes && (req.Limit <= 0 || found < req.Limit)
	}
	page.Next = uint64(store.Scan(memtable.Cursor(req.Cursor), store.With(req.Table, served), visit))
	return page, due
}

func contains(e protocol.Entry, folded string) bool {
	key := string(e.Key)
	cells, _ := protocol.AppendCells(nil, key, string(e.Value)) // a value that is no record matches by its key alone
	return slices.ContainsFunc(append(cells, key), func(cell string) bool { return strings.Contains(text.Fold(cell), folded) })
}

func (sv *service) onCensus(from transport.Caller, ref protocol.Ref) {
	t := sv.member()
	if t == nil || t.ref() != ref {
		sv.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s is not at epoch %d", sv.name(), ref.Epoch))
		return
	}
	var census protocol.Census
	census.Records, census.Backups = sv.counts()
	census.Tables = make([]int, len(t.view.Tables))
	for piece := range sv.store().Tables(t.serves) {
		for i, table := range t.view.Tables {
			census.Tables[i] += piece.Count(table.ID)
		}
	}
	sv.ep.Reply(from, protocol.Encode(census))
}
