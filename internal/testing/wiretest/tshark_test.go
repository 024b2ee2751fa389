//go:build system

package wiretest

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func needTshark(t *testing.T) {
	if _, err := exec.LookPath("tshark"); err != nil {
		require.NotEqual(t, "true", os.Getenv("CI"), "tshark is not installed")
		t.Skip("tshark is not installed")
	}
}

// dissect returns every value of some fields, over a whole capture.
func dissect(t *testing.T, capture, filter string, fields ...string) map[string][]string {
	args := []string{"-n", "-r", capture, "-X", "lua_script:" + dissectorPath, "-o", "udp.try_heuristic_first:TRUE", "-Y", filter, "-T", "json"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	var complaints bytes.Buffer
	cmd := exec.CommandContext(t.Context(), "tshark", args...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	require.NoError(t, err, "%s\nIf this tshark runs no Lua for root, run the test as a user who may capture.", &complaints)
	require.NotContains(t, complaints.String(), "Lua")
	var packets []struct {
		Source struct{ Layers map[string][]string } `json:"_source"`
	}
	require.NoError(t, json.Unmarshal(out, &packets))
	values := map[string][]string{}
	for _, p := range packets {
		for field, each := range p.Source.Layers {
			values[field] = append(values[field], each...)
		}
	}
	return values
}

const (
	info     = "_ws.col.Info"
	luaError = "_ws.lua.error"
)

func assertAllUnderstood(t *testing.T, capture string) {
	assert.Empty(t, dissect(t, capture, luaError+` || ringdht.malformed || !ringdht && udp.payload[0:2] == "RD"`, info, "_ws.expert.message"))
}

func listenOn(port uint16) (*net.UDPConn, error) {
	return net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(port)})
}

// idleGroup finds a group, below the ephemeral ports, in which no port is in use.
func idleGroup(t *testing.T) protocol.Group {
next:
	for group := protocol.Group(50); group < 60; group++ {
		for port, last := group.Ports(); port <= last; port++ {
			socket, err := listenOn(port)
			if err != nil {
				continue next
			}
			require.NoError(t, socket.Close())
		}
		return group
	}
	require.FailNow(t, "groups 50 to 59 all have a port in use")
	return 0
}

// record captures what run sends within a group's ports on loopback.
func record(t *testing.T, run func(protocol.Group)) (capture string) {
	needTshark(t)
	group := idleGroup(t)
	first, last := group.Ports()
	marker, err := listenOn(last)
	require.NoError(t, err)
	defer func() { assert.NoError(t, marker.Close()) }()

	capture = filepath.Join(t.TempDir(), "ring.pcapng")
	filter := fmt.Sprintf("udp and host 127.0.0.1 and src portrange %d-%d and dst portrange %[1]d-%[2]d", first, last)
	cmd := exec.CommandContext(t.Context(), "tshark", "-n", "-i", "lo", "-B", "32", "-f", filter, "-w", capture, "-P", "-l", "-T", "fields", "-e", "udp.dstport", "-e", "udp.length")
	cmd.Stderr = t.Output()
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	out := must(cmd.StdoutPipe())
	require.NoError(t, cmd.Start())
	seen := make(chan string, 1<<16)
	go func() {
		defer close(seen)
		for lines := bufio.NewScanner(out); lines.Scan(); {
			seen <- lines.Text()
		}
	}()
	// Once tshark shows a mark, it is running and has everything sent before.
	mark := func(size int) {
		ticks, timeout := time.Tick(50*time.Millisecond), time.After(time.Minute)
		for {
			select {
			case line, ok := <-seen:
				require.True(t, ok, "tshark has ended; may this user capture?")
				if line == fmt.Sprintf("%d\t%d", last, 8+size) {
					return
				}
			case <-ticks:
				must(marker.WriteTo(make([]byte, size), marker.LocalAddr()))
			case <-timeout:
				require.FailNow(t, "tshark captures nothing")
			}
		}
	}
	mark(1)
	run(group)
	mark(2)
	require.NoError(t, cmd.Cancel())
	require.NoError(t, cmd.Wait())
	return capture
}

func TestDissectorNamesTheDemo(t *testing.T) {
	dir := t.TempDir()
	out, err := exec.CommandContext(t.Context(), "go", "build", "-o", dir, "../../../cmd/...").CombinedOutput()
	require.NoError(t, err, "%s", out)
	traceFile := filepath.Join(dir, "demo.jsonl")
	capture := record(t, func(group protocol.Group) {
		out, err := exec.CommandContext(t.Context(), filepath.Join(dir, "dhtctl"), "demo", "--group", fmt.Sprint(int(group)), "--trace-file", traceFile).CombinedOutput()
		require.NoError(t, err, "%s", out)
	})
	assertAllUnderstood(t, capture)

	var sent []string
	for line := range strings.Lines(read(t, traceFile)) {
		var e trace.Event
		require.NoError(t, json.Unmarshal([]byte(line), &e))
		if e.Dir == trace.Send && !slices.Contains(sent, e.Kind) {
			sent = append(sent, e.Kind)
		}
	}
	got := dissect(t, capture, "ringdht", info, "ringdht.kind", "ringdht.name", "ringdht.outcome")
	require.Contains(t, sent, "reset-id")
	assert.Subset(t, distinct(got["ringdht.kind"]), sent)
	assert.Subset(t, distinct(got["ringdht.name"]), []string{"alice", "erin"})
	assert.Equal(t, []string{"found", "missing"}, distinct(got["ringdht.outcome"]))
	assert.Subset(t, summaries(got), []string{"knock", "welcome", "ack", `register name="alice"`, "set-id id=1 n=3", `query "Aruba"`})
}

