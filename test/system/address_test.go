//go:build system && linux

package system

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

func TestAddressesOnSeveralHosts(t *testing.T) {
	t.Parallel()
	const port, second = "1500", "192.0.2.101"
	lan := newLAN(t)
	here, there := lan.newHost(), lan.newHost()
	there.addAddress(second)
	require.Contains(t, start(t, "server", there.command(program("dhtserver"), port)...).line(), "listening on")

	// The routing table would answer from the first address, which the peer's host shuts out.
	here.cut("ip saddr "+there.ip, "")
	peer := start(t, "alice", here.command(program("dhtpeer"), second, port, "--json")...)
	for _, ip := range []string{loopback, "0.0.0.0", there.ip} {
		got := peer.ask("register alice " + ip + " 1501")
		assert.Equal(t, protocol.BadRequest, got.Reason, ip)
		assert.Contains(t, got.Message, "try: register alice "+here.ip+" 1501")
	}
	peer.do("register alice " + here.ip + " 1501")

	other := start(t, "bob", lan.newHost().command(program("dhtpeer"), there.ip, port, "--json", "--register", "bob,192.0.2.3,1501")...)
	require.NoError(t, other.answer().err())
	assert.Equal(t, 241, peer.do("setup-dht 2").Records)
}
