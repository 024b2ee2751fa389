package exercise

import (
	"fmt"
	"slices"
)

// serverRules are the requests that a server must grant.
func serverRules() []rule {
	return []rule{
		{"register/accept", "users with different names and ports are registered", "", withServer(func(*serverTrial) {})},
		{"register/long-name", "a name may have 15 letters, in either case", "register/accept", withServer(func(s *serverTrial) {
			s.register(s.addHost("Q" + s.word(14)))
		})},
		{"register/same-port", "users at different IP addresses may have the same port", "register/accept", withServer(func(s *serverTrial) {
			user := s.addUser()
			s.ask(user, registration(tuple{user.Name, "127.0.0.2", s.freeUser().Port}), success, "only an IP address and a port together can be taken")
		})},
		{"register/more-fields", "a field that the server does not know is ignored", "register/accept", withServer(func(s *serverTrial) {
			user := s.addUser()
			request := registration(user.tuple)
			request.Comment = "a later version may add fields"
			s.ask(user, request, success, "a program ignores the fields that it does not know")
		})},
		{"register/deregister", "after deregister, the name and the port are free again", "register/accept", withServer(func(s *serverTrial) {
			user := s.freeUser()
			s.deregister(user)
			s.register(user)
		})},

		{"setup/list", "setup-dht lists n different users, the leader first", "register/accept", withServer(func(s *serverTrial) {
			s.beginSetup(s.users[len(s.users)-2], s.n)
		})},
		{"setup/smallest", "a DHT may have two members", "setup/list", withServer(func(s *serverTrial) { s.beginSetup(s.freeUser(), 2) })},
		{"setup/everyone", "a DHT may take every user", "setup/list", withServer(func(s *serverTrial) { s.beginSetup(s.freeUser(), len(s.users)) })},
		{"setup/complete", "after dht-complete, the server takes requests again", "setup/list", withServer(func(s *serverTrial) {
			s.setUp()
			s.register(s.addUser())
		})},

		{"query/member", "query-dht names a member", "setup/complete", withServer(func(s *serverTrial) {
			s.setUp()
			s.queryOften(s.freeUser())
		})},
		{"query/random", "that member is chosen at random", "query/member", withServer(func(s *serverTrial) {
			s.setUp()
			if s.queryOften(s.freeUser()) == 1 {
				s.fail("different members", fmt.Sprintf("the same member %d times", draws), "a query may start at any member, so the server draws one each time")
			}
		})},

		{"leave/steps", "leave-dht and dht-rebuilt are granted", "setup/complete", withServer(func(s *serverTrial) {
			s.setUp()
			s.leave(s.follower())
		})},
		{"leave/free", "a user that has left is Free, and no query starts there", "leave/steps query/member", withServer(func(s *serverTrial) {
			s.setUp()
			leaver := s.follower()
			s.leave(leaver)
			s.queryOften(leaver)
		})},
		{"leave/leader", "the leader may leave too, down to a ring of one", "leave/free", withServer(func(s *serverTrial) {
			for s.setUp(); len(s.ring) > 1; {
				leaver := s.ring[0]
				s.leave(leaver)
				s.query(leaver)
			}
		})},

		{"join/list", "join-dht lists the ring in order, with the newcomer last", "setup/complete", withServer(func(s *serverTrial) {
			s.setUp()
			s.join(s.freeUser())
		})},
		{"join/member", "after dht-rebuilt, the newcomer is a member", "join/list leave/steps", withServer(func(s *serverTrial) {
			s.setUp()
			newcomer := s.freeUser()
			s.join(newcomer)
			s.join(s.freeUser())
			s.leave(newcomer)
		})},
		{"join/after-leave", "after a leave, the list starts at the new leader", "join/list leave/steps", withServer(func(s *serverTrial) {
			s.setUp()
			s.leave(s.ring[1])
			s.join(s.freeUser())
		})},

		{"teardown/free", "after teardown-complete, every member is Free", "setup/complete register/deregister", withServer(func(s *serverTrial) {
			s.setUp()
			members := s.ring
			s.tearDown()
			for _, user := range members {
				s.deregister(user)
			}
		})},
		{"teardown/new-leader", "after a leave, the new leader may tear the DHT down, and the old one not", "teardown/free leave/steps", withServer(func(s *serverTrial) {
			s.setUp()
			old := s.ring[0]
			s.leave(s.ring[1])
			s.ask(old, message{Type: teardownDHT}, failure, fmt.Sprintf("dht-rebuilt made %s the Leader, and %s is InDHT now", s.ring[0].Name, old.Name))
			s.tearDown()
		})},
		{"teardown/again", "a new DHT can be set up, of users drawn at random", "teardown/free", withServer(func(s *serverTrial) {
			leader, chosen := s.freeUser(), map[*host]bool{}
			for i := 0; i < draws && len(chosen) <= s.n; i++ {
				s.beginSetup(leader, s.n)
				s.completeSetup()
				for _, user := range s.ring {
					chosen[user] = true
				}
				s.tearDown()
			}
			if len(chosen) == s.n {
				s.fail("different members", fmt.Sprintf("the same members %d times", draws), "setup-dht draws the other members at random from the Free users")
			}
		})},
	}
}

