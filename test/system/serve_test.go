//go:build system && linux

package system

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const token = "a-token-for-the-page"

// trio is the hosts a, b and c, which all run the same dhtctl serve, with a secret.
type trio struct {
	t        *testing.T
	lan      *lan
	files    string
	machines map[string]*machine
	running  map[string]*process
	dirs     map[string]string
}

func newTrio(t *testing.T) *trio {
	r := &trio{t: t, lan: newLAN(t), files: t.TempDir(), machines: map[string]*machine{}, running: map[string]*process{}, dirs: map[string]string{}}
	run(t, program("dhtctl"), "new-secret", filepath.Join(r.files, "secret"))
	require.NoError(t, os.Chmod(filepath.Join(r.files, "secret"), 0o440))
	writeFile(t, filepath.Join(r.files, "password"), "sesame")
	writeFile(t, filepath.Join(r.files, "token"), token)
	for _, name := range []string{"a", "b", "c"} {
		r.replace(name)
	}
	return r
}

// replace gives a name to a new machine, with a new address and an empty folder.
func (r *trio) replace(name string) {
	r.machines[name], r.dirs[name] = r.lan.newMachine(name), r.t.TempDir()
	for _, m := range r.machines {
		m.knowsAll(r.machines)
	}
}

func (r *trio) environment() []string {
	return []string{"env", "RINGDHT_SECRET_FILE=" + filepath.Join(r.files, "secret"), "RINGDHT_PORT=udp://192.0.2.99:1500"}
}

func (r *trio) start(name string) {
	argv := append(r.environment(), "RINGDHT_PASSWORD_FILE="+filepath.Join(r.files, "password"),
		"RINGDHT_HTTP=127.0.0.1:8080", "RINGDHT_HTTP_TOKEN_FILE="+filepath.Join(r.files, "token"),
		program("dhtctl"), "serve", "--hosts", "a,b,c", "--dir", r.dirs[name], "--resp", "6379")
	r.running[name] = start(r.t, name, r.machines[name].command(append(argv, brisk...)...)...)
}

// dhtctl is given no server, so it asks the host's own.
func (r *trio) dhtctl(name string, args ...string) []string {
	return r.machines[name].command(slices.Concat(r.environment(), []string{program("dhtctl")}, args)...)
}

func (r *trio) awaitStatus(name, pattern string) (match []string) {
	r.t.Helper()
	eventually(r.t, "status to say: "+pattern, func() error {
		argv := r.dhtctl(name, "status")
		out, _ := exec.Command(argv[0], argv[1:]...).Output() // the output says what failed
		match = regexp.MustCompile(pattern).FindStringSubmatch(string(out))
		return unless(match != nil, "%s", out)
	})
	return match
}

func (r *trio) dial(name, addr string) (conn net.Conn, err error) {
	r.machines[name].inside(func() { conn, err = net.DialTimeout("tcp", addr, patience) })
	return conn, err
}

func (r *trio) get(name, path string) (status int, body string) {
	conn, err := r.dial(name, "127.0.0.1:8080")
	if err != nil {
		return 0, err.Error()
	}
	defer func() { _ = conn.Close() }()
	_, _ = fmt.Fprintf(conn, "GET %s HTTP/1.0\r\nHost: 127.0.0.1:8080\r\nAuthorization: Bearer %s\r\n\r\n", path, token) // the reply fails too
	reply, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return 0, err.Error()
	}
	text, _ := io.ReadAll(reply.Body)
	return reply.StatusCode, string(text)
}

func (r *trio) awaitWhole() {
	r.t.Helper()
	for _, name := range []string{"a", "b", "c"} {
		eventually(r.t, name+" to be ready", func() error {
			status, body := r.get(name, "/readyz")
			return unless(status == http.StatusOK, "%d %s", status, body)
		})
	}
	awaitMembers(r.t, len(r.running), r.dhtctl("a")...)
}

// counter sends INCR through gateways, and keeps the numbers that come back.
type counter struct {
	*trio
	seen                 sync.Map
	acknowledged, unsure atomic.Int64
}

// incr returns 0 if the outcome is not known.
func (c *counter) incr(name string, patience time.Duration) int64 {
	conn, err := c.dial(name, "127.0.0.1:6379")
	if err != nil {
		return 0
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(patience))
	_, _ = io.WriteString(conn, "AUTH sesame\r\nINCR n\r\n") // the reply fails too
	replies := bufio.NewReader(conn)
	_, _ = replies.ReadString('\n')
	reply, _ := replies.ReadString('\n')
	n, err := strconv.ParseInt(strings.TrimSpace(strings.TrimPrefix(reply, ":")), 10, 64)
	if err != nil {
		c.unsure.Add(1)
		return 0
	}
	_, twice := c.seen.LoadOrStore(n, true)
	assert.False(c.t, twice, "%d was given out twice, so a write was lost", n)
	c.acknowledged.Add(1)
	return n
}

