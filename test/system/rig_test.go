//go:build system && linux

package system

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/testing/testnet"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	loopback = "127.0.0.1"
	// noBackups stands in a plan for --backups 0.
	noBackups = -1
)

var (
	// brisk timing suits a test in which a false suspicion would only cost time.
	brisk = []string{"--ping-interval", "100ms", "--fail-after", "1s"}
	// ballast is enough rows for a rebuild to be caught in the act.
	ballast = 20_000
)

// plan describes a rig. Zero values mean ring, 2 backups and 300 rows.
type plan struct {
	overlay                ring.Overlay
	members, backups, rows int
	// servers is more than one only with etcd.
	servers int
	// flags go to every process, and serverFlags to the servers.
	flags, serverFlags []string
	// durable gives every process a folder; with forgetful, all but the servers.
	durable, forgetful bool
	// bin has the server and the peers, if they are not today's.
	bin string
	// zones, if any, are given to the peers in turn.
	zones []string
	// lan gives each peer a host of its own. Without one, all is on loopback.
	lan *lan
}

// daemon is a server or a peer, which can be started again with the same flags.
type daemon struct {
	*process
	host *host
	addr string
	argv []string
}

// restart kills the daemon if it runs, starts it again, and returns its first line.
func (d *daemon) restart() string {
	d.kill()
	d.process = start(d.t, d.name, d.argv...)
	return d.line()
}

// rig is servers and peers, with a table of rows in their DHT.
type rig struct {
	plan
	t       *testing.T
	home    *host
	servers []*daemon
	peers   map[ring.Name]*daemon
	admin   *client.Client
	table   string
}

func newRig(t *testing.T, p plan) *rig {
	p.overlay, p.backups, p.rows = cmp.Or(p.overlay, ring.Ring), max(cmp.Or(p.backups, 2), 0), cmp.Or(p.rows, 300)
	p.bin = cmp.Or(p.bin, binDir)
	r := &rig{plan: p, t: t, home: p.lan.newHost(), peers: map[ring.Name]*daemon{}}
	for range max(1, p.servers) {
		r.addServer()
	}
	r.admin = r.dial(r.home)
	var csv bytes.Buffer
	csv.WriteString("key,value\n")
	for i := range p.rows {
		fmt.Fprintf(&csv, "%s,%s\n", rowKey(i), rowValue(i))
	}
	r.table = filepath.Join(t.TempDir(), "rows.csv")
	require.NoError(t, os.WriteFile(r.table, csv.Bytes(), 0o600))
	r.setUp()
	return r
}

func rowKey(i int) string   { return fmt.Sprintf("row-%x", uint32(i)*2654435761) }
func rowValue(i int) string { return fmt.Sprintf("value of row %d", i) }

// setUp builds a DHT of new peers.
func (r *rig) setUp() {
	leader := r.addPeer()
	for range r.members - 1 {
		r.addPeer()
	}
	require.Equal(r.t, r.rows, leader.do(r.setupCommand(r.members)).Records)
}

func (r *rig) setupCommand(n int) string {
	return fmt.Sprintf("setup-dht %d --overlay %s --backups %d --data %s", n, r.overlay, r.backups, r.table)
}

func (r *rig) launch(name string, at *host, port int, argv []string) *daemon {
	argv = at.command(append(argv, r.flags...)...)
	return &daemon{process: start(r.t, name, argv...), host: at, addr: fmt.Sprint(at.ip, ":", port), argv: argv}
}

func (r *rig) addServer() {
	port := freePort()
	argv := append([]string{filepath.Join(r.bin, "dhtserver"), strconv.Itoa(port), "--bind", r.home.ip}, r.serverFlags...)
	if r.durable && !r.forgetful {
		argv = append(argv, "--state-dir", r.t.TempDir())
	}
	server := r.launch(fmt.Sprint("server ", port), r.home, port, argv)
	require.Equal(r.t, "listening on "+server.addr, server.line())
	r.servers = append(r.servers, server)
}

// launchPeer starts a peer that registers by itself, and does not wait for it.
func (r *rig) launchPeer(flags ...string) *daemon {
	name, at, port := text.NthName(len(r.peers)), r.lan.newHost(), freePort()
	serverIP, serverPort, _ := strings.Cut(r.servers[0].addr, ":")
	argv := []string{filepath.Join(r.bin, "dhtpeer"), serverIP, serverPort, "--json", "--register", fmt.Sprint(name, ",", at.ip, ",", port)}
	for _, other := range r.servers[1:] {
		argv = append(argv, "--also-server", other.addr)
	}
	if r.durable {
		argv = append(argv, "--data-dir", r.t.TempDir())
	}
	if len(r.zones) > 0 {
		argv = append(argv, "--zone", r.zones[len(r.peers)%len(r.zones)])
	}
	r.peers[name] = r.launch(string(name), at, port, append(argv, flags...))
	return r.peers[name]
}

func (r *rig) addPeer() *daemon {
	peer := r.launchPeer()
	require.NoError(r.t, peer.answer().err())
	return peer
}

func (r *rig) serverList() string {
	var addrs []string
	for _, server := range r.servers {
		addrs = append(addrs, server.addr)
	}
	return strings.Join(addrs, ",")
}

func (r *rig) dial(at *host, options ...client.Option) (c *client.Client) {
	var err error
	at.inside(func() { c, err = client.Dial(r.t.Context(), r.serverList(), options...) })
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = c.Close() })
	return c
}

// dhtctl returns the command line of a dhtctl on this rig.
func (r *rig) dhtctl(args ...string) []string {
	return r.home.command(append([]string{program("dhtctl"), "--server", r.serverList()}, args...)...)
}