func distinct(values []string) []string { return slices.Compact(slices.Sorted(slices.Values(values))) }

func summaries(got map[string][]string) []string {
	return distinct(strings.Split(strings.Join(got[info], ", "), ", "))
}

// Whether this kernel joins datagrams or not, every one of them must be shown.
func TestDissectorShowsEveryDatagramOfAFile(t *testing.T) {
	for name, secret := range map[string][]byte{"in clear": nil, "sealed": exampleSecret} {
		t.Run(name, func(t *testing.T) {
			capture := record(t, func(group protocol.Group) {
				c, err := start(t, ring.Ring, conn.Network{Group: group, Secret: secret}).Server.Client()
				require.NoError(t, err)
				_, err = c.StoreFile(t.Context(), "noise.bin", bytes.NewReader(noise(200_000)), 200_000)
				require.NoError(t, err)
			})
			assertAllUnderstood(t, capture)
			got := dissect(t, capture, "ringdht", info, "udp.length", "ringdht.channel", "ringdht.number", "ringdht.kind", "ringdht.key", "ringdht.continues")
			// A datagram that was not shown leaves a gap in its channel's numbers.
			shown, highest := map[string]int{}, map[string]int{}
			for i, channel := range got["ringdht.channel"] {
				shown[channel]++
				highest[channel] = max(highest[channel], must(strconv.Atoi(got["ringdht.number"][i])))
			}
			t.Logf("%d datagrams in %d packets", len(got["ringdht.number"]), len(got["udp.length"]))
			assert.Equal(t, highest, shown)
			assert.Greater(t, len(got["ringdht.number"]), 3*200_000/transport.MaxDatagram)
			if secret != nil {
				assert.Empty(t, got["ringdht.kind"])
				assert.Subset(t, summaries(got), []string{"sealed knock", "sealed welcome", "sealed data"})
				return
			}
			assert.Contains(t, distinct(got["ringdht.key"]), "noise.bin")
			assert.Subset(t, distinct(got["ringdht.continues"]), []string{"write", "replicate"})
		})
	}
}

// writeCapture makes a pcap file of raw IPv4 packets, keeping at most snap bytes of each.
func writeCapture(t *testing.T, payloads [][]byte, snap int) string {
	file := must(binary.Append(nil, be, []uint32{0xa1b2c3d4, 2<<16 | 4, 0, 0, 65535, 228}))
	for _, payload := range payloads {
		size := uint32(28 + len(payload))
		packet := append(must(binary.Append(nil, be, []uint32{0x45<<24 | size, 0, 64<<24 | 17<<16, 0x7f000001, 0x7f000001, 1500<<16 | 1501, (size - 20) << 16})), payload...)
		packet = packet[:min(len(packet), snap)]
		file = append(must(binary.Append(file, be, []uint32{0, 0, uint32(len(packet)), size})), packet...)
	}
	path := filepath.Join(t.TempDir(), "made.pcap")
	require.NoError(t, os.WriteFile(path, file, 0o600))
	return path
}

func TestDissectorSurvivesDamage(t *testing.T) {
	needTshark(t)
	var sound, damaged [][]byte
	w := sim.New(sim.Config{Network: sim.Network{MinDelay: time.Millisecond, MaxDelay: time.Millisecond}})
	w.Tap = func(_, _ netip.AddrPort, data []byte) { sound = append(sound, slices.Clone(data)) }
	require.NoError(t, w.Build(sim.Shape{N: 3, Overlay: ring.Ring, Backups: 1, Rows: sim.Rows(5)}))
	require.NoError(t, w.AddClient().Put("Cura\nçao", strings.Repeat("x", 5000)).Err)
	require.Error(t, w.Peers[1].Deregister())

	got := dissect(t, writeCapture(t, sound, 65535), "ringdht", info)
	assert.Subset(t, summaries(got), []string{`write "Cura\x0açao" (begins)`, "write (continues)", "write (ends)", "FAILURE deregister NOT_FREE"})
	knock := sound[0]
	assert.Equal(t, []string{"knock x3"}, dissect(t, writeCapture(t, [][]byte{slices.Repeat(knock, 3)}, 65535), "ringdht", info)[info])
	for _, snap := range []int{70, 90, 120} {
		assertAllUnderstood(t, writeCapture(t, sound, snap))
	}

	random := rand.New(rand.NewPCG(1, 1))
	for range 8000 {
		data := slices.Clone(sound[random.IntN(len(sound))])
		for range 1 + random.IntN(3) {
			data[random.IntN(min(len(data), 150))] = byte(random.Uint32())
		}
		if random.IntN(4) == 0 {
			data = data[:random.IntN(len(data))]
		}
		damaged = append(damaged, data)
	}
	capture := writeCapture(t, damaged, 65535)
	assert.Empty(t, distinct(dissect(t, capture, luaError, "_ws.expert.message")["_ws.expert.message"]))
	assert.NotEmpty(t, dissect(t, capture, "ringdht.malformed", info))
}
