package resp

import (
	"bufio"
	"bytes"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/redisvalue"
	"github.com/ringdht/ringdht/pkg/client"
)

// FuzzCommands parses any bytes, whole and a byte at a time, and applies the
// commands among them to one view.
func FuzzCommands(f *testing.F) {
	f.Add([]byte(encode("SET", "k", "v", "EX", "10", "GET") + "*0\r\n\r\nGETEX k PXAT 1\n"))
	f.Add([]byte("hset k 'a\\'b' \"\\x00\\n\"\r\nhincrby k n -1\r\nhdel k n\r\nhmget k a b\r\n"))
	f.Add([]byte("INCRBYFLOAT k 1e4000\nINCRBYFLOAT k -0x1p-3\nAPPEND k 1\nEXPIRE k 5 NX\nDELEX k IFEQ 1\nMSET k \xffRESPh\n"))
	f.Add([]byte("ZADD k 2 b 1 a\nZRANGE k (1 +inf BYSCORE LIMIT 0 5\nZPOPMAX k 2\nLPUSH k a b\nLPOS k a RANK -1\nLTRIM k 1 0\nSADD k b a\nSPOP k 1\n"))
	f.Add([]byte("SADD a 1 2\nZADD b 1 x\nZUNIONSTORE c 2 a b WEIGHTS 1 2\nZMPOP 1 c MAX COUNT 2\nSORT a BY * GET # STORE l\nLMOVE l m LEFT RIGHT\nCOPY m n DB 1\n"))
	f.Add([]byte("KEYS *[^a-c\\]]?* x\n*2\r\n$3\r\nGET\r\n$-1\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		unlimited := func(int) error { return nil }
		whole, slow := newParser(bytes.NewReader(data), unlimited), newParser(iotest.OneByteReader(bytes.NewReader(data)), unlimited)
		v := emptyView()
		for {
			args, err := whole.next()
			same, sameErr := slow.next()
			require.Equal(t, args, same)
			if err != nil {
				require.Equal(t, err, sameErr)
				return
			}
			again, err := newParser(strings.NewReader(encode(args...)), unlimited).next()
			require.NoError(t, err)
			require.Equal(t, args, again)
			matches(args[len(args)/2], args[len(args)-1])
			if c, refused := lookUp(args); refused == "" && c.local == nil && c.flags&notInScripts == 0 && v.err == nil {
				executeAndReload(t, v, c, args)
			}
		}
	})
}

// emptyView needs no DHT: one that is locked takes every key for missing.
func emptyView() *view {
	g := &Gateway{records: budget{limit: maxViewBytes}}
	for n := range g.databases {
		g.databases[n].known.Store(&knownTable{})
	}
	return &view{g: g, db: &g.databases[0], job: &job{}, locked: true, memory: account{budget: &g.records}}
}

// executeAndReload checks that a command gives one reply, and items that can be stored.
func executeAndReload(t *testing.T, v *view, c *command, args []string) {
	var out writer
	out.chargeTo(v)
	v.execute(c, args, &out)
	if v.err != nil || len(out.buf) > smallBytes {
		return
	}
	replies := caller{in: bufio.NewReader(bytes.NewReader(out.buf))}
	require.NotEqual(t, "closed", replies.reply())
	require.Equal(t, "closed", replies.reply())
	for _, e := range v.entries {
		if op := e.write(); op.Verb == client.OpPut {
			require.Equal(t, e.value, redisvalue.Decode(op.Value))
		}
	}
}

func TestNoPatternTakesLong(t *testing.T) {
	assert.False(t, matches(strings.Repeat("a*", 500)+"b", strings.Repeat("a", 1000)))
}
