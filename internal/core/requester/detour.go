package requester

import (
	"net/netip"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// shutOutAfter is the wait for an answer along the overlay after which a guest
	// suspects that it cannot get one.
	shutOutAfter = time.Second
	// evidenceLasts is for how long one answer settles that.
	evidenceLasts = 10 * time.Second
)

// doorway is what a guest knows of the NAT or firewall that it may be behind. Along
// the overlay the answer comes from the owner, whom the guest has not asked. Most
// let it in once the guest has greeted the owner. One that gives each destination
// another port never does, and then the guest enters the overlay at the owner.
type doorway struct {
	// guest is unset for a peer, which everyone can reach.
	guest bool
	// Until these times, answers are known to get in, or not to.
	openUntil, shutUntil transport.Time
}

// entry chooses where an operation enters the overlay.
func (a *Requester) entry(op *Op, owner *ring.Member) *ring.Member {
	d, now := &a.doorway, a.ep.Now()
	op.detoured = d.guest && now >= d.openUntil && op.trouble == nil && op.sends > 0 && now-op.movedAt >= shutOutAfter
	if op.detoured || now < d.shutUntil {
		return owner
	}
	if d.guest {
		a.ep.Expect(owner.Addr)
	}
	return &a.view.Members[a.ep.Random.IntN(a.view.Size())]
}

func (d *doorway) answered(op *Op, from netip.AddrPort, passedOn bool, now transport.Time) {
	if passedOn || from != op.To.Addr {
		d.openUntil, d.shutUntil = now+evidenceLasts, 0
	} else if op.detoured && now >= d.openUntil {
		d.shutUntil = now + evidenceLasts
	}
}
