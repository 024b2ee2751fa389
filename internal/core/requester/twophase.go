package requester

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// This file is two-phase commit: lock the keys in order, decide in one write, and
// then tell the owners.

const (
	// keepAliveEvery is well below the silence after which an owner aborts a transaction.
	keepAliveEvery = 250 * time.Millisecond
	// cleanUpPatience bounds the requests that follow a decision. Owners finish what they leave.
	cleanUpPatience = 2 * time.Second
	// idTries bounds the search for an id that falls in a given span.
	idTries = 1 << 12
)

// attempt is one try at locking a transaction's keys.
type attempt struct {
	id txn.ID
	// asked is how many keys, in order, may have an intent.
	asked int
	// begun is set once the decision may exist, and deciding once it may say "committed".
	begun, deciding bool
	// resumed is set once all the first keys are locked. Any others come out of order.
	resumed bool
}

func (t *Txn) begin() {
	t.attempt = &attempt{id: t.drawID()}
	if len(t.rq.txns) == 0 {
		t.rq.nextKeepAlive = t.rq.ep.Now() + keepAliveEvery
	}
	t.rq.txns = append(t.rq.txns, t)
	t.prepare(txn.Begin, t.order, 0)
}

// drawID looks for an id in the span of the first key, so that one write begins the
// transaction and locks that key.
func (t *Txn) drawID() (id txn.ID) {
	span := t.spanOf(t.Steps[t.order[0]].Key)
	for range idTries {
		binary.BigEndian.PutUint64(id[:], t.rq.ep.Random.Uint64())
		binary.BigEndian.PutUint32(id[8:], t.rq.ep.Random.Uint32())
		if t.spanOf(id[:]) == span {
			break
		}
	}
	return id
}

// prepare locks some steps from the one at done on, one request after the other.
func (t *Txn) prepare(phase txn.Phase, indexes []int, done int) {
	if done == len(indexes) {
		t.prepared()
		return
	}
	at, next := t.attempt, t.leading(indexes[done:])
	before := at.asked
	at.asked, at.begun = max(before, done+len(next)), true
	t.ask(txn.Request{Phase: phase, ID: at.id, NoWait: at.resumed, Steps: t.stepsAt(next)}, func(reply txn.Reply) {
		if reply.Status == txn.Conflict { // that request stored nothing
			at.asked, at.begun = before, phase != txn.Begin
		}
		if reply.Status == txn.Declined {
			t.end(protocol.Failf(protocol.Outdated, "another transaction has locked one of the keys; nothing changed"))
		} else if t.take(next, reply) {
			t.prepare(txn.Prepare, indexes, done+reply.Steps)
		}
	})
}

func (t *Txn) prepared() {
	locked := t.Locked
	if locked == nil {
		t.decide()
		return
	}
	t.Locked = nil
	locked()
}

// Resume goes on with a transaction that has called Locked. The steps replace its own,
// key for key, and any further ones are new. If another transaction has one of the new
// keys, this one fails with OUTDATED. With Locked set again, it stops again before the commit.
func (rq *Requester) Resume(t *Txn, steps []txn.Step) {
	if t.ended {
		return
	}
	before := t.Steps
	t.Steps, t.Results = steps, append(t.Results, make([]txn.Result, len(steps)-len(before))...)
	t.sort()
	t.attempt.resumed, t.attempt.asked = true, len(steps)
	needsOnlyItsLock := func(i int) bool {
		s := &steps[i]
		unconditional := s.Expect == protocol.ExpectAnything && s.IfVersion == 0
		return i < len(before) && unconditional && (s.Verb == txn.Check || s.Verb == txn.Get && before[i].Verb == txn.Get)
	}
	t.prepare(txn.Prepare, slices.DeleteFunc(slices.Clone(t.order), needsOnlyItsLock), 0)
}

func (t *Txn) keys(indexes []int) []txn.Step {
	keys := make([]txn.Step, len(indexes))
	for n, i := range indexes {
		keys[n] = t.Steps[i].Named()
	}
	return keys
}

func (t *Txn) decide() {
	at, keys := t.attempt, t.keys(t.order)
	at.deciding = true
	t.ask(txn.Request{Phase: txn.Decide, ID: at.id, Steps: keys}, func(reply txn.Reply) {
		switch reply.Status {
		case txn.Aborted:
			at.deciding = false
			t.startOver()
		case txn.Committed:
			t.committed = true
			t.rq.complete(t.DHT, at.id, keys[reply.Steps:], func() { t.end(nil) })
		default:
			t.end(errMalformedReply)
		}
	})
}

// startOver follows an abort by the deciding member, which had not heard from the client in time.
func (t *Txn) startOver() {
	t.release()
	if t.rq.ep.Now()-t.startedAt > t.Patience {
		t.end(protocol.Failf(protocol.Busy, "the transaction was aborted, for its requests did not get through in time; nothing changed"))
		return
	}
	t.begin()
}

