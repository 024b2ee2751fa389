//go:build system && linux

package system

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const mebibyte = 1 << 20

func TestTheLifeCycleUnderHeavyLoss(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 3, rows: 100, flags: []string{"--drop", "0.2"}})
		w, members, newcomer := r.work(), r.ring(), r.addPeer()
		leaver := members[0]
		leaver.do("leave-dht")
		assert.Equal(t, rowValue(1), leaver.do("query " + rowKey(1)).Record["value"])
		newcomer.do("join-dht")
		assert.Equal(t, rowValue(2), leaver.do("query " + rowKey(2)).Record["value"])
		assert.Equal(t, protocol.NotFound, leaver.ask("query Atlantis").Reason)
		w.verify(append(members[1:], newcomer))

		r.ring()[0].do("teardown-dht")
		for _, peer := range r.peers {
			peer.do("deregister")
			assert.Zero(t, peer.exitCode())
		}
		s, err := r.admin.Status(t.Context())
		require.NoError(t, err)
		assert.Equal(t, protocol.PhaseNone, s.Phase)
		assert.Empty(t, s.Peers)
	})
}

func TestTwentyPeersJoinAtOnce(t *testing.T) {
	r := newRig(t, plan{overlay: ring.Chord, members: 2, flags: []string{"--trace", "off"}})
	w, members := r.work(), r.ring()
	for range 20 {
		members = append(members, r.launchPeer("--join"))
	}
	for _, peer := range members[2:] {
		require.NoError(t, peer.answer().err(), "register")
		require.NoError(t, peer.answer().err(), "join")
	}
	w.verify(members)
}

// peakOf runs a command to a successful end, and returns the most memory that it held.
func peakOf(t *testing.T, argv []string) (peak int) {
	p := start(t, "dhtctl", argv...)
	within(t, 3*patience, "the transfer", func() error {
		peak = max(peak, p.peakBytes())
		select {
		case <-p.ended:
			return nil
		default:
			return errors.New("it is still running")
		}
	})
	require.Zero(t, p.exitCode(), p.line())
	require.NotZero(t, peak)
	return peak
}

func TestALargeFileUnderLossInFlatMemory(t *testing.T) {
	r := newRig(t, plan{overlay: ring.Chord, members: 3, flags: []string{"--drop", "0.1", "--trace", "off"}})
	dir := t.TempDir()
	transfer := func(size int) (storing, fetching int) {
		name, content := fmt.Sprint("file", size), make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{byte(size / mebibyte)}).Read(content) // never fails
		path := filepath.Join(dir, name)
		require.NoError(t, os.WriteFile(path, content, 0o600))
		storing = peakOf(t, r.dhtctl("--drop", "0.1", "store-file", path))
		fetching = peakOf(t, r.dhtctl("--drop", "0.1", "request", name, "-o", path+".back"))
		back, err := os.ReadFile(path + ".back")
		require.NoError(t, err)
		require.True(t, bytes.Equal(content, back), "the file came back changed")
		t.Logf("%d MiB: the client held %d MiB to store it, and %d MiB to fetch it", size/mebibyte, storing/mebibyte, fetching/mebibyte)
		return storing, fetching
	}
	// The smaller file already fills every window, so the other 75 MiB must add next to nothing.
	smallStore, smallFetch := transfer(25 * mebibyte)
	largeStore, largeFetch := transfer(100 * mebibyte)
	assert.Less(t, largeStore, smallStore+20*mebibyte)
	assert.Less(t, largeFetch, smallFetch+20*mebibyte)
}

// junk is noise, cut short anywhere. Most of it starts like a real datagram, on a new channel.
func junk(source *rand.ChaCha8, buffer []byte) []byte {
	random := rand.New(source)
	datagram := buffer[:random.IntN(len(buffer))>>random.IntN(4)]
	_, _ = source.Read(datagram) // never fails
	if random.IntN(4) > 0 {
		copy(datagram, []byte{'R', 'D', transport.Version, byte(random.IntN(5))})
	}
	if len(datagram) >= 36 && random.IntN(2) > 0 {
		clear(datagram[20:36]) // no number and no cookie: a first contact
	}
	return datagram
}

func TestAFloodOfJunk(t *testing.T) {
	const senders, perSender = 200, 100
	r := newRig(t, plan{members: 3, flags: []string{"--trace", "off"}})
	w, members := r.work(), r.ring()
	targets := []*daemon{r.servers[0], members[0]}
	source, buffer := rand.NewChaCha8([32]byte{}), make([]byte, 1600)
	flood := func() {
		before, _ := w.tally()
		for range senders {
			conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(loopback)})
			require.NoError(t, err)
			for i := range perSender * len(targets) {
				_, err := conn.WriteToUDPAddrPort(junk(source, buffer), netip.MustParseAddrPort(targets[i%len(targets)].addr))
				require.NoError(t, err)
			}
			require.NoError(t, conn.Close())
		}
		after, _ := w.tally()
		assert.Greater(t, after, before, "no write was acknowledged during the flood")
		require.NoError(t, r.consistsOf(members))
	}
	for range 3 {
		flood() // fills the bounded tables
	}
	warm := []int{targets[0].peakBytes(), targets[1].peakBytes()}
	for range 12 {
		flood()
	}
	for i, target := range targets {
		t.Logf("%s held %d KiB after 60,000 datagrams, and %d KiB after 300,000", target.name, warm[i]>>10, target.peakBytes()>>10)
		assert.Less(t, target.peakBytes(), warm[i]+8*mebibyte, target.name)
	}
	_, failures := w.tally()
	assert.Empty(t, failures)
	w.verify(members)
}
