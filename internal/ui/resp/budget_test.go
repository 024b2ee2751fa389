package resp

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAccountsThatGrowNeitherDeadlockNorPassTheBound(t *testing.T) {
	const step, largest = 10, 60
	b := &budget{limit: 100}
	var holders sync.WaitGroup
	for range 50 {
		holders.Go(func() {
			a := account{budget: b}
			for range 20 {
				for size := step; size <= largest; size += step {
					assert.True(t, a.resize(size))
					assert.LessOrEqual(t, b.inUse(), b.limit+largest)
				}
				a.resize(0)
			}
		})
	}
	holders.Wait()
	assert.Zero(t, b.inUse())
}

func TestABurstOfLargeValuesIsAnsweredWithinTheBudgets(t *testing.T) {
	t.Parallel()
	const size, limit = 100 << 10, 2 << 20
	g := startGateway(t, Config{Client: startDHT(t)}, func(g *Gateway) {
		g.commands.limit, g.reads.limit, g.records.limit, g.unread.limit = limit, limit, limit, 0
	})
	large := strings.Repeat("v", size)
	var callers sync.WaitGroup
	var fullest atomic.Int64
	for i := range 30 {
		c, key := dial(t, g.Addr()), fmt.Sprint(i)
		callers.Go(func() {
			c.send(encode("SET", key, large) + "MULTI\r\n" + encode("HSET", "h"+key, "f", large) + encode("APPEND", key, "!") + "EXEC\r\n")
			c.send(encode("GET", key) + encode("HGET", "h"+key, "f") + encode("HGET", "h0", "none") + encode("GETEX", key))
			for _, want := range []string{"+OK", "+OK", "+QUEUED", "+QUEUED", fmt.Sprintf("[:1 :%d]", size+1), `"` + large + `!"`, `"` + large + `"`, "nil", `"` + large + `!"`} {
				fullest.Store(max(fullest.Load(), int64(g.commands.inUse())))
				assert.True(t, want == c.reply())
			}
		})
	}
	callers.Wait()
	assert.Greater(t, fullest.Load(), int64(size), "large commands are counted")
	assert.LessOrEqual(t, fullest.Load(), int64(limit+2*copies*size))
}
