package metrics

import (
	"cmp"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/host/serverhost"
	"github.com/ringdht/ringdht/pkg/protocol"
)

var (
	serverActive   = describe("server_active", "1 if this server is the active one, 0 on a standby.")
	serverState    = describe("server_state", "1 for the state of each server that takes part in the election, as this one sees it.", "server", "state")
	serverPhase    = describe("server_phase", "1 for the phase that the DHT is in.", "phase")
	serverEpoch    = describe("server_epoch", "The epoch of the committed view; 0 with no DHT.")
	serverPeers    = describe("server_peers", "Peers, by state.", "state")
	serverSilent   = describe("server_silent_members", "Members that are taken for dead and not yet repaired.")
	serverRecords  = describe("server_records", "Records in the DHT, chunks of files included.")
	serverOwned    = describe("server_member_records", "Records that a member owns, as of its last report.", "peer")
	serverMemory   = describe("server_member_memory_use_ratio", "The part of a member's --max-memory that is taken; 0 without that limit.", "peer")
	serverDisk     = describe("server_member_disk_use_ratio", "The part of a member's disk capacity that is taken; 1 while it refuses writes.", "peer")
	serverProblems = describe("server_problems", "Problems that need an operator; dhtctl status lists them.")
	serverShort    = describe("server_records_short", "Records that lack a copy.")
	serverSettled  = describe("server_settled", "1 if nothing is moving, every record has all of its copies, and no peer is trying to get in.")
	serverMoving   = describe("server_move_records", "Copies that the move under way has to make.")
	serverMoved    = describe("server_move_copied_records", "Those of them that it has made.")
	serverLost     = describe("server_lost_ratio", "The share of all keys whose holders have all died.")
	serverChanges  = describe("server_changes_total", "Changes of the view, by outcome.", "outcome")
	serverRepairs  = describe("server_repairs_total", "Repairs after the death of a member.")
)

// ForServer returns the metrics of a server.
func ForServer(srv *serverhost.Server) *Set {
	return newSet(func(s scrape) { s.transport(s.server(srv)) })
}

// ForHost returns the metrics of a server and a peer in one process. The transport's are the peer's.
func ForHost(srv *serverhost.Server, n *peerhost.Node) *Set {
	return newSet(func(s scrape) {
		s.server(srv)
		s.peer(n)
	})
}

// server takes all but the transport's samples, and returns those counters.
func (s scrape) server(srv *serverhost.Server) *transport.Stats {
	var (
		active bool
		list   protocol.PeerList
		counts registry.Counts
		stats  transport.Stats
	)
	srv.Inspect(func(r *registry.Registry) {
		active, list = r.Active(), r.List()
		counts, stats = r.Stats()
	})
	s.flag(serverActive, active)
	s.counter(serverChanges, counts.Commits, "committed")
	s.counter(serverChanges, counts.Aborts, "undone")
	s.counter(serverRepairs, counts.Repairs)
	if active || srv.Servers() == nil { // an elected standby knows nothing of the DHT
		s.view(list)
		s.peers(list.Peers)
	}
	for _, server := range srv.Servers() {
		for _, state := range []protocol.ServerState{protocol.ServerActive, protocol.ServerStandby, protocol.ServerJoining, protocol.ServerMissing} {
			s.flag(serverState, server.State == state, server.Name, string(state))
		}
	}
	return &stats
}

func (s scrape) view(list protocol.PeerList) {
	for _, phase := range []protocol.Phase{protocol.PhaseNone, protocol.PhaseBusy, protocol.PhaseReady} {
		s.flag(serverPhase, list.Phase == phase, string(phase))
	}
	var epoch, lost float64
	if list.View != nil {
		epoch = float64(list.View.Epoch)
		for _, loss := range list.View.Lost {
			lost += loss.Span.Share()
		}
	}
	s.gauge(serverEpoch, epoch)
	s.gauge(serverLost, min(lost, 1)) // losses of different epochs can overlap
	s.gauge(serverShort, float64(list.Short))
	s.gauge(serverProblems, float64(len(list.Problems)))
	s.flag(serverSettled, list.Settled)
	moving := cmp.Or(list.Moving, new(protocol.Moving))
	s.gauge(serverMoving, float64(moving.Records))
	s.gauge(serverMoved, float64(moving.Copied))
}

func (s scrape) peers(peers []protocol.PeerInfo) {
	states := map[protocol.State]float64{protocol.Free: 0, protocol.Leader: 0, protocol.InDHT: 0}
	var records, silent float64
	for _, p := range peers {
		states[p.State]++
		records += float64(p.Records)
		if p.Silent {
			silent++
		}
		if p.State != protocol.Free {
			s.gauge(serverOwned, float64(p.Records), string(p.Name))
			s.gauge(serverMemory, float64(p.MemoryUse)/100, string(p.Name))
			s.gauge(serverDisk, float64(p.DiskUse)/100, string(p.Name))
		}
	}
	for state, n := range states {
		s.gauge(serverPeers, n, string(state))
	}
	s.gauge(serverRecords, records)
	s.gauge(serverSilent, silent)
}
