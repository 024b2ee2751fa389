package peer

import (
	"time"

	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// transactions is an owner's side of transactions. What it stores for them goes into
// the span's log like any write, so it is replicated, journalled and moved with the records.
type transactions struct {
	*env
	membership *membership
	may        *permissions
	space      *space
	waiters    *waiters
	replicas   *replicas
	evictor    *evictor
	service    *service

	// open has what this primary knows of each transaction that has been pending for a while.
	open       map[txn.ID]*openTxn
	nextSettle transport.Time

	entries, entry, effect protocol.Entries
	value                  []byte
}

// txnRequest is a request that the peer serves.
type txnRequest struct {
	*txn.Request
	from  transport.Caller
	share *share
	copy  *replica
	place ring.Place
}

func (tx *transactions) onTransact(from transport.Caller, req txn.Request) {
	r := txnRequest{Request: &req, from: from}
	failure := req.Validate()
	if failure == nil {
		failure = tx.route(&r)
	}
	if failure == nil {
		failure = tx.carryOut(&r)
	}
	if failure != nil {
		tx.ep.Refuse(from, failure)
	}
	tx.waiters.serveWoken()
}

// route finds the span of a request, which counts only at its primary and in its epoch.
func (tx *transactions) route(r *txnRequest) (failure *protocol.Failure) {
	r.share, failure = tx.may.serve(protocol.Ref{DHT: r.DHT, Epoch: r.Epoch})
	if failure != nil {
		return failure
	}
	view := r.share.view
	r.place = view.Overlay.Place(r.RoutingKey())
	r.copy = r.share.copyAt(r.place)
	switch loss := view.LossAt(r.place); {
	case r.Epoch != view.Epoch || !r.share.serves(r.place):
		return tx.service.stale(r.share)
	case view.Level < protocol.SecondLevel:
		return protocol.NeedsUpgrade("a transaction")
	case loss != nil:
		return protocol.Failf(protocol.Unavailable, "%s", protocol.DescribeLoss(*loss))
	}
	return tx.may.read(r.copy)
}

// carryOut acts on a request, once. A failure that it returns needs no receipt: either
// it is BUSY, or every try would get the same.
func (tx *transactions) carryOut(r *txnRequest) *protocol.Failure {
	if r.Phase.HasReceipt() {
		switch history, receipt := tx.membership.store().Receipts.Find(r.WriteID()); history {
		case memtable.Obsolete:
			return nil
		case memtable.Done:
			tx.replyFromReceipt(r, receipt)
			return nil
		}
		if failure := tx.service.checkNotForgotten(r.Resent.Duration()); failure != nil {
			return failure
		}
	}
	switch r.Phase {
	case txn.Read:
		return tx.read(r)
	case txn.Inquire, txn.KeepAlive:
		tx.inquire(r)
		return nil
	}
	if failure := tx.may.write(r.copy); failure != nil {
		return failure
	}
	switch r.Phase {
	case txn.Commit:
		return tx.commit(r)
	case txn.Begin, txn.Prepare:
		return tx.prepare(r)
	case txn.Decide:
		tx.decide(r)
	case txn.Forget:
		tx.forget(r)
		tx.reply(r, txn.Reply{})
	default:
		entries, steps := tx.resolve(r, r.Phase == txn.Apply)
		tx.service.apply(r.copy, entries)
		tx.reply(r, txn.Reply{Steps: steps})
	}
	return nil
}

// has reports whether a step is the request's span's to take.
func (r *txnRequest) has(step *txn.Step) bool {
	place := r.share.view.Overlay.Place(step.Key)
	return r.copy.Span.Contains(place) && r.share.view.LossAt(place) == nil
}

// lockedByOther reports whether another transaction has a step's key.
func (tx *transactions) lockedByOther(r *txnRequest, step *txn.Step) bool {
	value, locked := tx.membership.store().Pending.Find(step.Table, step.Key)
	return locked && txn.ParseIntent(value).ID != r.ID
}

// wait lets a request wait for the key of its first step.
func (tx *transactions) wait(r *txnRequest) {
	w := &waiter{from: r.from, deadline: tx.now() + lockWait, retry: func() { tx.onTransact(r.from, *r.Request) }}
	w.locks, w.startedAt = r.Phase == txn.Begin || r.Phase == txn.Prepare, tx.now()-min(r.Age.Duration(), time.Hour)
	for i := range r.Steps {
		w.size += len(r.Steps[i].Key) + len(r.Steps[i].Value) + waiterBytes/2
	}
	tx.waiters.add(r.Steps[0].Table, r.Steps[0].Key, w)
}

// store applies entries together with the request's receipt.
func (tx *transactions) store(r *txnRequest, entries protocol.Entries, receipt protocol.Receipt) {
	receipt.WriteID, receipt.Place = r.WriteID(), r.place
	tx.entries = entries.AppendReceipt(receipt)
	tx.service.apply(r.copy, tx.entries)
}

// replyFromReceipt answers a Commit or a Decide, and any repeat. The receipt's outcome is
// Found if the transaction has committed. A repeat of a Begin or a Prepare is told that
// no step was taken, and so its client asks for them anew.
func (tx *transactions) replyFromReceipt(r *txnRequest, receipt protocol.Receipt) {
	var reply txn.Reply
	switch refusal := receipt.Outcome.Refusal(); {
	case refusal != nil:
		tx.replicas.hold(r.copy, heldReply{to: r.from, refusal: refusal})
		return
	case r.Phase == txn.Commit:
		reply = commitReply(r.Steps, receipt)
	case r.Phase == txn.Decide && receipt.Outcome == protocol.Found:
		reply = txn.Reply{Status: txn.Committed, Steps: int(receipt.Sum)}
	case r.Phase == txn.Decide:
		reply.Status = txn.Aborted
	}
	tx.reply(r, reply)
}

// reply answers once every write so far is safe.
func (tx *transactions) reply(r *txnRequest, reply txn.Reply) {
	tx.replicas.hold(r.copy, heldReply{to: r.from, body: r.answer(reply)})
}

func (r *txnRequest) answer(reply txn.Reply) []byte {
	a := protocol.Answer{Epoch: r.share.view.Epoch, Owner: r.share.id, Value: protocol.Encode(&reply)}
	return a.Append(make([]byte, 0, len(a.Value)+batchHeadBytes))
}
