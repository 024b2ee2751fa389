//go:build system && linux

package system

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/testing/testnet"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// shapedRig puts every host behind a line.
func shapedRig(t *testing.T, shape testnet.Shape) *rig {
	lan := newLAN(t)
	lan.shape = &shape
	return newRig(t, plan{overlay: ring.Chord, members: 3, lan: lan})
}

// roundTrip stores a file and reads it back.
func roundTrip(t *testing.T, c *client.Client, size int) {
	t.Helper()
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	_, err := c.StoreFile(t.Context(), "file", bytes.NewReader(data), int64(size))
	require.NoError(t, err)
	download, err := c.OpenFile(t.Context(), "file")
	require.NoError(t, err)
	var got bytes.Buffer
	require.NoError(t, download.CopyTo(t.Context(), &got))
	require.True(t, bytes.Equal(data, got.Bytes()))
}

func readRows(t *testing.T, c *client.Client, rows int) (hops int) {
	t.Helper()
	for i := range rows {
		record, err := c.Table(protocol.MainTable).Get(t.Context(), rowKey(i))
		require.NoError(t, err)
		require.Contains(t, record.Values, rowValue(i))
		hops += max(len(record.Path())-1, 0)
	}
	return hops
}

func TestAPathThatIsNarrowFromTheStart(t *testing.T) {
	t.Parallel()
	roundTrip(t, shapedRig(t, testnet.Shape{MTU: 1280}).admin, 1_000_000)
}

func TestAPathThatNarrowsUnderARunningRing(t *testing.T) {
	setMTU := func(mtu string) func(*host) {
		return func(h *host) { run(h.t, h.command("ip", "link", "set", "eth0", "mtu", mtu)...) }
	}
	for name, narrow := range map[string]func(*host){
		"unannounced":           func(h *host) { h.line.Set(testnet.Shape{MTU: 1280}) },
		"at the device":         setMTU("1280"),
		"so far as to fragment": setMTU("1000"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := shapedRig(t, testnet.Shape{})
			roundTrip(t, r.admin, 2_000_000)
			before := r.view()
			narrow(r.ring()[1].host)
			roundTrip(t, r.admin, 2_000_001)
			assert.Equal(t, before.Epoch, r.view().Epoch)
		})
	}
}

func TestSlowLinesWithDeepQueues(t *testing.T) {
	t.Parallel()
	const size = 3_000_000
	r := shapedRig(t, testnet.Shape{Rate: 2 * testnet.Mbit, Queue: 2 * 2 * testnet.Mbit, Delay: 10 * time.Millisecond})
	roundTrip(t, r.admin, 1)
	before, at := r.view(), r.lan.newHost()
	roundTrip(t, r.dial(at, client.WithTimeout(8*time.Second)), size)
	assert.Equal(t, before.Epoch, r.view().Epoch, "nobody was evicted")
	assert.Less(t, at.line.Up.Load(), int64(size*125/100), "with the download's acknowledgements")
}

