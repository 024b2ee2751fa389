package udp

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ringdht/ringdht/internal/core/transport"
)

func TestThePortablePathSendsNoProbeInPieces(t *testing.T) {
	t.Setenv(IOVariable, "portable")
	socket, err := Listen(netip.MustParseAddrPort("[::1]:0"))
	if err != nil {
		t.Skip("this host has no IPv6 loopback")
	}
	defer func() { require.NoError(t, socket.Close()) }()
	raw, err := socket.mover.(*portable).conn.SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_IPV6, unix.IPV6_MTU, 1280) }))
	require.NoError(t, err)

	self := transport.Path{Remote: socket.Addr()}
	out := transport.Outbox{
		Bytes:     make([]byte, transport.MaxDatagram),
		Datagrams: []transport.Datagram{{Path: self, End: transport.BaseDatagram}, {Path: self, End: transport.MaxDatagram}},
	}
	socket.write(&out)
	require.Equal(t, []transport.SendError{{Path: self, Size: transport.MaxDatagram, Fault: transport.SendTooLong}}, out.Failed)
}
