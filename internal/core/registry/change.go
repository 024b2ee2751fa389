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
	redraft    func() *protocol.Failure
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

// stallAfter is how long a change may show no progress.
func (r *Registry) stallAfter() transport.Time {
	return max(3*r.timing.FailAfter, transport.GiveUpAfter)
}

func (r *Registry) begin(c *change) {
	r.interruptMove()
	r.issued++
	r.unsaved, r.change = true, c
	c.Ref = protocol.Ref{DHT: protocol.RefOf(r.view).DHT, Epoch: r.issued}
	c.Level = protocol.LatestLevel
	old := map[*user]bool{}
	if r.view != nil {
		for _, m := range r.view.Members {
			if !slices.Contains(c.Gone, m.Life) {
				u := r.users.of(m)
				c.participants, old[u] = append(c.participants, u), true
			}
		}
	}
	if c.Next != nil {
		c.DHT, c.Next.Epoch, c.Next.Level = c.Next.DHT, r.issued, r.level(c.Next)
		for _, m := range c.Next.Members {
			if u := r.users.of(m); !old[u] {
				c.participants = append(c.participants, u)
				if r.view != nil && r.view.Overlay == ring.Chord {
					c.newcomer = u
				}
			}
		}
	}
	withOld := c.Prepare
	withOld.Old = r.view
	bodies := map[bool][]byte{true: protocol.Encode(c.Abridge(r.view)), false: protocol.Encode(withOld)}
	r.round(preparing, protocol.KindPrepare, func(u *user) []byte { return bodies[old[u]] }, nil, r.survey)
}

