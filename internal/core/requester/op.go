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
	// movedAt is its last progress. A write cannot have happened before exposedAt.
	movedAt, exposedAt transport.Time
	// took is the time from its start to its end.
	took time.Duration
	// owner is where the answer should come from, if that is known.
	owner netip.AddrPort
	// entrusted is set while the stream to To has it, or waits for its answer.
	entrusted bool
	// inCrowd is set while it counts among those in single datagrams.
	inCrowd bool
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
func (a *Requester) Start(op *Op) {
	now := a.ep.Now()
	op.tries, op.sends, op.trouble, op.To, op.owner, op.doubted, op.detoured = 0, 0, nil, nil, netip.AddrPort{}, false, false
	op.startedAt, op.movedAt, op.exposedAt, op.deadline = now, now, now, now+min(op.Patience, MaxPatience)
	a.ops.add(op, a.ep.NextID())
	if op.hasReceipt() {
		op.seq = a.floor + uint64(len(a.writes))
		a.writes = append(a.writes, op.id)
	}
	a.send(op)
}

// Cancel abandons an operation. Its Done gets failure, unless it has had its answer.
func (a *Requester) Cancel(op *Op, failure *protocol.Failure) {
	if a.ops.get(op.id) == op {
		if failure.Reason == protocol.Timeout && (op.trouble != nil || op.To != nil && a.ep.SendTrouble(op.To.Addr) != "") {
			failure = a.expired(op)
		}
		a.finish(op, failure)
	}
}

// CancelScope abandons the operations of a scope.
func (a *Requester) CancelScope(scope transport.Scope, failure *protocol.Failure) {
	a.ops.each(func(op *Op) {
		if op.Scope == scope {
			a.Cancel(op, failure)
		}
	})
}

// CancelAll abandons every operation.
func (a *Requester) CancelAll(failure *protocol.Failure) {
	a.ops.each(func(op *Op) { a.finish(op, failure) })
	for len(a.txns) > 0 {
		a.txns[0].end(failure)
	}
}

func (a *Requester) finish(op *Op, failure *protocol.Failure) {
	a.release(op)
	a.ops.remove(op)
	op.took = a.ep.Now() - op.startedAt
	for op.hasReceipt() && len(a.writes) > 0 && a.ops.get(a.writes[0]) == nil {
		a.writes, a.floor = a.writes[1:], a.floor+1
	}
	if failure != nil {
		op.Done(nil, failure)
		return
	}
	op.Done(&op.Answer, nil)
}

// release ends an operation's latest try.
func (a *Requester) release(op *Op) {
	a.crowd.leave(op)
	if op.entrusted {
		op.entrusted = false
		a.ep.Release(op.To.Addr, op.id)
	}
}

// ownerOf returns the member that owns an operation's keys.
func (a *Requester) ownerOf(op *Op) *ring.Member {
	key := op.Key
	if op.Entries != nil {
		first, _ := op.Entries.First()
		key = first.Key
	}
	return &a.view.Members[a.view.Primary(a.view.Overlay.Place(key))]
}

// aim chooses where to send an operation.
func (a *Requester) aim(op *Op, route *protocol.Route) *protocol.Failure {
	if op.Entry != nil {
		route.DHT, route.Epoch, op.To = op.Entry.DHT, op.Entry.Epoch, &op.Entry.Peer
		return nil
	}
	if op.DHT != a.view.DHT {
		return protocol.Failf(protocol.Outdated, "the DHT has been replaced by another")
	}
	route.DHT, route.Epoch, op.To = a.view.DHT, a.view.Epoch, a.ownerOf(op)
	if op.owner = op.To.Addr; op.Direct {
		route.Flags |= protocol.RouteDirect
	} else {
		op.To = a.entry(op, op.To)
	}
	return nil
}

// redirect sends an operation again under a new view, unless its owner has it
// already. That one will answer it, or refuse it.
func (a *Requester) redirect(op *Op) {
	if !op.entrusted || op.Entry == nil && (!op.Direct || op.DHT != a.view.DHT || a.ownerOf(op).Addr != op.owner) {
		a.send(op)
	}
}

