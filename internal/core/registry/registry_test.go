package registry_test

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

var (
	lan  = sim.Network{MinDelay: 100 * time.Microsecond, MaxDelay: 300 * time.Microsecond}
	pair = sim.Shape{N: 2, Overlay: ring.Ring, Backups: 1, Rows: sim.Rows(5)}
)

func newWorld(t *testing.T, registered int) *sim.World {
	w := sim.New(sim.Config{Seed: 1, Network: lan})
	require.NoError(t, w.AddRegistered(registered))
	return w
}

// situations each return the peer at which a command is typed.
var situations = []struct {
	name    string
	arrange func(*testing.T) *sim.Host
}{
	{"unregistered", func(t *testing.T) *sim.Host { return withDHT(t).AddPeer() }},
	{"impostor", func(t *testing.T) *sim.Host {
		w := withDHT(t)
		h := w.AddPeer()
		h.Name = w.Peers[0].Name
		return h
	}},
	{"Free with no DHT", func(t *testing.T) *sim.Host { return newWorld(t, 2).Peers[0] }},
	{"Free", func(t *testing.T) *sim.Host { return withDHT(t).Peers[2] }},
	{"Leader", func(t *testing.T) *sim.Host { return withDHT(t).Peers[0] }},
	{"InDHT", func(t *testing.T) *sim.Host { return withDHT(t).Peers[1] }},
	{"Free during a leave", func(t *testing.T) *sim.Host { return duringALeave(t).Peers[2] }},
	{"Leader during a leave", func(t *testing.T) *sim.Host { return duringALeave(t).Peers[0] }},
}

func withDHT(t *testing.T) *sim.World {
	w := newWorld(t, 0)
	require.NoError(t, errors.Join(w.Build(pair), w.AddRegistered(1)))
	return w
}

func duringALeave(t *testing.T) *sim.World {
	w := withDHT(t)
	h := w.Peers[1]
	h.Do(func() { h.Peer.Leave(h.Name, func(peer.Result, *protocol.Failure) {}) })
	h.Pause()
	w.Run(10 * time.Millisecond)
	return w
}

func typed(kind protocol.Kind) func(*sim.Host) error {
	return func(h *sim.Host) error {
		return h.Command(func(done peer.Done) { h.Peer.Typed(kind, h.Name, "alice", done) })
	}
}

func TestEveryCommandInEveryState(t *testing.T) {
	commands := []struct {
		name string
		run  func(*sim.Host) error
		// want has one answer for each situation, in their order.
		want string
	}{
		// From a peer that is registered, a register is a repeat, and gets the same answer.
		{"register", (*sim.Host).Register, "SUCCESS NAME_TAKEN SUCCESS SUCCESS SUCCESS SUCCESS SUCCESS SUCCESS"},
		{"setup-dht", func(h *sim.Host) error { return h.Setup(pair) }, "NOT_REGISTERED NOT_YOU SUCCESS DHT_EXISTS DHT_EXISTS DHT_EXISTS BUSY BUSY"},
		{"dht-complete", typed(protocol.KindDHTComplete), "NOT_REGISTERED NOT_YOU NO_DHT NOT_LEADER SUCCESS NOT_LEADER BUSY BUSY"},
		{"query-dht", func(h *sim.Host) error { return h.Query("key 0").Err }, "NOT_REGISTERED NOT_YOU NO_DHT SUCCESS NOT_FREE NOT_FREE BUSY BUSY"},
		{"leave-dht", (*sim.Host).Leave, "NOT_REGISTERED NOT_YOU NO_DHT NOT_MEMBER SUCCESS SUCCESS BUSY BUSY"},
		{"dht-rebuilt", typed(protocol.KindDHTRebuilt), "NOT_REGISTERED NOT_YOU NO_DHT BAD_REQUEST BAD_REQUEST BAD_REQUEST NOT_YOU NOT_YOU"},
		{"deregister", (*sim.Host).Deregister, "NOT_REGISTERED NOT_YOU SUCCESS SUCCESS NOT_FREE NOT_FREE BUSY BUSY"},
		{"join-dht", (*sim.Host).Join, "NOT_REGISTERED NOT_YOU NO_DHT SUCCESS NOT_FREE NOT_FREE BUSY BUSY"},
		{"teardown-dht", (*sim.Host).Teardown, "NOT_REGISTERED NOT_YOU NO_DHT NOT_LEADER SUCCESS NOT_LEADER BUSY BUSY"},
		{"teardown-complete", typed(protocol.KindTeardownComplete), "NOT_REGISTERED NOT_YOU NO_DHT NOT_LEADER BAD_REQUEST NOT_LEADER BUSY BUSY"},
	}
	for _, command := range commands {
		for i, situation := range situations {
			got := "SUCCESS"
			if err := command.run(situation.arrange(t)); err != nil {
				got = string(protocol.AsFailure(err, "HANGS").Reason)
			}
			assert.Equal(t, strings.Fields(command.want)[i], got, "%s, %s", command.name, situation.name)
		}
	}
}

