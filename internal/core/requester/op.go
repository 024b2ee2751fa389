package requester

import (
	"net/netip"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// refreshAfter is the number of unanswered tries after which the view is doubted.
	refreshAfter = 3
	// streamPatience is the wait for an answer to something sent by the stream.
	// The stream repairs loss by itself, so a repeat is for a change of owner.
	streamPatience = time.Second
)

// Op is a query, or a write if it has entries. The caller fills in the exported
// fields and leaves the Op alone until Done.
type Op struct {
	// DHT is the one in which Table, or the tables of Entries, were looked up.
	DHT   ring.DHTID
	Table ring.TableID
	Key   []byte
	// Entries must all have one owner; if they no longer do, the failure is OUTDATED.
	Entries protocol.Entries
	Expect  protocol.Expectation
	Terms   protocol.Terms
	// Direct sends straight to the owner. Otherwise the overlay is traversed,
	// from Entry or else from a random member. With Entry no view is used, and a
	// refusal ends the operation.
	Direct bool
	Entry  *protocol.Entrance
	// Reliable suits large records.
	Reliable bool
	Patience time.Duration
	// Done gets the answer, whose bytes are valid until it returns, or the
	// failure. A write that fails with UNAVAILABLE or TIMEOUT may have happened.
	Done func(*protocol.Answer, *protocol.Failure)
	// To is the member to which it was last sent.
	To *ring.Member

	id                                   protocol.RequestID
	seq                                  uint64
	tries                                int
	startedAt, sentAt, retryAt, deadline transport.Time
	// trouble is the last thing that went wrong.
	trouble *protocol.Failure
	answer  protocol.Answer
}

// Start begins an operation. Done may be called before it returns.
func (a *Requester) Start(op *Op) {
	op.tries, op.trouble, op.To = 0, nil, nil
	op.startedAt, op.deadline = a.ep.Now(), a.ep.Now()+min(op.Patience, MaxPatience)
	a.ops.add(op, a.ep.NextID())
	if op.Entries != nil {
		op.seq = a.floor + uint64(len(a.writes))
		a.writes = append(a.writes, op.id)
	}
	a.send(op)
}

// Cancel abandons an operation. Its Done gets failure, unless it has had its answer.
func (a *Requester) Cancel(op *Op, failure *protocol.Failure) {
	if a.ops.get(op.id) == op {
		if failure.Reason == protocol.Timeout && op.trouble != nil {
			failure = op.expired()
		}
		a.finish(op, failure)
	}
}

// CancelAll abandons every operation.
func (a *Requester) CancelAll(failure *protocol.Failure) {
	a.ops.each(func(op *Op) { a.finish(op, failure) })
}

func (a *Requester) finish(op *Op, failure *protocol.Failure) {
	a.ops.remove(op)
	for op.Entries != nil && len(a.writes) > 0 && a.ops.get(a.writes[0]) == nil {
		a.writes, a.floor = a.writes[1:], a.floor+1
	}
	if failure != nil {
		op.Done(nil, failure)
		return
	}
	op.Done(&op.answer, nil)
}

// expired explains why the time ran out.
func (op *Op) expired() *protocol.Failure {
	failure := protocol.Failf(protocol.Timeout, "no answer from the server in time")
	switch {
	case op.trouble != nil && op.trouble.Reason != protocol.Stale && op.trouble.Reason != protocol.Standby:
		*failure = *op.trouble
	case op.trouble != nil:
		failure = protocol.Failf(protocol.Unavailable, "%s", op.trouble.Message)
	case op.To != nil:
		failure = protocol.Failf(protocol.Unavailable, "no answer in time by way of %s at %s (a dead peer's keys wait for the repair); see: dhtctl status", op.To.Name, op.To.Addr)
	}
	return op.inDoubt(failure)
}

// inDoubt is the failure of an operation that ends with no verdict from its owner.
// Whatever ended it, a write that has been sent may be waiting there.
func (op *Op) inDoubt(failure *protocol.Failure) *protocol.Failure {
	if op.Entries == nil || op.To == nil {
		return failure
	}
	return protocol.Failf(protocol.Unavailable, "%s; the write may or may not have happened", failure.Message)
}

// extend gives a large record more time while its bytes are moving on a slow link.
func (a *Requester) extend(op *Op) bool {
	later := a.ep.Now() + streamPatience
	if !op.Reliable || op.To == nil || op.trouble != nil || later > op.startedAt+MaxPatience || !a.ep.Moving(op.To.Addr) {
		return false
	}
	op.deadline = later
	return true
}

func (a *Requester) schedule(op *Op, wait time.Duration) {
	op.retryAt = min(a.ep.Now()+wait, op.deadline)
	a.nextRetry = min(a.nextRetry, op.retryAt)
}

