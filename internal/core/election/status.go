package election

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Servers returns the list of servers, as this one sees them.
func (s *Server) Servers() (servers []protocol.ServerInfo) {
	for _, name := range s.cfg.Names {
		info, id := protocol.ServerInfo{Name: name, Addr: s.cfg.Registry.Addr, State: protocol.ServerStandby}, s.log.id
		server := s.others.named(name)
		if server != nil {
			info.Addr, id = server.addr, server.ID
		}
		switch {
		case server != nil && (!s.others.present(server) || s.foreign(server)):
			info.State = protocol.ServerMissing
		case !s.log.isVoter(id):
			info.State = protocol.ServerJoining
		case id == s.raft.leader() && (server != nil || s.active != nil):
			info.State = protocol.ServerActive
		}
		servers = append(servers, info)
	}
	return servers
}

// describe adds the servers to the registry's list.
func (s *Server) describe(list *protocol.PeerList) {
	list.Servers = s.Servers()
	list.Problems = append(s.problems(), list.Problems...)
}

func (s *Server) problems() (problems []string) {
	if s.diskHangs() {
		problems = append(problems, fmt.Sprintf("the disk of the server %s does not answer", s.cfg.Self))
	}
	if s.others.hearsStranger() {
		problems = append(problems, fmt.Sprintf("the lists of servers disagree: %s has %s, and a server that is not in it has %.300s; give every host the same list",
			s.cfg.Self, strings.Join(s.others.names, ","), text.Escape(strings.Join(s.others.stranger.List, ","))))
	}
	if why := s.whyNoneIsActive(); why != "" {
		problems = append(problems, why)
	}
	for _, server := range s.others.list {
		if problem := s.problemWith(server); problem != "" {
			problems = append(problems, problem)
		}
	}
	return problems
}

func (s *Server) problemWith(server *other) string {
	list := strings.Join(s.others.names, ",")
	switch refusal := s.ep.Refusal(server.addr); {
	case s.others.disagrees(server):
		return fmt.Sprintf("the lists of servers disagree: %s has %s, and %s has %.300s; give every host the same list",
			s.cfg.Self, list, server.name, text.Escape(strings.Join(server.List, ",")))
	case s.others.present(server) && indexOfReplaced(s.log.state.Replaces, server.Cluster) >= 0:
		return fmt.Sprintf("the server %s was given up, and has yet to join as a new one", server.name)
	case s.others.present(server) && s.foreign(server):
		return fmt.Sprintf("the servers %s and %s have states of different origins; start the one that is not wanted with an empty folder", s.cfg.Self, server.name)
	case s.others.present(server) && s.active != nil && !s.log.isVoter(server.ID):
		return fmt.Sprintf("the server %s is new, and has no vote until it has caught up", server.name)
	case s.others.present(server):
		return ""
	case s.others.refuses(server):
		return fmt.Sprintf("%s does not count this host among its servers. Either the lists disagree, and every host needs %s; "+
			"or to that host, %s is not, or not yet, the address that this one speaks from", server.name, list, s.cfg.Self)
	case refusal != nil:
		return fmt.Sprintf("the server %s is missing: %s", server.name, refusal.Message)
	case !server.addr.IsValid():
		return fmt.Sprintf("the server %s is missing: its name has no address", server.name)
	}
	return fmt.Sprintf("the server %s is missing; start it again, with an empty folder if its own is lost", server.name)
}

// whyNoneIsActive returns "" unless the servers wait for more than an election.
func (s *Server) whyNoneIsActive() string {
	established := func(server *other) bool {
		return s.others.refuses(server) || s.others.present(server) && server.HasState
	}
	switch missing := s.missingVoters(); {
	case s.active != nil || !s.lacksMajority():
		return ""
	case s.log.state.Registry != nil:
		return fmt.Sprintf("the servers have no majority without %s, so nothing is repaired. Bring them back. "+
			"Only if they are gone for good, and not just cut off: dhtctl give-up-servers %s", text.Join(missing, " and "), strings.Join(missing, ","))
	case s.log.inherited == nil && s.others.find(established) != nil:
		return fmt.Sprintf("the server %s is new, and waits for a majority of the earlier ones to let it in; "+
			"if they are gone, see: dhtctl --server %s status", s.cfg.Self, s.others.find(established).name)
	}
	return "the servers begin once all of " + strings.Join(s.others.names, ", ") + " have started"
}

// leaderServer is the other server that leads, or nil.
func (s *Server) leaderServer() *other {
	if s.raft.leader() == 0 || s.raft.leads() {
		return nil
	}
	return s.serverOf(s.raft.leader())
}

// standby is the answer to a request that only the active server takes.
func (s *Server) standby() *protocol.Failure {
	if leader := s.leaderServer(); leader != nil {
		failure := protocol.Failf(protocol.Standby, "this server is a standby; the active one is %s", leader.name)
		failure.Active = leader.addr
		return failure
	}
	if why := s.whyNoneIsActive(); why != "" {
		return protocol.Failf(protocol.Standby, "%s", why)
	}
	return protocol.Failf(protocol.Standby, "this server is a standby, and no server is active yet")
}

// tell gives the operator what is new. Servers that start together get a moment to meet.
func (s *Server) tell() {
	var news []string
	if leader := s.leaderServer(); leader != nil {
		news = append(news, "standby; the active server is "+leader.name)
	} else if s.active != nil {
		news = append(news, "active")
	}
	if s.now()-s.started > s.others.patience {
		news = append(news, s.problems()...)
	}
	for _, message := range news {
		if !slices.Contains(s.said, message) {
			s.cfg.Announce(message)
		}
	}
	s.said = news
}

// ownList is what a server can say by itself: the last state that it has, and who is missing.
func (s *Server) ownList() protocol.PeerList {
	r := registry.New(s.cfg.Registry, s.now())
	_ = r.Restore(s.log.state.Registry) // a state that it cannot read is shown as none
	last := r.List()
	list := protocol.PeerList{Phase: protocol.PhaseBusy, Change: "the election of a server", View: last.View, Peers: last.Peers}
	s.describe(&list)
	return list
}

// minorityDelay lets an active server's answer come first, if the asker reaches one.
const minorityDelay = 200 * time.Millisecond

// onListPeers answers another server's AskList, and anyone's status while there is no majority.
func (s *Server) onListPeers(from transport.Caller) {
	switch {
	case s.active != nil:
		s.ep.Reply(from, protocol.Encode(s.active.List()))
	case s.whyNoneIsActive() != "" && s.leaderServer() == nil:
		body := protocol.Encode(s.ownList())
		s.ep.After(minorityDelay, 0, func() { s.ep.Reply(from, body) })
	default:
		s.ep.Refuse(from, s.standby())
	}
}

// AskList gets the active server's list, or else this one's own. live says which.
func (s *Server) AskList(done func(list protocol.PeerList, live bool)) {
	switch leader := s.leaderServer(); {
	case s.active != nil:
		done(s.active.List(), true)
	case leader == nil:
		done(s.ownList(), false)
	default:
		scope := transport.Scope(s.ep.NextID())
		answer := func(list protocol.PeerList, failure *protocol.Failure) {
			s.ep.Cancel(scope)
			if failure != nil {
				list = s.ownList()
			}
			done(list, failure == nil)
		}
		s.ep.Call(leader.addr, protocol.KindListPeers, protocol.Encode(protocol.Empty{}), scope, transport.Typed(answer))
		s.ep.After(s.timeout, scope, func() { answer(protocol.PeerList{}, protocol.Failf(protocol.Timeout, "no answer")) })
	}
}