// without has a fault strike while the other hosts count, and demands that they go on.
func (c *counter) without(victim string, fault func()) {
	var callers sync.WaitGroup
	var struck atomic.Bool
	for name := range c.machines {
		if name != victim {
			callers.Go(func() {
				for after := 0; after < 20 && assert.NotZero(c.t, c.incr(name, patience), "INCR at %s", name); time.Sleep(5 * time.Millisecond) {
					if struck.Load() {
						after++
					}
				}
			})
		}
	}
	assert.NotZero(c.t, c.incr(victim, patience))
	fault()
	struck.Store(true)
	callers.Wait()
}

func TestAnyOneOfThreeHostsMayBeLost(t *testing.T) {
	t.Parallel()
	c := &counter{trio: newTrio(t)}
	for _, name := range []string{"c", "a", "b"} {
		c.start(name)
	}
	c.awaitWhole()
	for _, name := range []string{"a", "b", "c"} {
		c.without(name, c.running[name].kill)
		if name == "b" {
			c.replace(name)
		}
		c.start(name)
		c.awaitWhole()
	}
	active := func() string { return c.awaitStatus("a", `(\w):1500 \(active\)`)[1] }

	name := active()
	c.without(name, func() { c.running[name].signal(syscall.SIGSTOP) })
	c.running[name].signal(syscall.SIGCONT)
	c.awaitWhole()

	name = active()
	var mend func()
	c.without(name, func() { mend = c.machines[name].cut(`iifname "eth0"`, `oifname "eth0"`) })
	assert.Zero(t, c.incr(name, time.Second), "a host that is cut off acknowledges nothing")
	c.awaitStatus(name, "no majority without")
	status, body := c.get(name, "/readyz")
	assert.Equal(t, http.StatusServiceUnavailable, status)
	assert.Contains(t, body, "is missing")
	mend()
	c.awaitWhole()

	name = active()
	c.without(name, func() {
		c.running[name].signal(syscall.SIGTERM)
		assert.Zero(t, c.running[name].exitCode())
	})
	c.running[name].awaitStderr("standby; the active server is")
	assert.NotContains(t, strings.Join(c.running[name].tail, "\n"), "chmod")
	c.start(name)
	c.awaitWhole()
	_, metrics := c.get(name, "/metrics")
	assert.Regexp(t, `ringdht_server_state\{server="\w:1500",state="active"\} 1`, metrics)

	for name := range c.machines {
		_, status := c.get(name, "/api/v1/status")
		assert.Contains(t, status, `"phase":"ready"`, name)
	}

	// Two hosts go for good.
	c.running["a"].kill()
	c.running["b"].kill()
	c.awaitStatus("c", "give-up-servers a:1500,b:1500")
	run(t, c.dhtctl("c", "give-up-servers", "a,b")...)
	last := c.incr("c", patience)
	assert.GreaterOrEqual(t, last, c.acknowledged.Load())
	assert.LessOrEqual(t, last, c.acknowledged.Load()+c.unsure.Load())
}

func TestAHostOutsideTheListRunsOnlyAPeer(t *testing.T) {
	t.Parallel()
	c := &counter{trio: newTrio(t)}
	c.replace("d")
	for name, m := range c.machines {
		if name != "d" {
			c.running[name] = start(t, name, m.service("ringdht", c.dirs[name], c.files, "RINGDHT_HOSTS=a,b,c")...)
		}
	}
	c.start("d")
	c.running["d"].awaitStderr("this host runs only a peer")
	awaitMembers(t, 4, c.dhtctl("b")...)
	assert.EqualValues(t, 1, c.incr("d", patience))
	eventually(t, "d to be ready", func() error {
		status, body := c.get("d", "/readyz")
		return unless(status == http.StatusOK, "%d %s", status, body)
	})
}

func TestALoneServerBecomesThree(t *testing.T) {
	t.Parallel()
	r := newTrio(t)
	daemon := func(name string, argv ...string) *process {
		return start(t, name, r.machines[name].command(append(r.environment(), argv...)...)...)
	}
	server := func(name string, flags ...string) *process {
		return daemon(name, slices.Concat([]string{program("dhtserver"), "1500", "--expect", "3", "--state-dir", r.dirs[name]}, brisk, flags)...)
	}
	lone, peers := server("b"), map[string]*process{}
	for name := range r.machines {
		peers[name] = daemon(name, program("dhtpeer"), "b:1500", "--name", name, "--join")
	}
	awaitMembers(t, 3, r.dhtctl("b")...)
	run(t, r.dhtctl("b", "put", "greeting", "value=hello")...)
	lone.kill()
	for name := range r.machines {
		r.running[name] = server(name, "--servers", "a,b,c")
	}
	awaitMembers(t, 3, r.dhtctl("a")...)

	r.running["b"].signal(syscall.SIGTERM)
	assert.Zero(t, r.running["b"].exitCode())
	refused := server("b")
	refused.awaitStderr("one of several servers")
	assert.NotZero(t, refused.exitCode())
	server("b", "--servers", "a,b,c")
	awaitMembers(t, 3, r.dhtctl("a")...)
	// The peers were given only b, which now points them to its successor.
	peers["c"].kill()
	awaitMembers(t, 2, r.dhtctl("a")...)
	assert.Contains(t, run(t, r.dhtctl("c", "get", "greeting")...), "hello")
}
