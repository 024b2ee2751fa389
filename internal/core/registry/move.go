package registry

import (
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/backoff"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// On Chord, a join, a leave, a rebalance, another number of backups and the
// restoring of copies are one loop: work out the goal, let its new holders learn
// while the view serves, and then switch to it with a change that copies nothing.

// mover runs that loop.
type mover struct {
	*node
	views   *views
	users   *users
	members *members
	repair  *repair
	changer *changer
	// noDHT is the answer to a request whose DHT has ended.
	noDHT func() *protocol.Failure

	request *moveRequest
	// move is the one whose learners are catching up, or nil.
	move *move
	// moves numbers them.
	moves uint64
	// feedsUntil is how long each user should keep its feeds: Never while it takes part in a move.
	feedsUntil map[*user]transport.Time
	// settled is the latest layout that was found to be its own goal.
	settled layout
	// A failed automatic move is retried with back-off.
	retry   backoff.Backoff
	failure *protocol.Failure
	// awayUntil is how long the view's member that stepped down is waited for.
	awayUntil transport.Time
}

// layout is all that the goal depends on while nobody asks for a move.
type layout struct {
	view          *ring.View
	usersRevision uint64
}

// moveRequest is what somebody has asked for and waits for. There is one at a time.
type moveRequest struct {
	cause   protocol.Cause
	purpose string
	// user joins or leaves; it is nil for the others.
	user   *user
	caller transport.Caller
	// edit changes the goal's members, their points or its number of backups.
	edit func(goal *ring.View)
	// fulfilled, if not nil, says whether a view is the end of a request that takes several steps.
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

// purpose says what records are moving for, and is empty if none are.
func (mv *mover) purpose() string {
	switch {
	case mv.request != nil:
		return mv.request.purpose
	case mv.move != nil:
		return "the restoring of copies"
	}
	return ""
}

// accept takes on a request. It replaces a move that nobody asked for.
func (mv *mover) accept(req *moveRequest) {
	mv.interrupt()
	mv.request, req.giveUpAt = req, mv.now()+mv.requestTimeout()
	mv.wake()
}

// requestTimeout allows for a repair, also of a ring that has restarted from disk.
func (mv *mover) requestTimeout() transport.Time {
	return mv.stallAfter() + restartWait*mv.timing.FailAfter
}

func (mv *mover) answer(failure *protocol.Failure) {
	req := mv.request
	mv.interrupt()
	mv.request = nil
	if req.cause == protocol.CauseJoin {
		mv.users.noteJoinFailure(req.user, failure)
	}
	mv.ep.Conclude(req.caller, failure)
}

// interrupt stops waiting for the learners. They keep what they have for a
// while, so that the next move goes on from there.
func (mv *mover) interrupt() {
	if m := mv.move; m != nil {
		mv.ep.Cancel(m.scope)
		for _, u := range m.involved {
			mv.feedsUntil[u] = mv.now() + mv.stallAfter()
		}
		mv.move = nil
	}
}

func (mv *mover) viewChanged(old *ring.View) {
	mv.interrupt()
	if view := mv.views.current; view != nil && view.Away != nil && (old == nil || old.Away == nil) {
		mv.awayUntil = mv.now() + awayFor
	}
	mv.failure = nil
	mv.retry.Reset()
}

// keepsFeeds reports whether a user should keep its feeds.
func (mv *mover) keepsFeeds(u *user) bool { return mv.now() < mv.feedsUntil[u] }

// edited is the view as it should be after an edit, which may be nil.
func (mv *mover) edited(edit func(*ring.View)) *ring.View {
	goal := mv.views.current.Clone()
	goal.Away, goal.Spans = nil, nil
	if edit != nil {
		edit(goal)
	}
	spread(goal, mv.users.zonesOf(goal))
	return goal
}

// goal is the view as it should be next, and nil if that is the view as it is.
func (mv *mover) goal() *ring.View {
	view := mv.views.current
	current := layout{view: view, usersRevision: mv.users.revision}
	switch {
	case view.Overlay == ring.Ring:
		return nil
	case mv.request != nil:
		return nextStep(view, mv.edited(mv.request.edit), mv.users.zonesOf)
	case mv.settled == current || view.Away != nil && mv.now() < mv.awayUntil:
		return nil
	}
	goal := mv.edited(nil)
	if view.Away == nil && sameShape(view, goal) {
		mv.settled = current
		return nil
	}
	return nextStep(view, goal, mv.users.zonesOf)
}

// checkRequest answers a request that is fulfilled, or never can be.
func (mv *mover) checkRequest(req *moveRequest) {
	switch view := mv.views.current; {
	case view == nil:
		mv.answer(mv.noDHT())
	case req.user != nil && (req.user.dead || mv.views.isMember(req.user) == (req.cause == protocol.CauseJoin)):
		mv.answer(protocol.Failf(protocol.Unavailable, "%s was undone: %s stopped answering", req.purpose, req.user.Name))
	case req.cause == protocol.CauseLeave && view.Size() == 1:
		mv.answer(lastMember(req.user))
	case mv.changer.change != nil || mv.move != nil:
		req.giveUpAt = mv.now() + mv.requestTimeout()
	case req.fulfilled != nil && req.fulfilled(view):
		mv.answer(nil)
	case mv.members.allGone() || mv.now() >= req.giveUpAt:
		mv.answer(protocol.Failf(protocol.Unavailable, "%s cannot begin until the ring is repaired; see: dhtctl status", req.purpose))
	}
}

func (mv *mover) tick() {
	if mv.request != nil {
		mv.checkRequest(mv.request)
	}
	if view := mv.views.current; view == nil || view.Overlay != ring.Chord || mv.changer.change != nil {
		return
	}
	if mv.move != nil && slices.ContainsFunc(mv.move.involved, func(u *user) bool { return u.dead }) {
		mv.interrupt()
	}
	if mv.move != nil || mv.request == nil && mv.retry.Waiting(mv.now()) {
		return
	}
	goal := mv.goal()
	switch {
	case goal == nil:
	case mv.members.steady():
		mv.start(goal)
	case mv.members.some(mv.members.isGone):
		// A member that only the registry cannot reach is now in the way.
		mv.repair.want()
	}
}

// orders collects a Move for each of some users, in the order in which they come up.
type orders struct {
	users []*user
	moves map[*user]*protocol.Move
}

func (mv *mover) orderFor(o *orders, m ring.Member) *protocol.Move {
	u := mv.users.of(m)
	if o.moves[u] == nil {
		if o.moves == nil {
			o.moves = map[*user]*protocol.Move{}
		}
		o.users, o.moves[u] = append(o.users, u), &protocol.Move{Ref: mv.views.ref(), Term: mv.term}
		if !mv.views.isMember(u) {
			o.moves[u].View = mv.views.current
		}
	}
	return o.moves[u]
}

func (mv *mover) start(goal *ring.View) {
	view := mv.views.current
	mv.moves++
	m := &move{goal: goal, feeds: feedsBetween(view, goal), scope: transport.Scope(moveScopes | mv.moves)}
	var learn, teach orders
	for _, feed := range m.feeds {
		to, from := mv.orderFor(&learn, feed.To), mv.orderFor(&teach, feed.From)
		to.Feeds, from.Feeds = append(to.Feeds, feed), append(from.Feeds, feed)
	}
	for _, cut := range slices.Compact(slices.Sorted(slices.Values(goal.Cuts()))) {
		if split := view.Placement(view.SpanAt(cut)); split.Span.High != cut {
			for _, id := range split.Holders {
				order := mv.orderFor(&learn, view.Members[id])
				order.Cuts = append(order.Cuts, cut)
			}
		}
	}
	m.involved, mv.move = slices.Concat(learn.users, teach.users), m
	mv.feedsUntil = make(map[*user]transport.Time, len(m.involved))
	for _, u := range m.involved {
		mv.feedsUntil[u] = transport.Never
	}
	mv.send(protocol.KindLearn, learn, func() { mv.send(protocol.KindTeach, teach, mv.finish) })
}

func (mv *mover) send(kind protocol.Kind, o orders, then func()) {
	waiting := len(o.users)
	if waiting == 0 {
		then()
	}
	for _, u := range o.users {
		mv.ep.Trace.Why("%s", mv.purpose())
		mv.ep.Call(u.Addr, kind, protocol.Encode(o.moves[u]), mv.move.scope, func(_ []byte, failure *protocol.Failure) {
			if failure != nil {
				mv.giveUp(failure)
				return
			}
			waiting--
			if waiting == 0 {
				then()
			}
		})
	}
}

// giveUp ends a move that has failed. The view never counted on it, so nothing is harmed.
func (mv *mover) giveUp(cause *protocol.Failure) {
	failure := undone(mv.purpose(), cause)
	mv.ep.Trace.Notef("%s", failure.Message)
	mv.interrupt()
	if cause.Reason == protocol.Full {
		clear(mv.feedsUntil)
	}
	mv.failed(failure)
}

// failed tells whoever asked for a move, or else delays the next. Filling a peer
// in vain is costly, so the wait after FULL grows longer.
func (mv *mover) failed(failure *protocol.Failure) {
	if mv.request != nil {
		mv.answer(failure)
		return
	}
	longest := 2 * mv.timing.FailAfter
	if failure.Reason == protocol.Full {
		longest *= 4
	}
	mv.retry.Fail(mv.now(), mv.timing.PingInterval, longest)
	mv.failure = failure
}

// finish switches to the goal, whose learners have caught up.
func (mv *mover) finish() {
	req := mv.request
	joinOrLeave := req != nil && req.user != nil
	if !mv.members.steady() || joinOrLeave && req.user.dead {
		mv.interrupt()
		mv.wake()
		return
	}
	c := &change{Prepare: protocol.Prepare{Cause: protocol.CauseMove, Base: mv.views.current.Epoch, Next: mv.move.goal, Direct: true}, purpose: mv.purpose()}
	if joinOrLeave {
		c.Cause, c.Initiator, c.caller, mv.request = req.cause, req.user.Name, req.caller, nil
	} else {
		c.onAbort = mv.failed
	}
	mv.changer.begin(c)
}

// describe says how far the move has come, and is nil if there is none.
func (mv *mover) describe() *protocol.Moving {
	if mv.move == nil {
		return nil
	}
	moving := &protocol.Moving{Purpose: mv.purpose(), Feeds: mv.move.feeds}
	for _, u := range mv.users.list {
		if mv.feedsUntil[u] == transport.Never {
			moving.Records, moving.Copied = moving.Records+u.report.ToFeed, moving.Copied+u.report.Fed
		}
	}
	return moving
}