// situation is a state of the server in which requests are refused.
type situation struct {
	needs string
	// enter brings the server there. The function that it returns checks that a refusal has changed nothing.
	enter func(*serverTrial) (goOn func())
}

var (
	noDHT = situation{"setup/everyone", func(s *serverTrial) func() {
		return func() { s.beginSetup(s.freeUser(), len(s.users)) }
	}}
	settingUp = situation{"setup/complete", func(s *serverTrial) func() {
		s.beginSetup(s.freeUser(), s.n)
		return s.completeSetup
	}}
	built = situation{"query/member", func(s *serverTrial) func() {
		s.setUp()
		return func() { s.query(s.freeUser()) }
	}}
	ringOfOne = situation{"leave/leader", func(s *serverTrial) func() {
		for s.setUp(); len(s.ring) > 1; {
			s.leave(s.ring[0])
		}
		return func() { s.query(s.freeUser()) }
	}}
	leaving = situation{"leave/steps", func(s *serverTrial) func() {
		s.setUp()
		leaver := s.follower()
		s.beginLeave(leaver)
		s.users = slices.DeleteFunc(s.users, func(h *host) bool { return h == leaver }) // it is not Free yet
		return func() { s.completeRebuild(leaver) }
	}}
	joining = situation{"join/list", func(s *serverTrial) func() {
		s.setUp()
		newcomer := s.freeUser()
		s.beginJoin(newcomer)
		return func() { s.completeRebuild(newcomer) }
	}}
	tearingDown = situation{"teardown/free", func(s *serverTrial) func() {
		s.setUp()
		s.beginTeardown()
		return s.completeTeardown
	}}
)

// attempt sends requests that must be refused for the reason given.
type attempt func(s *serverTrial, why string)

func leader(s *serverTrial) *host { return s.ring[0] }

// by is the attempt of one user to send these commands, with arguments that would otherwise do.
func by(who func(*serverTrial) *host, commands ...kind) attempt {
	return func(s *serverTrial, why string) {
		user := who(s)
		for _, command := range commands {
			request := message{Type: command}
			switch command {
			case register:
				request = registration(user.tuple)
			case setupDHT:
				request.N = 2
			case dhtRebuilt:
				request.NewLeader = s.ring[0].Name
			}
			s.ask(user, request, failure, why)
		}
	}
}

func registerAs(change func(*serverTrial, *tuple)) attempt {
	return func(s *serverTrial, why string) {
		user := s.addUser()
		claimed := user.tuple
		change(s, &claimed)
		s.ask(user, registration(claimed), failure, why)
	}
}

func setupOf(size func(*serverTrial) int) attempt {
	return func(s *serverTrial, why string) {
		s.ask(s.freeUser(), message{Type: setupDHT, N: size(s)}, failure, why)
	}
}

