package main

import (
	"log"
	"math/rand/v2"
	"net"
	"regexp"
	"slices"
)

// server knows who is registered, and who is in the DHT. It never sees a record.
type server struct {
	users map[string]tuple
	// ring has the members in the order of their ids. So the first is the Leader, the
	// rest are InDHT, and every other user is Free. It is empty while there is no DHT.
	ring []tuple

	// During a change, the server accepts only a message of type awaited from the
	// initiator. Then next becomes the ring.
	awaited, initiator string
	next               []tuple
}

func runServer(port string) error {
	addr, err := net.ResolveUDPAddr("udp4", ":"+port)
	if err != nil {
		return err
	}
	socket, err := net.ListenUDP("udp4", addr)
	if err != nil {
		return err
	}
	s := server{users: map[string]tuple{}}
	receive(socket, func(request message, from *net.UDPAddr) {
		reply := s.answer(request)
		reply.Command = request.Type
		log.Printf("%s %s: %s %s", request.Type, request.Name, reply.Type, reply.Reason)
		send(socket, from, reply)
	})
	return nil
}

func (s *server) answer(m message) message {
	if s.awaited != "" {
		return s.finishChange(m)
	}
	if m.Type == "register" {
		return s.register(tuple{m.Name, m.IP, m.Port})
	}
	user, registered := s.users[m.Name]
	if !registered {
		return refusal("the name is not registered")
	}
	switch m.Type {
	case "deregister":
		return s.deregister(user)
	case "setup-dht":
		return s.setup(user, m.N)
	case "query-dht":
		return s.query(user)
	case "leave-dht":
		return s.leave(user)
	case "join-dht":
		return s.join(user)
	case "teardown-dht":
		return s.teardown(user)
	}
	return refusal("the server does not expect this message")
}

func (s *server) free(user tuple) bool { return !slices.Contains(s.ring, user) }

var validName = regexp.MustCompile(`^[A-Za-z]{1,15}$`)

func (s *server) register(user tuple) message {
	if !validName.MatchString(user.Name) {
		return refusal("a name is 1 to 15 letters")
	}
	if net.ParseIP(user.IP).To4() == nil || user.Port < 1 || user.Port > 65535 {
		return refusal("that is not an IPv4 address and a port")
	}
	for _, other := range s.users {
		if other.Name == user.Name {
			return refusal("the name is taken")
		}
		if other.IP == user.IP && other.Port == user.Port {
			return refusal("the port is taken")
		}
	}
	s.users[user.Name] = user
	return message{Type: success}
}

func (s *server) deregister(user tuple) message {
	if !s.free(user) {
		return refusal("a member must leave the DHT first")
	}
	delete(s.users, user.Name)
	return message{Type: success}
}

func (s *server) setup(leader tuple, n int) message {
	if len(s.ring) > 0 {
		return refusal("there is a DHT already")
	}
	if n < 2 || n > len(s.users) {
		return refusal("n must be between 2 and the number of users")
	}
	var others []tuple
	for _, user := range s.users {
		if user != leader {
			others = append(others, user)
		}
	}
	rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	s.beginChange("dht-complete", leader, append([]tuple{leader}, others[:n-1]...))
	return message{Type: success, Peers: s.next}
}

func (s *server) query(user tuple) message {
	if len(s.ring) == 0 {
		return refusal("there is no DHT")
	}
	if !s.free(user) {
		return refusal("only a Free user may query")
	}
	return message{Type: success, Peer: s.ring[rand.IntN(len(s.ring))]}
}

func (s *server) leave(user tuple) message {
	id := slices.Index(s.ring, user)
	if id < 0 {
		return refusal("only a member may leave")
	}
	if len(s.ring) == 1 {
		return refusal("the last member must use teardown-dht")
	}
	// The new ring starts at the right neighbour of the member that leaves.
	s.beginChange("dht-rebuilt", user, slices.Concat(s.ring[id+1:], s.ring[:id]))
	return message{Type: success}
}

func (s *server) join(user tuple) message {
	if len(s.ring) == 0 || !s.free(user) {
		return refusal("only a Free user may join, and only a DHT that exists")
	}
	s.beginChange("dht-rebuilt", user, slices.Concat(s.ring, []tuple{user}))
	return message{Type: success, Peers: s.next}
}

func (s *server) teardown(user tuple) message {
	if slices.Index(s.ring, user) != 0 {
		return refusal("only the leader may tear the DHT down")
	}
	s.beginChange("teardown-complete", user, nil)
	return message{Type: success}
}

func (s *server) beginChange(awaited string, initiator tuple, next []tuple) {
	s.awaited, s.initiator, s.next = awaited, initiator.Name, next
}

func (s *server) finishChange(m message) message {
	if m.Type != s.awaited || m.Name != s.initiator {
		return refusal("the server is waiting for " + s.awaited + " from " + s.initiator)
	}
	if m.Type == "dht-rebuilt" && m.NewLeader != s.next[0].Name {
		return refusal("the new leader must be " + s.next[0].Name)
	}
	s.ring, s.awaited = s.next, ""
	return message{Type: success}
}
