package registry

import (
	"crypto/subtle"
	"fmt"
	"net/netip"
	"slices"

	"github.com/google/uuid"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// identity is the part of a user that is saved.
type identity struct {
	_     struct{} `cbor:",toarray"`
	Name  ring.Name
	Addr  netip.AddrPort
	Life  ring.Life
	Token uuid.UUID
}

type user struct {
	identity
	health
	// report is its latest hello.
	report     protocol.Hello
	reportedAt transport.Time
	// level is zero until it has spoken to this process.
	level ring.Level
	// movesUntil is how long it should keep its feeds: Never while it takes part in a move.
	movesUntil transport.Time
	// waitsUntil is how long its latest may-join counts.
	waitsUntil transport.Time
}

func (u *user) member() ring.Member { return ring.Member{Name: u.Name, Addr: u.Addr, Life: u.Life} }

// reaches reports whether two users' sockets are of one IP version.
func (u *user) reaches(other *user) bool { return u.Addr.Addr().Is4() == other.Addr.Addr().Is4() }

func (u *user) zone() zone {
	if u.report.Zone != "" {
		return zone(u.report.Zone)
	}
	return zone(u.Addr.Addr().String())
}

func (u *user) hasToken(token uuid.UUID) bool {
	return subtle.ConstantTimeCompare(u.Token[:], token[:]) == 1
}

type users struct {
	// list is in order of registration, so that nothing depends on map order.
	list   []*user
	byName map[ring.Name]*user
	byAddr map[netip.AddrPort]*user
}

func newUsers() users {
	return users{byName: map[ring.Name]*user{}, byAddr: map[netip.AddrPort]*user{}}
}

// of returns the user who is this member, or nil if the member's process is gone.
func (us *users) of(m ring.Member) *user {
	if u := us.byName[m.Name]; u != nil && u.Life == m.Life {
		return u
	}
	return nil
}

func (r *Registry) addUser(id identity) *user {
	u := &user{identity: id, health: health{heard: r.now()}}
	r.users.list = append(r.users.list, u)
	r.users.byName[u.Name], r.users.byAddr[u.Addr] = u, u
	r.unsaved = true
	return u
}

func (r *Registry) removeUser(u *user) {
	r.users.list = slices.DeleteFunc(r.users.list, func(other *user) bool { return other == u })
	delete(r.users.byName, u.Name)
	delete(r.users.byAddr, u.Addr)
	r.unsaved = true
	u.dead = true
	u.settle()
	r.wake()
}

// state follows from the view. From the start of a set-up, as specified, the
// drafted peers count as members.
func (r *Registry) state(u *user) protocol.State {
	view := r.view
	if view == nil && r.change != nil {
		view = r.change.Next
	}
	if view == nil && r.recovery != nil {
		view = r.recovery.view
	}
	switch id, ok := view.Find(u.Life); {
	case !ok:
		return protocol.Free
	case id == 0:
		return protocol.Leader
	}
	return protocol.InDHT
}

func (r *Registry) authenticate(c protocol.Credentials) (*user, *protocol.Failure) {
	u := r.users.byName[c.Name]
	switch {
	case u == nil:
		return nil, protocol.Failf(protocol.NotRegistered, "no peer is registered as %q; use this peer's own name, or first: register NAME IP PORT", c.Name)
	case !u.hasToken(c.Token):
		return nil, protocol.Failf(protocol.NotYou, "%s was registered by another peer; use your own name", c.Name)
	}
	return u, nil
}

func (r *Registry) register(from transport.Caller, req protocol.Register) *protocol.Failure {
	if err := req.CheckName(); err != nil {
		return protocol.AsFailure(err, protocol.BadRequest)
	}
	if req.Level < protocol.OldestLevel {
		return protocol.TooOld("this dhtpeer", req.Level, protocol.OldestLevel)
	}
	named, seated := r.users.byName[req.Name], r.users.byAddr[req.Addr]
	switch {
	case named != nil && named == seated && named.Life == req.Life && from.Addr == req.Addr:
		r.ep.Reply(from, protocol.Encode(protocol.Registered{Token: named.Token, Timing: r.timing, Level: protocol.LatestLevel}))
		return nil
	case r.change != nil && r.change.Initiator != "" && !req.Unattended:
		return r.busy()
	case seated != nil && (from.Addr != req.Addr || seated.Life == req.Life):
		return protocol.Failf(protocol.AddressTaken, "%s is registered to %s; choose another port", req.Addr, seated.Name)
	case from.Addr != req.Addr || req.Life == 0:
		return seenElsewhere(req, from.Addr)
	case named != nil && named != seated && !named.dead:
		return r.contest(named, from, req)
	}
	// Whoever had this address has died, for a new process speaks from it.
	for _, old := range slices.Compact([]*user{named, seated}) {
		if old != nil {
			r.removeUser(old)
		}
	}
	if len(r.users.list) >= protocol.MaxUsers {
		return protocol.Failf(protocol.Full, "the server holds its limit of %d registered peers", protocol.MaxUsers)
	}
	u := r.addUser(identity{Name: req.Name, Addr: req.Addr, Life: req.Life, Token: uuid.Must(uuid.NewRandomFromReader(r.ep))})
	u.level = req.Level
	r.ep.Reply(from, protocol.Encode(protocol.Registered{Token: u.Token, Timing: r.timing, Level: protocol.LatestLevel}))
	return nil
}

func seenElsewhere(req protocol.Register, seen netip.AddrPort) *protocol.Failure {
	failure := protocol.Failf(protocol.BadRequest, "the server sees you at %s, not %s; ", seen, req.Addr)
	if !req.Unattended {
		failure.Message += fmt.Sprintf("try: register %s %s %d, or ", req.Name, seen.Addr(), seen.Port())
	}
	failure.Message += fmt.Sprintf("behind a port mapping, map that port to this peer and start it with --advertise %s", seen)
	return failure
}

// maxContenders bounds the requests that wait to hear whether one user lives.
const maxContenders = 4

// contest holds a register until the name's holder answers a probe or is found dead.
func (r *Registry) contest(holder *user, from transport.Caller, req protocol.Register) *protocol.Failure {
	taken := protocol.Failf(protocol.NameTaken, "%s is already registered, at %s; choose another name", holder.Name, holder.Addr)
	if len(holder.waiting) >= maxContenders {
		return taken
	}
	holder.waiting = append(holder.waiting, func() {
		failure := taken
		if holder.dead {
			failure = r.register(from, req)
		}
		if failure != nil {
			r.ep.Refuse(from, failure)
		}
	})
	r.probe(holder)
	return nil
}

func (r *Registry) deregister(from transport.Caller, c protocol.Credentials) *protocol.Failure {
	u, failure := r.admit(c, r.busy)
	if failure != nil {
		return failure
	}
	if state := r.state(u); state != protocol.Free {
		return protocol.Failf(protocol.NotFree, "%s is %s; first: leave-dht, or teardown-dht at the leader", u.Name, state)
	}
	if failure := r.checkNothingKept(u); failure != nil {
		return failure
	}
	r.departed = remember(r.departed, u.Life)
	r.removeUser(u)
	r.ep.Acknowledge(from)
	return nil
}
