package exercise

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// serverTrial is a trial of a server, with the users around it and the steps that its rules share.
type serverTrial struct {
	*trial
	// users are all who are registered, and ring those who should be members, in the order of their ids.
	users, ring []*host
	// n is the size of the first DHT. Three users more than that are registered.
	n int
}

// withServer starts the program, and registers its users.
func withServer(check func(*serverTrial)) func(*trial) {
	return func(t *trial) {
		s := &serverTrial{trial: t, n: 3 + t.random.IntN(3)}
		t.addLearner("server")
		t.start(nil, fmt.Sprint(t.learner.Port))
		s.registerFirst(t.addUser())
		for range s.n + 2 {
			s.register(t.addUser())
		}
		check(s)
	}
}

func registration(user tuple) message {
	return message{Type: register, Name: user.Name, IP: user.IP, Port: user.Port}
}

// registerFirst repeats a register until the server listens. It does so from a socket
// of its own, where the answers to any repeats can be ignored.
func (s *serverTrial) registerFirst(user *host) {
	const interval = 20 * time.Millisecond
	sender := s.addHost(user.Name)
	answered := func() bool { return len(s.pending) > 0 }
	for deadline := time.Now().Add(s.patience); !answered() && time.Now().Before(deadline); {
		s.history = nil
		s.send(sender, registration(user.tuple))
		// A server that listens and does not answer is sent fewer and fewer.
		err := s.until(max(interval, (s.patience-time.Until(deadline))/4), answered, nil)
		if err != nil && !errors.Is(err, errSilence) {
			break
		}
	}
	w := want{sender, message{Type: success, Command: register},
		"the server listens at the port in its argument, and sends each reply to the address that the request came from"}
	if !answered() && !s.program.hasEnded() {
		s.miss(w, fmt.Sprintf("nothing within %v", s.patience))
	}
	s.expect(w)
	s.pending = slices.DeleteFunc(s.pending, func(d datagram) bool { return d.to == sender })
	sender.deaf, s.users = true, append(s.users, user)
}

// ask sends a request in a user's name, unless it has one, and expects a reply with this code.
func (s *serverTrial) ask(user *host, request message, code kind, why string) datagram {
	if request.Name == "" {
		request.Name = user.Name
	}
	s.send(user, request)
	return s.expect(want{user, message{Type: code, Command: request.Type}, why})
}

func (s *serverTrial) register(user *host) {
	s.ask(user, registration(user.tuple), success, "no user has this name or this port; users may share an IP address")
	s.users = append(s.users, user)
}

func (s *serverTrial) deregister(user *host) {
	s.ask(user, message{Type: deregister}, success, user.Name+" is Free, and so may deregister")
	s.users = slices.DeleteFunc(s.users, func(h *host) bool { return h == user })
}

func (s *serverTrial) anyOf(hosts []*host) *host { return hosts[s.random.IntN(len(hosts))] }

func (s *serverTrial) freeUser() *host {
	return s.anyOf(slices.DeleteFunc(slices.Clone(s.users), func(h *host) bool { return slices.Contains(s.ring, h) }))
}

// follower returns a member that is not the leader.
func (s *serverTrial) follower() *host { return s.anyOf(s.ring[1:]) }

func withTuple(hosts []*host, wanted tuple) *host {
	if i := slices.IndexFunc(hosts, func(h *host) bool { return h.tuple == wanted }); i >= 0 {
		return hosts[i]
	}
	return nil
}

func (s *serverTrial) beginSetup(leader *host, n int) {
	reply := s.ask(leader, message{Type: setupDHT, N: n}, success,
		fmt.Sprintf("there is no DHT, %s is registered, and %d users are Free", leader.Name, len(s.users)))
	expected := fmt.Sprintf(`"peers" with the tuples of %d different users, beginning with %s`, n, encode(leader.tuple))
	s.ring = nil
	for _, listed := range reply.message.Peers {
		user := withTuple(s.users, listed)
		switch {
		case user == nil:
			s.fail(expected, reply.String(), "a tuple has the name, the ip and the port that a user registered, and "+encode(listed)+" has not")
		case slices.Contains(s.ring, user):
			s.fail(expected, reply.String(), user.Name+" is listed twice, but a user can have only one id")
		}
		s.ring = append(s.ring, user)
	}
	if len(s.ring) != n || s.ring[0] != leader {
		s.fail(expected, reply.String(), fmt.Sprintf("the list has the leader first, and then %d of the other users", n-1))
	}
}

func (s *serverTrial) completeSetup() {
	s.ask(s.ring[0], message{Type: dhtComplete}, success, "the server is waiting for dht-complete from the leader, "+s.ring[0].Name)
}

func (s *serverTrial) setUp() {
	s.beginSetup(s.anyOf(s.users), s.n)
	s.completeSetup()
}

// query returns the member at which the server lets a Free user start.
func (s *serverTrial) query(user *host) *host {
	reply := s.ask(user, message{Type: queryDHT}, success, "the DHT is complete, and "+user.Name+" is Free")
	entry := withTuple(s.ring, reply.message.Peer)
	if entry == nil {
		s.fail(`"peer" with one of `+encode(tuples(s.ring)), reply.String(), "a query starts at a member of the DHT as it is now")
	}
	return entry
}

// queryOften returns how many different members the server names.
func (s *serverTrial) queryOften(user *host) int {
	entries := map[*host]bool{}
	for range draws {
		entries[s.query(user)] = true
	}
	return len(entries)
}

// draws is so many that a fair server gives the same answer to all of them less than once in a billion runs.
const draws = 32

func (s *serverTrial) beginLeave(leaver *host) {
	s.ask(leaver, message{Type: leaveDHT}, success, leaver.Name+" is a member, and not the last one")
	id := slices.Index(s.ring, leaver)
	s.ring = slices.Concat(s.ring[id+1:], s.ring[:id])
}

func (s *serverTrial) completeRebuild(initiator *host) {
	s.ask(initiator, message{Type: dhtRebuilt, NewLeader: s.ring[0].Name}, success, "the server is waiting for dht-rebuilt from "+initiator.Name)
}

func (s *serverTrial) leave(leaver *host) {
	s.beginLeave(leaver)
	s.completeRebuild(leaver)
}

func (s *serverTrial) beginJoin(newcomer *host) {
	reply := s.ask(newcomer, message{Type: joinDHT}, success, "the DHT is complete, and "+newcomer.Name+" is Free")
	s.ring = append(s.ring, newcomer)
	if !slices.Equal(reply.message.Peers, tuples(s.ring)) {
		s.fail(`"peers" with `+encode(tuples(s.ring)), reply.String(),
			"the list has the members in the order of their ids, and then the newcomer; after a leave, that order starts at the new leader")
	}
}

func (s *serverTrial) join(newcomer *host) {
	s.beginJoin(newcomer)
	s.completeRebuild(newcomer)
}

func (s *serverTrial) beginTeardown() {
	s.ask(s.ring[0], message{Type: teardownDHT}, success, s.ring[0].Name+" is the leader now")
}

func (s *serverTrial) completeTeardown() {
	s.ask(s.ring[0], message{Type: teardownComplete}, success, "the server is waiting for teardown-complete from the leader, "+s.ring[0].Name)
	s.ring = nil
}

func (s *serverTrial) tearDown() {
	s.beginTeardown()
	s.completeTeardown()
}
