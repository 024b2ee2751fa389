package resp

import (
	"bufio"
	"bytes"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
)

// FuzzCommands parses any bytes, whole and a byte at a time, and applies the
// commands among them to one item.
func FuzzCommands(f *testing.F) {
	f.Add([]byte(encode("SET", "k", "v", "EX", "10", "GET") + "*0\r\n\r\nGETEX k PXAT 1\n"))
	f.Add([]byte("hset k 'a\\'b' \"\\x00\\n\"\r\nhincrby k n -1\r\nhdel k n\r\nhmget k a b\r\n"))
	f.Add([]byte("INCRBYFLOAT k 1e4000\nINCRBYFLOAT k -0x1p-3\nAPPEND k 1\nEXPIRE k 5 NX\nDELEX k IFEQ 1\nMSET k \xffRESPh\n"))
	f.Add([]byte("ZADD k 2 b 1 a\nZRANGE k (1 +inf BYSCORE LIMIT 0 5\nZPOPMAX k 2\nLPUSH k a b\nLPOS k a RANK -1\nLTRIM k 1 0\nSADD k b a\nSPOP k 1\n"))
	f.Add([]byte("KEYS *[^a-c\\]]?* x\n*2\r\n$3\r\nGET\r\n$-1\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		unlimited := func(int) error { return nil }
		whole, slow := newParser(bytes.NewReader(data), unlimited), newParser(iotest.OneByteReader(bytes.NewReader(data)), unlimited)
		it := item{value: value{Kind: kindNone}}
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
			if c, _ := lookUp(args); c != nil && c.apply != nil && c.whole(args) == "" {
				for part := range c.parts(args) {
					applyAndReload(t, c, part, &it)
				}
			}
		}
	})
}

// applyAndReload checks that a command gives one reply, and an item that can be stored.
func applyAndReload(t *testing.T, c *command, args []string, it *item) {
	var out writer
	out.chargeTo(&view{memory: account{budget: &budget{limit: maxViewBytes}}})
	c.apply(it, args, &out)
	if out.view.err != nil {
		return
	}
	replies := caller{in: bufio.NewReader(bytes.NewReader(out.buf))}
	require.NotEqual(t, "closed", replies.reply())
	require.Equal(t, "closed", replies.reply())
	if op := it.write(); op.Verb == client.OpPut {
		before := *it
		it.load(&client.Result{Found: true, Record: client.Record{Values: []string{"k", op.Value}, Version: 1, TTL: it.ttl}}, false)
		require.Equal(t, before.value, it.value)
	}
}

func TestNoPatternTakesLong(t *testing.T) {
	assert.False(t, matches(strings.Repeat("a*", 500)+"b", strings.Repeat("a", 1000)))
}
