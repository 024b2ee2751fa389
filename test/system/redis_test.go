//go:build system && linux

package system

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/ring"
)

func redisCLI(t *testing.T, addr string, args ...string) string {
	return strings.TrimSpace(run(t, append([]string{"redis-cli", "-u", "redis://" + addr}, args...)...))
}

func TestRedisLockAndLimiterAreExactWhileHostsAreKilled(t *testing.T) {
	r := newRig(t, plan{members: 5, overlay: ring.Chord, serverFlags: brisk})
	_, first := r.startGateway()
	_, second := r.startGateway()
	app := start(t, "application", "/usr/bin/python3", redisClients+"failover.py", "redis://"+first, "redis://"+second)
	table := r.admin.Table("redis")
	progress := func() {
		turns := func() int {
			record, _ := table.Get(t.Context(), "guarded")
			n, _ := strconv.Atoi(record.Value("value"))
			return n
		}
		goal := turns() + 30
		eventually(t, "more turns with the lock", func() error { return unless(turns() >= goal, "%d of %d", turns(), goal) })
	}
	progress()
	for _, key := range []string{"lock", redisCLI(t, first, "keys", "LIMITER*")} {
		record, _ := table.Get(t.Context(), key) // it names the owner of a missing key too
		r.peers[record.Owner].kill()
		progress()
	}
	app.typeIn("stop")
	assert.Equal(t, "passed", app.line())
}

func TestRedisToolsAndBringingDataOver(t *testing.T) {
	_, addr := newRig(t, plan{members: 3, overlay: ring.Chord}).startGateway()
	startRedis := func(dir string, flags ...string) string {
		port := strconv.Itoa(freePort())
		start(t, "redis", append([]string{"redis-server", "--bind", "127.0.0.1", "--port", port, "--dir", dir, "--logfile", "log", "--save", ""}, flags...)...)
		eventually(t, "Redis", func() error {
			log, _ := os.ReadFile(filepath.Join(dir, "log"))
			return unless(strings.Contains(string(log), "Ready to accept"), "%s", log)
		})
		return "127.0.0.1:" + port
	}
	old, copied := startRedis(t.TempDir(), "--repl-diskless-sync-delay", "0"), t.TempDir()
	redisCLI(t, old, "eval", `for i = 1, 200 do
			redis.call("set", "s" .. i, "\255RESPh" .. i, "ex", 6000) redis.call("rpush", "l", i % 7) redis.call("hset", "h", i, i)
			redis.call("sadd", "set", i) redis.call("zadd", "z", i / 3, i)
		end
		redis.call("select", 3) redis.call("set", "elsewhere", 1)`, "0")

	// These are the steps of docs/redis.md.
	redisCLI(t, old, "--rdb", filepath.Join(copied, "dump.rdb"))
	redisCLI(t, startRedis(copied, "--aof-use-rdb-preamble", "no"), "bgrewriteaof")
	eventually(t, "the commands", func() error {
		files, _ := filepath.Glob(copied + "/appendonlydir/*.base.aof")
		return unless(files != nil, "there is no file yet")
	})
	assert.Contains(t, run(t, "sh", "-c", `cat "$0"/appendonlydir/*.base.aof | redis-cli -u "redis://$1" --pipe`, copied, addr), "errors: 0")
	for _, command := range []string{"dbsize", "get s7", "lrange l 0 -1", "hget h 9", "hlen h", "smembers set", "zrange z 0 -1 withscores", "-n 3 get elsewhere"} {
		assert.Equal(t, redisCLI(t, old, strings.Fields(command)...), redisCLI(t, addr, strings.Fields(command)...), command)
	}
	assert.Regexp(t, `^(6000|5\d\d\d)$`, redisCLI(t, addr, "ttl", "s7"))

	assert.Regexp(t, `Biggest +zset found '"z"' has 2\d\d\d bytes`, redisCLI(t, addr, "--memkeys"))
	assert.Contains(t, redisCLI(t, addr, "--bigkeys"), `list found '"l"' has 200 items`)
	stat := start(t, "stat", "stdbuf", "-oL", "redis-cli", "-u", "redis://"+addr, "--stat")
	stat.line()
	stat.line()
	assert.Regexp(t, `^205 +[1-9][\d.]*[KM] +\d+ +0 +[1-9]\d+ `, stat.line())

	listen := fmt.Sprint("127.0.0.1:", freePort())
	start(t, "exporter", "prometheus-redis-exporter", "-redis.addr", "redis://"+addr, "-web.listen-address", listen)
	var metrics []byte
	eventually(t, "the exporter", func() error {
		reply, err := http.Get("http://" + listen + "/metrics")
		if err != nil {
			return err
		}
		defer func() { _ = reply.Body.Close() }()
		metrics, err = io.ReadAll(reply.Body)
		return err
	})
	for _, line := range []string{
		`redis_up 1`, `redis_db_keys\{db="db0"\} 204`, `redis_memory_used_bytes [1-9]`, `redis_keyspace_hits_total [1-9]`,
		`redis_evicted_keys_total 0`, `redis_commands_total\{cmd="set"\} 201`,
	} {
		assert.Regexp(t, "(?m)^"+line, string(metrics))
	}
}

