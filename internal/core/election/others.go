package election

import (
	"fmt"
	"net/netip"
	"slices"

	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// announcement is what each server keeps telling the others about itself. It ties a
// voter's id to a name in the list.
type announcement struct {
	ID       uint64     `cbor:"id"`
	Cluster  uint64     `cbor:"cluster"`
	List     []string   `cbor:"list"`
	Index    uint64     `cbor:"index"`
	HasState bool       `cbor:"has_state,omitempty"`
	Leads    bool       `cbor:"leads,omitempty"`
	Replaces []replaced `cbor:"replaces,omitempty"`
}

// envelope is the body of raft.
type envelope struct {
	Cluster uint64 `cbor:"cluster"`
	Message []byte `cbor:"message"`
}

// other is another entry of the list, and what is known of the server there.
type other struct {
	name string
	addr netip.AddrPort
	announcement
	// heardAt is when it last announced itself, and refusedAt when it last refused to hear us.
	heardAt, refusedAt transport.Time
}

// others are the other servers.
type others struct {
	ep *transport.Endpoint
	// names is the whole list, sorted.
	names []string
	list  []*other
	// patience is the silence after which one is missing.
	patience transport.Time
	// stranger is the last server outside the list that has announced a state, and strangerAt when.
	stranger   announcement
	strangerAt transport.Time
}

func newOthers(ep *transport.Endpoint, cfg Config, patience transport.Time) others {
	o := others{ep: ep, names: slices.Sorted(slices.Values(cfg.Names)), patience: patience, strangerAt: -patience}
	for _, name := range o.names {
		if name != cfg.Self {
			o.list = append(o.list, &other{name: name, heardAt: -patience, refusedAt: -patience})
		}
	}
	return o
}

func (o *others) find(match func(*other) bool) *other {
	if i := slices.IndexFunc(o.list, match); i >= 0 {
		return o.list[i]
	}
	return nil
}

func (o *others) at(addr netip.AddrPort) *other {
	return o.find(func(server *other) bool { return server.addr == addr })
}

func (o *others) named(name string) *other {
	return o.find(func(server *other) bool { return server.name == name })
}

func (o *others) locate(name string, addr netip.AddrPort) {
	if server := o.named(name); server != nil {
		server.addr = addr
	}
}

func (o *others) present(server *other) bool { return o.ep.Now()-server.heardAt < o.patience }

// hearsStranger reports whether servers that this one does not list count it among theirs.
func (o *others) hearsStranger() bool { return o.ep.Now()-o.strangerAt < o.patience }

func (o *others) refuses(server *other) bool { return o.ep.Now()-server.refusedAt < o.patience }

func (o *others) disagrees(server *other) bool {
	return o.present(server) && !slices.Equal(server.List, o.names)
}

func (o *others) post(a announcement) {
	body := protocol.Encode(a)
	for _, server := range o.list {
		if server.addr.IsValid() {
			o.ep.Post(server.addr, protocol.Message{Kind: protocol.KindAnnounce, ID: o.ep.NextID(), Body: body})
		}
	}
}

// AnyMissing reports whether some server is silent, so that its name may have moved.
func (s *Server) AnyMissing() bool {
	return s.others.find(func(server *other) bool { return !s.others.present(server) }) != nil
}

func (s *Server) announcement() announcement {
	return announcement{
		ID: s.log.id, Cluster: s.log.cluster, List: s.others.names, Index: s.log.last(),
		HasState: s.log.hasState(), Leads: s.raft.leads(), Replaces: s.log.state.Replaces,
	}
}

func (s *Server) onAnnouncement(from transport.Caller, a announcement) {
	server := s.others.at(from.Addr)
	if server == nil {
		if a.HasState && slices.Contains(a.List, s.cfg.Self) {
			s.others.stranger, s.others.strangerAt = a, s.now()
		}
		s.ep.Refuse(from, protocol.Failf(protocol.BadRequest, "%s is not in this server's list", from.Addr))
		return
	}
	if a.ID != server.ID || a.Cluster != server.Cluster || !s.others.present(server) {
		s.nextAnnouncement = s.now()
	}
	server.announcement, server.heardAt = a, s.now()
	if a.ID == s.log.id && s.log.nameOf(a.ID) != s.cfg.Self {
		s.failure = fmt.Errorf("%s has the same id as this server, %s: either the list names one server twice, "+
			"or this folder is a copy of that one's. A new server starts with an empty folder", server.name, s.cfg.Self)
	}
}

// foreign reports whether a server has state that this one's cluster does not share.
func (s *Server) foreign(server *other) bool {
	return server.Cluster != s.log.cluster && server.HasState && s.log.hasState()
}

// serverOf returns where a voter or learner runs, or nil. Of a folder and its copy,
// only the one that the members know by that name is heard.
func (s *Server) serverOf(id uint64) *other {
	if known := s.others.named(s.log.nameOf(id)); known != nil && known.ID == id && s.others.present(known) {
		return known
	}
	return s.others.find(func(server *other) bool { return server.ID == id && s.others.present(server) })
}

// answers reports whether a member is this server, or one that it hears in its cluster.
func (s *Server) answers(id uint64) bool {
	server := s.serverOf(id)
	return id == s.log.id || server != nil && server.Cluster == s.log.cluster
}

func (s *Server) sendRaft(m *raftpb.Message) {
	server := s.serverOf(m.GetTo())
	if server == nil {
		return
	}
	message := protocol.Message{Kind: protocol.KindRaft, Body: protocol.Encode(envelope{Cluster: s.log.cluster, Message: value(proto.Marshal(m))})}
	if m.GetType() == raftpb.MsgHeartbeat || m.GetType() == raftpb.MsgHeartbeatResp {
		s.ep.Post(server.addr, message) // they must not queue behind a large state
		return
	}
	s.ep.Send(server.addr, message)
}

// between are the kinds of Raft's messages that servers send each other.
var between = []raftpb.MessageType{
	raftpb.MsgApp, raftpb.MsgAppResp, raftpb.MsgSnap, raftpb.MsgHeartbeat, raftpb.MsgHeartbeatResp,
	raftpb.MsgPreVote, raftpb.MsgPreVoteResp, raftpb.MsgVote, raftpb.MsgVoteResp, raftpb.MsgTimeoutNow,
}

func (s *Server) onRaft(from transport.Caller, e envelope) {
	m := &raftpb.Message{}
	if proto.Unmarshal(e.Message, m) != nil || m.GetTerm() == 0 || !slices.Contains(between, m.GetType()) {
		s.ep.Drop(transport.DropMalformed, from.Addr)
		return
	}
	server := s.others.at(from.Addr)
	if server == nil || server != s.serverOf(m.GetFrom()) || m.GetTo() != s.log.id || !s.takesPart() {
		return
	}
	server.heardAt = s.now()
	if s.log.cluster == 0 && s.log.inherited == nil && fromLeader(m) {
		s.log.cluster, s.nextAnnouncement = e.Cluster, s.now()
	}
	switch {
	case e.Cluster != s.log.cluster:
	case m.GetType() == raftpb.MsgHeartbeat && m.GetCommit() > s.log.last():
		s.startOver("its folder lacks entries that it had acknowledged, as an older copy would")
	default:
		s.raft.step(m)
		s.checkDue = s.checkDue || m.GetType() == raftpb.MsgAppResp // a learner may have caught up
	}
}