func TestRegisterRefusals(t *testing.T) {
	w := newWorld(t, 1)
	h, other := w.AddPeer(), w.AddPeer()
	register := func(req protocol.Register) error {
		_, err := h.Call(protocol.KindRegister, protocol.Encode(req))
		return err
	}
	assert.ErrorContains(t, register(protocol.Register{Name: "bob", Addr: h.Addr, Life: 1}), "this dhtpeer is of an older release")
	assert.ErrorIs(t, register(protocol.Register{Name: "b0b", Addr: h.Addr, Life: 1, Level: protocol.OwnLevel}), protocol.BadRequest)
	assert.ErrorIs(t, register(protocol.Register{Name: "bob", Addr: w.Peers[0].Addr, Life: 1, Level: protocol.OwnLevel}), protocol.AddressTaken)
	assert.ErrorContains(t, register(protocol.Register{Name: "bob", Addr: other.Addr, Life: 1, Level: protocol.OwnLevel}), "try: register bob "+h.Addr.Addr().String())
	assert.ErrorIs(t, duringALeave(t).AddPeer().Register(), protocol.Busy)
}

func TestAPeerOfAnotherIPVersionIsToldSo(t *testing.T) {
	w := withDHT(t)
	h := w.AddPeerAt(netip.MustParseAddrPort("[2001:db8::1]:1500"))
	require.NoError(t, h.Register())
	assert.ErrorContains(t, h.Join(), "IP version")
	assert.ErrorContains(t, h.Query("key 0").Err, "IP version")
}

func TestSetupRefusals(t *testing.T) {
	h := newWorld(t, 3).Peers[0]
	for shape, want := range map[*sim.Shape]protocol.Reason{
		{N: 1, Overlay: ring.Ring}:             protocol.BadRequest,
		{N: 4, Overlay: ring.Ring}:             protocol.TooFewPeers,
		{N: 353, Overlay: ring.Ring}:           protocol.TooFewPeers,
		{N: 354, Overlay: ring.Ring}:           protocol.TooLarge,
		{N: 4096, Overlay: ring.Chord}:         protocol.TooFewPeers,
		{N: 4097, Overlay: ring.Chord}:         protocol.TooLarge,
		{N: 2, Overlay: "star"}:                protocol.BadRequest,
		{N: 2, Overlay: ring.Ring, Backups: 9}: protocol.BadRequest,
	} {
		assert.ErrorIs(t, h.Setup(*shape), want, "%+v", shape)
	}
}

func TestMembersAndEntryPeersArePickedAtRandom(t *testing.T) {
	w := newWorld(t, 5)
	drafted, entries := map[ring.Name]bool{}, map[string]bool{}
	for range 40 {
		require.NoError(t, w.Peers[0].Setup(pair))
		drafted[w.View().Members[1].Name] = true
		for _, h := range w.Peers {
			if answer := h.Query("key 0"); answer.Err == nil {
				entries[answer.Path[0]] = true
			}
		}
		require.NoError(t, w.Peers[0].Teardown())
	}
	assert.Len(t, drafted, 4)
	assert.Len(t, entries, 5)
}

func TestTheLimitOfRegisteredPeers(t *testing.T) {
	w := newWorld(t, protocol.MaxUsers)
	assert.ErrorIs(t, w.AddPeer().Register(), protocol.Full)
}

func TestTheLimitOfMembersOnRing(t *testing.T) {
	w := newWorld(t, 0)
	require.NoError(t, errors.Join(w.Build(sim.Shape{N: ring.Positions, Overlay: ring.Ring, Rows: sim.Rows(3)}), w.AddRegistered(1)))
	extra := w.Peers[ring.Positions]
	assert.ErrorIs(t, extra.Join(), protocol.Full)
	assert.Equal(t, "value 0", extra.Query("key 0").Value)
}

func TestTheLimitsOfTheCatalog(t *testing.T) {
	w := withDHT(t)
	guest := w.AddClient()
	create := func(name string, columns ...string) error {
		_, err := guest.Call(protocol.KindCreateTable, protocol.Encode(ring.Table{Name: name, Columns: columns, Key: []int{0}}))
		return err
	}
	assert.ErrorIs(t, create("wide", make([]string, protocol.MaxColumns+1)...), protocol.TooLarge)
	assert.ErrorIs(t, create("wordy", strings.Repeat("c", protocol.MaxCatalogBytes)), protocol.Full)
	assert.ErrorIs(t, create(strings.Repeat("t", protocol.MaxTableNameBytes+1), "key"), protocol.TooLarge)
	assert.NoError(t, create(strings.Repeat("t", protocol.MaxTableNameBytes), "key"))
	assert.Len(t, w.Server.Registry.List().Peers, 3, "a client is no peer")
}

func TestSavedStateOfANewerFormatIsRefused(t *testing.T) {
	r := newWorld(t, 0).Server.Registry
	assert.ErrorContains(t, r.Restore(protocol.Encode(map[string]int{"format": 3})), "upgrade")
	assert.ErrorContains(t, r.Restore([]byte("garbage")), "damaged")
}

func TestACompletionTypedWhileATeardownCommits(t *testing.T) {
	w := withDHT(t)
	leader := w.Peers[0]
	leader.Do(func() { leader.Peer.Teardown(leader.Name, func(peer.Result, *protocol.Failure) {}) })
	require.True(t, w.Until(time.Second, func() bool { return w.View() == nil }))
	w.Peers[1].Pause()
	assert.ErrorIs(t, typed(protocol.KindTeardownComplete)(w.Peers[2]), protocol.Busy)
}