// serverRefusals are the FAILURE cases, one rule each.
func serverRefusals() (rules []rule) {
	stranger, free, follower := (*serverTrial).addUser, (*serverTrial).freeUser, (*serverTrial).follower
	anyMember := func(command kind) attempt {
		return func(s *serverTrial, why string) {
			by(leader, command)(s, why)
			by(follower, command)(s, why)
		}
	}
	anything := func(s *serverTrial, why string) {
		by(stranger, register)(s, why)
		by(free, queryDHT, setupDHT, joinDHT, deregister)(s, why)
		by(leader, leaveDHT, teardownDHT)(s, why)
	}
	for _, c := range []struct {
		name, title string
		in          situation
		attempt     attempt
	}{
		{"name-taken", "a name is registered only once", noDHT, registerAs(func(s *serverTrial, u *tuple) { u.Name = s.freeUser().Name })},
		{"port-taken", "two users cannot share an IP address and a port", noDHT, registerAs(func(s *serverTrial, u *tuple) { u.Port = s.freeUser().Port })},
		{"name-long", "a name has at most 15 letters", noDHT, registerAs(func(s *serverTrial, u *tuple) { u.Name = s.word(16) })},
		{"name-letters", "a name has only letters", noDHT, registerAs(func(_ *serverTrial, u *tuple) { u.Name += "7" })},
		{"name-accent", "a name has only the letters A to Z", noDHT, registerAs(func(_ *serverTrial, u *tuple) { u.Name += "ë" })},
		{"setup-unregistered", "setup-dht needs a registered user", noDHT, by(stranger, setupDHT)},
		{"setup-small", "n is at least 2", noDHT, setupOf(func(*serverTrial) int { return 1 })},
		{"setup-large", "n is at most the number of users", noDHT, setupOf(func(s *serverTrial) int { return len(s.users) + 1 })},
		{"setup-twice", "there is only one DHT at a time", built, by(free, setupDHT)},
		{"setup-busy", "until dht-complete, all other requests are refused", settingUp, anything},
		{"complete-not-leader", "only the leader may send dht-complete", settingUp, by(follower, dhtComplete)},
		{"complete-unasked", "a change can be ended only while the server waits for that", built, by(leader, dhtComplete, dhtRebuilt, teardownComplete)},
		{"complete-other-change", "only dht-complete ends a set-up", settingUp, by(leader, dhtRebuilt, teardownComplete)},
		{"query-no-dht", "query-dht needs a DHT", noDHT, by(free, queryDHT)},
		{"query-unregistered", "query-dht needs a registered user", built, by(stranger, queryDHT)},
		{"query-member", "a member may not query", built, anyMember(queryDHT)},
		{"leave-no-dht", "leave-dht needs a DHT", noDHT, by(free, leaveDHT)},
		{"leave-not-member", "only a member may leave", built, by(free, leaveDHT)},
		{"leave-last", "the last member may not leave", ringOfOne, by(leader, leaveDHT)},
		{"leave-busy", "until a leave's dht-rebuilt, all other requests are refused", leaving, anything},
		{"rebuilt-other-user", "only the user that began the change may send dht-rebuilt", leaving, by(follower, dhtRebuilt)},
		{"join-no-dht", "join-dht needs a DHT", noDHT, by(free, joinDHT)},
		{"join-unregistered", "join-dht needs a registered user", built, by(stranger, joinDHT)},
		{"join-member", "a member may not join again", built, anyMember(joinDHT)},
		{"join-busy", "until a join's dht-rebuilt, all other requests are refused", joining, anything},
		{"deregister-unregistered", "deregister needs a registered user", noDHT, by(stranger, deregister)},
		{"deregister-member", "a member may not deregister", built, anyMember(deregister)},
		{"teardown-no-dht", "teardown-dht needs a DHT", noDHT, by(free, teardownDHT)},
		{"teardown-not-leader", "only the leader may send teardown-dht", built, by(follower, teardownDHT)},
		{"teardown-busy", "until teardown-complete, all other requests are refused", tearingDown, anything},
		{"teardown-other-change", "only teardown-complete ends a teardown", tearingDown, by(leader, dhtComplete, dhtRebuilt)},
		{"teardown-complete-not-leader", "only the leader may send teardown-complete", tearingDown, by(follower, teardownComplete)},
	} {
		rules = append(rules, rule{"failures/" + c.name, c.title, c.in.needs, withServer(func(s *serverTrial) {
			goOn := c.in.enter(s)
			c.attempt(s, c.title)
			goOn()
		})})
	}
	return rules
}
