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

// clock reads the clock of deadlines. It goes on across restarts, and within one
// run it does not follow a step of the host's wall clock.
func (p *parts) clock() protocol.Millis {
	return protocol.Millis((p.wallOffset + p.now()) / time.Millisecond)
}

// expire deletes records of our own that a read has found due.
func (sv *service) expire(t *share, deletes protocol.Entries) *protocol.Failure {
	failure := sv.checkWritable(t)
	if failure == nil {
		sv.traceExpiry(deletes)
		t.copies[0].apply(deletes)
		sv.replicas.record(t, deletes)
	}
	return failure
}

// sweep does a slice of deleting the records that are due and that nobody reads.
// It goes no faster than the backups and the disk, so writes never queue behind it.
func (sv *service) sweep() transport.Time {
	t := sv.member()
	if t == nil || t.copies[0].table.Earliest() == memtable.Never || sv.membership.state == restarted {
		return transport.Never
	}
	table, now := &t.copies[0].table, sv.clock()
	switch earliest := table.Earliest(); {
	case earliest > now:
		return sv.now() + min((earliest-now).Duration(), time.Hour)
	case sv.now() < sv.nextSweep:
		return sv.nextSweep
	case t.out.bytes > sliceBytes || sv.checkWritable(t) != nil:
		return sv.now() + sweepPause
	}
	if sv.entries = table.Sweep(sv.entries[:0], now, sweepRecords); len(sv.entries) > 0 {
		sv.traceExpiry(sv.entries)
		sv.replicas.record(t, sv.entries)
	}
	if table.Earliest() > now {
		sv.nextSweep = sv.now() + sweepPause
	}
	return sv.now()
}

func (sv *service) traceExpiry(deletes protocol.Entries) {
	if sv.ep.Trace.On() {
		sv.ep.Trace.Notef("the time to live is up: %s", trace.Records(deletes))
	}
}
