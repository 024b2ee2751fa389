package requester

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Txn is a transaction: its steps take effect together at one moment, or not at all.
// The caller fills in the exported fields and leaves the Txn alone until Done.
type Txn struct {
	// DHT is the one in which the tables of the steps were looked up.
	DHT ring.DHTID
	// Steps name each key once.
	Steps []txn.Step
	// Patience is how long one of its requests may go without progress.
	Patience time.Duration
	// Locked, unless nil, is called once every key is locked and Results are in, and is
	// then set to nil. The transaction keeps its locks until Resume or CancelTxn.
	Locked func()
	// Done gets nil or the failure. A transaction that fails with UNAVAILABLE or
	// TIMEOUT may have happened. CONFLICT means that the step Unmet stopped it.
	Done func(*protocol.Failure)
	// Results has one for each step.
	Results []txn.Result
	Unmet   int

	rq      *Requester
	overlay ring.Overlay
	// order lists the steps in the order in which every client locks keys. That order
	// does not depend on the view, so no two transactions wait for each other.
	order     []int
	startedAt transport.Time
	// open are the requests that end with the transaction.
	open             []*Op
	committed, ended bool
	// attempt is nil unless the transaction may hold locks.
	attempt *attempt
}

// StartTxn begins a transaction. Done may be called before it returns.
func (rq *Requester) StartTxn(t *Txn) {
	t.rq, t.startedAt, t.Results = rq, rq.ep.Now(), make([]txn.Result, len(t.Steps))
	if rq.view != nil {
		t.start()
		return
	}
	rq.Refresh(func(failure *protocol.Failure) {
		if failure != nil {
			t.end(failure)
		} else if !t.ended {
			t.start()
		}
	})
}

// start takes the cheapest way that suits the steps.
func (t *Txn) start() {
	view := t.rq.view
	if view.Level < protocol.SecondLevel {
		t.end(protocol.NeedsUpgrade("a transaction"))
		return
	}
	t.overlay = view.Overlay
	t.sort()
	switch writes := slices.ContainsFunc(t.Steps, func(s txn.Step) bool { return s.Verb.Writes() }); {
	case t.Locked == nil && !writes:
		t.snapshot()
	case t.Locked == nil && t.fitsOneWrite():
		t.commitAtOnce()
	default:
		t.begin()
	}
}

func (t *Txn) sort() {
	places := make([]ring.Place, len(t.Steps))
	t.order = make([]int, len(t.Steps))
	for i := range t.Steps {
		t.order[i], places[i] = i, t.overlay.Place(t.Steps[i].Key)
	}
	slices.SortFunc(t.order, func(i, j int) int {
		a, b := &t.Steps[i], &t.Steps[j]
		return cmp.Or(cmp.Compare(places[i], places[j]), cmp.Compare(a.Table, b.Table), bytes.Compare(a.Key, b.Key))
	})
}

// spanOf returns the span of a key in the latest view. It only guides how steps are
// put in requests: an owner takes no step that is not its own.
func (t *Txn) spanOf(key []byte) int {
	if t.rq.view == nil {
		return 0
	}
	return t.rq.view.SpanAt(t.rq.view.Overlay.Place(key))
}

// leading returns as many of the first of some steps as go in one request.
func (t *Txn) leading(indexes []int) []int {
	span, size := t.spanOf(t.Steps[indexes[0]].Key), 0
	for n, i := range indexes {
		if size >= txn.MessageBytes || t.spanOf(t.Steps[i].Key) != span {
			return indexes[:n]
		}
		size += len(t.Steps[i].Key) + len(t.Steps[i].Value)
	}
	return indexes
}

func (t *Txn) stepsAt(indexes []int) []txn.Step {
	steps := make([]txn.Step, len(indexes))
	for n, i := range indexes {
		steps[n] = t.Steps[i]
	}
	return steps
}

