package registry

import (
	"cmp"
	"crypto/subtle"
	"net/netip"
	"slices"
	"time"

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

// user is a registered peer. Only users writes its fields.
type user struct {
	identity
	health
	// report is its latest hello.
	report     protocol.Hello
	reportedAt transport.Time
	// level is its feature level, and zero until it has spoken to this process.
	level ring.Level
	// wantsInUntil is how long its latest may-join shows that it is trying to become a member.
	wantsInUntil transport.Time
	// joinFailure is why its latest join was undone, until it is a member.
	joinFailure *protocol.Failure
}

func (u *user) member() ring.Member { return ring.Member{Name: u.Name, Addr: u.Addr, Life: u.Life} }

// hasReported reports whether this process has had a hello from it.
func (u *user) hasReported() bool { return u.report.Life != 0 }

// dht is the DHT whose records the user holds or is being sent.
func (u *user) dht() ring.DHTID { return cmp.Or(u.report.View.DHT, u.report.Pending.DHT) }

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

// users is the list of registered peers. Its methods in health.go find out which of them live.
type users struct {
	*node
	views *views

	// list is in order of registration, so that nothing depends on map order.
	list   []*user
	byName map[ring.Name]*user
	byAddr map[netip.AddrPort]*user
	// revision grows whenever a user comes, goes or changes its zone.
	revision uint64
	// departed are the lives that deregistered lately, whose late hellos must not
	// register them again.
	departed []ring.Life
	outdated []outdatedPeer
	// unsaved is set when an identity has come or gone since the state was saved.
	unsaved bool
}

// outdatedPeer is one of an older release that keeps saying hello.
type outdatedPeer struct {
	life    ring.Life
	refusal *protocol.Failure
	until   transport.Time
}

func newUsers(n *node, vs *views) *users {
	return &users{node: n, views: vs, byName: map[ring.Name]*user{}, byAddr: map[netip.AddrPort]*user{}}
}

// of returns the user who is this member, or nil if the member's process is gone.
func (us *users) of(m ring.Member) *user {
	if u := us.byName[m.Name]; u != nil && u.Life == m.Life {
		return u
	}
	return nil
}

func (us *users) add(id identity, level ring.Level) *user {
	u := &user{identity: id, health: health{heard: us.now()}, level: level}
	us.list = append(us.list, u)
	us.byName[u.Name], us.byAddr[u.Addr] = u, u
	us.revision++
	us.unsaved = true
	return u
}

func (us *users) remove(u *user) {
	us.list = slices.DeleteFunc(us.list, func(other *user) bool { return other == u })
	delete(us.byName, u.Name)
	delete(us.byAddr, u.Addr)
	us.revision++
	us.unsaved = true
	us.markDead(u)
}

// deregister removes a user at its own request.
func (us *users) deregister(u *user) {
	us.departed = remember(us.departed, u.Life)
	us.remove(u)
}

// noteWaiting is told of a user that asks for its turn to join.
func (us *users) noteWaiting(u *user) {
	const longestRetry = 10 * time.Second
	if !us.views.isMember(u) {
		u.wantsInUntil = us.now() + longestRetry
	}
}

func (us *users) noteJoinFailure(u *user, failure *protocol.Failure) { u.joinFailure = failure }

// viewChanged forgets how the members tried to get in.
func (us *users) viewChanged() {
	for _, u := range us.list {
		if (u.wantsInUntil != 0 || u.joinFailure != nil) && us.views.isMember(u) {
			u.wantsInUntil, u.joinFailure = 0, nil
		}
	}
}

// forgetDead removes the dead users that the view does not have.
func (us *users) forgetDead() {
	for _, u := range slices.Clone(us.list) {
		if u.dead && us.byName[u.Name] == u && !us.views.isMember(u) {
			us.remove(u)
		}
	}
}

func (us *users) markSaved() { us.unsaved = false }

func (us *users) authenticate(c protocol.Credentials) (*user, *protocol.Failure) {
	u := us.byName[c.Name]
	switch {
	case u == nil:
		return nil, protocol.Failf(protocol.NotRegistered, "no peer is registered as %q; use this peer's own name, or first: register NAME IP PORT", c.Name)
	case !u.hasToken(c.Token):
		return nil, protocol.Failf(protocol.NotYou, "%s was registered by another peer; use your own name", c.Name)
	}
	return u, nil
}

// takeReport keeps a hello as the user's latest.
func (us *users) takeReport(u *user, h protocol.Hello) {
	if h.Zone != u.report.Zone {
		us.revision++
	}
	u.report, u.reportedAt, u.level = h, us.now(), h.Level
}

// checkRelease refuses the hello of a release that is too old, and remembers it for a while.
func (us *users) checkRelease(h protocol.Hello) *protocol.Failure {
	us.outdated = slices.DeleteFunc(us.outdated, func(o outdatedPeer) bool { return o.life == h.Life })
	if h.Level >= protocol.OldestLevel || protocol.CheckHostName(h.Name) != nil {
		return nil
	}
	refusal := protocol.TooOld("the dhtpeer "+string(h.Name), h.Level, protocol.OldestLevel)
	us.outdated = remember(us.outdated, outdatedPeer{life: h.Life, refusal: refusal, until: us.now() + us.timing.FailAfter})
	return refusal
}

func (us *users) isOutdated(life ring.Life) bool {
	return slices.ContainsFunc(us.outdated, func(o outdatedPeer) bool { return o.life == life && us.now() < o.until })
}

// commonLevel is the highest feature level that the server and all of a view's members have.
func (us *users) commonLevel(v *ring.View) ring.Level {
	level := protocol.OwnLevel
	for _, m := range v.Members {
		u := us.of(m)
		if u == nil {
			return v.Level
		}
		level = min(level, u.level)
	}
	return max(level, v.Level)
}

// zonesOf is a zoning.
func (us *users) zonesOf(v *ring.View) []zone {
	zones := make([]zone, v.Size())
	for id, m := range v.Members {
		if u := us.of(m); u != nil {
			zones[id] = u.zone()
		} else {
			zones[id] = zone(m.Addr.Addr().String())
		}
	}
	return zones
}