// try runs dhtctl on a host, and returns its result whatever that is.
func (r *rig) try(at *host, args ...string) (a answer) {
	r.t.Helper()
	argv := at.command(append([]string{program("dhtctl"), "--json", "--server", r.serverList()}, args...)...)
	out, err := exec.Command(argv[0], argv[1:]...).Output()
	require.NoError(r.t, json.Unmarshal(out, &a), "%q: %v: %s", args, err, out)
	require.Equal(r.t, a.err() == nil, err == nil, "%q: %v: %s", args, err, out)
	return a
}

// awaitProblem waits until dhtctl status on a host shows a problem with some text, and returns all that it shows.
func (r *rig) awaitProblem(at *host, text string) (problems string) {
	r.t.Helper()
	eventually(r.t, "status to say: "+text, func() error {
		a := r.try(at, "status")
		problems = strings.Join(a.Problems, "\n")
		return unless(strings.Contains(problems, text), "%+v", a)
	})
	return problems
}

// weighDown fills the table "weight" with records of 10 kB, and returns the check that they are all there.
func (r *rig) weighDown(bytes int) (check func()) {
	value, table := strings.Repeat("x", 10_000), r.admin.Table("weight")
	var keys []string
	for i := range bytes / len(value) {
		keys = append(keys, rowKey(i))
		_, err := table.Put(r.t.Context(), keys[i], map[string]string{"value": value})
		require.NoError(r.t, err)
	}
	return func() {
		records, err := table.GetMany(r.t.Context(), keys)
		require.NoError(r.t, err)
		for i, record := range records {
			require.True(r.t, record.Values != nil && record.Value("value") == value, "%s is lost", keys[i])
		}
	}
}

// newSlowableLAN returns a lan whose hosts are behind lines, as yet with no limit.
func newSlowableLAN(t *testing.T) *lan {
	l := newLAN(t)
	l.shape = &testnet.Shape{}
	return l
}

// limitRate sets the speed of each peer's line; zero lifts the limit.
func limitRate(rate int, peers ...*daemon) {
	for _, peer := range peers {
		peer.host.line.Set(testnet.Shape{Rate: rate, Queue: 30_000})
	}
}

// atRest returns the status, with an error unless a DHT is there and no change is.
func (r *rig) atRest() (client.Status, error) {
	s, err := r.admin.Status(r.t.Context())
	return s, cmp.Or(err, unless(s.Phase == protocol.PhaseReady && s.View != nil, "the phase is %s: %s %q", s.Phase, s.Change, s.Problems))
}

func (r *rig) view() *ring.View {
	r.t.Helper()
	var s client.Status
	eventually(r.t, "a DHT at rest", func() (err error) {
		s, err = r.atRest()
		return err
	})
	return s.View
}

// ring returns the members in ring order.
func (r *rig) ring() (members []*daemon) {
	for _, m := range r.view().Members {
		members = append(members, r.peers[m.Name])
	}
	return members
}

// consistsOf returns nil if the DHT is at rest with just these members, all of them heard from.
func (r *rig) consistsOf(members []*daemon) error {
	s, err := r.atRest()
	if err != nil {
		return err
	}
	var got, want []string
	for _, p := range s.Peers {
		if p.Member {
			got = append(got, string(p.Name))
			err = cmp.Or(err, unless(!p.Silent, "%s is silent", p.Name))
		}
	}
	for _, m := range members {
		want = append(want, m.name)
	}
	slices.Sort(got)
	slices.Sort(want)
	return cmp.Or(unless(slices.Equal(got, want), "the members are %s, not %s", got, want), err)
}

func (r *rig) awaitMembers(members []*daemon) {
	r.t.Helper()
	eventually(r.t, "the members", func() error { return r.consistsOf(members) })
}

func without(members []*daemon, gone ...*daemon) []*daemon {
	return slices.DeleteFunc(slices.Clone(members), func(d *daemon) bool { return slices.Contains(gone, d) })
}

func killAll(victims ...*daemon) {
	for _, victim := range victims {
		victim.signal(syscall.SIGKILL)
	}
	for _, victim := range victims {
		victim.kill()
	}
}

// freeze has a peer begin a change, and stops the peer when its trace shows that
// the change is under way. The change then cannot end until the peer gets SIGCONT.
// If it ends before the signal arrives, undo is typed and it is begun again.
func (r *rig) freeze(peer *daemon, command, underWay, undo string) {
	r.t.Helper()
	for range 20 {
		var before client.Status
		eventually(r.t, "the last change to end", func() (err error) {
			before, err = r.admin.Status(r.t.Context())
			return cmp.Or(err, unless(before.Phase != protocol.PhaseBusy, "%s goes on", before.Change))
		})
		paused := peer.pauseAt(underWay)
		peer.typeIn(command)
		select {
		case <-paused:
		case <-time.After(patience):
			require.FailNow(r.t, "the trace never showed "+underWay, "%+v", peer.answer())
		}
		s, err := r.admin.Status(r.t.Context())
		require.NoError(r.t, err)
		if s.Phase == protocol.PhaseBusy && protocol.RefOf(s.View) == protocol.RefOf(before.View) {
			return
		}
		peer.signal(syscall.SIGCONT)
		require.NoError(r.t, peer.answer().err())
		peer.do(undo)
	}
	require.FailNow(r.t, command+" was always over before it could be stopped")
}

// freezeMidJoin returns a new peer that has been stopped while records were on their way to it.
func (r *rig) freezeMidJoin() *daemon {
	r.t.Helper()
	joiner := r.addPeer()
	r.freeze(joiner, "join-dht", "recv (store|copy|feed)", "leave-dht")
	return joiner
}