func (a *Requester) send(op *Op) {
	a.release(op)
	wait := max(a.rtt.Timeout(op.tries), a.leastWait)
	if a.view == nil && op.Entry == nil {
		a.Refresh(nil)
		a.schedule(op, wait)
		return
	}
	route := protocol.Route{Asker: a.Name, Flags: protocol.RouteStamps | protocol.RouteSpans}
	if failure := a.aim(op, &route); failure != nil {
		a.finish(op, failure)
		return
	}
	if op.tries > 0 {
		route.Flags |= protocol.RouteRetry
		a.ep.Trace.Why("no answer yet, try %d", op.tries+1)
	}
	if op.Reliable = op.Reliable || op.Watch || len(op.Entries) > transport.MaxDatagram/2 || !a.crowd.admit(op); op.Reliable {
		route.Flags |= protocol.RouteReliable
		a.scheduleReview(op)
	} else {
		a.schedule(op, wait)
	}
	op.sentAt, op.sends = a.ep.Now(), op.sends+1
	a.transmit(op, op.To.Addr, &route)
}

func (a *Requester) transmit(op *Op, to netip.AddrPort, route *protocol.Route) {
	m := protocol.Message{Kind: protocol.KindQuery, ID: op.id}
	buf := a.scratch[:0]
	switch req := op.txn; {
	case req != nil:
		req.Epoch, req.Session, req.Seq, req.Floor = route.Epoch, a.session, op.seq, a.floor
		req.Age = protocol.MillisUp(a.ep.Now() - op.txnStartedAt)
		m.Kind, m.Body = protocol.KindTransact, protocol.Encode(req)
	case op.Entries == nil:
		q := protocol.Query{Route: *route, Table: op.Table, Key: op.Key, Seen: op.Seen}
		if op.Watch {
			q.Flags |= protocol.RouteWatch
		}
		m.Body = q.Append(buf)
	default:
		id := protocol.WriteID{Session: a.session, Seq: op.seq, Floor: a.floor}
		w := protocol.Write{Route: *route, WriteID: id, Expect: op.Expect, Terms: op.Terms, Entries: op.Entries}
		m.Kind, m.Body = protocol.KindWrite, w.Append(buf)
	}
	if a.scratch = m.Body; op.Reliable {
		op.entrusted = true
		a.ep.Entrust(to, m, func([]byte, *protocol.Failure) { op.entrusted = false })
		return
	}
	a.ep.Post(to, m)
}

// Answered takes a reply that belongs to no call.
func (a *Requester) Answered(from transport.Caller, m protocol.Message) {
	op := a.ops.get(m.ID)
	if op == nil || op.To == nil || m.Role == protocol.RoleRequest {
		return
	}
	if failure := m.Err(); failure != nil {
		a.refused(op, failure)
		return
	}
	if op.Answer.Parse(m.Body) != nil {
		a.ep.Drop(transport.DropMalformed, from.Addr)
		return
	}
	if op.tries == 0 && !op.Reliable {
		a.rtt.Sample(a.ep.Now() - op.sentAt)
		a.crowd.answered(op, a.ep.Now())
		a.leastWait = 0
	} else if !op.Reliable && op.trouble == nil {
		a.leastWait = min(2*max(a.leastWait, a.rtt.Timeout(0)), 2*(a.ep.Now()-op.startedAt), longWait)
	}
	if op.Reliable && op.hasReceipt() {
		a.writeAnswered[op.owner] = a.ep.Now()
	}
	if !op.Direct {
		a.doorway.answered(op, from.Addr, bytes.IndexByte(op.Answer.Names, ',') >= 0, a.ep.Now())
	}
	if op.Entry == nil && op.Answer.Epoch > protocol.RefOf(a.view).Epoch {
		a.Refresh(nil)
	}
	a.down = false
	a.finish(op, nil)
}