func (a *Requester) retry(op *Op) {
	if op.To != nil && op.tries >= refreshAfter && a.ep.Refusal(op.To.Addr) != nil {
		a.finish(op, a.ep.Refusal(op.To.Addr))
		return
	}
	op.tries++
	if op.Entry == nil && (op.tries >= refreshAfter || op.Reliable) {
		a.Refresh(nil)
	}
	if a.down && op.Entry == nil {
		a.finish(op, op.inDoubt(protocol.Failf(protocol.Unavailable, "no member of the DHT answers; see: dhtctl status")))
		return
	}
	a.send(op)
}

// aim chooses where to send an operation.
func (a *Requester) aim(op *Op, route *protocol.Route) *protocol.Failure {
	if op.Entry != nil {
		route.DHT, route.Epoch, op.To = op.Entry.DHT, op.Entry.Epoch, &op.Entry.Peer
		return nil
	}
	v := a.view
	if op.DHT != v.DHT {
		return protocol.Failf(protocol.Outdated, "the DHT has been replaced by another")
	}
	route.DHT, route.Epoch = v.DHT, v.Epoch
	if !op.Direct {
		op.To = &v.Members[a.ep.Random.IntN(v.Size())]
		return nil
	}
	key := op.Key
	if op.Entries != nil {
		first, _ := op.Entries.First()
		key = first.Key
	}
	route.Flags |= protocol.RouteDirect
	op.To = &v.Members[v.Owner(v.Overlay.Place(key))]
	return nil
}

func (a *Requester) send(op *Op) {
	wait := max(a.rtt.Timeout(op.tries), a.leastWait)
	if a.view == nil && op.Entry == nil {
		a.Refresh(nil)
		a.schedule(op, wait)
		return
	}
	route := protocol.Route{Asker: a.Name, Flags: protocol.RouteStamps}
	if failure := a.aim(op, &route); failure != nil {
		a.finish(op, failure)
		return
	}
	if op.tries > 0 {
		route.Flags |= protocol.RouteRetry
		a.ep.Trace.Why("no answer yet, try %d", op.tries+1)
	}
	if op.Reliable = op.Reliable || len(op.Entries) > transport.MaxDatagram/2; op.Reliable {
		route.Flags |= protocol.RouteReliable
		wait = streamPatience
	}
	op.sentAt = a.ep.Now()
	a.schedule(op, wait)
	a.transmit(op, op.To.Addr, &route)
}

func (a *Requester) transmit(op *Op, to netip.AddrPort, route *protocol.Route) {
	m := protocol.Message{Kind: protocol.KindQuery, ID: op.id}
	buf := a.scratch[:0]
	if op.Reliable {
		buf = make([]byte, 0, len(op.Key)+len(op.Entries)+96)
	}
	if op.Entries == nil {
		q := protocol.Query{Route: *route, Table: op.Table, Key: op.Key}
		m.Body = q.Append(buf)
	} else {
		id := protocol.WriteID{Session: a.session, Seq: op.seq, Floor: a.floor}
		w := protocol.Write{Route: *route, WriteID: id, Expect: op.Expect, Terms: op.Terms, Entries: op.Entries}
		m.Kind, m.Body = protocol.KindWrite, w.Append(buf)
	}
	if op.Reliable {
		a.ep.Send(to, m)
		return
	}
	a.scratch = m.Body
	a.ep.Post(to, m)
}

// Answered takes a reply that belongs to no call.
func (a *Requester) Answered(from transport.Caller, m protocol.Message) {
	op := a.ops.get(m.ID)
	if op == nil || m.Role == protocol.RoleRequest {
		return
	}
	if failure := m.Err(); failure != nil {
		a.refused(op, failure)
		return
	}
	if op.answer.Parse(m.Body) != nil {
		a.ep.Drop(transport.DropMalformed, from.Addr)
		return
	}
	if op.tries == 0 && !op.Reliable {
		a.rtt.Sample(a.ep.Now() - op.sentAt)
		a.leastWait = 0
	} else if !op.Reliable && op.trouble == nil {
		a.leastWait = min(2*max(a.leastWait, a.rtt.Timeout(0)), 2*(a.ep.Now()-op.startedAt), streamPatience)
	}
	if op.Entry == nil && op.answer.Epoch > protocol.RefOf(a.view).Epoch {
		a.Refresh(nil)
	}
	a.down = false
	a.finish(op, nil)
}

func (a *Requester) refused(op *Op, failure *protocol.Failure) {
	if op.Entry != nil || !a.Retries(AskOwner, failure) {
		a.finish(op, failure)
		return
	}
	op.trouble = failure
	if failure.Reason == protocol.Stale {
		a.Refresh(nil)
	}
	a.schedule(op, a.rtt.Timeout(op.tries))
}