func TestRedisOverTLS(t *testing.T) {
	site := httptest.NewTLSServer(nil) // for its certificate, which is for 127.0.0.1
	site.Close()
	cert, key := filepath.Join(t.TempDir(), "cert"), filepath.Join(t.TempDir(), "key")
	private, err := x509.MarshalPKCS8PrivateKey(site.TLS.Certificates[0].PrivateKey)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
	require.NoError(t, os.WriteFile(cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: site.Certificate().Raw}), 0o600))
	_, addr := newRig(t, plan{members: 3, overlay: ring.Chord}).startGateway("--tls-cert-file", cert, "--tls-key-file", key)

	assert.Equal(t, "OK", redisCLI(t, addr, "--tls", "--cacert", cert, "set", "k", "v"))
	assert.Contains(t, redisCLI(t, addr, "get", "k"), "speaks TLS")

	// The replies outgrow the socket before the client reads any.
	roots := x509.NewCertPool()
	roots.AddCert(site.Certificate())
	socket, err := tls.Dial("tcp", addr, &tls.Config{RootCAs: roots})
	require.NoError(t, err)
	large := strings.Repeat("x", 1<<20)
	exchange(t, socket, strings.Repeat(redisCommand("ECHO", large), 24), strings.Repeat(redisBulk(large), 24))
}

func redisBulk(text string) string { return fmt.Sprintf("$%d\r\n%s\r\n", len(text), text) }

func redisCommand(args ...string) string {
	command := fmt.Sprintf("*%d\r\n", len(args))
	for _, arg := range args {
		command += redisBulk(arg)
	}
	return command
}

// exchange sends a whole pipeline, checks the replies, and closes the connection.
func exchange(t *testing.T, socket net.Conn, commands, replies string) {
	defer func() { _ = socket.Close() }()
	assert.NoError(t, socket.SetDeadline(time.Now().Add(3*patience)))
	_, err := io.Copy(socket, io.LimitReader(strings.NewReader(commands), int64(len(commands))))
	in := bufio.NewReaderSize(socket, 32<<10)
	for replies != "" && err == nil {
		var got []byte
		if _, err = in.Peek(1); err == nil {
			got, _ = in.Peek(min(in.Buffered(), len(replies)))
		}
		if !assert.True(t, replies[:len(got)] == string(got), "got %.200q", got) {
			return
		}
		_, _ = in.Discard(len(got))
		replies = replies[len(got):]
	}
	assert.NoError(t, err)
}

func TestRedisBurstsAreAnsweredWithinTheMemoryBound(t *testing.T) {
	r := newRig(t, plan{members: 3, overlay: ring.Chord})
	gateways, addrs := make([]*process, 2), make([]string, 2)
	for i := range gateways {
		gateways[i], addrs[i] = r.startGateway()
	}
	burst := func(connections int, addrs []string, talk func(i int) (commands, replies string)) {
		var callers sync.WaitGroup
		for i := range connections {
			socket, err := net.Dial("tcp", addrs[i%len(addrs)])
			require.NoError(t, err)
			commands, replies := talk(i)
			callers.Go(func() { exchange(t, socket, commands, replies) })
		}
		callers.Wait()
		t.Logf("the first gateway has held %d MiB at most", gateways[0].peakBytes()>>20)
	}
	large := strings.Repeat("x", 1_000_000)
	set, reply := redisCommand("SET", "large", large), redisBulk(large)
	burst(500, addrs[:1], func(int) (string, string) { return set, "+OK\r\n" })
	burst(500, addrs[:1], func(int) (string, string) { return "GET large\r\n", reply })

	// 200 writers on one hash of 10,000 fields.
	redisCLI(t, addrs[0], "eval", `for i = 1, 10000 do redis.call("hset", KEYS[1], "field:" .. i, "a value") end`, "1", "busy")
	burst(200, addrs, func(i int) (commands, replies string) {
		for n := range 5 { // a command between them keeps the writes from sharing a commit
			commands += fmt.Sprintf("HINCRBY busy writer:%d 1\r\nPING\r\n", i)
			replies += fmt.Sprintf(":%d\r\n+PONG\r\n", n+1)
		}
		return commands, replies
	})
	assert.Equal(t, "10200", redisCLI(t, addrs[1], "hlen", "busy"))
	assert.Less(t, gateways[0].peakBytes(), 1<<30)
	t.Logf("the second gateway has held %d MiB at most", gateways[1].peakBytes()>>20)
}

// The last release has no transactions, and its gateway stored only strings and hashes.
func TestRedisOnARingOfTheLastRelease(t *testing.T) {
	bin, err := release("latest").builder()()
	require.NoError(t, err)
	r := newRig(t, plan{members: 3, overlay: ring.Chord, bin: bin})
	old := "127.0.0.1:" + strconv.Itoa(freePort())
	start(t, "released gateway", filepath.Join(bin, "dhtctl"), "--server", r.serverList(), "gateway", "--resp", old).line()
	redisCLI(t, old, "hset", "hash", "g", "1", "f", "2")
	redisCLI(t, old, "set", "marked", "\xffRESPl\x01a")

	_, addr := r.startGateway()
	socket, err := net.Dial("tcp", addr)
	require.NoError(t, err)
	exchange(t, socket,
		"GET marked\r\nHKEYS hash\r\nMSET a 1 b 2\r\nMGET a b\r\nEXISTS a b c\r\nWATCH a\r\nMULTI\r\nINCR a\r\nEXPIRE a 600\r\nEXEC\r\nDEL a b\r\n",
		redisBulk("\xffRESPl\x01a")+redisCommand("g", "f")+"+OK\r\n"+redisCommand("1", "2")+":2\r\n+OK\r\n+OK\r\n+QUEUED\r\n+QUEUED\r\n*2\r\n:2\r\n:1\r\n:2\r\n")
	assert.Contains(t, redisCLI(t, addr, "rename", "hash", "other"), "upgrade")

	var callers sync.WaitGroup
	for _, gateway := range []string{old, addr} {
		callers.Go(func() { redisCLI(t, gateway, "-r", "200", "hincrby", "hash", "n", "1") })
	}
	callers.Wait()
	assert.Equal(t, "400", redisCLI(t, old, "hget", "hash", "n"))
	assert.Equal(t, "OK", redisCLI(t, addr, "flushall"))
}
