// Package election is the state machine of a server that is one of several. The
// servers elect one of themselves with Raft, and the leader runs the registry, whose
// saved state is what the log replicates. It owns no socket, goroutine, clock or
// disk, and it does not look inside the registry's state.
//
// Two endpoints share the server's socket. The registry's lasts for one term, and gets
// the datagrams of peers and clients. The server's own gets those of the other servers,
// and everyone's while the server is a standby.
package election

import (
	"net/netip"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Config sets up a server.
type Config struct {
	// Registry is the configuration of each term's registry.
	Registry registry.Config
	// Names lists the servers as HOST:PORT. Self is one of them.
	Names []string
	Self  string
	// Announce tells the operator who is active, and of each new problem.
	Announce func(message string)
}

// Server is a transport.Machine. Unlike a lone registry's, its outbox need not wait
// for the disk: whatever depends on a save is held back until Saved.
type Server struct {
	cfg Config
	ep  *transport.Endpoint
	// timeout is the silence after which a follower gives its leader up.
	timeout transport.Time

	log    *raftLog
	raft   *consensus
	others others
	// active is nil on a standby, for which idle stands in.
	active  *activeRegistry
	idle    *registry.Registry
	watcher trace.Sink
	// hellos is when each peer last spoke to this standby.
	hellos map[netip.AddrPort]transport.Time

	started, advanced, nextAnnouncement transport.Time
	// checkDue asks for a check before the one that goes with the next announcement.
	checkDue bool
	// handoverUntil is how long the server waits for another to take over from it.
	handoverUntil transport.Time
	// said is what the operator was last told.
	said    []string
	failure error
}

// shortestTimeout keeps a very short fail-after from turning into a busy loop.
const shortestTimeout = 100 * time.Millisecond

// New makes a server from what its folder holds: nothing, what Unsaved returned, or
// the state of a lone registry, which the servers then take over.
func New(cfg Config, saved []byte, now transport.Time) (*Server, error) {
	// An election ends before a dead host's peer is missed, so that the two waits overlap.
	s := &Server{cfg: cfg, timeout: max(cfg.Registry.Timing.FailAfter/2, shortestTimeout), started: now, advanced: now}
	own := cfg.Registry.Transport
	if own.Level != trace.All {
		own.Sink = nil // heartbeats are like pings
	}
	s.ep = transport.New(own, s.handle)
	s.ep.SetTime(now)
	s.idle = registry.New(s.registryConfig(), now)
	s.idle.StandBy("")
	s.ep.Trace.Namer = s.idle
	s.others = newOthers(s.ep, cfg, 2*s.timeout)
	s.hellos = map[netip.AddrPort]transport.Time{}
	log, err := openLog(saved, s.newID())
	if err == nil && log.inherited != nil {
		err = registry.New(s.registryConfig(), now).Restore(log.inherited)
	}
	if err != nil {
		return nil, err
	}
	s.use(log)
	return s, nil
}

// newID draws the id of a voter or of a cluster. Raft reserves zero and the highest.
func (s *Server) newID() uint64 { return s.ep.Random.Uint64()>>1 | 1 }

// use starts Raft on a log, as a follower that knows no leader.
func (s *Server) use(log *raftLog) {
	if s.log != nil && log != s.log {
		log.succeed(s.log)
	}
	s.log, s.active = log, nil
	s.raft = newConsensus(log, s.ep, s.timeout, s.sendRaft)
	s.nextAnnouncement = s.now()
}

func (s *Server) now() transport.Time { return s.ep.Now() }

// Locate says where a server's name points now.
func (s *Server) Locate(name string, addr netip.AddrPort) { s.others.locate(name, addr) }

// Registry returns the active registry, or else one that stands by and knows nothing.
func (s *Server) Registry() *registry.Registry {
	if s.active == nil {
		return s.idle
	}
	return s.active.Registry
}

// Watch is the registry's Watch, for this term and the later ones.
func (s *Server) Watch(sink trace.Sink) {
	s.watcher = sink
	s.Registry().Watch(sink)
}

// Err returns why the server takes no further part, if that is so. Its folder is as it was.
func (s *Server) Err() error { return s.failure }

// KnowsItsStanding is false while a server that has started from its folder may yet
// learn that it was given up, with a later state than the others have.
func (s *Server) KnowsItsStanding() bool {
	// Once the next announcement is scheduled, what the others have said has been checked.
	heardAll := s.others.find(func(server *other) bool { return !s.others.present(server) }) == nil
	return !s.log.hasState() || s.now() < s.nextAnnouncement && (heardAll || s.raft.leader() != 0) || s.now()-s.started > s.others.patience
}

// Unsaved returns what the folder should hold if that has changed since the last
// call, and nil if not. The driver passes the mark to Saved once it is durable.
func (s *Server) Unsaved() (data []byte, mark uint64) { return s.log.unsaved(s.now()) }

// Saved reports that everything up to a mark is durable.
func (s *Server) Saved(mark uint64) { s.log.saved(mark, s.now()) }

// SetTime implements transport.Machine. A server that has stood still may have been
// replaced, so it steps down before it acts on anything.
func (s *Server) SetTime(now transport.Time) {
	s.ep.SetTime(now)
	if now-s.advanced > s.timeout {
		s.use(s.log)
	}
	s.advanced = now
}

// Receive implements transport.Machine.
func (s *Server) Receive(now transport.Time, from transport.Path, data []byte) {
	s.SetTime(now)
	if s.active != nil && s.others.at(from.Remote) == nil {
		s.active.receive(now, from, data)
		return
	}
	s.ep.Receive(now, from, data)
}

// Outbox implements transport.Machine.
func (s *Server) Outbox() *transport.Outbox { return s.ep.Outbox() }

// Advance implements transport.Machine.
func (s *Server) Advance(now transport.Time) transport.Time {
	s.SetTime(now)
	s.shareSendErrors()
	s.ep.Tick(now)
	if !s.takesPart() {
		if s.raft.leader() != 0 {
			s.use(s.log)
		}
		s.tell()
		return min(s.ep.Flush(), now+s.timeout/4)
	}
	s.raft.tick()
	next := transport.Never
	for again := true; again; again = s.raft.busy() {
		changed := s.raft.drain()
		if changed || s.checkDue || now >= s.nextAnnouncement {
			s.check()
		}
		if s.active != nil {
			next = s.advanceRegistry()
		}
	}
	if now >= s.nextAnnouncement {
		s.nextAnnouncement = now + s.timeout/2
		s.others.post(s.announcement())
	}
	next = min(next, s.ep.Flush(), s.raft.deadline(), s.nextAnnouncement)
	if s.active != nil {
		s.active.release(s.ep.Outbox())
	}
	return next
}

// diskPatience is how long a save may take before the server falls silent, so
// that the others go on without it.
const diskPatience = 5 * time.Second

func (s *Server) diskHangs() bool { return s.log.waited(s.now()) > diskPatience }

func (s *Server) takesPart() bool { return s.failure == nil && !s.diskHangs() }

// check draws the conclusions from the log and from what the others have announced.
func (s *Server) check() {
	s.checkDue = false
	s.checkCluster()
	s.checkActive()
	s.checkMembers()
	s.tell()
}

// shareSendErrors gives the registry the driver's reports on its datagrams.
func (s *Server) shareSendErrors() {
	out := s.ep.Outbox()
	if s.active == nil || len(out.Failed) == 0 {
		return
	}
	theirs := s.active.Outbox()
	out.Failed = slices.DeleteFunc(out.Failed, func(e transport.SendError) bool {
		mine := s.others.at(e.Remote) != nil
		if !mine && !s.active.saving {
			theirs.Failed = append(theirs.Failed, e)
		}
		return !mine
	})
}

func (s *Server) handle(from transport.Caller, m protocol.Message) {
	other := s.others.at(from.Addr)
	switch {
	case m.Role == protocol.RoleFailure && m.Kind == protocol.KindAnnounce && other != nil:
		other.refusedAt = s.now()
	case m.Role != protocol.RoleRequest:
	case m.Kind == protocol.KindAnnounce:
		transport.Handle(s.ep, from, m, s.onAnnouncement)
	case m.Kind == protocol.KindRaft:
		transport.Handle(s.ep, from, m, s.onRaft)
	case m.Kind == protocol.KindGiveUpServers:
		transport.Handle(s.ep, from, m, s.onGiveUp)
	case m.Kind == protocol.KindListPeers:
		s.onListPeers(from)
	case m.Kind == protocol.KindHello:
		s.noteHello(from.Addr)
		s.ep.Refuse(from, s.standby())
	default:
		s.ep.Refuse(from, s.standby())
	}
}
