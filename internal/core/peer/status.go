package peer

import (
	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Bounds are a histogram's upper bounds.
type Bounds [8]float64

// The bounds of the peer's histograms.
var (
	HopBounds     = &Bounds{0, 1, 2, 3, 4, 8, 16, 64}
	LatencyBounds = &Bounds{0.0001, 0.00025, 0.001, 0.0025, 0.01, 0.05, 0.25, 2.5}
)

// Histogram counts each observation under the first bound that is not below it.
type Histogram struct {
	Buckets [len(Bounds{})]uint64
	Count   uint64
	Sum     float64
}

func (h *Histogram) observe(bounds *Bounds, value float64) {
	h.Count++
	h.Sum += value
	for i, bound := range bounds {
		if value <= bound {
			h.Buckets[i]++
			return
		}
	}
}

// Metrics are totals since the peer started.
type Metrics struct {
	// Hops counts the forwards of the requests that it answered as owner.
	Hops Histogram
	// Latency is the seconds for which those waited for the backups and the disk.
	Latency          Histogram
	Changes, Repairs uint64
	// Cache adds up the counts of all caches.
	Cache protocol.CacheCounts
	// BytesCopied were sent straight to new holders.
	BytesCopied uint64
	// Progress counts the steps of work on changes and moves.
	Progress uint64
}

// Status is a peer's own account of itself.
type Status struct {
	Identity
	// State is empty until the peer registers.
	State protocol.State
	// View is nil, and the fields after it zero, unless the peer is a member.
	View                     *ring.View
	ID                       ring.ID
	Successors, Predecessors []ring.Name
	Records, Backups         int
	// Short counts the records that it serves and that lack a copy, or have one at a silent peer.
	Short int
	// Serving is set while it would answer a query for one of its keys.
	Serving bool
	// Suspects is set while it reports a successor as silent.
	Suspects bool

	// Refusal is the server's answer to the latest hello, if that was no.
	Refusal           *protocol.Failure
	Evicted, Changing bool
	// Progress grows while a change or a move gets on, here or at any other peer.
	Progress uint64
	// Fed of ToFeed records have been sent to its learners, and Aside are given-up ones that it keeps.
	Fed, ToFeed, Aside int
	// Pending counts the intents and decisions that it holds, and Waiting the requests that wait for a key.
	Pending, Waiting int
	Bytes            int64
	// DiskUse is as in a hello. DiskFree is zero without a folder, and includes its reserve.
	DiskUse  uint8
	DiskFree int64
	// Pieces is how many parts its store has.
	Pieces    int
	Metrics   Metrics
	Transport transport.Stats
}

// Status returns a snapshot.
func (p *Peer) Status() Status {
	s := Status{
		Identity: p.self, Evicted: p.membership.isOut(), Changing: p.membership.pending() != nil || p.initiator.isBusy(),
		Bytes: p.membership.store().bytes(), Progress: p.metrics.Progress + p.hello.progress, Aside: p.asides.records(), Refusal: p.hello.refusal,
		Metrics: p.metrics, Transport: p.ep.Stats,
	}
	if free := p.disk.lastSpace().Free; free < journal.Unlimited {
		s.DiskUse, s.DiskFree = p.compactor.diskUse(), free
	}
	if p.name() != "" {
		s.State = protocol.Free
	}
	share := p.membership.activeShare()
	if share == nil {
		return s
	}
	s.State, s.View, s.ID = protocol.InDHT, share.view, share.id
	if share.id == 0 {
		s.State = protocol.Leader
	}
	s.Records, s.Backups = p.membership.counts()
	s.Pending, s.Waiting = p.membership.store().Pending.Len(), len(p.waiters.deadlines)
	s.Pieces = p.membership.store().Pieces()
	s.Fed, s.ToFeed = p.teacher.progress()
	for k := 1; k <= min(minWatched, share.view.Size()-1); k++ {
		s.Successors, s.Predecessors = append(s.Successors, share.neighbour(k).Name), append(s.Predecessors, share.neighbour(-k).Name)
	}
	s.Short = p.replicas.underReplicated()
	s.Suspects = p.leases.suspectsAny()
	_, failure := p.may.serve(share.ref())
	s.Serving = failure == nil && p.may.readAll() == nil
	return s
}

// HeldBytes is the size of all the records in the peer's memory.
func (p *Peer) HeldBytes() int64 {
	held := p.membership.store().bytes()
	if c := p.membership.pending(); c != nil {
		held += c.refilled.bytes()
	}
	return held + p.asides.bytes()
}

// EachHeld shows every record that a member holds, with its owner's id. It is
// not sliced: it is for checks and experiments in the simulator.
func (p *Peer) EachHeld(visit func(owner ring.ID, e protocol.Entry)) {
	share := p.membership.activeShare()
	for _, r := range share.all() {
		p.membership.store().Scan(0, r.Span.Contains, func(e protocol.Entry, _ protocol.Entries) bool {
			if share.view.HasTable(e.Table) {
				visit(share.view.Owner(e.Place(share.view.Overlay)), e)
			}
			return true
		})
	}
}
