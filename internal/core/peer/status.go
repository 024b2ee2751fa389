package peer

import (
	"slices"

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
	Bytes              int64
	Metrics            Metrics
	Transport          transport.Stats
}

// Status returns a snapshot.
func (p *Peer) Status() Status {
	s := Status{
		Identity: p.membership.self, Evicted: p.membership.isOut(), Changing: p.participant.change != nil || p.initiator.initiative != nil,
		Bytes: p.store().bytes(), Progress: p.metrics.Progress + p.hello.progress, Aside: p.asides.records(), Refusal: p.hello.refusal,
		Metrics: p.metrics, Transport: p.ep.Stats,
	}
	if p.name() != "" {
		s.State = protocol.Free
	}
	t := p.member()
	if t == nil {
		return s
	}
	s.State, s.View, s.ID = protocol.InDHT, t.view, t.id
	if t.id == 0 {
		s.State = protocol.Leader
	}
	s.Records, s.Backups = p.counts()
	s.Fed, s.ToFeed = p.teacher.progress()
	for k := 1; k <= min(minWatched, t.view.Size()-1); k++ {
		s.Successors, s.Predecessors = append(s.Successors, t.neighbour(k).Name), append(s.Predecessors, t.neighbour(-k).Name)
	}
	s.Short = p.short()
	s.Suspects = slices.ContainsFunc(p.leases.successors, func(s *successor) bool { return s.suspected })
	_, failure := p.service.admit(t.ref())
	s.Serving = failure == nil && p.leases.checkLeases() == nil
	return s
}

// short counts the records that the peer serves with fewer answering holders than they should have.
func (p *parts) short() (records int) {
	t := p.member()
	for _, r := range t.all() {
		if r.out == nil {
			continue
		}
		if len(r.Holders) <= t.view.Copies() || slices.ContainsFunc(r.out.followers, func(f follower) bool { return f.suspected }) {
			records += p.store().Count(r.Span.Contains, t.view)
		}
	}
	return records
}

// HeldBytes is the size of all the records in the peer's memory.
func (p *Peer) HeldBytes() int64 {
	held := p.store().bytes()
	if c := p.participant.change; c != nil {
		held += c.refilled.bytes()
	}
	for _, a := range p.asides.list {
		held += a.holdings.Bytes()
	}
	return held
}

// EachHeld shows every record that a member holds, with its owner's id. It is
// not sliced: it is for checks and experiments in the simulator.
func (p *Peer) EachHeld(visit func(owner ring.ID, e protocol.Entry)) {
	t := p.member()
	for _, r := range t.all() {
		p.store().Scan(0, r.Span.Contains, func(e protocol.Entry, _ protocol.Entries) bool {
			if t.view.HasTable(e.Table) {
				visit(t.view.Owner(e.Place(t.view.Overlay)), e)
			}
			return true
		})
	}
}
