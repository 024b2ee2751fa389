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
		failure = sv.leases.checkLease()
	}
	if failure != nil {
		sv.ep.Refuse(from, failure)
		return
	}
	page, due := readPage(&t.copies[0].table, req, sv.clock())
	if len(due) > 0 {
		if failure = sv.expire(t, due); failure != nil {
			sv.ep.Refuse(from, failure)
			return
		}
	}
	sv.replicas.hold(t, heldReply{to: from, body: protocol.Encode(page)})
}

// readPage also returns a delete for each record that it left out as due.
func readPage(table *memtable.Table, req protocol.Scan, now protocol.Millis) (page protocol.Page, due protocol.Entries) {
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
	if table.Count(req.Table) > 0 {
		page.Next = uint64(table.Scan(memtable.Cursor(req.Cursor), visit))
	}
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
	census.Records, census.Backups = t.counts()
	for _, table := range t.view.Tables {
		census.Tables = append(census.Tables, t.copies[0].table.Count(table.ID))
	}
	sv.ep.Reply(from, protocol.Encode(census))
}
