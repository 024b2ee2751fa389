package registry_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func expecting(t *testing.T, n, registered int) *sim.World {
	w := sim.New(sim.Config{Seed: 1, Network: lan, DurablePeers: true, Expect: protocol.Shape{N: n, Overlay: ring.Chord, Backups: 1}})
	require.NoError(t, w.AddRegistered(registered))
	return w
}

func mayJoin(t *testing.T, h *sim.Host) protocol.Turn {
	self := h.Peer.Identity()
	reply, err := h.Call(protocol.KindMayJoin, protocol.Encode(protocol.Credentials{Name: self.Name, Token: self.Token}))
	require.NoError(t, err)
	turn, err := protocol.Decode[protocol.Turn](reply)
	require.NoError(t, err)
	return turn
}

// wait has peers ask for their turn for ten seconds, and returns the last answer.
func wait(t *testing.T, w *sim.World, waiting ...*sim.Host) (turn protocol.Turn) {
	for range 50 {
		for _, h := range waiting {
			turn = mayJoin(t, h)
		}
		w.Run(200 * time.Millisecond)
	}
	return turn
}

func TestOnlyWaitingPeersCountAndAreDrafted(t *testing.T) {
	w := expecting(t, 3, 6)
	assert.Contains(t, wait(t, w, w.Peers[4], w.Peers[5]).Wait, "once 3 peers wait with --join, and has 2")
	require.Nil(t, w.View())

	assert.Zero(t, wait(t, w, w.Peers[3:]...))
	require.NotNil(t, w.View())
	assert.Empty(t, w.View().Tables)
	for _, m := range w.View().Members {
		assert.Contains(t, w.Peers[3:], w.Host(m))
	}
	assert.Equal(t, 3, w.View().Size())
}

func TestTheExpectedSetUpOutlastsADeath(t *testing.T) {
	for victim := range 3 {
		w := expecting(t, 3, 4)
		w.Run(2 * time.Second)
		for _, h := range w.Peers[:3] {
			mayJoin(t, h)
		}
		require.True(t, w.Until(time.Second, func() bool { return w.Server.Registry.List().Phase == protocol.PhaseBusy }))
		w.Peers[victim].Crash()
		wait(t, w, append([]*sim.Host{w.Peers[3]}, w.Peers[(victim+1)%3], w.Peers[(victim+2)%3])...)
		require.NotNil(t, w.View(), victim)
		assert.Equal(t, 3, w.View().Size())
	}
}

func TestNothingIsBuiltWhileAPeerHoldsADHT(t *testing.T) {
	w := expecting(t, 2, 0)
	require.NoError(t, w.Build(pair))
	w.Run(time.Second)
	dht, old := w.View().DHT, w.Peers
	for _, h := range []*sim.Host{old[0], old[1], w.Server} {
		h.Crash()
	}
	// The server has forgotten all, and the first holder is back only after two newcomers.
	w.Server.Start()
	require.NoError(t, w.AddRegistered(2))
	newcomers := w.Peers[2:]
	for _, h := range newcomers {
		mayJoin(t, h)
	}
	w.Run(time.Second)
	old[0].Start()
	assert.Contains(t, wait(t, w, newcomers...).Wait, "waits for")
	require.Nil(t, w.View())

	old[1].Start()
	wait(t, w, newcomers...)
	assert.Equal(t, dht, w.View().DHT)

	// Nor does a newcomer join a DHT whose members are all down, which would declare it lost.
	old[0].Crash()
	old[1].Crash()
	assert.True(t, wait(t, w, newcomers...).NoDHT)
	assert.Equal(t, dht, w.View().DHT)
}

func TestJoinersTakeTurns(t *testing.T) {
	w := withDHT(t)
	require.NoError(t, w.AddRegistered(1))
	first, second := w.Peers[2], w.Peers[3]
	assert.Zero(t, mayJoin(t, first))
	assert.NotEmpty(t, mayJoin(t, second).Wait)
	w.Run(time.Second)
	assert.Zero(t, mayJoin(t, second), "a turn that is not taken passes")
	require.NoError(t, second.Join())
	assert.Zero(t, mayJoin(t, first))
}

func TestAnUnattendedPeerMayHaveAHostName(t *testing.T) {
	h := duringALeave(t).AddPeer()
	enrol := func(name ring.Name) error {
		return h.Command(func(done peer.Done) { h.Peer.Enrol(name, h.Addr, done) })
	}
	for _, bad := range []ring.Name{"", "-a", "a,b", "a b", "né", ring.Name(make([]byte, 64))} {
		assert.ErrorIs(t, enrol(bad), protocol.BadRequest, bad)
	}
	assert.NoError(t, enrol("ip-172-31-22-101.eu.internal"))
}
