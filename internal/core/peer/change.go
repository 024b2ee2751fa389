package peer

import (
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// stage is how far the peer has come in a change. It only ever goes up.
type stage uint8

const (
	// draining: the peer takes no more writes. It waits for its last ones to be safe, and
	// for the leases that it gave to the dead to run out.
	draining stage = iota
	// prepared: it has told the registry so.
	prepared
	// surveyed: it has said how far its copies are, so they take no more batches.
	surveyed
	// sealed: it has promised to commit if told, and serves nothing until told.
	sealed
	// inDoubt: it had sealed when it stopped, and found the change on disk.
	inDoubt
)

// movement is how a change gets the records to their holders in the next view.
type movement uint8

const (
	// loadRecords is a set-up: the leader stores each record of its file along the overlay.
	loadRecords movement = iota
	// storeAgain is a join or a leave on Ring, as specified: every member stores its
	// records again along the new ring.
	storeAgain
	// copyDirect is any other change of Ring's members or backups, such as a repair:
	// the records go straight to their new holders.
	copyDirect
	// keepHolders is a change on Ring that moves no record, such as a new table.
	keepHolders
	// switchHolders is every change on Chord after the set-up. Records stay where they are:
	// a new holder has learned its spans before the change begins.
	switchHolders
	// deleteRecords is a teardown.
	deleteRecords
)

// movementOf is the only reader of a prepare's Direct and Refill.
func movementOf(p *protocol.Prepare) movement {
	switch {
	case p.Next == nil:
		return deleteRecords
	case p.Cause == protocol.CauseSetup:
		return loadRecords
	case !p.Direct:
		return storeAgain
	case p.Refill:
		return copyDirect
	case p.Next.Overlay == ring.Ring:
		return keepHolders
	}
	return switchHolders
}

// refills reports whether each member fills a new store beside its old one.
func (m movement) refills() bool { return m == loadRecords || m == storeAgain || m == copyDirect }

// isSpecified reports whether the change is carried out by the messages of spec.go.
// Otherwise it begins with a survey, and all members hand over at once.
func (m movement) isSpecified() bool {
	return m == loadRecords || m == storeAgain || m == deleteRecords
}

// change is one transaction that replaces the view. The peer answers reads until it is sealed.
type change struct {
	protocol.Prepare
	movement movement
	// next is nil if the peer is not in the next view.
	next *share

	// These are the participant's.
	stage stage
	// waiter is the registry, while it waits for the end of draining.
	waiter  transport.Caller
	drainBy transport.Time
	early   earlyMessages

	// These are the handover's.
	job *job
	// refilled collects the next view's records. It is nil if they stay where they are.
	refilled *holdings
	// stored are the records kept in this round, not yet sent to our backups.
	stored storedBatch

	// These are the spec's.
	seat seat
	// seen are the kinds of message that have set the seat, or passed on their way around the ring.
	seen []protocol.Kind
	// awaits is the message that the peer, as the initiator, has sent around the ring.
	awaits protocol.Kind
	// rebuilt is what the initiator does once every record has been acknowledged.
	rebuilt func()
}

func newChange(p protocol.Prepare, self ring.Life) *change {
	return &change{Prepare: p, movement: movementOf(&p), next: shareOf(p.Next, self)}
}

func (c *change) isSealed() bool { return c.stage >= sealed }

func (c *change) isGone(m ring.Member) bool { return slices.Contains(c.Gone, m.Life) }

// current returns a member of the old view with the address that it has now.
func (c *change) current(m ring.Member) ring.Member {
	if id, stays := c.Next.Find(m.Life); stays {
		m.Addr = c.Next.Members[id].Addr
	}
	return m
}

// replaces reports whether a member of the old view is dead, or has moved to another
// address. The process at its old address must get no more leases or acknowledgements.
func (c *change) replaces(m ring.Member) bool { return c.isGone(m) || c.current(m).Addr != m.Addr }

// lostSpans have no records after the change, because they are or were lost.
func (c *change) lostSpans() spans {
	lost := spansOf(c.Next.Lost)
	if c.Old != nil {
		lost = append(lost, spansOf(c.Old.Lost)...)
	}
	return slices.DeleteFunc(lost, func(s ring.Span) bool { return slices.Contains(c.Salvage, s) })
}

func (c *change) scope() transport.Scope { return transport.Scope(c.Epoch) }

func (c *change) participant(addr netip.AddrPort) *ring.Member {
	if m := memberAt(c.Next, addr); m != nil {
		return m
	}
	return memberAt(c.Old, addr)
}

func (c *change) nextSize() int {
	if c.Next == nil {
		return 0
	}
	return c.Next.Size()
}

func (c *change) undoneByServer() *protocol.Failure {
	return protocol.Failf(protocol.Unavailable, "the %s was undone by the server", c.Cause)
}