// round calls every participant, and goes on when all have answered. A newcomer
// prepares and seals first: members stop neither writes nor reads to wait for that.
func (r *Registry) round(s stage, kind protocol.Kind, body func(*user) []byte, each func([]byte), then func()) {
	c, began := r.change, r.now()
	c.stage, c.progressAt = s, began
	call := func(users []*user, then func()) {
		waiting := len(users)
		if waiting == 0 {
			then()
		}
		for _, u := range users {
			r.ep.Call(u.Addr, kind, body(u), transport.Scope(c.Epoch), func(reply []byte, failure *protocol.Failure) {
				if failure != nil && s != committing {
					r.refusedBy(u, failure)
					return
				}
				if each != nil {
					each(reply)
				}
				c.progressAt = r.now()
				if waiting--; waiting == 0 {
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
			c.trip = max(r.now()-began, 1)
			r.wake()
		}
		call(slices.DeleteFunc(slices.Clone(c.participants), func(u *user) bool { return u == c.newcomer }), then)
	})
}

// checkNewcomer undoes a join whose newcomer falls silent while the members wait. That
// harms nothing, so it takes half the probes that a death does.
func (r *Registry) checkNewcomer(c *change) {
	if c.newcomer == nil || c.trip == 0 || c.stage == committing {
		return
	}
	u, idle, pause := c.newcomer, r.now()-c.progressAt, r.probeRound()/8
	switch r.nextTick = min(r.nextTick, r.now()+pause); {
	case idle < pause+2*c.trip:
	case !u.probing:
		r.probe(u)
	case u.probes > roundProbes/2 && r.now()-max(u.answeredAt, c.progressAt) > r.probeRound()/2+4*c.trip:
		r.abort(protocol.Failf(protocol.Unavailable, "%s stopped answering", u.Name))
	}
}

func same[Body any](body Body) func(*user) []byte {
	encoded := protocol.Encode(body)
	return func(*user) []byte { return encoded }
}

func (r *Registry) refusedBy(u *user, failure *protocol.Failure) {
	if failure.Reason != protocol.NotMember {
		r.abort(failure)
		return
	}
	// It is not the peer that the view takes it for.
	if _, member := r.view.Find(u.Life); member {
		r.banish(&r.repair.impostors, u.Life)
	} else if !u.dead {
		r.removeUser(u)
	}
	r.abortFor(u)
}

func (r *Registry) survey() {
	c := r.change
	if !c.Direct {
		r.rebuild(nil)
		return
	}
	var holdings []protocol.Holding
	r.round(surveying, protocol.KindSurvey, same(c.Ref), func(reply []byte) {
		surveyed, _ := protocol.Decode[protocol.Surveyed](reply) // what is not reported counts as behind
		holdings = append(holdings, surveyed.Holdings...)
	}, func() {
		late, lacking := behind(r.view, c.Gone, holdings)
		lacking = slices.DeleteFunc(lacking, func(h protocol.Holding) bool { return slices.Contains(r.repair.lacking, h) })
		if len(lacking) == 0 || c.Refill {
			r.rebuild(late)
			return
		}
		r.abort(protocol.Failf(protocol.Unavailable, "%s's copy is out of date", r.view.Members[lacking[0].Holder].Name))
		r.repair.lacking, r.repair.notBefore = append(r.repair.lacking, lacking...), 0
	})
}

// behind lists the copies that lack batches which another living holder has, each
// with how far it is. Even a primary can be one, after a restart. Those that are
// lacking are too far behind for the last batches to mend, as in an old copy of a folder.
func behind(view *ring.View, gone []ring.Life, holdings []protocol.Holding) (late, lacking []protocol.Holding) {
	reported := make(map[protocol.Holding]protocol.Holding, len(holdings))
	for _, h := range holdings {
		reported[protocol.Holding{Holder: h.Holder, Owner: h.Owner}] = h
	}
	for span, p := range view.Placements() {
		var living []protocol.Holding
		var source protocol.Holding
		for _, id := range p.Holders {
			if held := (protocol.Holding{Holder: id, Owner: ring.ID(span)}); !slices.Contains(gone, view.Members[id].Life) {
				if living = append(living, held); reported[held].Seq > source.Seq {
					source = reported[held]
				}
			}
		}
		for _, held := range living {
			seq := reported[held].Seq
			if seq+source.Tail < source.Seq {
				lacking = append(lacking, held)
			}
			if held.Seq = seq; seq < source.Seq {
				late = append(late, held)
			}
		}
	}
	return late, lacking
}

// rebuild hands the change to its initiator, or carries it out if it has none.
func (r *Registry) rebuild(behind []protocol.Holding) {
	c := r.change
	if c.Initiator == "" {
		r.round(rebuilding, protocol.KindRebuildDHT, same(protocol.Rebuild{Ref: c.Ref, Behind: behind}), nil, r.seal)
		return
	}
	granted := protocol.Granted{Epoch: c.Epoch, Behind: behind}
	if c.Next != nil {
		granted.Members = c.Next.Members
	}
	r.ep.Reply(c.caller, protocol.Encode(granted))
	c.stage, c.progressAt, c.caller = rebuilding, r.now(), transport.Caller{}
}

func (r *Registry) seal() { r.round(sealing, protocol.KindSeal, same(r.change.Ref), nil, r.commit) }

func (r *Registry) commit() {
	c := r.change
	if c.Next == nil {
		r.retire(c.DHT)
	}
	r.setView(c.Next)
	r.counts.Commits++
	if len(c.Gone) > 0 {
		r.counts.Repairs++
	}
	r.ep.Trace.Notef("%s is committed as epoch %d", c, c.Epoch)
	r.round(committing, protocol.KindCommit, same(c.Ref), nil, r.finish)
}

// finish answers the caller once the participants serve the new view, so that
// whatever it does next finds them ready.
func (r *Registry) finish() {
	c := r.end()
	if c.Cause == protocol.CauseCatalog {
		r.replyWithView(c.caller)
		return
	}
	r.ep.Acknowledge(c.caller)
}

func (r *Registry) end() *change {
	c := r.change
	r.change = nil
	r.ep.Cancel(transport.Scope(c.Epoch))
	r.wake()
	return c
}

// setView replaces the view; with nil, the DHT ends.
func (r *Registry) setView(view *ring.View) {
	r.interruptMove()
	m := &r.mover
	if view != nil && view.Away != nil && (r.view == nil || r.view.Away == nil) {
		m.awayUntil = r.now() + awayFor
	}
	m.restful, m.failure, m.pause, m.notBefore = false, nil, 0, 0
	r.view, r.viewReply, r.viewAt, r.repair, r.unsaved = view, nil, r.now(), repairState{}, true
	for _, u := range slices.Clone(r.users.list) {
		if u.dead && r.users.byName[u.Name] == u && r.state(u) == protocol.Free {
			r.removeUser(u)
		}
	}
}

// abort undoes the change. The old view stands.
func (r *Registry) abort(cause *protocol.Failure) {
	if r.change.stage == committing {
		return
	}
	c := r.end()
	r.counts.Aborts++
	// Saving before the aborts go out keeps a deposed server from sending them.
	r.unsaved = true
	if c.Cause == protocol.CauseSetup {
		r.retire(c.DHT)
	}
	failure := undone(c.String(), cause)
	switch c.Cause {
	case protocol.CauseRepair:
		r.repair.failed(failure, r.now(), r.timing)
		r.repair.undone = c.Epoch
	case protocol.CauseCatalog:
		if failure.Reason == protocol.Unavailable {
			failure.Reason = protocol.Busy // which every client tries again
		}
	case protocol.CauseMove:
		r.moveFailed(failure)
	}
	r.ep.Trace.Notef("%s", failure.Message)
	body := protocol.Encode(protocol.Abort{Ref: c.Ref, Cause: *failure})
	for _, u := range c.participants {
		if !u.dead {
			r.ep.Send(u.Addr, protocol.Message{Kind: protocol.KindAbort, Body: body})
		}
	}
	r.ep.Refuse(c.caller, failure)
}

// undone says why something did not come about. Unless the cause would only recur,
// it is UNAVAILABLE, which is tried again.
func undone(what string, cause *protocol.Failure) *protocol.Failure {
	failure := protocol.Failf(protocol.Unavailable, "%s was undone: %s", what, cause.Message)
	if cause.Reason == protocol.Full || cause.Reason == protocol.BadData || cause.Reason == protocol.TooLarge {
		failure.Reason = cause.Reason
	}
	return failure
}

// dropChange ends the change in progress, if any, because its view no longer counts.
func (r *Registry) dropChange(cause *protocol.Failure) {
	if c := r.change; c != nil && c.stage == committing {
		r.finish()
	} else if c != nil {
		r.abort(cause)
	}
}

// abortFor undoes the change because a participant has died.
func (r *Registry) abortFor(u *user) {
	c := r.change
	again, caller := c.redraft != nil && c.stage == preparing && u.Name != c.Initiator, c.caller
	if again {
		c.caller = transport.Caller{}
	}
	r.abort(protocol.Failf(protocol.Unavailable, "%s stopped answering", u.Name))
	r.repair.wanted, r.repair.notBefore = r.view != nil, 0
	if again {
		if failure := c.redraft(); failure != nil {
			r.ep.Refuse(caller, failure)
		}
	}
}

func (r *Registry) checkChange() {
	c := r.change
	if c == nil {
		return
	}
	i := slices.IndexFunc(c.participants, func(u *user) bool { return u.dead || r.isBanished(u.Life) })
	switch idle := r.now() - c.progressAt; {
	case c.stage == committing:
		// One that has not heard finds out from its next hello.
		if i >= 0 || idle >= r.probeRound() {
			r.finish()
		}
	case i >= 0:
		r.abortFor(c.participants[i])
	// A large view may take long to reach everyone. The transport watches over that.
	case idle >= r.stallAfter() && !slices.ContainsFunc(c.participants, func(u *user) bool { return r.ep.Backlog(u.Addr) }):
		r.abort(protocol.Failf(protocol.Unavailable, "it made no progress for %s", r.stallAfter()))
	default:
		r.checkNewcomer(c)
	}
}
