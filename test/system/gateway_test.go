//go:build system && linux

package system

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/ring"
)

const redisClients = "testdata/redis/"

func (r *rig) startGateway(flags ...string) (p *process, addr string) {
	p = start(r.t, "gateway", r.dhtctl(append([]string{"--json", "--timeout", "1m", "gateway", "--resp", "0"}, flags...)...)...)
	var ready struct{ Address string }
	line := p.line()
	require.NoError(r.t, json.Unmarshal([]byte(line), &ready))
	require.NotEmpty(r.t, ready.Address, line)
	return p, ready.Address
}

// The Go libraries are tested in the bench module, which has those dependencies.
func TestRealRedisClients(t *testing.T) {
	require.DirExists(t, redisClients+"node_modules", "run: npm install --no-package-lock --prefix test/system/"+redisClients)
	password := filepath.Join(t.TempDir(), "password")
	require.NoError(t, os.WriteFile(password, []byte("sesame\n"), 0o600))
	gateway, addr := newRig(t, plan{members: 3, overlay: ring.Chord}).startGateway("--password-file", password, "--db", "1=main")
	url := "redis://default:sesame@" + addr

	cli := func(args ...string) string {
		return strings.TrimSpace(run(t, append([]string{"redis-cli", "--no-auth-warning", "-u", url}, args...)...))
	}
	assert.Equal(t, "OK", cli("set", "greeting", "hello", "ex", "600"))
	assert.Equal(t, "hello", cli("-3", "get", "greeting"))
	assert.Equal(t, "greeting", cli("--scan"))
	assert.Equal(t, "key\n"+rowKey(7)+"\nvalue\n"+rowValue(7), cli("-n", "1", "hgetall", rowKey(7)))

	assert.Equal(t, "passed\n", run(t, "/usr/bin/python3", redisClients+"redis-py.py", url+"/2"))
	assert.Equal(t, "passed\n", run(t, "node", redisClients+"node-redis.js", url+"/3"))
	assert.Equal(t, "passed\n", run(t, "node", redisClients+"ioredis.js", url+"/4"))
	assert.Equal(t, "passed\n", run(t, "/usr/bin/python3", redisClients+"python-libraries.py", url+"/5"))
	assert.Equal(t, "passed\n", run(t, "node", redisClients+"node-libraries.js", url+"/6"))
	assert.Equal(t, "passed\n", run(t, "ruby", redisClients+"rails-cache.rb", url+"/7"))
	assert.Equal(t, "passed\n", run(t, "php", redisClients+"sessions.php", url+"/8"))

	gateway.signal(syscall.SIGTERM)
	assert.Zero(t, gateway.exitCode())
}

// Each reply to INCR is another number, and the last is the count of them all.
func TestRedisIncrIsExactWhileItsOwnerIsKilled(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{members: 4, overlay: overlay, serverFlags: brisk})
		_, first := r.startGateway()
		_, second := r.startGateway()
		var total atomic.Int64
		var stop atomic.Bool
		var seen sync.Map
		var callers sync.WaitGroup
		defer callers.Wait()
		defer stop.Store(true)
		for i := range 8 {
			socket, err := net.Dial("tcp", []string{first, second}[i%2])
			require.NoError(t, err)
			callers.Go(func() {
				defer func() { _ = socket.Close() }()
				replies := bufio.NewScanner(socket)
				for until := time.Now().Add(5 * patience); !stop.Load() && time.Now().Before(until); total.Add(1) {
					if _, err := fmt.Fprint(socket, "INCR hits\r\n"); !assert.NoError(t, err) || !assert.True(t, replies.Scan()) {
						return
					}
					if _, twice := seen.LoadOrStore(replies.Text(), true); !assert.False(t, twice || replies.Text()[0] != ':', replies.Text()) {
						return
					}
				}
			})
		}
		hits := func() client.Record {
			goal := total.Load() + 500
			eventually(t, "more increments", func() error { return unless(total.Load() >= goal, "%d of %d", total.Load(), goal) })
			record, err := r.admin.Table("redis").Get(t.Context(), "hits")
			require.NoError(t, err)
			return record
		}
		for range 2 {
			r.peers[hits().Owner].kill()
		}
		hits()
		stop.Store(true)
		callers.Wait()
		record, err := r.admin.Table("redis").Get(t.Context(), "hits")
		require.NoError(t, err)
		assert.Equal(t, strconv.FormatInt(total.Load(), 10), record.Value("value"))
	})
}

func TestTimeSpentDownCountsAndVersionsGoOn(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{members: 3, overlay: overlay, durable: true, serverFlags: brisk})
		ctx, table, members := t.Context(), r.admin.Table("main"), r.ring()
		const brief = 2 * time.Second
		lasting, err := table.PutWith(ctx, "lasting", nil, client.PutOptions{TTL: time.Hour})
		require.NoError(t, err)
		gone, err := table.PutWith(ctx, "brief", nil, client.PutOptions{TTL: brief})
		require.NoError(t, err)
		written := time.Now()
		killAll(members...)
		eventually(t, "the time to live", func() error { return unless(time.Since(written) > brief, "it is not up") })
		for _, m := range members {
			m.restart()
		}
		r.awaitMembers(members)

		_, err = table.Get(ctx, "brief")
		assert.ErrorIs(t, err, client.ErrNotFound)
		passed := time.Since(written)
		record, err := table.Get(ctx, "lasting")
		require.NoError(t, err)
		assert.Equal(t, lasting.Version, record.Version)
		assert.Less(t, record.TTL, time.Hour-passed+brief/2)
		assert.Greater(t, record.TTL, time.Hour-time.Since(written)-patience)
		again, err := table.PutWith(ctx, "brief", nil, client.PutOptions{If: client.IfAbsent()})
		require.NoError(t, err)
		assert.Greater(t, again.Version, gone.Version)
	})
}
