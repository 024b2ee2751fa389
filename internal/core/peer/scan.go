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
	var page protocol.Page
	match, seen, read := text.Fold(req.Match), 0, 0
	visit := func(e protocol.Entry, raw protocol.Entries) bool {
		if seen++; e.Table == req.Table {
			if match != "" {
				read += len(raw)
			}
			if match == "" || contains(e, match) {
				if req.KeysOnly {
					e.Value = nil
				}
				page.Entries = page.Entries.Append(e)
			}
		}
		return seen < pageRecords && read < 4*sliceBytes && len(page.Entries) < sliceBytes
	}
	if table := &t.copies[0].table; table.Count(req.Table) > 0 {
		page.Next = uint64(table.Scan(memtable.Cursor(req.Cursor), visit))
	}
	sv.replicas.hold(t, from, protocol.Encode(page))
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
