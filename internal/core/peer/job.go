package peer

import (
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Bounds on a job, in bytes.
const (
	// sliceBytes is how much one Advance reads. Pings are answered in between.
	sliceBytes = 256 << 10
	// flightBytes is what may be on its way, unacknowledged.
	flightBytes = 4 << 20
	// sortingBytes is shared by the batches that are being filled.
	sortingBytes = 4 << 20
	// messageBytes is charged for each message, so that small ones are bounded too.
	messageBytes = 512
)

// sendFunc delivers records of one owner, and calls then once they are stored. It does not keep entries.
type sendFunc func(owner ring.ID, entries protocol.Entries, then func())

// transfer is some records, and the way in which they go to their next holders.
type transfer struct {
	// ready, if not nil, reports whether read has something to show.
	ready func() bool
	// read shows some records to take, and should stop when take returns false.
	read func(take func(protocol.Entry, protocol.Entries) bool) (more bool, err error)
	send sendFunc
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

func (ho *handover) startJob(c *change, transfers []transfer, then func()) {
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

func (ho *handover) work(c *change) transport.Time {
	j := c.job
	switch {
	case j == nil || j.finished || j.inFlight >= flightBytes:
	case len(j.transfers) > 0 && j.transfers[0].ready != nil && !j.transfers[0].ready():
	case len(j.transfers) > 0:
		ho.workSlice(c, j)
		return ho.now()
	case j.inFlight == 0:
		j.finished, j.batches = true, nil
		j.then()
	}
	return transport.Never
}

func (ho *handover) workSlice(c *change, j *job) {
	s := j.transfers[0]
	send := func(owner ring.ID) {
		entries := j.batches[owner]
		if len(entries) == 0 || ho.membership.pending() != c {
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
			j.batches[owner] = append(j.batches[owner], raw...)
			if s.single && record || len(j.batches[owner]) >= batchBytes {
				send(owner)
			}
		}
		return budget > 0 && ho.membership.pending() == c
	})
	ho.metrics.Progress++
	if err != nil {
		ho.transitions.abandon(protocol.AsFailure(err, protocol.BadData))
	}
	if !more {
		for owner := range ring.ID(len(j.batches)) {
			send(owner)
		}
		j.transfers = j.transfers[1:]
	}
}

// Source is the records of a set-up.
type Source struct {
	// Records is how many there are.
	Records int
	// Fetch asks the driver for the next few put entries of the table. The driver
	// reads them elsewhere, and passes them to deliver as it would any command;
	// at the end it passes none. They must stay valid until the next Fetch.
	Fetch func(table ring.TableID, deliver func(protocol.Entries, error))
}

// oneByOne is the most records that are stored with a message each, as the
// specification has it. More than that go in batches, one owner's at a time.
const oneByOne = 1000

// loadTransfer reads the records of a set-up.
func loadTransfer(c *change, source Source, send sendFunc) transfer {
	var (
		asked, arrived bool
		entries        protocol.Entries
		err            error
	)
	return transfer{
		single: source.Records <= oneByOne,
		send:   send,
		ready: func() bool {
			if !asked {
				asked = true
				source.Fetch(c.Next.Tables[0].ID, func(got protocol.Entries, failure error) { arrived, entries, err = true, got, failure })
			}
			return arrived
		},
		read: func(take func(protocol.Entry, protocol.Entries) bool) (bool, error) {
			asked, arrived = false, false
			for e, raw := range entries.All() {
				take(e, raw)
			}
			return len(entries) > 0, err
		},
	}
}

// spanTransfer reads the records of a span, then its receipts.
func spanTransfer(h *holdings, span ring.Span, send sendFunc) transfer {
	var cursor memtable.Cursor
	return transfer{send: send, read: func(take func(protocol.Entry, protocol.Entries) bool) (bool, error) {
		cursor = h.Scan(cursor, span.Contains, take)
		if cursor != 0 {
			return true, nil
		}
		for e, raw := range h.Bookkeeping(span.Contains).All() {
			take(e, raw)
		}
		return false, nil
	}}
}
