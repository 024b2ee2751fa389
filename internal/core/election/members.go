package election

import (
	"fmt"
	"slices"
	"strings"

	"go.etcd.io/raft/v3/raftpb"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// A cluster always begins with one voter: at the first start, when a lone server becomes
// one of several, and when an operator gives up the majority. Every other server joins it
// as a learner, and gets its vote once it has the log.

// checkCluster decides whether this server begins a cluster, or leaves its own.
func (s *Server) checkCluster() {
	for _, server := range s.others.list {
		if !s.others.present(server) || s.log.cluster == 0 || server.Cluster == s.log.cluster {
			continue
		}
		switch i := indexOfReplaced(server.Replaces, s.log.cluster); {
		case i >= 0 && s.log.applied() > server.Replaces[i].Index:
			s.failure = fmt.Errorf("this server was given up with give-up-servers, but has a later state than the one that %s went on from, "+
				"so this host may have writes that the others lack. Keep its folder, and start it with an empty one", server.name)
		case i >= 0:
			s.startOver("it was given up with give-up-servers")
		case server.Leads && !s.log.hasState():
			s.startOver(server.name + " has begun anew")
		}
	}
	if s.mayFound() {
		s.found(state{Registry: s.log.inherited})
	}
}

func indexOfReplaced(list []replaced, cluster uint64) int {
	return slices.IndexFunc(list, func(r replaced) bool { return r.Cluster == cluster })
}

// mayFound holds only if every server is heard, and no other has a state. A majority
// would not do: two that have lost their folders would go on without the one that has not.
// A server that lists only itself first listens for others, whose list may be the right one.
func (s *Server) mayFound() bool {
	first := s.others.names[0] == s.cfg.Self && !s.log.hasState() && (s.log.cluster == 0 || s.raft.leaderless() > 4*s.timeout)
	objects := func(server *other) bool {
		return !s.others.present(server) || s.others.disagrees(server) || server.HasState || server.Leads && s.log.inherited == nil
	}
	listening := len(s.others.list) == 0 && s.now()-s.started < s.timeout
	return (first || s.log.inherited != nil) && !listening && !s.others.hearsStranger() && s.others.find(objects) == nil
}

func (s *Server) found(first state) {
	s.use(foundedLog(member{ID: s.newID(), Name: s.cfg.Self}, s.newID(), s.raft.term()+1, first))
}

// startOver forgets the log, and with it the id.
func (s *Server) startOver(why string) {
	s.cfg.Announce("this server joins the others as a new one, because " + why)
	s.use(emptyLog(s.newID()))
}

// checkMembers has the leader take one step towards a voter for each name in the list.
// While the lists disagree, it cannot tell which is meant.
func (s *Server) checkMembers() {
	if !s.raft.leadsAtRest() || s.others.find(s.others.disagrees) != nil {
		return
	}
	if i := slices.IndexFunc(s.log.state.Members, s.obsolete); i >= 0 {
		s.raft.reconfigure(raftpb.ConfChangeRemoveNode, s.log.state.Members[i])
		return
	}
	running := []member{{ID: s.log.id, Name: s.cfg.Self}}
	for _, server := range s.others.list {
		joins := server.Cluster == 0 && !server.HasState
		if server == s.serverOf(server.ID) && server.ID != s.log.id && (joins || server.Cluster == s.log.cluster) {
			running = append(running, member{ID: server.ID, Name: server.name})
		}
	}
	for _, m := range running {
		switch name := s.log.nameOf(m.ID); {
		case name == "":
			s.raft.reconfigure(raftpb.ConfChangeAddLearnerNode, m)
		case name != m.Name:
			s.raft.reconfigure(raftpb.ConfChangeUpdateNode, m)
		case !s.log.isVoter(m.ID) && s.raft.matched(m.ID) >= s.log.applied():
			s.raft.reconfigure(raftpb.ConfChangeAddNode, m)
		default:
			continue
		}
		return
	}
}

// obsolete reports whether a member is gone for good: it runs nowhere, and its name has
// left the list or is another server's now. One that is merely silent keeps its vote.
func (s *Server) obsolete(m member) bool {
	if m.ID == s.log.id || s.serverOf(m.ID) != nil {
		return false
	}
	server := s.others.named(m.Name)
	return server == nil || s.others.present(server) && server.ID != m.ID
}

// missingVoters returns the names of the voters that do not answer, sorted.
func (s *Server) missingVoters() (names []string) {
	for _, id := range s.log.voters() {
		if !s.answers(id) {
			names = append(names, s.log.nameOf(id))
		}
	}
	slices.Sort(names)
	return names
}

// lacksMajority reports whether the voters that answer are too few, and have been for a while.
func (s *Server) lacksMajority() bool {
	return s.raft.leaderless() > s.timeout && s.now()-s.started > s.others.patience && 2*len(s.missingVoters()) >= len(s.log.voters())
}

// onGiveUp goes on without a majority. Since that can split the DHT, the operator must
// name the missing servers, and only the survivor with the latest log acts.
func (s *Server) onGiveUp(from transport.Caller, req protocol.GiveUpServers) {
	later := func(server *other) bool {
		return s.others.present(server) && server.Cluster == s.log.cluster &&
			(server.Index > s.log.last() || server.Index == s.log.last() && server.name < s.cfg.Self)
	}
	missing := s.missingVoters()
	switch survivor := s.others.find(later); {
	case !s.takesPart() || !s.lacksMajority() || s.log.state.Registry == nil:
		s.ep.Refuse(from, s.standby())
	case survivor != nil:
		refusal := protocol.Failf(protocol.Standby, "%s is the server to go on from; ask that one", survivor.name)
		refusal.Active = survivor.addr
		s.ep.Refuse(from, refusal)
	case !nameExactly(req.Names, missing):
		s.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "name exactly the servers that are missing, which are %s", strings.Join(missing, ",")))
	default:
		s.cfg.Announce("going on without " + text.Join(missing, " and "))
		const remembered = 8
		replaces := append(slices.Clone(s.log.state.Replaces), replaced{Cluster: s.log.cluster, Index: s.log.last()})
		s.found(state{Registry: s.log.latestState(), Replaces: replaces[max(0, len(replaces)-remembered):]})
		s.ep.Acknowledge(from)
	}
}

// nameExactly reports whether what was typed names all of the servers, and nothing else.
func nameExactly(typed, servers []string) bool {
	left := slices.Clone(servers)
	for _, name := range typed {
		i := slices.IndexFunc(left, func(server string) bool {
			host := strings.Trim(server[:max(0, strings.LastIndexByte(server, ':'))], "[]")
			return strings.EqualFold(name, server) || strings.EqualFold(strings.Trim(name, "[]"), host)
		})
		if i < 0 {
			return false
		}
		left = slices.Delete(left, i, i+1)
	}
	return len(left) == 0
}