func TestAClientWhoseAddressChanges(t *testing.T) {
	t.Parallel()
	r := newRig(t, plan{overlay: ring.Chord, members: 3, lan: newLAN(t)})
	at := r.lan.newHost()
	direct, overlay := r.dial(at), r.dial(at, client.WithOverlayRoute())
	for _, next := range []string{"192.0.2.101", "192.0.2.102", ""} {
		readRows(t, direct, 20)
		readRows(t, overlay, 20)
		roundTrip(t, direct, 500_000)
		if run(t, at.command("ip", "address", "flush", "dev", "eth0")...); next != "" {
			at.addAddress(next)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	_, err := direct.Table(protocol.MainTable).Get(ctx, rowKey(0))
	assert.ErrorContains(t, err, "this host has no route to it")
}

func TestAClientBehindNAT(t *testing.T) {
	t.Parallel()
	const rows = 40
	const firewall = "add table ip nat; add chain ip nat in { type filter hook input priority 0; }; add rule ip nat in ct state new drop"
	const newPorts = "; add chain ip nat out { type nat hook postrouting priority 100; }; add rule ip nat out masquerade fully-random"
	r := newRig(t, plan{members: 5, lan: newLAN(t)})
	behind := func(rules string) *client.Client {
		at := r.lan.newHost()
		run(t, at.command("nft", rules)...)
		return r.dial(at, client.WithOverlayRoute())
	}
	assert.Greater(t, readRows(t, behind(firewall), rows), rows, "answers come from owners that were not asked")
	readRows(t, behind(firewall+newPorts), rows)
}

func TestASendErrorReachesTheUser(t *testing.T) {
	t.Parallel()
	at := newLAN(t).newHost()
	at.cut("", "ip daddr 192.0.2.9")
	for server, want := range map[string]string{
		"192.0.2.9:1500":    "this host is not permitted to send to it",
		"198.51.100.1:1500": "this host has no route to it", // the namespace has none but its LAN's
		"127.0.0.1:1500":    "start it with: dhtserver 1500",
	} {
		argv := at.command(program("dhtctl"), "--server", server, "--timeout", "1s", "get", "key")
		out, err := exec.Command(argv[0], argv[1:]...).CombinedOutput()
		assert.Error(t, err)
		assert.Contains(t, string(out), want)
	}
}

func TestLinkLocalAddresses(t *testing.T) {
	t.Parallel()
	lan := newLAN(t)
	var peers []*process
	for i, name := range []string{"server", "alice", "bob", "client"} {
		// Each host has its own name for the link.
		at, device, ip := lan.newHost(), "to-"+name, fmt.Sprint("fe80::", i+1)
		run(t, at.command("sh", "-ec", fmt.Sprintf("ip link set eth0 down name %s; ip link set %[1]s addrgenmode none; ip link set %[1]s up; ip address add %s/64 dev %[1]s nodad", device, ip))...)
		switch server := "fe80::1%" + device; name {
		case "server":
			require.Contains(t, start(t, name, at.command(program("dhtserver"), "1500")...).line(), "listening on")
		case "client":
			require.Equal(t, 241, peers[0].do("setup-dht 2").Records)
			assert.Contains(t, run(t, at.command(program("dhtctl"), "--server", "["+server+"]:1500", "get", "Aruba")...), "ABW")
		default:
			peers = append(peers, start(t, name, at.command(program("dhtpeer"), server, "1500", "--json")...))
			peers[i-1].do(fmt.Sprintf("register %s %s%%%s 1501", name, ip, device))
		}
	}
}

func TestPeersWaitForTheServersNameAndFollowIt(t *testing.T) {
	t.Parallel()
	lan, dir := newLAN(t), t.TempDir()
	write := func(name, text string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	write("hosts", "")
	write("nsswitch.conf", "hosts: files\n")
	// The two files stand in for the machine's, in mounts that only the peer has.
	ownNames := []string{"unshare", "--mount", "sh", "-ec", `for f in hosts nsswitch.conf; do mount --bind "$0/$f" /etc/$f; done; exec "$@"`, dir}
	var peers []*process
	for _, name := range []string{"alice", "bob"} {
		at := lan.newHost()
		peers = append(peers, start(t, name, at.command(append(ownNames, program("dhtpeer"), "registry", "1500", "--json", "--register", name+","+at.ip+",1501")...)...))
	}
	for round := range 2 {
		at := lan.newHost()
		server := start(t, "server", at.command(program("dhtserver"), "1500")...)
		write("hosts", at.ip+" registry\n")
		if round == 0 {
			require.NoError(t, peers[0].answer().err())
			require.NoError(t, peers[1].answer().err())
			peers[0].do("setup-dht 2")
		}
		eventually(t, "the server to have the DHT", func() error {
			argv := at.command(program("dhtctl"), "--server", at.ip+":1500", "get", "Aruba")
			out, _ := exec.Command(argv[0], argv[1:]...).CombinedOutput()
			return unless(strings.Contains(string(out), "ABW"), "%s", out)
		})
		server.kill()
	}
}
