package registry

import (
	"fmt"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// stage is how far a change has come. Each stage ends when every participant
// has answered, and any failure before the commit undoes the whole change.
type stage uint8

const (
	// preparing: the owners stop taking writes.
	preparing stage = iota
	// surveying: the holders say how up to date their copies are.
	surveying
	// rebuilding: the copies are made equal, and a refill builds new tables beside the old.
	rebuilding
	// sealing: the new tables are made durable, and the old ones stop answering.
	sealing
	// committing: the view has changed, and the participants are being told.
	committing
)

// changer leads the changes, one at a time.
type changer struct {
	*node
	views   *views
	users   *users
	members *members
	repair  *repair
	// beforeBegin is called as each change begins.
	beforeBegin func()

	// change is the one in progress, or nil.
	change *change
	// progress counts the hellos that showed work on a change or a move.
	progress uint64
	counts   Counts
}

// change is the one transaction by which a view is replaced.
type change struct {
	protocol.Prepare
	stage        stage
	participants []*user
	// newcomer is the one that joins on Chord, and trip how long it took to prepare.
	newcomer *user
	trip     transport.Time
	// caller waits for the end of this stage, or of the change; it may be zero.
	caller transport.Caller
	// purpose describes a change that has no initiator, unless its cause does.
	purpose string
	// redraft starts a set-up again, if a drafted peer turns out to be dead.
	redraft func() *protocol.Failure
	// records is how many a set-up loads.
	records int
	// keepsVersions lets the primaries go on counting versions where they are.
	keepsVersions bool
	// onAbort, if not nil, is told why the change was undone.
	onAbort    func(*protocol.Failure)
	progressAt transport.Time
}

func (c *change) String() string {
	if c.Initiator != "" {
		return fmt.Sprintf("%s's %s", c.Initiator, c.Cause)
	}
	if c.purpose != "" {
		return c.purpose
	}
	if c.Cause == protocol.CauseCatalog {
		return "a change of tables"
	}
	return "a repair"
}

func (ch *changer) begin(c *change) {
	ch.beforeBegin()
	ch.change = c
	c.Ref = protocol.Ref{DHT: ch.views.ref().DHT, Epoch: ch.views.issueEpoch()}
	c.Level, c.Term = protocol.OwnLevel, ch.term
	old := map[*user]bool{}
	if ch.views.current != nil {
		for _, m := range ch.views.current.Members {
			if !slices.Contains(c.Gone, m.Life) {
				u := ch.users.of(m)
				c.participants, old[u] = append(c.participants, u), true
			}
		}
	}
	if c.Next != nil {
		c.DHT, c.Next.Epoch, c.Next.Level = c.Next.DHT, c.Epoch, ch.users.commonLevel(c.Next)
		if c.keepsVersions {
			c.Next.VersionLag += c.Epoch - c.Base
		}
		for _, m := range c.Next.Members {
			if u := ch.users.of(m); !old[u] {
				c.participants = append(c.participants, u)
				if ch.views.current != nil && ch.views.current.Overlay == ring.Chord {
					c.newcomer = u
				}
			}
		}
	}
	withOld := c.Prepare
	withOld.Old = ch.views.current
	bodies := map[bool][]byte{true: protocol.Encode(c.Abridge(ch.views.current)), false: protocol.Encode(withOld)}
	ch.round(preparing, protocol.KindPrepare, func(u *user) []byte { return bodies[old[u]] }, nil, ch.survey)
}

// round calls every participant, and goes on when all have answered. A newcomer
// prepares and seals first: members stop neither writes nor reads to wait for that.
func (ch *changer) round(s stage, kind protocol.Kind, body func(*user) []byte, each func([]byte), then func()) {
	c, began := ch.change, ch.now()
	c.stage, c.progressAt = s, began
	call := func(users []*user, then func()) {
		waiting := len(users)
		if waiting == 0 {
			then()
		}
		for _, u := range users {
			ch.ep.Call(u.Addr, kind, body(u), transport.Scope(c.Epoch), func(reply []byte, failure *protocol.Failure) {
				if failure != nil && s != committing {
					ch.refusedBy(u, failure)
					return
				}
				if each != nil {
					each(reply)
				}
				c.progressAt = ch.now()
				waiting--
				if waiting == 0 {
					then()
				}
			})
		}
	}
	if c.newcomer == nil || s != preparing && s != sealing {
		call(c.participants, then)
		return
	}
	call([]*user{c.newcomer}, func() {
		if s == preparing {
			c.trip = max(ch.now()-began, 1)
			ch.wake()
		}
		call(slices.DeleteFunc(slices.Clone(c.participants), func(u *user) bool { return u == c.newcomer }), then)
	})
}

func same[Body any](body Body) func(*user) []byte {
	encoded := protocol.Encode(body)
	return func(*user) []byte { return encoded }
}

// rebuild hands the change to its initiator, or carries it out if it has none.
func (ch *changer) rebuild(behind []protocol.Holding) {
	c := ch.change
	if c.Initiator == "" {
		ch.round(rebuilding, protocol.KindRebuildDHT, same(protocol.Rebuild{Ref: c.Ref, Behind: behind}), nil, ch.seal)
		return
	}
	granted := protocol.Granted{Epoch: c.Epoch, Behind: behind}
	if c.Next != nil {
		granted.Members = c.Next.Members
	}
	ch.ep.Reply(c.caller, protocol.Encode(granted))
	c.stage, c.progressAt, c.caller = rebuilding, ch.now(), transport.Caller{}
}

// completed goes on after the initiator has done its part. The caller is answered at the end.
func (ch *changer) completed(caller transport.Caller) {
	ch.change.caller = caller
	ch.seal()
}

func (ch *changer) seal() {
	c := ch.change
	var counts tally
	ch.round(sealing, protocol.KindSeal, same(c.Ref), counts.add, func() {
		if failure := counts.check(c); failure != nil {
			ch.abort(failure)
			return
		}
		ch.commit()
	})
}

func (ch *changer) commit() {
	c := ch.change
	if c.Next == nil {
		ch.views.retire(c.DHT)
	}
	ch.views.set(c.Next)
	ch.counts.Commits++
	if len(c.Gone) > 0 {
		ch.counts.Repairs++
	}
	ch.ep.Trace.Notef("%s is complete", c)
	ch.round(committing, protocol.KindCommit, same(c.Ref), nil, ch.finish)
}

// finish answers the caller once the participants serve the new view, so that
// whatever it does next finds them ready.
func (ch *changer) finish() {
	c := ch.end()
	if c.Cause == protocol.CauseCatalog {
		ch.views.sendTo(c.caller)
		return
	}
	ch.ep.Acknowledge(c.caller)
}

func (ch *changer) end() *change {
	c := ch.change
	ch.change = nil
	ch.ep.Cancel(transport.Scope(c.Epoch))
	ch.wake()
	return c
}
