package conn

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/protocol"
)

func TestANameIsWaitedForAndFollowed(t *testing.T) {
	here := netip.MustParseAddr("127.0.0.1")
	socket, err := udp.Listen(netip.AddrPortFrom(here, 0))
	require.NoError(t, err)
	server := registry.New(registry.Config{Transport: Network{}.Transport(), Timing: protocol.DefaultTiming()}, udp.Now())
	t.Cleanup(udp.Start(socket, server, 0).Close)

	names, err := ParseServers(fmt.Sprint("registry.test:", socket.Addr().Port()), 0)
	require.NoError(t, err)
	var ip atomic.Pointer[netip.Addr]
	names.lookUp = func(context.Context, string, string) ([]netip.Addr, error) {
		if ip.Load() == nil {
			return nil, errors.New("no such host")
		}
		return []netip.Addr{*ip.Load()}, nil
	}
	require.NoError(t, names.Await(t.Context(), func(why error) {
		assert.ErrorContains(t, why, `"registry.test"`)
		ip.Store(new(netip.MustParseAddr("127.0.0.2"))) // where nothing listens
	}))

	socket, err = udp.ListenAny(0)
	require.NoError(t, err)
	guest := requester.NewGuest("guest", Network{}.Transport(), names.Addrs())
	loop := udp.Start(socket, guest, 0)
	t.Cleanup(loop.Close)
	names.Follow(loop, guest.Requester)
	ip.Store(&here)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	_, failure := Await(ctx, loop, func(done func([]byte, *protocol.Failure)) {
		guest.Servers.Call(protocol.KindGetView, protocol.Encode(protocol.Ref{}), 0, done)
	})
	assert.Contains(t, []protocol.Reason{protocol.NoDHT, protocol.Busy}, failure.Reason, "the call is made again where the server is: %s", failure)
}

func TestALinkLocalServerNeedsAZone(t *testing.T) {
	for _, server := range []string{"[fe80::1]:1500", "[fe80::1%no-such-device]:1500"} {
		_, err := ParseServers(server, 0)
		assert.ErrorContains(t, err, "[fe80::1%eth0]:1500")
	}
}
