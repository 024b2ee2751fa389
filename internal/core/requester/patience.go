package requester

import (
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// This file decides when an operation is sent again, and when it has failed.

const (
	// refreshAfter is the number of unanswered tries after which the view is doubted.
	refreshAfter = 3
	// reviewEvery is how often an operation on the stream is looked at. After
	// doubtAfter with no progress, the view is doubted.
	reviewEvery = 50 * time.Millisecond
	doubtAfter  = 100 * time.Millisecond
	// watchReviewEvery is reviewEvery for a watch, and how often the view is asked for
	// meanwhile: an owner that has been cut off cannot say so.
	watchReviewEvery = 500 * time.Millisecond
	// longWait bounds the pause before any repeat that loss or a refusal calls for.
	longWait = time.Second
)

func (rq *Requester) schedule(op *Op, wait time.Duration) {
	op.retryAt = min(rq.ep.Now()+wait, op.deadline)
	rq.nextRetry = min(rq.nextRetry, op.retryAt)
}

// scheduleReview keeps to a grid, so that one Tick serves many operations.
func (rq *Requester) scheduleReview(op *Op) {
	every := reviewEvery
	if op.Watch {
		every = watchReviewEvery
	}
	rq.schedule(op, every-rq.ep.Now()%every)
}

// review is called when an operation's timer has run out.
func (rq *Requester) review(op *Op) {
	rq.noteProgress(op)
	switch now := rq.ep.Now(); {
	case now >= op.deadline:
		rq.finish(op, rq.expired(op))
	case op.onStream && now < op.repeatAt():
		rq.scheduleReview(op)
		if op.Watch {
			rq.Refresh(nil)
		} else if op.Entry == nil && now-op.movedAt >= doubtAfter+rq.rtt.Timeout(0) {
			op.doubted = true
			rq.doubt(now - op.movedAt)
		}
	default:
		rq.retry(op)
	}
}

// noteProgress counts an operation's patience from its last progress. It makes progress
// while parts of its request or of a long answer arrive. A write also does while the owner
// takes or answers other writes, since they all queue for the owner's line to its backups.
func (rq *Requester) noteProgress(op *Op) {
	if op.To == nil {
		return
	}
	moved := rq.writeAnswered[op.owner]
	if !op.hasReceipt() {
		moved = rq.ep.Progress(op.owner, op.id).PieceAt
	} else if !op.onStream && op.trouble != nil {
		return
	}
	p := rq.ep.Progress(op.To.Addr, op.id)
	if p.Queued || op.hasReceipt() {
		moved = max(moved, p.AckedAt)
	}
	if p.Queued {
		op.sentAt = max(op.sentAt, p.AckedAt)
		if op.sends == 1 {
			op.inDoubtSince = op.sentAt
		}
	}
	op.movedAt = max(op.movedAt, moved)
	op.deadline = op.movedAt + min(op.Patience, MaxPatience)
	if op.hasReceipt() || op.trouble != nil {
		op.deadline = min(op.deadline, op.inDoubtSince+MaxPatience)
	}
}

// repeatAt is when to repeat what the stream has carried. An owner answers all that
// it takes, and the stream reports its death, so a direct repeat is a last resort.
// Along the overlay, a member may have died with the request in its hands.
func (op *Op) repeatAt() transport.Time {
	wait := max(op.Patience*2/3, transport.GiveUpAfter)
	if !op.Direct {
		wait = min(longWait<<min(op.tries, 3), wait)
	}
	return min(max(op.movedAt, op.sentAt)+wait, op.sentAt+MaxPatience/2)
}

func (rq *Requester) retry(op *Op) {
	if op.To != nil && (op.tries >= refreshAfter || op.Reliable) && rq.ep.Refusal(op.To.Addr) != nil {
		rq.finish(op, op.inDoubt(rq.ep.Refusal(op.To.Addr)))
		return
	}
	rq.window.missed(op, rq.ep.Now())
	op.tries++
	if op.Entry == nil && (op.tries >= refreshAfter || rq.down) {
		op.doubted = true
		rq.doubt(rq.ep.Now() - op.movedAt)
	}
	rq.send(op)
}

// refused takes a member's failure. A change of view is over in moments, so the first
// pauses are short. They grow faster for a request that is costly to send.
func (rq *Requester) refused(op *Op, failure *protocol.Failure) {
	if op.Entry != nil || !rq.Retries(AskOwner, failure) {
		if failure.Reason == protocol.Unavailable && op.sends > 1 { // an earlier try may have got through
			failure = op.inDoubt(failure)
		}
		rq.finish(op, failure)
		return
	}
	rq.release(op)
	op.trouble = failure
	if failure.Reason == protocol.Stale {
		rq.Refresh(nil)
	}
	troubled := rq.ep.Now() - max(op.startedAt, rq.learnedAt)
	wait := min(troubled/8, longWait/10)
	if len(op.Entries) > transport.MaxDatagram {
		wait = min(troubled/2, longWait)
	}
	if transport.IsOverloaded(failure) {
		// Quick repeats, and polling for a new view, would only add to the load.
		op.Reliable, op.tries, wait = true, 0, min(troubled/8, longWait)
	}
	rq.schedule(op, max(wait, 5*time.Millisecond))
}

// expired explains why the time ran out.
func (rq *Requester) expired(op *Op) *protocol.Failure {
	failure := rq.Servers.Silence()
	switch {
	case op.To != nil && rq.ep.SendTrouble(op.To.Addr) != "":
		failure = protocol.Failf(protocol.Unavailable, "cannot reach %s at %s%s", op.To.Name, op.To.Addr, rq.ep.SendTrouble(op.To.Addr))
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
	if writes := op.Entries != nil || op.txn != nil && op.txn.Phase.Commits(); !writes || op.To == nil {
		return failure
	}
	const doubt = "may or may not have happened"
	if strings.Contains(failure.Message, doubt) {
		return protocol.Failf(protocol.Unavailable, "%s", failure.Message)
	}
	return protocol.Failf(protocol.Unavailable, "%s; the write %s", failure.Message, doubt)
}
