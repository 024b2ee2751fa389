package resp

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// What Debian's Redis can judge is in differential_test.go.
func TestCommands(t *testing.T) {
	t.Parallel()
	dht := startDHT(t)
	g := startGateway(t, Config{Client: dht, Tables: map[int]string{1: "main", 2: "later"}})
	c, other := dial(t, g.Addr()), dial(t, startGateway(t, Config{Client: dht}).Addr())

	t.Run("a pipeline keeps its order for each key", func(*testing.T) {
		c.script(`
			GET a → nil
			SET a 1 → +OK
			SET b "x\x00y" EX 1000 → +OK
			GET a → "1"
			GET a → "1"
			INCR a → :2
			APPEND a 0 → :2
			INCR b → -ERR value is not an integer or out of range
			DECR a → :19
			MGET a b none a → ["19" "x\x00y" nil "19"]
			HSET h f 1 g 2 → :2
			INCR h → -WRONGTYPE…
			SET s "\xffRESPh\x01f\x011" → +OK
			TYPE s → +string
			GET s → "\xffRESPh\x01f\x011"
			SET '' empty → +OK
			DEL a b a s '' → :4
			BLPOP l 0 → -ERR unknown command 'BLPOP': the ringdht gateway has no blocking pops`)
	})
	t.Run("a lock", func(*testing.T) {
		c.script(`
			SET lock ada IFEQ ada → nil
			SET lock ada NX PX 100000 → +OK
			SET lock bob NX → nil
			SET lock bob IFEQ bob → nil
			SET lock ada IFEQ ada EX 9000 GET → "ada"
			EXPIRE lock 5000 GT → :0
			SET lock ada IFEQ ada NX → -ERR syntax error
			DELEX lock IFEQ bob → :0
			DELEX lock IFNE ada → :0
			DELEX lock NX GET → -ERR syntax error
			DELEX h IFEQ x → -WRONGTYPE…
			DELEX lock IFEQ ada → :1
			DELEX lock IFEQ ada → :0`)
	})
	t.Run("transactions", func(*testing.T) {
		c.script("WATCH n → +OK")
		other.script("SET n 5 → +OK")
		c.script(`
			MULTI → +OK
			INCR n → +QUEUED
			EXEC → *-1
			WATCH n → +OK
			MULTI → +OK
			INCR n → +QUEUED
			HGET n f → +QUEUED
			PING → +QUEUED
			EXEC → [:6 -WRONGTYPE Operation against a key holding the wrong kind of value +PONG]
			MULTI → +OK
			INCR n → +QUEUED
			INCR m → +QUEUED
			EXEC → [:7 :1]
			MULTI → +OK
			INCR n → +QUEUED
			FLUSHALL → -ERR Command not allowed inside a transaction
			EXEC → -EXECABORT…
			MGET n m → ["7" "1"]`)
	})
	t.Run("a CSV table is hashes that nothing changes", func(t *testing.T) {
		c.script(`
			SELECT 2 → +OK
			GET k → nil
			DEL k → :0
			KEYS * → []
			SELECT 1 → +OK
			HGET Aruba "Currency Unit" → "Aruban florin"
			HGETALL " Aruba " → ["Country Code" "ABW"…
			TYPE "" → +none
			KEYS Arub? → ["Aruba"]
			DEL Aruba → -READONLY…
			FLUSHDB → -READONLY…
			FLUSHALL → +OK
			DBSIZE → :241
			SELECT 0 → +OK
			DBSIZE → :0`)
		other.script("GET n → nil\nINCR n → :1")
		_, err := dht.Table("later").Schema(t.Context())
		assert.ErrorIs(t, err, client.ErrNotFound, "only a write makes a table that the user named")
	})
	t.Run("a scan sees each key once, while another database is flushed", func(t *testing.T) {
		args := []string{"MSET"}
		for i := range 300 {
			args = append(args, fmt.Sprint("key:", i), "v")
		}
		require.Equal(t, "+OK", c.do(args...))
		var pages string
		for cursor := ""; cursor != "0"; {
			page := c.do("SCAN", cmp.Or(cursor, "0"), "MATCH", "key:*", "COUNT", "40", "TYPE", "string")
			other.script("SELECT 7 → +OK\nSET k v → +OK\nFLUSHDB → +OK\nSELECT 0 → +OK")
			require.Less(t, len(pages), 10_000, "the scan does not end")
			cursor, pages = strings.Split(page, `"`)[1], pages+page
		}
		assert.Len(t, regexp.MustCompile(`key:\d+`).FindAllString(pages, -1), 300)
	})
	t.Run("writers that contend lose nothing", func(t *testing.T) {
		var callers sync.WaitGroup
		for range 8 {
			c := dial(t, g.Addr())
			callers.Go(func() { c.script(strings.Repeat("HINCRBY busy n 1 → :…\n", 10)) })
		}
		callers.Wait()
		c.script(`HGET busy n → "80"`)
	})
	t.Run("INFO counts", func(t *testing.T) {
		c := dial(t, startGateway(t, Config{Client: dht, Tables: map[int]string{0: "counted"}}).Addr())
		c.script(`
			MSET a 1 b 2 → +OK
			GET a → "1"
			HGET none f → nil
			EVAL "return redis.call('get', 'b')" 0 → "2"
			LPUSH a x → -WRONGTYPE…
			GET → -ERR wrong number…
			MEMORY USAGE a → :2
			WAIT 1 0 → :2`)
		info := c.do("INFO", "all")
		for _, line := range []string{
			`db0:keys=2,`, `used_memory:[1-9]`, `keyspace_hits:3\b`, `keyspace_misses:1\b`, `evicted_keys:0`, `total_commands_processed:8\b`,
			`cmdstat_get:calls=2,[^:]*rejected_calls=1,failed_calls=0`, `cmdstat_lpush:calls=1,[^:]*failed_calls=1`,
		} {
			assert.Regexp(t, line, info)
		}
	})
	t.Run("a reader follows its table from bytes to text and back", func(t *testing.T) {
		c.script("SELECT 2 → +OK\nHSET k f bytes → :1")
		later := dht.Table("later")
		require.NoError(t, later.Drop(t.Context()))
		_, err := later.Put(t.Context(), "k", map[string]string{"value": "text"})
		require.NoError(t, err)
		c.script(`TYPE k → +hash` + "\n" + `HGET k value → "text"`)
		require.NoError(t, later.Drop(t.Context()))
		c.script("HGET k value → nil\nSET k bytes → +OK\n" + `GET k → "bytes"` + "\nSELECT 0 → +OK")
	})
	t.Run("a cache stays one", func(t *testing.T) {
		c := dial(t, startGateway(t, Config{Client: dht, Tables: map[int]string{0: "counted"}, Caches: []int{0, 5}}).Addr())
		isCache := func(name string) bool {
			schema, _ := dht.Table(name).Schema(t.Context())
			return schema.Cache
		}
		require.Eventually(t, func() bool { return isCache("counted") && isCache("redis-5") }, patience, time.Millisecond)
		c.script(`GET a → "1"`)
		other.script("SELECT 5 → +OK\nSET k v → +OK\nFLUSHDB → +OK\nGET k → nil")
		assert.True(t, isCache("redis-5"), "after a flush by a gateway without the flag")
	})
	t.Run("what is too large changes nothing", func(t *testing.T) {
		big := strings.Repeat("v", protocol.MaxRecordBytes-len("big"))
		assert.Equal(t, "+OK", c.do("SET", "big", big))
		assert.Contains(t, c.do("APPEND", "big", "v"), "TOO_LARGE")
		assert.Contains(t, c.do("MSET", "small", "v", "big", big+"v"), "TOO_LARGE")
		assert.Contains(t, c.do("HSET", "wide", "f", big), "TOO_LARGE")
		assert.Contains(t, c.do("GET", big), "TOO_LARGE")
		c.script(fmt.Sprintf("EXISTS small wide → :0\nSTRLEN big → :%d", len(big)))
	})
}

