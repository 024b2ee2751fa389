package registry

import (
	"fmt"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// lobby is where unattended peers wait: for a DHT, and then for their turn to
// join it. They keep asking with may-join, so none of it has to be saved.
type lobby struct {
	expect protocol.Shape
	// building is set while a peer leads the expected set-up. After one that
	// failed, the next is not before retryAt.
	building bool
	retryAt  transport.Time
	failure  *protocol.Failure

	// called may join until calledUntil, unless a change later than calledIn begins.
	called      *user
	calledIn    ring.Epoch
	calledUntil transport.Time
}

// waitCounts is how long a peer counts as waiting after a may-join. Peers ask several times as often.
const waitCounts = 2 * time.Second

func (r *Registry) waits(u *user) bool { return r.now() < u.waitsUntil }

// waitingFirst puts those who want to be members before those who only could be.
func (r *Registry) waitingFirst(list []*user) []*user {
	others := slices.DeleteFunc(slices.Clone(list), r.waits)
	return append(slices.DeleteFunc(list, func(u *user) bool { return !r.waits(u) }), others...)
}

func (r *Registry) mayJoin(from transport.Caller, c protocol.Credentials) *protocol.Failure {
	u, failure := r.authenticate(c)
	turn := protocol.Turn{Wait: "the server has not had this peer's hello yet"}
	switch {
	case failure == nil && from.Addr != u.Addr:
		turn.Wait = fmt.Sprintf("the server still has %s at %s", u.Name, u.Addr)
	case failure == nil:
		turn = r.turnOf(u)
	case failure.Reason != protocol.NotRegistered:
		return failure
	}
	r.ep.Reply(from, protocol.Encode(turn))
	return nil
}

func (r *Registry) turnOf(u *user) protocol.Turn {
	l := &r.lobby
	u.waitsUntil = r.now() + waitCounts
	switch {
	case r.recovery != nil:
		return protocol.Turn{Wait: r.describeRecovery()}
	case r.change != nil:
		return protocol.Turn{Wait: r.change.String() + " is in progress"}
	case r.cannotMove() != nil:
		return protocol.Turn{Wait: r.cannotMove().Message}
	case r.view == nil:
		return protocol.Turn{Wait: r.describeLobby(), NoDHT: true}
	case r.state(u) != protocol.Free:
	case r.allGone():
		// Joining now would declare every record lost.
		return protocol.Turn{Wait: allDown, NoDHT: true}
	case l.called != u && l.calledIn == r.issued && r.now() < l.calledUntil:
		return protocol.Turn{Wait: fmt.Sprintf("%s joins first", l.called.Name)}
	default:
		l.called, l.calledIn, l.calledUntil = u, r.issued, r.now()+r.timing.HelloInterval()
	}
	u.waitsUntil = 0
	return protocol.Turn{}
}

// founders are the waiting peers who can be in one DHT: the larger side, if they are of two IP versions.
func (r *Registry) founders() []*user {
	return largerFamily(slices.DeleteFunc(r.draftable(), func(u *user) bool { return !r.waits(u) }))
}

func largerFamily(list []*user) []*user {
	first := slices.DeleteFunc(slices.Clone(list), func(u *user) bool { return !u.reaches(list[0]) })
	if 2*len(first) >= len(list) {
		return first
	}
	return slices.DeleteFunc(list, first[0].reaches)
}

func (r *Registry) describeLobby() string {
	want, have := r.lobby.expect.N, len(r.founders())
	switch i := slices.IndexFunc(r.users.list, r.foreign); {
	case want == 0:
		return "there is no DHT yet; make one with: dhtctl setup-dht N, or start the server with --expect N"
	case i >= 0:
		return fmt.Sprintf("%s holds records of an earlier DHT, so the server builds no new one", r.users.list[i].Name)
	case have < want:
		return fmt.Sprintf("the server builds a DHT once %d peers wait with --join, and has %d", want, have)
	case r.lobby.failure != nil:
		return "the set-up failed, and will be tried again: " + r.lobby.failure.Message
	}
	return "the server is about to build the DHT"
}

// dhtMayExist reports whether there is a DHT, or a peer that holds one or has not said that it holds none.
func (r *Registry) dhtMayExist() bool {
	listening := r.now()-r.started < 3*r.timing.HelloInterval()
	return r.view != nil || r.busy() != nil || listening ||
		slices.ContainsFunc(r.users.list, func(u *user) bool { return u.report.Life == 0 || r.foreign(u) })
}

// checkExpected builds the expected DHT from everyone who waits.
func (r *Registry) checkExpected() {
	l := &r.lobby
	if l.expect.N == 0 || l.building || r.now() < l.retryAt || r.dhtMayExist() {
		return
	}
	founders, shape := r.founders(), l.expect
	if len(founders) < shape.N {
		return
	}
	shape.N, l.building = min(len(founders), shape.Overlay.MaxMembers()), true
	r.askToLead(founders[0], shape, func(failure *protocol.Failure) {
		if l.building, l.failure = false, failure; failure != nil {
			l.retryAt = r.now() + r.timing.FailAfter
		}
	})
}

// pleaseSetUp has a Free peer lead a set-up for a guest, and answers with the view.
func (r *Registry) pleaseSetUp(from transport.Caller, shape protocol.Shape) *protocol.Failure {
	failure := r.busy()
	if failure == nil {
		failure = r.checkSetup(shape)
	}
	if failure != nil {
		return failure
	}
	free := r.waitingFirst(largerFamily(r.draftable()))
	if len(free) < shape.N {
		return tooFewPeers(shape.N, len(free))
	}
	r.askToLead(free[0], shape, func(failure *protocol.Failure) {
		if failure != nil {
			r.ep.Refuse(from, failure)
			return
		}
		r.replyWithView(from)
	})
	return nil
}

func (r *Registry) askToLead(leader *user, shape protocol.Shape, done func(*protocol.Failure)) {
	r.ep.Trace.Why("%s is to lead a set-up of %d peers", leader.Name, shape.N)
	r.ep.Call(leader.Addr, protocol.KindPleaseSetUp, protocol.Encode(shape), 0, func(_ []byte, failure *protocol.Failure) {
		if failure != nil && failure.Reason == protocol.Timeout {
			failure = protocol.Failf(protocol.Unavailable, "%s, who was to lead the set-up, stopped answering; try again", leader.Name)
		}
		done(failure)
	})
}
