package resp

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// pair is a DHT with two gateways, which know nothing of each other.
type pair struct {
	t        *testing.T
	dht      *client.Client
	gateways [2]*Gateway
}

func startPair(t *testing.T) *pair {
	t.Parallel()
	p := &pair{t: t, dht: startDHT(t)}
	for i := range p.gateways {
		p.gateways[i] = startGateway(t, Config{Client: p.dht})
	}
	p.dial(0).script("GET warm → nil")
	return p
}

func (p *pair) dial(i int) *caller { return dial(p.t, p.gateways[i%2].Addr()) }

func (p *pair) together(n int, work func(i int, c *caller)) {
	var callers sync.WaitGroup
	for i := range n {
		c := p.dial(i)
		callers.Go(func() { work(i, c) })
	}
	callers.Wait()
}

// hold makes a key busy at the first gateway, until so many jobs wait for it.
func (p *pair) hold(key string) (release func(waiting int)) {
	g := p.gateways[0]
	id := keyID{&g.databases[0], key}
	held := g.queues.enter(nil, []*job{{keys: []keyUse{{id: id}}, writes: true}})[0]
	return func(waiting int) {
		p.awaitWaiting(key, waiting)
		for _, next := range g.queues.leave(held) {
			g.runGroup(p.t.Context(), next)
		}
	}
}

func (p *pair) awaitWaiting(key string, n int) {
	g := p.gateways[0]
	require.Eventually(p.t, func() bool {
		g.queues.mu.Lock()
		defer g.queues.mu.Unlock()
		return len(g.queues.byKey[keyID{&g.databases[0], key}].waiting) == n
	}, patience, time.Millisecond)
}

// inOneGroup sends each pipeline from a connection of its own, while their key is busy.
func (p *pair) inOneGroup(key string, pipelines ...string) {
	release := p.hold(key)
	var callers sync.WaitGroup
	for i, lines := range pipelines {
		c := p.dial(0)
		callers.Go(func() { c.script(lines) })
		p.awaitWaiting(key, i+1)
	}
	release(len(pipelines))
	callers.Wait()
}

func sumOf(reply string) (sum int) {
	for _, number := range regexp.MustCompile(`-?\d+`).FindAllString(reply, -1) {
		n, _ := strconv.Atoi(number)
		sum += n
	}
	return sum
}

func TestTransfersKeepTheirSum(t *testing.T) {
	p := startPair(t)
	const transfer = `redis.call("set", KEYS[1], redis.call("get", KEYS[1]) - 1) return redis.call("incr", "account" .. ARGV[1])`
	p.dial(0).script("MSET account0 100 account1 100 account2 100 → +OK")
	p.together(12, func(i int, c *caller) {
		for n := range 15 {
			from, to := fmt.Sprint("account", (i+n)%3), (i+n+1)%3
			switch i % 3 {
			case 0:
				c.script(fmt.Sprintf("MULTI → +OK\nDECR %s → +QUEUED\nINCR account%d → +QUEUED\nEXEC → [:…", from, to))
			case 1:
				assert.Regexp(t, `^:\d+$`, c.do("EVAL", transfer, "1", from, fmt.Sprint(to)))
			default:
				assert.Equal(t, 300, sumOf(c.do("MGET", "account0", "account1", "account2")))
			}
		}
	})
	assert.Equal(t, 300, sumOf(p.dial(1).do("MGET", "account0", "account1", "account2")))
}

func TestAScriptThatStartsOverTakesEffectOnce(t *testing.T) {
	p := startPair(t)
	// The other gateway's INCRs need no read, so without locks they would always win.
	var stop atomic.Bool
	var increments atomic.Int64
	p.together(8, func(i int, c *caller) {
		if i == 0 {
			defer stop.Store(true)
			for range 10 {
				assert.Regexp(t, `^:\d+$`, c.do("EVAL", `local n = redis.call("incr", KEYS[1]) for i = 1, 20000 do end return n`, "1", "n"))
			}
		}
		for ; i%2 == 1 && !stop.Load(); increments.Add(1) {
			c.script("INCR n → :…")
		}
	})
	p.dial(0).script(fmt.Sprintf(`GET n → "%d"`, increments.Load()+10))
}