// The tests below need no DHT, so their client's server is never asked.
func withoutDHT(t *testing.T) *client.Client {
	c, err := client.Dial(t.Context(), "127.0.0.1:1")
	require.NoError(t, err)
	require.NoError(t, c.Close())
	return c
}

func TestAPasswordIsRequiredWhereOthersCouldConnect(t *testing.T) {
	for _, cfg := range []Config{{Addr: ":0"}, {Addr: "0.0.0.0:0"}, {Addr: "[::]:0"}, {Addr: "127.0.0.1:0", Secured: true}} {
		cfg.Client = withoutDHT(t)
		_, err := Listen(cfg)
		assert.ErrorContains(t, err, "--password-file", cfg.Addr)
	}
	g := startGateway(t, Config{Client: withoutDHT(t), Password: "sesame"})
	dial(t, g.Addr()).script(`
		FLUSHALL → -NOAUTH Authentication required.
		MULTI → -NOAUTH…
		HELLO 3 → -NOAUTH…
		AUTH Sesame → -WRONGPASS…
		HELLO 3 AUTH admin sesame → -WRONGPASS…
		PING → -NOAUTH…
		HELLO 3 AUTH default sesame SETNAME app → %["server" "redis"…
		CLIENT GETNAME → "app"
		QUIT → +OK
		PING → closed`)
	dial(t, g.Addr()).script(strings.Repeat("AUTH guess → -WRONGPASS…\n", maxGuesses) + "AUTH sesame → closed")
	dial(t, g.Addr()).script("*11 → -ERR Protocol error: unauthenticated multibulk length")
}

