package requester

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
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
	// Scope, unless zero, lets it be cancelled with others.
	Scope transport.Scope
	// Patience is how long it may go without progress.
	Patience time.Duration
	// Done gets the answer, whose bytes are valid until it returns, or the
	// failure. A write that fails with UNAVAILABLE or TIMEOUT may have happened.
	Done func(*protocol.Answer, *protocol.Failure)
	// To is the member to which it was last sent.
	To *ring.Member
	// Answer is the one that Done gets.
	Answer protocol.Answer

	// Watch makes a query wait until the key's version is not Seen, or for protocol.WatchWait.
	Watch bool
	Seen  protocol.Version

	// txn, unless nil, is sent in place of a query.
	txn          *txn.Request
	txnStartedAt transport.Time

	id  protocol.RequestID
	seq uint64
	// tries counts the repeats for want of an answer, and sends every sending.
	tries, sends                         int
	startedAt, sentAt, retryAt, deadline transport.Time
	// movedAt is its last progress. A write cannot have happened before inDoubtSince.
	movedAt, inDoubtSince transport.Time
	// took is the time from its start to its end.
	took time.Duration
	// owner is where the answer should come from, if that is known.
	owner netip.AddrPort
	// onStream is set while the stream to To has it, or waits for its answer.
	onStream bool
	// inWindow is set while it counts among those in single datagrams.
	inWindow bool
	// doubted is set once it has waited so long that the view was asked for.
	doubted bool
	// detoured is set if it entered the overlay at the owner, for want of an answer.
	detoured bool
	// trouble is the last thing that went wrong.
	trouble *protocol.Failure
}

// hasReceipt reports whether the owner remembers the operation, so that a retry gets the same outcome.
func (op *Op) hasReceipt() bool {
	return op.Entries != nil || op.txn != nil && op.txn.Phase.HasReceipt()
}

// Start begins an operation. Done may be called before it returns.
func (rq *Requester) Start(op *Op) {
	now := rq.ep.Now()
	op.tries, op.sends, op.trouble, op.To, op.owner, op.doubted, op.detoured = 0, 0, nil, nil, netip.AddrPort{}, false, false
	op.startedAt, op.movedAt, op.inDoubtSince, op.deadline = now, now, now, now+min(op.Patience, MaxPatience)
	rq.ops.add(op, rq.ep.NextID())
	if op.hasReceipt() {
		op.seq = rq.floor + uint64(len(rq.writes))
		rq.writes = append(rq.writes, op.id)
	}
	rq.send(op)
}

// Cancel abandons an operation. Its Done gets failure, unless it has had its answer.
func (rq *Requester) Cancel(op *Op, failure *protocol.Failure) {
	if rq.ops.get(op.id) == op {
		if failure.Reason == protocol.Timeout && (op.trouble != nil || op.To != nil && rq.ep.SendTrouble(op.To.Addr) != "") {
			failure = rq.expired(op)
		}
		rq.finish(op, failure)
	}
}

// CancelScope abandons the operations of a scope.
func (rq *Requester) CancelScope(scope transport.Scope, failure *protocol.Failure) {
	rq.ops.each(func(op *Op) {
		if op.Scope == scope {
			rq.Cancel(op, failure)
		}
	})
}

// CancelAll abandons every operation.
func (rq *Requester) CancelAll(failure *protocol.Failure) {
	rq.ops.each(func(op *Op) { rq.finish(op, failure) })
	for len(rq.txns) > 0 {
		rq.txns[0].end(failure)
	}
}

func (rq *Requester) finish(op *Op, failure *protocol.Failure) {
	rq.release(op)
	rq.ops.remove(op)
	op.took = rq.ep.Now() - op.startedAt
	for op.hasReceipt() && len(rq.writes) > 0 && rq.ops.get(rq.writes[0]) == nil {
		rq.writes, rq.floor = rq.writes[1:], rq.floor+1
	}
	if failure != nil {
		op.Done(nil, failure)
		return
	}
	op.Done(&op.Answer, nil)
}

// release ends an operation's latest try.
func (rq *Requester) release(op *Op) {
	rq.window.leave(op)
	if op.onStream {
		op.onStream = false
		rq.ep.Release(op.To.Addr, op.id)
	}
}

// ownerOf returns the member that owns an operation's keys.
func (rq *Requester) ownerOf(op *Op) *ring.Member {
	key := op.Key
	if op.Entries != nil {
		first, _ := op.Entries.First()
		key = first.Key
	}
	return &rq.view.Members[rq.view.Primary(rq.view.Overlay.Place(key))]
}

// aim chooses where to send an operation.
func (rq *Requester) aim(op *Op, route *protocol.Route) *protocol.Failure {
	if op.Entry != nil {
		route.DHT, route.Epoch, op.To = op.Entry.DHT, op.Entry.Epoch, &op.Entry.Peer
		return nil
	}
	if op.DHT != rq.view.DHT {
		return protocol.Failf(protocol.Outdated, "the DHT has been replaced by another")
	}
	route.DHT, route.Epoch, op.To = rq.view.DHT, rq.view.Epoch, rq.ownerOf(op)
	op.owner = op.To.Addr
	if op.Direct {
		route.Flags |= protocol.RouteDirect
	} else {
		op.To = rq.entry(op, op.To)
	}
	return nil
}

