package registry

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// lobby is where unattended peers wait: for a DHT, and then for their turn to
// join it. They keep asking with may-join, so none of it has to be saved.
type lobby struct {
	*node
	views     *views
	users     *users
	members   *members
	changer   *changer
	recovery  *recovery
	admission *admission

	// waitsUntil is how long each user's latest may-join counts.
	waitsUntil map[*user]transport.Time

	// expect, if its N is not zero, is the DHT to build once that many peers wait.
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

// waitingFor is how long a peer counts as waiting after a may-join. Peers ask several times as often.
const waitingFor = 2 * time.Second

func (l *lobby) waits(u *user) bool { return l.now() < l.waitsUntil[u] }

// waitingFirst puts those who want to be members before those who only could be.
func (l *lobby) waitingFirst(list []*user) []*user {
	others := slices.DeleteFunc(slices.Clone(list), l.waits)
	return append(slices.DeleteFunc(list, func(u *user) bool { return !l.waits(u) }), others...)
}

func (l *lobby) mayJoin(from transport.Caller, c protocol.Credentials) *protocol.Failure {
	u, failure := l.users.authenticate(c)
	turn := protocol.Turn{Wait: "the server has not had this peer's hello yet"}
	switch {
	case failure == nil && from.Addr != u.Addr:
		turn.Wait = fmt.Sprintf("the server still has %s at %s", u.Name, u.Addr)
	case failure == nil:
		turn = l.turnOf(u)
	case failure.Reason != protocol.NotRegistered:
		return failure
	}
	l.ep.Reply(from, protocol.Encode(turn))
	return nil
}

func (l *lobby) turnOf(u *user) protocol.Turn {
	l.waitsUntil[u] = l.now() + waitingFor
	l.users.noteWaiting(u)
	switch {
	case l.recovery.running():
		return protocol.Turn{Wait: l.recovery.describe()}
	case l.changer.change != nil:
		return protocol.Turn{Wait: l.changer.change.String() + " is in progress"}
	case l.admission.cannotMove() != nil:
		return protocol.Turn{Wait: l.admission.cannotMove().Message}
	case l.views.current == nil:
		return protocol.Turn{Wait: l.describe(), NoDHT: true}
	case l.views.isMember(u):
	case l.members.allGone():
		// Joining now would declare every record lost.
		return protocol.Turn{Wait: allDown, NoDHT: true}
	case l.called != u && l.calledIn == l.views.issued && l.now() < l.calledUntil:
		return protocol.Turn{Wait: fmt.Sprintf("%s joins first", l.called.Name)}
	default:
		l.called, l.calledIn, l.calledUntil = u, l.views.issued, l.now()+l.timing.HelloInterval()
	}
	delete(l.waitsUntil, u)
	return protocol.Turn{}
}

// draftable lists the users whom a set-up can take, while there is no DHT.
func (l *lobby) draftable() []*user {
	return slices.DeleteFunc(slices.Clone(l.users.list), func(u *user) bool { return u.dead || l.recovery.isForeign(u) || l.users.isOutdated(u.Life) })
}

// founders are the waiting peers who can be in one DHT: the larger side, if they are of two IP versions.
func (l *lobby) founders() []*user {
	return largerFamily(slices.DeleteFunc(l.draftable(), func(u *user) bool { return !l.waits(u) }))
}

func largerFamily(list []*user) []*user {
	first := slices.DeleteFunc(slices.Clone(list), func(u *user) bool { return !u.reaches(list[0]) })
	if 2*len(first) >= len(list) {
		return first
	}
	return slices.DeleteFunc(list, first[0].reaches)
}

func (l *lobby) describe() string {
	want, have := l.expect.N, len(l.founders())
	switch i := slices.IndexFunc(l.users.list, l.recovery.isForeign); {
	case want == 0:
		return "there is no DHT yet; make one with: dhtctl setup-dht N, or start the server with --expect N"
	case i >= 0:
		return fmt.Sprintf("%s holds records of an earlier DHT, so the server builds no new one", l.users.list[i].Name)
	case have < want:
		return fmt.Sprintf("the server builds a DHT once %d peers wait with --join, and has %d", want, have)
	case l.failure != nil:
		return "the set-up failed, and will be tried again: " + l.failure.Message
	}
	return "the server is about to build the DHT"
}

func (l *lobby) noDHT() *protocol.Failure {
	if l.expect.N > 0 {
		return protocol.Failf(protocol.NoDHT, "there is no DHT yet: %s", l.describe())
	}
	return protocol.Failf(protocol.NoDHT, "there is no DHT; a peer makes one with: setup-dht N NAME")
}

// dhtMayExist reports whether there is a DHT, or a peer that holds one or has not said that it holds none.
func (l *lobby) dhtMayExist() bool {
	listening := l.now()-l.started < 3*l.timing.HelloInterval()
	return l.views.current != nil || l.admission.busy() != nil || listening ||
		slices.ContainsFunc(l.users.list, func(u *user) bool { return !u.hasReported() || l.recovery.isForeign(u) })
}

// tick builds the expected DHT from everyone who waits.
func (l *lobby) tick() {
	maps.DeleteFunc(l.waitsUntil, func(u *user, _ transport.Time) bool { return !l.waits(u) })
	if l.expect.N == 0 || l.building || l.now() < l.retryAt || l.dhtMayExist() {
		return
	}
	founders, shape := l.founders(), l.expect
	if len(founders) < shape.N {
		return
	}
	shape.N, l.building = min(len(founders), shape.Overlay.MaxMembers()), true
	l.askToLead(founders[0], shape, func(failure *protocol.Failure) {
		l.building, l.failure = false, failure
		if failure != nil {
			l.retryAt = l.now() + l.timing.FailAfter
		}
	})
}

func (l *lobby) askToLead(leader *user, shape protocol.Shape, done func(*protocol.Failure)) {
	l.ep.Trace.Why("%s is to lead a set-up of %d peers", leader.Name, shape.N)
	l.ep.Call(leader.Addr, protocol.KindPleaseSetUp, protocol.Encode(shape), 0, func(_ []byte, failure *protocol.Failure) {
		if failure != nil && failure.Reason == protocol.Timeout {
			failure = protocol.Failf(protocol.Unavailable, "%s, who was to lead the set-up, stopped answering; try again", leader.Name)
		}
		done(failure)
	})
}
