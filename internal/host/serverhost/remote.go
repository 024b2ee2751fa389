package serverhost

import (
	"context"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// remote is the machine of a host that is not among the servers, and only asks them.
type remote struct {
	*requester.Guest
	idle *registry.Registry
}

// Remote returns a stand-in for the servers, on which a host that runs none can serve their page.
func Remote(ctx context.Context, network conn.Network, servers List) (*Server, error) {
	names, err := conn.ParseServers(servers.String(), network.Group)
	if err == nil {
		err = names.Await(ctx, func(error) {})
	}
	if err != nil {
		return nil, err
	}
	socket, err := udp.ListenAny(network.Group)
	if err != nil {
		return nil, err
	}
	network.Sink = nil
	s := newServer(Config{Network: network, Servers: servers, Timing: protocol.DefaultTiming()})
	r := &remote{Guest: requester.NewGuest("web", network.Transport(), names.Addrs()), idle: registry.New(s.registryConfig(), udp.Now())}
	r.idle.StandBy("")
	s.run(socket, r)
	names.Follow(s.loop, r.Requester)
	return s, nil
}

func (r *remote) current() *registry.Registry { return r.idle }

func (r *remote) Watch(trace.Sink) {}

func (r *remote) AskList(done func(protocol.PeerList, bool)) {
	r.Servers.Call(protocol.KindListPeers, protocol.Encode(protocol.Empty{}), 0, transport.Typed(func(list protocol.PeerList, failure *protocol.Failure) {
		if failure != nil {
			list = unknownList(failure)
		}
		done(list, activeIn(list) != "")
	}))
}

func unknownList(why *protocol.Failure) protocol.PeerList {
	return protocol.PeerList{Phase: protocol.PhaseNone, Problems: []string{"no server is known to be active: " + why.Message}}
}

// activeIn returns the name of the active server, or "".
func activeIn(list protocol.PeerList) string {
	for _, server := range list.Servers {
		if server.State == protocol.ServerActive {
			return server.Name
		}
	}
	return ""
}
