package peer

import (
	"cmp"
	"time"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func (sv *service) onWrite(from transport.Caller, w *protocol.Write, at memtable.Key) {
	first, _ := w.Entries.First()
	r := request{sender: from, origin: from, route: &w.Route, table: first.Table, key: first.Key, at: at}
	// A write counts only in the epoch that it was sent for. A late copy from an
	// earlier one could outlive its receipt, and be carried out twice.
	share, verdict := sv.route(&r, true)
	switch verdict {
	case forward:
		sv.forward(share, &r, w.Append)
	case keep:
		failure := sv.write(share, &r, w)
		if failure != nil {
			sv.ep.Refuse(r.origin, failure)
		}
	}
}

// write carries a write out, once. A failure that it returns needs no receipt: either
// it is BUSY, or every try in this epoch would get the same.
func (sv *service) write(share *share, r *request, w *protocol.Write) *protocol.Failure {
	own := sv.membership.store()
	switch history, receipt := own.Receipts.Find(w.WriteID); history {
	case memtable.Obsolete:
		return nil
	case memtable.Done:
		sv.conclude(share, r, receipt, receipt.Outcome.Refusal())
		return nil
	}
	resent := w.Resent.Duration()
	if resent == 0 && w.Flags&protocol.RouteRetry != 0 {
		resent = requester.MaxPatience // an earlier release does not say for how long it has tried
	}
	if failure := sv.checkNotForgotten(resent); failure != nil {
		return failure
	}
	if failure := sv.may.write(r.copy); failure != nil {
		return failure
	}
	if r.width != 0 {
		w.Entries = withoutAliases(share.view, w.Entries)
	}
	s := memtable.Situation{Table: share.view.TableByID(r.table), Now: sv.clock()}
	if failure := cmp.Or(memtable.CheckTerms(s.Table, w), share.checkEntries(r.copy.Span, w)); failure != nil {
		return failure
	}
	waits := sv.deferWrite(r, w)
	if waits {
		return nil
	}
	var failure *protocol.Failure
	s.Version, failure = sv.nextVersion(share)
	if failure != nil {
		return failure
	}
	s.Old, s.Found = own.Find(r.at, r.table, r.key)
	entries, receipt := memtable.Decide(sv.entries[:0], w, s)
	refusal := receipt.Outcome.Refusal()
	switch failure := sv.checkFit(share, r.copy, entries, s.Found && w.Expect.NamesValue()); {
	case failure != nil && failure.Reason != protocol.Full:
		return failure
	case failure != nil:
		sv.space.noteRefusal()
		entries, receipt, refusal = entries[:0], protocol.Receipt{WriteID: w.WriteID, Outcome: protocol.NoRoom}, failure
	}
	if sv.ep.Trace.On() && len(entries) > 0 {
		sv.ep.Trace.Notef("keep %s: %s, which is me", trace.Records(entries), explain(share.view, r.at.Place))
	}
	receipt.Place = r.at.Place
	sv.entries = entries.AppendReceipt(receipt)
	sv.apply(r.copy, sv.entries)
	sv.conclude(share, r, receipt, refusal)
	return nil
}

// checkFit says whether every holder has room for the entries, or soon will by eviction.
func (sv *service) checkFit(share *share, r *replica, entries protocol.Entries, bookkeeping bool) *protocol.Failure {
	failure := sv.space.checkFit(r, entries, bookkeeping)
	if failure == nil {
		return nil
	}
	return sv.evictor.insteadOf(failure, share, r, sv.space.growth(entries))
}

// nextVersion returns the version for what a write puts.
func (sv *service) nextVersion(share *share) (protocol.Version, *protocol.Failure) {
	version, more := sv.versions.Next(share.view.VersionEpoch())
	if !more {
		return 0, protocol.Failf(protocol.Busy, "%s has used up the versions of epoch %d; see: dhtctl status", sv.name(), share.view.Epoch)
	}
	return version, nil
}

// apply carries out entries as the span's primary, and adds them to its log.
func (sv *service) apply(r *replica, entries protocol.Entries) {
	if len(entries) > 0 {
		sv.due = min(sv.due, sv.membership.store().Apply(entries))
		sv.evictor.noteWrites(entries)
		sv.replicas.record(r, entries)
	}
}

// checkNotForgotten refuses a retry that has no receipt, if its receipt may have been
// pushed out by those of very many other clients. resent is the time since the first try.
func (sv *service) checkNotForgotten(resent time.Duration) *protocol.Failure {
	if resent == 0 || !sv.membership.store().Receipts.MayHaveForgotten(sv.now()-resent) {
		return nil
	}
	return protocol.Failf(protocol.Unavailable, "%s has had so many clients that it no longer knows this retry; the write may or may not have happened", sv.name())
}

// conclude replies to a write once its receipt is safe. A refusal waits too, or a
// retry that is on its way to the next owner could still be carried out.
func (sv *service) conclude(share *share, r *request, receipt protocol.Receipt, refusal *protocol.Failure) {
	if refusal != nil {
		sv.replicas.hold(r.copy, heldReply{to: r.origin, refusal: refusal})
		return
	}
	sv.answer(share, r, protocol.Answer{Outcome: receipt.Outcome, Version: receipt.Version, Sum: receipt.Sum}, !r.copy.idle())
}

// checkEntries makes sure that every entry is ours to write, and fits its table.
func (s *share) checkEntries(span ring.Span, w *protocol.Write) *protocol.Failure {
	var table *ring.Table
	for e := range w.Entries.All() {
		if e.Kind != protocol.EntryPut && e.Kind != protocol.EntryDelete {
			return protocol.Failf(protocol.BadRequest, "a write holds only puts and deletes")
		}
		if table == nil || e.Table != table.ID {
			table = s.view.TableByID(e.Table)
		}
		place := s.view.Overlay.Place(e.Key)
		if !span.Contains(place) && w.Flags&protocol.RouteSpans == 0 && s.view.Owner(place) == s.view.Owner(span.High) {
			// OUTDATED would only make such a client sort them the same way again. Once the
			// move is over, each owner has one span.
			return protocol.Failf(protocol.Busy, "the records are moving, and this client is too old to send them meanwhile")
		}
		if table == nil || table.Replaced || !span.Contains(place) {
			return protocol.Failf(protocol.Outdated, "the records no longer have one owner")
		}
		if loss := s.view.LossAt(place); loss != nil {
			return protocol.Failf(protocol.Unavailable, "%s", protocol.DescribeLoss(*loss))
		}
		if failure := memtable.CheckEntry(table, e, w.Terms.Action); failure != nil {
			return failure
		}
	}
	return nil
}

// versionsRunLow reports whether half of an epoch's versions are used up.
func (sv *service) versionsRunLow() bool {
	share := sv.membership.activeShare()
	return share != nil && sv.versions.Spent(share.view.VersionEpoch())
}
