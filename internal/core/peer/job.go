package peer

import (
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Bounds on a job, in bytes.
const (
	// sliceBytes is the work of one Advance, between which pings are answered.
	sliceBytes = 256 << 10
	// flightBytes is what may be on its way, unacknowledged.
	flightBytes = 4 << 20
	// sortingBytes is shared by the batches that are being filled.
	sortingBytes = 4 << 20
	// messageBytes is charged for each message, so that small ones are bounded too.
	messageBytes = 512
)

// transfer is some records, and the way in which they go to their next holders.
type transfer struct {
	// ready, if not nil, reports whether read has something to show.
	ready func() bool
	// read shows some records to take, and should stop when take returns false.
	read func(take func(protocol.Entry, protocol.Entries) bool) (more bool, err error)
	// send delivers records of one owner, without keeping entries.
	send func(owner ring.ID, entries protocol.Entries, then func())
	// single sends each record by itself.
	single bool
}

// job moves records in slices, as fast as they are acknowledged.
type job struct {
	transfers []transfer
	// batches sorts the records of the first transfer by next owner.
	batches  []protocol.Entries
	inFlight int
	then     func()
	finished bool
}

func (pt *participant) startJob(c *change, transfers []transfer, then func()) {
	c.job = &job{transfers: transfers, then: then}
	if len(transfers) > 0 {
		c.job.batches = make([]protocol.Entries, c.Next.Size())
	}
}

// await keeps the job from finishing until the function that it returns is called.
func (j *job) await() func() {
	j.inFlight++
	return func() { j.inFlight-- }
}

func (pt *participant) work(c *change) transport.Time {
	j := c.job
	switch {
	case j == nil || j.finished || j.inFlight >= flightBytes:
	case len(j.transfers) > 0 && j.transfers[0].ready != nil && !j.transfers[0].ready():
	case len(j.transfers) > 0:
		pt.workSlice(c, j)
		return pt.now()
	case j.inFlight == 0:
		j.finished, j.batches = true, nil
		j.then()
	}
	return transport.Never
}

func (pt *participant) workSlice(c *change, j *job) {
	s := j.transfers[0]
	send := func(owner ring.ID) {
		entries := j.batches[owner]
		if len(entries) == 0 || pt.change != c {
			return
		}
		cost := len(entries) + messageBytes
		j.inFlight += cost
		s.send(owner, entries, func() { j.inFlight -= cost })
		j.batches[owner] = entries[:0]
	}
	budget, batchBytes := sliceBytes, min(protocol.BatchBytes, sortingBytes/len(j.batches))
	var kept ring.TableID
	more, err := s.read(func(e protocol.Entry, raw protocol.Entries) bool {
		budget -= len(raw)
		if record := e.Kind == protocol.EntryPut; !record || e.Table == kept || c.Next.HasTable(e.Table) {
			kept = e.Table
			owner := c.Next.Owner(e.Place(c.Next.Overlay))
			if j.batches[owner] = append(j.batches[owner], raw...); s.single && record || len(j.batches[owner]) >= batchBytes {
				send(owner)
			}
		}
		return budget > 0 && pt.change == c
	})
	pt.metrics.Progress++
	if err != nil {
		pt.abandon(protocol.AsFailure(err, protocol.BadData))
	}
	if !more {
		for owner := range ring.ID(len(j.batches)) {
			send(owner)
		}
		j.transfers = j.transfers[1:]
	}
}
