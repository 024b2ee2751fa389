package peer

import (
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// bookkeepingBytes is the growth that a conditional write of an existing record
// may have on a full peer, so that a file can still be marked for deletion.
const bookkeepingBytes = 256

func (sv *service) onWrite(from transport.Caller, m protocol.Message) {
	var w protocol.Write
	if w.Parse(m.Body) != nil {
		sv.ep.Drop(transport.DropMalformed, from.Addr)
		return
	}
	first, _ := w.Entries.First()
	r := request{origin: from, route: &w.Route, table: first.Table, key: first.Key}
	// A write counts only in the epoch that it was sent for. A late copy from an
	// earlier one could outlive its receipt, and be carried out twice.
	switch t, verdict := sv.steer(&r, true); verdict {
	case forward:
		sv.forward(t, &r, w.Append)
	case keep:
		if failure := sv.write(t, &r, &w, first); failure != nil {
			sv.ep.Refuse(r.origin, failure)
		}
	}
}

func (sv *service) write(t *share, r *request, w *protocol.Write, first protocol.Entry) *protocol.Failure {
	own := t.copies[0]
	switch history, outcome := own.receipts.Check(w.WriteID); {
	case history == memtable.Obsolete:
		return nil
	case history == memtable.Done:
		sv.answer(t, r, outcome, nil, !t.out.idle())
		return nil
	case sv.participant.change != nil:
		return protocol.Failf(protocol.Busy, "the DHT is changing, and takes no writes for a moment")
	case t.out.congested():
		return protocol.Failf(protocol.Busy, "%s is waiting for its backups or its disk", sv.name())
	}
	old, found := own.table.Get(memtable.Hash(first.Table, first.Key), first.Table, first.Key)
	size, failure := t.measure(w.Entries)
	if failure == nil && sv.checkRoom(t, size) != nil {
		// Only a write that seems not to fit is worth a look at what it replaces.
		size -= own.replaced(w.Entries)
		if found && w.Expect != protocol.ExpectAnything {
			size -= bookkeepingBytes
		}
		failure = sv.checkRoom(t, size)
	}
	if failure != nil {
		return failure
	}
	receipt := protocol.Receipt{WriteID: w.WriteID, Place: r.place, Outcome: judge(w.Expect, old, found)}
	entries := w.Entries
	if receipt.Outcome == protocol.Conflict {
		entries = nil
	}
	if sv.ep.Trace.On() && entries != nil {
		sv.ep.Trace.Notef("keep %s: %s, which is me", trace.Records(entries), explain(t.view, r.place))
	}
	own.apply(entries)
	own.receipts.Add(receipt)
	wait := len(t.copies) > 1 || sv.disk.enabled
	if wait {
		sv.replicas.record(t, entries, receipt)
	}
	sv.answer(t, r, receipt.Outcome, nil, wait)
	return nil
}

func judge(expect protocol.Expectation, old []byte, found bool) protocol.Outcome {
	switch {
	case found && (expect == protocol.ExpectAnything || expect == protocol.ExpectValue(old)):
		return protocol.Found
	case !found && (expect == protocol.ExpectAnything || expect == protocol.ExpectAbsent):
		return protocol.Missing
	}
	return protocol.Conflict
}

// measure checks that every entry is ours to write, and adds up their size.
func (t *share) measure(entries protocol.Entries) (growth int64, _ *protocol.Failure) {
	span := t.view.Span(t.id)
	var table ring.TableID
	for e := range entries.All() {
		place := t.view.Overlay.Place(e.Key)
		switch loss := t.view.LossAt(place); {
		case e.Kind == protocol.EntryReceipt || len(e.Key) == 0:
			return 0, protocol.Failf(protocol.BadRequest, "a write holds only puts and deletes, each with a key")
		case !span.Contains(place) || (table == 0 || e.Table != table) && !t.view.HasTable(e.Table):
			return 0, protocol.Failf(protocol.Outdated, "the records no longer have one owner")
		case loss != nil:
			return 0, protocol.Failf(protocol.Unavailable, "%s", protocol.DescribeLoss(*loss))
		case e.Kind == protocol.EntryPut:
			growth += footprint(e.Key, e.Value)
		}
		table = e.Table
	}
	return growth, nil
}

func footprint(key, value []byte) int64 {
	return int64(len(key) + len(value) + memtable.RecordOverhead)
}

// replaced adds up the records that entries would overwrite or delete.
func (s *replica) replaced(entries protocol.Entries) (size int64) {
	for e := range entries.All() {
		if old, found := s.table.Get(memtable.Hash(e.Table, e.Key), e.Table, e.Key); found {
			size += footprint(e.Key, old)
		}
	}
	return size
}

// checkRoom asks on behalf of the backups too, for they apply whatever we send.
// Several owners share a backup's room, so close to its limit each sends one
// write at a time. It can pass the limit by no more than those.
func (sv *service) checkRoom(t *share, growth int64) *protocol.Failure {
	if growth <= 0 {
		return nil
	}
	if uint64(growth) > sv.room() {
		return sv.full()
	}
	backups := sv.leases.backups()
	for i := range backups {
		switch s := &backups[i]; {
		case uint64(growth) > s.room:
			return protocol.Failf(protocol.Full, "%s, which keeps the backup, has reached its --max-memory; %s", s.Name, fullRemedy)
		case t.out.bytes > 0 && uint64(growth)+uint64(t.out.bytes) > s.room/uint64(len(t.copies)):
			return protocol.Failf(protocol.Busy, "%s, which keeps the backup, is nearly full", s.Name)
		}
	}
	return nil
}

const fullRemedy = "delete something, add peers, or raise the limit"

func (p *parts) full() *protocol.Failure {
	return protocol.Failf(protocol.Full, "%s would exceed its --max-memory of %s; %s", p.name(), text.Size(p.cfg.MaxMemory), fullRemedy)
}
