package requester

import (
	"net/netip"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// blockedAfter is the wait for an answer along the overlay after which a guest
	// suspects that it cannot get one.
	blockedAfter = time.Second
	// evidenceLasts is for how long one answer settles that.
	evidenceLasts = 10 * time.Second
)

// natState is what a guest knows of the NAT or firewall that it may be behind. Along the
// overlay the answer comes from the owner, whom the guest has not asked. Most NATs let that
// answer in once the guest has sent the owner anything. A symmetric NAT never does, and
// behind one the guest enters the overlay at the owner.
type natState struct {
	// guest is unset for a peer, which everyone can reach.
	guest bool
	// Until these times, answers are known to get in, or not to.
	openUntil, blockedUntil transport.Time
}

// entry chooses where an operation enters the overlay.
func (rq *Requester) entry(op *Op, owner *ring.Member) *ring.Member {
	n, now := &rq.nat, rq.ep.Now()
	op.detoured = n.guest && now >= n.openUntil && op.trouble == nil && op.sends > 0 && now-op.movedAt >= blockedAfter
	if op.detoured || now < n.blockedUntil {
		return owner
	}
	if n.guest {
		rq.ep.Expect(owner.Addr)
	}
	return &rq.view.Members[rq.ep.Random.IntN(rq.view.Size())]
}

func (n *natState) answered(op *Op, from netip.AddrPort, passedOn bool, now transport.Time) {
	if passedOn || from != op.To.Addr {
		n.openUntil, n.blockedUntil = now+evidenceLasts, 0
	} else if op.detoured && now >= n.openUntil {
		n.blockedUntil = now + evidenceLasts
	}
}