// redirect sends an operation again under a new view, unless its owner has it
// already. That one will answer it, or refuse it.
func (rq *Requester) redirect(op *Op) {
	if !op.onStream || op.Entry == nil && (!op.Direct || op.DHT != rq.view.DHT || rq.ownerOf(op).Addr != op.owner) {
		rq.send(op)
	}
}

func (rq *Requester) send(op *Op) {
	rq.release(op)
	wait := max(rq.rtt.Timeout(op.tries), rq.leastWait) + rq.ep.ClockTick()
	if rq.view == nil && op.Entry == nil {
		rq.Refresh(nil)
		rq.schedule(op, wait)
		return
	}
	route := protocol.Route{Asker: rq.Name, Flags: protocol.RouteStamps | protocol.RouteSpans | protocol.RouteAnyWidth}
	failure := rq.aim(op, &route)
	if failure != nil {
		rq.finish(op, failure)
		return
	}
	if op.tries > 0 {
		route.Flags |= protocol.RouteRetry
		rq.ep.Trace.Why("no answer yet, try %d", op.tries+1)
	}
	op.Reliable = op.Reliable || op.Watch || len(op.Entries) > transport.MaxDatagram/2
	if !op.Reliable {
		op.Reliable = !rq.window.admit(op)
	}
	if op.Reliable {
		route.Flags |= protocol.RouteReliable
		rq.scheduleReview(op)
	} else {
		rq.schedule(op, wait)
	}
	op.sentAt, op.sends = rq.ep.Now(), op.sends+1
	rq.transmit(op, op.To.Addr, &route)
}

func (rq *Requester) transmit(op *Op, to netip.AddrPort, route *protocol.Route) {
	m := protocol.Message{Kind: protocol.KindQuery, ID: op.id}
	buf := rq.scratch[:0]
	var resent protocol.Millis
	if op.sends > 1 {
		resent = max(protocol.MillisUp(rq.ep.Now()-op.inDoubtSince), 1)
	}
	switch req := op.txn; {
	case req != nil:
		req.Epoch, req.Session, req.Seq, req.Floor = route.Epoch, rq.session, op.seq, rq.floor
		req.Age, req.Resent = protocol.MillisUp(rq.ep.Now()-op.txnStartedAt), resent
		m.Kind, m.Body = protocol.KindTransact, protocol.Encode(req)
	case op.Entries == nil:
		q := protocol.Query{Route: *route, Table: op.Table, Key: op.Key, Seen: op.Seen}
		if op.Watch {
			q.Flags |= protocol.RouteWatch
		}
		m.Body = q.Append(buf)
	default:
		id := protocol.WriteID{Session: rq.session, Seq: op.seq, Floor: rq.floor}
		w := protocol.Write{Route: *route, WriteID: id, Expect: op.Expect, Terms: op.Terms, Entries: op.Entries, Resent: resent}
		m.Kind, m.Body = protocol.KindWrite, w.Append(buf)
	}
	rq.scratch = m.Body
	if op.Reliable {
		op.onStream = true
		rq.ep.Entrust(to, m, func([]byte, *protocol.Failure) { op.onStream = false })
		return
	}
	rq.ep.Post(to, m)
}

// Answered takes a reply that belongs to no call.
func (rq *Requester) Answered(from transport.Caller, m protocol.Message) {
	op := rq.ops.get(m.ID)
	if op == nil || op.To == nil || m.Role == protocol.RoleRequest {
		return
	}
	if failure := m.Err(); failure != nil {
		rq.refused(op, failure)
		return
	}
	if op.Answer.Parse(m.Body) != nil {
		rq.ep.Drop(transport.DropMalformed, from.Addr)
		return
	}
	if op.tries == 0 && !op.Reliable {
		rq.rtt.Sample(rq.ep.Now() - op.sentAt)
		rq.window.answered(op, rq.ep.Now())
		rq.leastWait = 0
	} else if !op.Reliable && op.trouble == nil {
		rq.leastWait = min(2*max(rq.leastWait, rq.rtt.Timeout(0)), 2*(rq.ep.Now()-op.startedAt), longWait)
	}
	if op.Reliable && op.hasReceipt() {
		rq.writeAnswered[op.owner] = rq.ep.Now()
	}
	if !op.Direct {
		rq.nat.answered(op, from.Addr, bytes.IndexByte(op.Answer.Names, ',') >= 0, rq.ep.Now())
	}
	if op.Entry == nil && op.Answer.Epoch > protocol.RefOf(rq.view).Epoch {
		rq.Refresh(nil)
	}
	rq.down = false
	rq.finish(op, nil)
}
