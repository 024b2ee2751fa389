package udp

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

func TestFreeFromSkipsBoundPortsAndKeepsToTheGroup(t *testing.T) {
	const group = protocol.Group(13)
	_, last := group.Ports()
	lowest, err := FreeFrom(netip.MustParseAddrPort("127.0.0.1:0"), group)
	require.NoError(t, err)
	assert.True(t, group.Allows(lowest.Port()))
	socket, err := Listen(lowest)
	require.NoError(t, err)
	defer func() { assert.NoError(t, socket.Close()) }()

	next, err := FreeFrom(lowest, group)
	require.NoError(t, err)
	assert.Greater(t, next.Port(), lowest.Port())
	_, err = FreeFrom(netip.AddrPortFrom(lowest.Addr(), last+1), group)
	assert.ErrorContains(t, err, "outside group 13")
}
