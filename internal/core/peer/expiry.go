package peer

import (
	"time"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Only an owner expires a record, and it does so by a delete in its log. No reply
// shows the record gone before that is safe, so no other holder, whatever its
// clock says, can bring the record back.

const (
	// sweepRecords is the work of one Advance, between which requests are answered.
	sweepRecords = 1024
	// sweepPause lets the records that fall due meanwhile share a batch.
	sweepPause = 100 * time.Millisecond
)

// expire deletes records of our own that a read has found due.
func (sv *service) expire(r *replica, deletes protocol.Entries) *protocol.Failure {
	failure := sv.may.write(r)
	if failure == nil {
		sv.traceExpiry(deletes)
		sv.apply(r, deletes)
	}
	return failure
}

// sweep does a slice of deleting the records that are due and that nobody reads.
// It goes no faster than the backups and the disk, so writes never queue behind it.
func (sv *service) sweep() transport.Time {
	if sv.due == memtable.Never || !sv.may.sweep() {
		return transport.Never
	}
	switch now := sv.clock(); {
	case sv.due > now:
		return sv.now() + min((sv.due-now).Duration(), time.Hour)
	case sv.now() < sv.nextSweep:
		return sv.nextSweep
	}
	now, worked := sv.clock(), false
	sv.due = memtable.Never
	for _, r := range sv.membership.activeShare().copies {
		if r.out == nil {
			continue
		}
		limit := sweepRecords
		if r.out.bytes > sliceBytes || sv.may.write(r) != nil {
			limit = 0
		}
		var due protocol.Millis
		sv.entries, due = sv.membership.store().Sweep(sv.entries[:0], r.Span.Contains, now, limit)
		if len(sv.entries) > 0 {
			sv.traceExpiry(sv.entries)
			sv.replicas.record(r, sv.entries)
		}
		sv.due, worked = min(sv.due, due), worked || limit > 0 && due <= now
	}
	if !worked && sv.due != memtable.Never {
		sv.nextSweep = sv.now() + sweepPause
	}
	return sv.now()
}

// sweepSoon has the next sweep look at everything, because the peer may serve other spans now.
func (sv *service) sweepSoon() { sv.due = 0 }

func (sv *service) traceExpiry(deletes protocol.Entries) {
	if sv.ep.Trace.On() {
		sv.ep.Trace.Notef("the time to live is up: %s", trace.Records(deletes))
	}
}