// release ends an attempt. Once the client has asked for a commit, only the deciding
// member knows the outcome, so the client leaves the intents to their owners.
func (t *Txn) release() {
	at, rq := t.attempt, t.rq
	if at == nil {
		return
	}
	t.attempt, rq.txns = nil, slices.DeleteFunc(rq.txns, func(other *Txn) bool { return other == t })
	if at.begun && !at.deciding {
		rq.resolve(txn.Request{DHT: t.DHT, Phase: txn.Discard, ID: at.id}, t.keys(t.order[:at.asked]), func(bool) {})
		rq.tell(txn.Request{DHT: t.DHT, Phase: txn.Forget, ID: at.id}, cleanUpPatience)
	}
}

// complete applies a committed transaction's intents, and calls then. The decision is
// forgotten only when all are applied, for an intent with no decision is discarded.
func (rq *Requester) complete(dht ring.DHTID, id txn.ID, keys []txn.Step, then func()) {
	rq.resolve(txn.Request{DHT: dht, Phase: txn.Apply, ID: id}, keys, func(all bool) {
		if all && len(keys) > 0 {
			rq.tell(txn.Request{DHT: dht, Phase: txn.Forget, ID: id}, cleanUpPatience)
		}
		then()
	})
}

// resolve sends an Apply or a Discard for some keys to all their owners at once.
func (rq *Requester) resolve(like txn.Request, keys []txn.Step, then func(all bool)) {
	waiting, all := 1, true
	finished := func() {
		waiting--
		if waiting == 0 {
			then(all)
		}
	}
	var send func(keys []txn.Step)
	send = func(keys []txn.Step) {
		for _, group := range groupBySpan(rq.view, keys, func(s txn.Step) []byte { return s.Key }) {
			like.Steps, waiting = group, waiting+1
			rq.Start(newTxnOp(like, cleanUpPatience, func(reply txn.Reply, failure *protocol.Failure) {
				all = all && failure == nil
				if failure == nil {
					send(group[reply.Steps:])
				}
				finished()
			}))
		}
	}
	send(keys)
	finished()
}

// groupBySpan sorts items into one group for each span of their keys.
func groupBySpan[Item any](view *ring.View, items []Item, key func(Item) []byte) (groups [][]Item) {
	if len(items) == 1 || len(items) > 0 && view == nil {
		return [][]Item{items}
	}
	indexes := map[int]int{}
	for _, item := range items {
		span := view.SpanAt(view.Overlay.Place(key(item)))
		if _, seen := indexes[span]; !seen {
			indexes[span], groups = len(groups), append(groups, nil)
		}
		groups[indexes[span]] = append(groups[indexes[span]], item)
	}
	return groups
}

// tell sends a request whose outcome does not matter.
func (rq *Requester) tell(req txn.Request, patience time.Duration) {
	rq.Start(newTxnOp(req, patience, func(txn.Reply, *protocol.Failure) {}))
}

// keepAlive vouches for the transactions that have been open for some time.
func (rq *Requester) keepAlive() {
	now := rq.ep.Now()
	if now < rq.keepAliveDue() {
		return
	}
	rq.nextKeepAlive = now + keepAliveEvery
	for _, t := range slices.Clone(rq.txns) {
		if t.attempt != nil && !t.committed && now-t.startedAt >= keepAliveEvery/2 {
			rq.tell(txn.Request{DHT: t.DHT, Phase: txn.KeepAlive, ID: t.attempt.id}, keepAliveEvery)
		}
	}
}

func (rq *Requester) keepAliveDue() transport.Time {
	if len(rq.txns) == 0 {
		return transport.Never
	}
	return rq.nextKeepAlive
}

// Settle does what the client of a transaction may have left undone. An owner calls it
// with the keys for which it has intents in a view, and with those that a decision of its
// own lists. Even then it inquires, for the answer comes only once the decision is safe.
//
// An answer counts only if it is from that view. An owner that was cut off may have a
// Begin that never became safe, and the client is about to send it to the next owner.
func (rq *Requester) Settle(view protocol.Ref, id txn.ID, intents, unapplied []txn.Step, done func()) {
	var op *Op
	op = newTxnOp(txn.Request{DHT: view.DHT, Phase: txn.Inquire, ID: id}, cleanUpPatience, func(reply txn.Reply, failure *protocol.Failure) {
		switch {
		case failure != nil || reply.Status == txn.Open || op.Answer.Epoch != view.Epoch:
			done()
		case reply.Status == txn.Committed && len(unapplied) > 0:
			rq.complete(view.DHT, id, unapplied, done)
		case reply.Status == txn.Committed:
			rq.resolve(txn.Request{DHT: view.DHT, Phase: txn.Apply, ID: id}, intents, func(bool) { done() })
		default:
			rq.resolve(txn.Request{DHT: view.DHT, Phase: txn.Discard, ID: id}, intents, func(bool) { done() })
		}
	})
	rq.Start(op)
}