// fitsOneWrite reports whether one owner can carry out the steps, and answer a retry
// from its receipt, which has room for no value, no sum, and only one version.
func (t *Txn) fitsOneWrite() bool {
	return len(t.Steps) <= txn.MaxCommitSteps && len(t.leading(t.order)) == len(t.order) &&
		!slices.ContainsFunc(t.Steps, func(s txn.Step) bool {
			return s.Verb == txn.Get || s.Action == protocol.ActionIncr || s.Verb == txn.Check && s.Expect == protocol.ExpectPresent
		})
}

func (t *Txn) commitAtOnce() {
	t.ask(txn.Request{Phase: txn.Commit, Steps: t.stepsAt(t.order)}, func(reply txn.Reply) {
		switch {
		case reply.Status == txn.Declined:
			t.begin()
		case t.take(t.order, reply):
			t.end(nil)
		}
	})
}

// take keeps the results of some steps. It is false if they end the transaction.
func (t *Txn) take(indexes []int, reply txn.Reply) bool {
	switch {
	case reply.Status == txn.Conflict && reply.Steps < len(indexes) && len(reply.Results) == 1:
		t.Unmet = indexes[reply.Steps]
		t.Results[t.Unmet] = reply.Results[0]
		t.end(protocol.Failf(protocol.Unmet, "a condition does not hold; nothing changed"))
		return false
	case reply.Status != txn.Done || len(reply.Results) != reply.Steps:
		t.end(errMalformedReply)
		return false
	}
	for n, result := range reply.Results {
		t.Results[indexes[n]] = result
	}
	read := 0
	for i := range t.Results {
		read += len(t.Results[i].Value)
	}
	if read > protocol.MaxTxnBytes {
		t.end(protocol.TxnTooLarge("reads"))
	}
	return !t.ended
}

var errMalformedReply = protocol.Failf(protocol.Unavailable, "the reply to a transaction is malformed")

// ask sends a request whose failure ends the transaction.
func (t *Txn) ask(req txn.Request, then func(txn.Reply)) {
	req.DHT = t.DHT
	var op *Op
	op = newTxnOp(req, t.Patience, func(reply txn.Reply, failure *protocol.Failure) {
		t.open = slices.DeleteFunc(t.open, func(other *Op) bool { return other == op })
		if failure != nil {
			t.end(failure)
		} else if !t.ended {
			then(reply)
		}
	})
	op.txnStartedAt, t.open = t.startedAt, append(t.open, op)
	t.rq.Start(op)
}

// newTxnOp makes the operation that carries a request.
func newTxnOp(req txn.Request, patience time.Duration, done func(txn.Reply, *protocol.Failure)) *Op {
	op := &Op{DHT: req.DHT, txn: &req, Key: req.RoutingKey(), Direct: true, Patience: patience}
	size := 0
	for i := range req.Steps {
		size += len(req.Steps[i].Key) + len(req.Steps[i].Value) + stepBytes
	}
	op.Reliable = size > transport.MaxDatagram/2
	op.Done = func(answer *protocol.Answer, failure *protocol.Failure) {
		if failure != nil {
			done(txn.Reply{}, failure)
			return
		}
		reply, err := protocol.Decode[txn.Reply](answer.Value)
		if err != nil || reply.Steps < 0 || reply.Steps > len(req.Steps) {
			failure = errMalformedReply
		}
		done(reply, failure)
	}
	return op
}

// stepBytes is about what a step takes beyond its key and value.
const stepBytes = 24

// CancelTxn abandons a transaction. Its Done gets failure, unless it has committed.
func (rq *Requester) CancelTxn(t *Txn, failure *protocol.Failure) {
	if len(t.open) > 0 { // its request knows whether the outcome is in doubt
		rq.Cancel(t.open[0], t.open[0].inDoubt(failure))
	}
	t.end(failure)
}

// end calls Done, once. The locks of a transaction that failed are given up in the background.
func (t *Txn) end(failure *protocol.Failure) {
	if t.ended {
		return
	}
	t.ended = true
	for _, op := range slices.Clone(t.open) {
		t.rq.finish(op, failure)
	}
	t.release()
	if t.committed {
		failure = nil
	}
	t.Done(failure)
}
