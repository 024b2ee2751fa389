package peer

import (
	"cmp"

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

func (sv *service) onWrite(from transport.Caller, w *protocol.Write, at memtable.Key) {
	first, _ := w.Entries.First()
	r := request{origin: from, route: &w.Route, table: first.Table, key: first.Key, at: at}
	// A write counts only in the epoch that it was sent for. A late copy from an
	// earlier one could outlive its receipt, and be carried out twice.
	switch t, verdict := sv.steer(&r, true); verdict {
	case forward:
		sv.forward(t, &r, w.Append)
	case keep:
		if failure := sv.write(t, &r, w); failure != nil {
			sv.ep.Refuse(r.origin, failure)
		}
	}
}

// write carries a write out, once. What it returns needs no receipt: it is BUSY, or
// what any try in this epoch would be told.
func (sv *service) write(t *share, r *request, w *protocol.Write) *protocol.Failure {
	own := sv.store()
	switch history, receipt := own.Receipts.Find(w.WriteID); history {
	case memtable.Obsolete:
		return nil
	case memtable.Done:
		sv.conclude(t, r, receipt, receipt.Outcome.Refusal())
		return nil
	}
	if failure := sv.checkWritable(r.copy); failure != nil {
		return failure
	}
	s := memtable.Situation{Table: t.view.TableByID(r.table), Now: sv.clock()}
	if failure := cmp.Or(memtable.CheckTerms(s.Table, w), t.checkEntries(r.copy.Span, w)); failure != nil {
		return failure
	}
	var more bool
	if s.Version, more = sv.versions.Next(t.view.Epoch); !more {
		return protocol.Failf(protocol.Busy, "%s has used up the versions of epoch %d; any change, such as a new table, starts another", sv.name(), t.view.Epoch)
	}
	s.Old, s.Found = own.Find(r.at, r.table, r.key)
	entries, receipt := memtable.Decide(sv.entries[:0], w, s)
	refusal := receipt.Outcome.Refusal()
	switch failure := sv.checkFit(r.copy, entries, s.Found && w.Expect.NamesValue()); {
	case failure != nil && failure.Reason != protocol.Full:
		return failure
	case failure != nil:
		entries, receipt, refusal = entries[:0], protocol.Receipt{WriteID: w.WriteID, Outcome: protocol.NoRoom}, failure
	}
	if sv.ep.Trace.On() && len(entries) > 0 {
		sv.ep.Trace.Notef("keep %s: %s, which is me", trace.Records(entries), explain(t.view, r.at.Place))
	}
	receipt.Place = r.at.Place
	sv.entries = entries.AppendReceipt(receipt)
	sv.due = min(sv.due, own.Apply(sv.entries))
	sv.replicas.record(r.copy, sv.entries)
	sv.conclude(t, r, receipt, refusal)
	return nil
}

// conclude replies to a write once its receipt is safe. A refusal waits too, or a
// retry that is on its way to the next owner could still be carried out.
func (sv *service) conclude(t *share, r *request, receipt protocol.Receipt, refusal *protocol.Failure) {
	if refusal != nil {
		sv.replicas.hold(r.copy, heldReply{to: r.origin, refusal: refusal})
		return
	}
	sv.answer(t, r, protocol.Answer{Outcome: receipt.Outcome, Version: receipt.Version, Sum: receipt.Sum}, !r.copy.idle())
}

// checkWritable says whether a span's log takes entries now.
func (sv *service) checkWritable(r *replica) *protocol.Failure {
	switch {
	case sv.participant.change != nil:
		return protocol.Failf(protocol.Busy, "the DHT is changing, and takes no writes for a moment")
	case r.out.congested():
		return protocol.Failf(protocol.Busy, "%s is waiting for its backups or its disk", sv.name())
	}
	return nil
}

// checkEntries makes sure that every entry is ours to write, and fits its table.
func (t *share) checkEntries(span ring.Span, w *protocol.Write) *protocol.Failure {
	var table *ring.Table
	for e := range w.Entries.All() {
		if e.Kind == protocol.EntryReceipt {
			return protocol.Failf(protocol.BadRequest, "a write holds only puts and deletes")
		}
		if table == nil || e.Table != table.ID {
			table = t.view.TableByID(e.Table)
		}
		place := t.view.Overlay.Place(e.Key)
		if !span.Contains(place) && w.Flags&protocol.RouteSpans == 0 && t.view.Owner(place) == t.view.Owner(span.High) {
			// It would sort them the same way again. An owner's spans are one once they are settled.
			return protocol.Failf(protocol.Busy, "the records are moving, and this client is too old to send them meanwhile")
		}
		if table == nil || !span.Contains(place) {
			return protocol.Failf(protocol.Outdated, "the records no longer have one owner")
		}
		if loss := t.view.LossAt(place); loss != nil {
			return protocol.Failf(protocol.Unavailable, "%s", protocol.DescribeLoss(*loss))
		}
		if failure := memtable.CheckEntry(table, e, w.Terms.Action); failure != nil {
			return failure
		}
	}
	return nil
}

// checkFit says whether every holder has room for the entries.
func (sv *service) checkFit(r *replica, entries protocol.Entries, bookkeeping bool) *protocol.Failure {
	// No entry takes less than four bytes, so most writes need no closer look.
	if sv.checkRoom(r, int64(len(entries))*(1+memtable.RecordOverhead/4)) == nil {
		return nil
	}
	growth := -sv.replaced(entries)
	for e := range entries.All() {
		if e.Kind == protocol.EntryPut {
			growth += footprint(e.Key, e.Value)
		}
	}
	if bookkeeping {
		growth -= bookkeepingBytes
	}
	return sv.checkRoom(r, growth)
}

func footprint(key, value []byte) int64 {
	return int64(len(key) + len(value) + memtable.RecordOverhead)
}

// replaced adds up the records that entries would overwrite or delete, each once.
func (sv *service) replaced(entries protocol.Entries) (size int64) {
	seen := map[uint32]bool{}
	for e := range entries.All() {
		at := sv.keyOf(e.Table, e.Key)
		if old, found := sv.store().Find(at, e.Table, e.Key); found && !seen[at.Hash] {
			size, seen[at.Hash] = size+footprint(e.Key, old.Value), true
		}
	}
	return size
}

// checkRoom asks on behalf of the backups too, for they apply whatever we send.
// Several owners share a backup's room, so close to its limit each sends one
// write at a time. It can pass the limit by no more than those.
func (sv *service) checkRoom(r *replica, growth int64) *protocol.Failure {
	if growth <= 0 {
		return nil
	}
	if uint64(growth) > sv.room() {
		return sv.full()
	}
	backups := r.out.followers
	for i := range backups {
		switch s := &backups[i]; {
		case uint64(growth) > s.room:
			return protocol.Failf(protocol.Full, "%s, which keeps the backup, has reached its --max-memory; %s", s.Name, fullRemedy)
		case r.out.bytes > 0 && uint64(growth)+uint64(r.out.bytes) > s.room/uint64(len(r.Holders)):
			return protocol.Failf(protocol.Busy, "%s, which keeps the backup, is nearly full", s.Name)
		}
	}
	return nil
}

const fullRemedy = "delete something, add peers, or raise the limit"

func (p *parts) full() *protocol.Failure {
	return protocol.Failf(protocol.Full, "%s would exceed its --max-memory of %s; %s", p.name(), text.Size(p.cfg.MaxMemory), fullRemedy)
}
