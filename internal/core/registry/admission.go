package registry

import (
	"github.com/ringdht/ringdht/pkg/protocol"
)

// admission says whether a request has to wait for what the registry is doing. It has
// no state of its own. Each answer is the failure to refuse the request with, or nil.
type admission struct {
	views    *views
	members  *members
	changer  *changer
	recovery *recovery
	mover    *mover
}

// busy holds every command back during a change or a recovery.
func (a *admission) busy() *protocol.Failure {
	switch {
	case a.changer.change != nil:
		return protocol.Failf(protocol.Busy, "%s is in progress; try again in a moment", a.changer.change)
	case a.recovery.running():
		return protocol.Failf(protocol.Busy, "%s", a.recovery.describe())
	}
	return nil
}

// cannotChange is busy for the requests that begin a change.
func (a *admission) cannotChange() *protocol.Failure {
	if a.busy() == nil && a.views.current != nil && a.members.some(a.members.mustWaitFor) {
		return protocol.Failf(protocol.Busy, "the server is waiting to hear from the members; see: dhtctl status")
	}
	return a.busy()
}

// cannotMove is cannotChange for those that change who holds what: they also wait for a move.
func (a *admission) cannotMove() *protocol.Failure {
	if req := a.mover.request; req != nil && a.busy() == nil {
		return protocol.Failf(protocol.Busy, "%s is in progress; try again in a moment", req.purpose)
	}
	return a.cannotChange()
}

// admit makes the checks that every command of a peer starts with.
func (r *Registry) admit(c protocol.Credentials, wait func() *protocol.Failure) (*user, *protocol.Failure) {
	if failure := wait(); failure != nil {
		return nil, failure
	}
	u, failure := r.users.authenticate(c)
	if failure == nil {
		r.users.heardFrom(u)
	}
	return u, failure
}

// admitToDHT is admit for the commands that need a DHT.
func (r *Registry) admitToDHT(c protocol.Credentials, wait func() *protocol.Failure) (*user, *protocol.Failure) {
	u, failure := r.admit(c, wait)
	if failure == nil && r.View() == nil {
		return nil, r.lobby.noDHT()
	}
	return u, failure
}

// admitClient makes the checks for a client's request that changes a running DHT.
func (r *Registry) admitClient(wait func() *protocol.Failure) *protocol.Failure {
	switch failure := wait(); {
	case failure != nil:
		return failure
	case r.View() == nil:
		return r.lobby.noDHT()
	case r.members.allGone():
		return protocol.Failf(protocol.Unavailable, "%s", allDown)
	}
	return nil
}
