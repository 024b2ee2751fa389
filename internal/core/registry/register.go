package registry

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/google/uuid"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

func (r *Registry) register(from transport.Caller, req protocol.Register) *protocol.Failure {
	if err := req.CheckName(); err != nil {
		return protocol.AsFailure(err, protocol.BadRequest)
	}
	if req.Level < protocol.OldestLevel {
		return protocol.TooOld("this dhtpeer", req.Level, protocol.OldestLevel)
	}
	named, atAddr := r.users.byName[req.Name], r.users.byAddr[req.Addr]
	switch c := r.changer.change; {
	case named != nil && named == atAddr && named.Life == req.Life && from.Addr == req.Addr:
		r.ep.Reply(from, protocol.Encode(protocol.Registered{Token: named.Token, Timing: r.timing, Level: protocol.OwnLevel}))
		return nil
	case c != nil && c.Initiator != "" && !req.Unattended:
		return r.admission.busy()
	case atAddr != nil && (from.Addr != req.Addr || atAddr.Life == req.Life):
		return protocol.Failf(protocol.AddressTaken, "%s is registered to %s; choose another port", req.Addr, atAddr.Name)
	case from.Addr != req.Addr || req.Life == 0:
		return seenElsewhere(req, from.Addr)
	case named != nil && named != atAddr && !named.dead:
		return r.contest(named, from, req)
	}
	// Whoever had this address has died, for a new process speaks from it.
	for _, old := range slices.Compact([]*user{named, atAddr}) {
		if old != nil {
			r.users.remove(old)
		}
	}
	if len(r.users.list) >= protocol.MaxUsers {
		return tooManyUsers()
	}
	u := r.users.add(identity{Name: req.Name, Addr: req.Addr, Life: req.Life, Token: uuid.Must(uuid.NewRandomFromReader(r.ep))}, req.Level)
	r.ep.Reply(from, protocol.Encode(protocol.Registered{Token: u.Token, Timing: r.timing, Level: protocol.OwnLevel}))
	return nil
}

func tooManyUsers() *protocol.Failure {
	return protocol.Failf(protocol.Full, "the server holds its limit of %d registered peers", protocol.MaxUsers)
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
	r.users.probeThen(holder, func() {
		failure := taken
		if holder.dead {
			failure = r.register(from, req)
		}
		if failure != nil {
			r.ep.Refuse(from, failure)
		}
	})
	return nil
}

func (r *Registry) deregister(from transport.Caller, c protocol.Credentials) *protocol.Failure {
	u, failure := r.admit(c, r.admission.busy)
	if failure != nil {
		return failure
	}
	if state := r.state(u); state != protocol.Free {
		return protocol.Failf(protocol.NotFree, "%s is %s; first: leave-dht, or teardown-dht at the leader", u.Name, state)
	}
	if failure := r.checkNothingKept(u); failure != nil {
		return failure
	}
	r.users.deregister(u)
	r.ep.Acknowledge(from)
	return nil
}
