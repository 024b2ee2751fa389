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
	// BytesCopied were sent straight to new holders during changes.
	BytesCopied uint64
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
	// Short counts the owned records that have a backup at a silent successor.
	Short int
	// Serving is set while it would answer a query for one of its keys.
	Serving bool
	// Suspects is set while it reports a successor as silent.
	Suspects bool

	Evicted, Changing bool
	Bytes             int64
	Metrics           Metrics
	Transport         transport.Stats
}

// Status returns a snapshot.
func (p *Peer) Status() Status {
	s := Status{
		Identity: p.membership.self, Evicted: p.membership.state == evicted, Changing: p.participant.change != nil || p.initiator.initiative != nil,
		Bytes: p.membership.share.bytes(), Metrics: p.metrics, Transport: p.ep.Stats,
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
	s.Records, s.Backups = t.counts()
	for k := 1; k <= min(minWatched, t.view.Size()-1); k++ {
		s.Successors, s.Predecessors = append(s.Successors, t.neighbour(k).Name), append(s.Predecessors, t.neighbour(-k).Name)
	}
	for _, backup := range p.leases.backups() {
		if backup.suspected {
			s.Short = s.Records
		}
	}
	s.Suspects = slices.ContainsFunc(p.leases.successors, func(s successor) bool { return s.suspected })
	_, failure := p.service.admit(t.ref())
	s.Serving = failure == nil && p.leases.checkLease() == nil
	return s
}

// HeldBytes is the size of the peer's tables, and of those that a change is filling.
func (p *Peer) HeldBytes() int64 {
	if c := p.participant.change; c != nil {
		return p.membership.share.bytes() + c.next.bytes()
	}
	return p.membership.share.bytes()
}

// EachHeld shows every record that a member holds, with its owner's id. It is
// not sliced: it is for checks and experiments in the simulator.
func (p *Peer) EachHeld(visit func(owner ring.ID, e protocol.Entry)) {
	t := p.member()
	if t == nil {
		return
	}
	for k, s := range t.copies {
		s.table.Scan(0, func(e protocol.Entry, _ protocol.Entries) bool {
			visit(t.view.Step(t.id, -k), e)
			return true
		})
	}
}
