package registry

import (
	"fmt"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// On Chord, a join, a leave, a rebalance, another number of backups and the
// restoring of copies are one loop: work out the goal, let its new holders learn
// while the view serves, and then switch to it with a change that copies nothing.

// mover runs that loop.
type mover struct {
	wish *wish
	// move is the one whose learners are catching up, or nil.
	move *move
	// moves numbers them.
	moves uint64
	// restful is set once the view is known to be its own goal.
	restful bool
	// After a move that nobody wished for fails, the next waits for pause, until notBefore.
	pause, notBefore transport.Time
	failure          *protocol.Failure
	// awayUntil is how long the view's member that stepped down is waited for.
	awayUntil transport.Time
}

// wish is what somebody has asked for and waits for. There is one at a time.
type wish struct {
	cause   protocol.Cause
	purpose string
	// user joins or leaves; it is nil for the others.
	user   *user
	caller transport.Caller
	// edit changes the goal's members, their points or its number of backups.
	edit func(goal *ring.View)
	// fulfilled, if not nil, says whether a view is the end of a wish that takes several steps.
	fulfilled func(*ring.View) bool
	// giveUpAt ends the wait for a ring in which a move can start.
	giveUpAt transport.Time
}

type move struct {
	goal     *ring.View
	feeds    []protocol.Feed
	involved []*user
	scope    transport.Scope
}

const (
	// awayFor is how long copies stay short for a member that has stepped down.
	awayFor = 5 * time.Minute
	// moveScopes keeps the scopes of moves apart from those of changes, which are epochs.
	moveScopes = 1 << 62
)

func (r *Registry) moving() string {
	switch m := &r.mover; {
	case m.wish != nil:
		return m.wish.purpose
	case m.move != nil:
		return "the restoring of copies"
	}
	return ""
}

// wishFor takes on a request. It replaces a move that nobody asked for.
func (r *Registry) wishFor(w *wish) {
	r.interruptMove()
	r.mover.wish, w.giveUpAt = w, r.now()+r.wishPatience()
	r.wake()
}

// wishPatience allows for a repair, also of a ring that has restarted from disk.
func (r *Registry) wishPatience() transport.Time {
	return r.stallAfter() + coldStartPatience*r.timing.FailAfter
}

func (r *Registry) endWish(failure *protocol.Failure) {
	if w := r.mover.wish; w != nil {
		r.interruptMove()
		r.mover.wish = nil
		r.ep.Conclude(w.caller, failure)
	}
}

// interruptMove stops waiting for the learners. They keep what they have for a
// while, so that the next move goes on from there.
func (r *Registry) interruptMove() {
	if m := r.mover.move; m != nil {
		r.ep.Cancel(m.scope)
		for _, u := range m.involved {
			u.movesUntil = r.now() + r.stallAfter()
		}
		r.mover.move = nil
	}
}

// isMoving reports whether a user should keep its feeds.
func (r *Registry) isMoving(u *user) bool {
	return u.movesUntil == transport.Never || r.now() < u.movesUntil
}

// edited is the view as it should be after an edit, which may be nil.
func (r *Registry) edited(edit func(*ring.View)) *ring.View {
	goal := r.view.Clone()
	if goal.Away, goal.Spans = nil, nil; edit != nil {
		edit(goal)
	}
	spread(goal, r.zonesOf(goal))
	return goal
}

// goal is the view as it should be next, and nil if that is the view as it is.
func (r *Registry) goal() *ring.View {
	m := &r.mover
	if r.view.Overlay == ring.Ring || m.wish == nil && (m.restful || r.view.Away != nil && r.now() < m.awayUntil) {
		return nil
	}
	var edit func(*ring.View)
	if m.wish != nil {
		edit = m.wish.edit
	}
	goal := r.edited(edit)
	if m.restful = m.wish == nil && r.view.Away == nil && sameShape(r.view, goal); m.restful {
		return nil
	}
	return nextStep(r.view, goal, r.zonesOf)
}

// steady reports whether every member serves the view, so that no repair is due.
func (r *Registry) steady() bool {
	return !slices.ContainsFunc(r.view.Members, func(m ring.Member) bool {
		return r.isGone(m) || r.users.of(m).report.Life == 0 || r.needsNewEpoch(m)
	})
}

func (r *Registry) checkMove() {
	m := &r.mover
	switch w := m.wish; {
	case w == nil:
	case r.view == nil:
		r.endWish(r.noDHT())
	case w.user != nil && (w.user.dead || (r.state(w.user) == protocol.Free) != (w.cause == protocol.CauseJoin)):
		r.endWish(protocol.Failf(protocol.Unavailable, "%s was undone: %s stopped answering", w.purpose, w.user.Name))
	case w.cause == protocol.CauseLeave && r.view.Size() == 1:
		r.endWish(lastMember(w.user))
	case r.change != nil || m.move != nil:
		w.giveUpAt = r.now() + r.wishPatience()
	case w.fulfilled != nil && w.fulfilled(r.view):
		r.endWish(nil)
	case r.allGone() || r.now() >= w.giveUpAt:
		r.endWish(protocol.Failf(protocol.Unavailable, "%s cannot begin until the ring is repaired; see: dhtctl status", w.purpose))
	}
	if r.view == nil || r.view.Overlay != ring.Chord || r.change != nil {
		return
	}
	if m.move != nil && slices.ContainsFunc(m.move.involved, func(u *user) bool { return u.dead }) {
		r.interruptMove()
	}
	if m.move != nil || m.wish == nil && r.now() < m.notBefore {
		return
	}
	switch goal := r.goal(); {
	case goal == nil:
	case r.steady():
		r.startMove(goal)
	default:
		// A member that only the registry cannot reach is now in the way.
		r.repair.wanted = r.repair.wanted || slices.ContainsFunc(r.view.Members, r.isGone)
	}
}

// orders collects a Move for each of some users, in the order in which they come up.
type orders struct {
	users []*user
	moves map[*user]*protocol.Move
}

func (r *Registry) orderFor(o *orders, m ring.Member) *protocol.Move {
	u := r.users.of(m)
	if o.moves[u] == nil {
		if o.moves == nil {
			o.moves = map[*user]*protocol.Move{}
		}
		o.users, o.moves[u] = append(o.users, u), &protocol.Move{Ref: protocol.RefOf(r.view)}
		if r.state(u) == protocol.Free {
			o.moves[u].View = r.view
		}
	}
	return o.moves[u]
}

func (r *Registry) startMove(goal *ring.View) {
	r.mover.moves++
	m := &move{goal: goal, feeds: feedsBetween(r.view, goal), scope: transport.Scope(moveScopes | r.mover.moves)}
	var learn, teach orders
	for _, feed := range m.feeds {
		to, from := r.orderFor(&learn, feed.To), r.orderFor(&teach, feed.From)
		to.Feeds, from.Feeds = append(to.Feeds, feed), append(from.Feeds, feed)
	}
	for _, cut := range slices.Compact(slices.Sorted(slices.Values(goal.Cuts()))) {
		if split := r.view.Placement(r.view.SpanAt(cut)); split.Span.High != cut {
			for _, id := range split.Holders {
				order := r.orderFor(&learn, r.view.Members[id])
				order.Cuts = append(order.Cuts, cut)
			}
		}
	}
	m.involved, r.mover.move = slices.Concat(learn.users, teach.users), m
	for _, u := range r.users.list {
		u.movesUntil = 0
	}
	for _, u := range m.involved {
		u.movesUntil = transport.Never
	}
	r.sendOrders(protocol.KindLearn, learn, func() { r.sendOrders(protocol.KindTeach, teach, r.finishMove) })
}

func (r *Registry) sendOrders(kind protocol.Kind, o orders, then func()) {
	waiting := len(o.users)
	if waiting == 0 {
		then()
	}
	for _, u := range o.users {
		r.ep.Trace.Why("%s", r.moving())
		r.ep.Call(u.Addr, kind, protocol.Encode(o.moves[u]), r.mover.move.scope, func(_ []byte, failure *protocol.Failure) {
			if failure != nil {
				r.failMove(failure)
			} else if waiting--; waiting == 0 {
				then()
			}
		})
	}
}

// failMove gives a move up. The view never counted on it, so nothing is harmed.
func (r *Registry) failMove(cause *protocol.Failure) {
	m := &r.mover
	failure := undone(r.moving(), cause)
	r.ep.Trace.Notef("%s", failure.Message)
	involved := m.move.involved
	r.interruptMove()
	if cause.Reason == protocol.Full {
		for _, u := range involved {
			u.movesUntil = 0
		}
	}
	r.moveFailed(failure)
}

// moveFailed tells whoever wished for a move, or else delays the next. Filling a peer
// in vain is costly.
func (r *Registry) moveFailed(failure *protocol.Failure) {
	if r.mover.wish != nil {
		r.endWish(failure)
		return
	}
	m, longest := &r.mover, 2*r.timing.FailAfter
	if failure.Reason == protocol.Full {
		longest *= 4
	}
	m.pause = min(max(2*m.pause, r.timing.PingInterval), longest)
	m.failure, m.notBefore = failure, r.now()+m.pause
}

// finishMove switches to the goal, whose learners have caught up.
func (r *Registry) finishMove() {
	goal, w := r.mover.move.goal, r.mover.wish
	if !r.steady() || w != nil && w.user != nil && w.user.dead {
		r.interruptMove()
		r.wake()
		return
	}
	c := &change{Prepare: protocol.Prepare{Cause: protocol.CauseMove, Base: r.view.Epoch, Next: goal, Direct: true}, purpose: r.moving()}
	if w != nil && w.user != nil {
		c.Cause, c.Initiator, c.caller, r.mover.wish = w.cause, w.user.Name, w.caller, nil
	}
	r.begin(c)
}

// noteProgress counts a hello that shows work on a change or a move.
func (r *Registry) noteProgress(u *user, h protocol.Hello) {
	if h.Progress == u.report.Progress {
		return
	}
	r.progress++
	if c := r.change; c != nil && h.Pending == c.Ref {
		c.progressAt = r.now()
	}
}

func (r *Registry) admitWish() *protocol.Failure {
	switch {
	case r.cannotMove() != nil:
		return r.cannotMove()
	case r.view == nil:
		return r.noDHT()
	case r.allGone():
		return protocol.Failf(protocol.Unavailable, "%s", allDown)
	}
	return nil
}

// rebalance answers once the shares are level. On Ring they always are.
func (r *Registry) rebalance(from transport.Caller, _ protocol.Empty) *protocol.Failure {
	if failure := r.admitWish(); failure != nil {
		return failure
	}
	edit := func(goal *ring.View) { levelOut(goal, r.zonesOf) }
	r.wishFor(&wish{
		cause: protocol.CauseMove, purpose: "a rebalance", caller: from, edit: edit,
		fulfilled: func(v *ring.View) bool { return v.Overlay == ring.Ring || sameShape(v, r.edited(edit)) },
	})
	return nil
}

// setBackups answers once every record has the new number of copies.
func (r *Registry) setBackups(from transport.Caller, req protocol.SetBackups) *protocol.Failure {
	if err := protocol.CheckBackups(req.Backups); err != nil {
		return protocol.AsFailure(err, protocol.BadRequest)
	}
	if failure := r.admitWish(); failure != nil {
		return failure
	}
	purpose := fmt.Sprintf("the change to %s", text.Count(req.Backups, "backup"))
	if r.view.Overlay == ring.Ring && r.view.Backups != req.Backups {
		plan := r.plan(protocol.CauseMove, "")
		plan.Next.Backups = req.Backups
		r.propose(&change{Prepare: plan, caller: from, purpose: purpose})
		return nil
	}
	r.wishFor(&wish{
		cause: protocol.CauseMove, purpose: purpose, caller: from,
		edit:      func(goal *ring.View) { goal.Backups = req.Backups },
		fulfilled: func(v *ring.View) bool { return v.Backups == req.Backups },
	})
	return nil
}

// stepDown takes a member out for a restart. Nothing is copied: the other holders
// serve, and note what it misses. One member at a time may be away.
func (r *Registry) stepDown(from transport.Caller, c protocol.Credentials) *protocol.Failure {
	u, failure := r.admitToDHT(c, r.cannotChange)
	if failure != nil {
		return failure
	}
	plan := r.plan(protocol.CauseStepDown, "")
	id, member := plan.Next.Find(u.Life)
	switch {
	case !member:
		return protocol.Failf(protocol.NotMember, "%s is Free, so it has no duties to hand over", u.Name)
	case r.view.Overlay != ring.Chord:
		return protocol.Failf(protocol.BadRequest, "on ring a member cannot step down; its keys wait until it is back or repaired")
	case r.view.Away != nil && r.mover.wish != nil:
		return r.cannotMove() // nobody is away once that is done
	case r.view.Away != nil:
		return protocol.Failf(protocol.TooFewPeers, "%s is away already, and only one member at a time may be", r.view.Away.Name)
	case r.relianceOn(u) == lastCopy:
		return protocol.Failf(protocol.TooFewPeers, "%s has the only copy of some records, which wait until it is back", u.Name)
	}
	if len(plan.Gone)+len(r.repair.lacking) == 0 {
		plan.Next.Away = new(plan.Next.Members[id])
	}
	plan.Next.Remove(u.Life)
	r.propose(&change{Prepare: plan, caller: from, purpose: fmt.Sprintf("%s's step-down", u.Name)})
	return nil
}