func TestBadRequestsEndTheConnectionAtOnce(t *testing.T) {
	g := startGateway(t, Config{Client: withoutDHT(t)})
	for request, want := range map[string]string{
		"POST / HTTP/1.1\r\nHost: x\r\n\r\nPING\r\n": "closed",
		"GET / HTTP/1.0\r\n\r\nPING\r\n":             "closed",
		"PROPFIND /a HTTP/1.1\r\n\r\nPING\r\n":       "closed",
		"Host: localhost\r\nPING\r\n":                "closed",
		"*1\r\n*1\r\n":                               "-ERR Protocol error: expected '$', got '*'",
		"*1\r\n$999999999\r\n":                       "-ERR Protocol error: invalid bulk length",
		"*1\r\n$-1\r\n":                              "-ERR Protocol error: invalid bulk length",
		"*99999999\r\n":                              "-ERR Protocol error: invalid multibulk length",
		"*1\r\n$2\r\nPING\r\n":                       "-ERR Protocol error: a bulk string is longer than its length",
		"ECHO \"open\r\n":                            "-ERR Protocol error: unbalanced quotes in request",
		strings.Repeat("x", 2*maxInlineBytes):        "-ERR Protocol error: too big inline request",
	} {
		c := dial(t, g.Addr())
		c.send(request)
		assert.Equal(t, want, c.reply(), "%.40q", request)
		assert.Equal(t, "closed", c.reply())
		require.NoError(t, c.Close())
	}
}

func TestConnectionsAreLimited(t *testing.T) {
	g := startGateway(t, Config{Client: withoutDHT(t)}, func(g *Gateway) { g.maxConnections = 1 })
	first := dial(t, g.Addr())
	first.script("PING → +PONG")
	assert.Equal(t, "-ERR max number of clients reached", dial(t, g.Addr()).reply())
	require.NoError(t, first.Close())
	require.Eventually(t, func() bool { return g.connections.Load() == 0 }, patience, time.Millisecond)
	dial(t, g.Addr()).script("PING → +PONG")
}

func TestUnreadReplies(t *testing.T) {
	t.Parallel()
	g := startGateway(t, Config{Client: withoutDHT(t)})
	const size = 1 << 20
	echo, replySize := encode("ECHO", strings.Repeat("x", size)), int64(len(fmt.Sprintf("$%d\r\n\r\n", size))+size)

	c := dial(t, g.Addr())
	for range 24 {
		c.send(echo)
	}
	c.send("PING\r\n")
	_, err := io.CopyN(io.Discard, c.in, 24*replySize)
	require.NoError(t, err)
	assert.Equal(t, "+PONG", c.reply(), "a client may send all of a pipeline before it reads")

	for i := 0; i < 3*maxUnreadBytes/size && err == nil; i++ {
		_, err = io.WriteString(c, echo)
	}
	assert.True(t, err != nil && !errors.Is(err, os.ErrDeadlineExceeded), "one that never reads is cut off: %v", err)
}