func TestAKeyThatWasOnlyReadIsChecked(t *testing.T) {
	p := startPair(t)
	// Each goes off call only if the other is on call.
	const leave = `if redis.call("exists", KEYS[2]) == 1 then for i = 1, 5000 do end redis.call("del", KEYS[1]) end`
	callers, names := []*caller{p.dial(0), p.dial(1)}, []string{"ada", "bob"}
	for range 20 {
		callers[0].script("MSET ada 1 bob 1 → +OK")
		for i, c := range callers {
			c.send(encode("EVAL", leave, "2", names[i], names[1-i]))
		}
		for _, c := range callers {
			require.Equal(t, "nil", c.reply())
		}
		callers[0].script("EXISTS ada bob → :1")
	}
}

func TestGroups(t *testing.T) {
	p := startPair(t)
	c := p.dial(0)
	t.Run("those who wait for a key share one commit", func(t *testing.T) {
		version := func() client.Version {
			r, err := p.dht.Table("redis").Get(t.Context(), "busy")
			require.NoError(t, err)
			return r.Version
		}
		c.script("RPUSH busy 0 → :1")
		before := version()
		p.inOneGroup("busy", "RPUSH busy 1 → :2", "LLEN busy → :2", "RPUSH busy 2 → :3", "EXPIRE busy 1000 → :1", "RPUSH busy 3 → :4")
		assert.Equal(t, before+1, version())
		c.script(`LRANGE busy 0 -1 → ["0" "1" "2" "3"]` + "\nPERSIST busy → :1")
	})
	t.Run("a watch sees the jobs before it", func(*testing.T) {
		c.script("SET w 1 → +OK\nWATCH w → +OK\nMULTI → +OK\nSET w mine → +QUEUED")
		release, other := p.hold("w"), p.dial(0)
		other.send("APPEND w 2\r\n")
		p.awaitWaiting("w", 1)
		c.send("EXEC\r\n")
		release(2)
		assert.Equal(t, "*-1", c.reply())
		c.script(`GET w → "12"`)
	})
	t.Run("a job that fails takes no other with it", func(*testing.T) {
		c.do("HSET", "full", "f", strings.Repeat("v", protocol.MaxRecordBytes-100))
		p.inOneGroup("full",
			"HSET full a 1 → :1",
			"HSET full b "+strings.Repeat("v", 100)+" → -ERR TOO_LARGE…",
			`EVAL "redis.call('hset', KEYS[1], 'c', 1) return ('x'):rep(1e9)" 1 full → -ERR the script allocated more than 64 MiB…`,
			"HSET full d 1 → :1")
		c.script(`HKEYS full → ["f" "a" "d"]`)
	})
	t.Run("more keys than a transaction may have", func(t *testing.T) {
		var keys, pairs []string
		for i := range maxKeys + 1 {
			keys, pairs = append(keys, fmt.Sprint("many", i)), append(pairs, fmt.Sprint("many", i), "1")
		}
		assert.Contains(t, c.do(slices.Concat([]string{"MSETNX"}, pairs)...), "4096 keys at most; nothing changed")
		assert.Equal(t, "+OK", c.do(slices.Concat([]string{"MSET"}, pairs)...))
		assert.Equal(t, len(keys), sumOf(c.do(slices.Concat([]string{"MGET"}, keys)...)))
		assert.Equal(t, fmt.Sprint(":", len(keys)), c.do(slices.Concat([]string{"DEL"}, keys)...))
	})
}

func TestScriptsFindTheirKeysInBusyOnes(t *testing.T) {
	p := startPair(t)
	// The key of the last order exists, and that of the next does not.
	const order = `local n = redis.call("incr", KEYS[1])
		return redis.call("setnx", "order" .. n, 1 + redis.call("get", "order" .. n - 1))`
	p.dial(0).script("SET order0 0 → +OK")
	p.together(8, func(_ int, c *caller) {
		for range 10 {
			assert.Equal(t, ":1", c.do("EVAL", order, "1", "next"))
		}
	})
	p.dial(0).script(`MGET next order80 → ["80" "80"]`)
}

func TestAJobThatWaitsPastItsTimeoutHasNoEffect(t *testing.T) {
	t.Parallel()
	p := &pair{t: t, dht: startDHT(t)}
	p.gateways[0] = startGateway(t, Config{Client: p.dht, Timeout: time.Nanosecond})
	p.inOneGroup("k", "HINCRBY k n 1 → -TRYAGAIN…", "INCR k → -TRYAGAIN…")
	p.dial(0).script("EXISTS k → :0")
}
