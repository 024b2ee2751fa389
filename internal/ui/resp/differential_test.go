//go:build system

package resp

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/testport"
)

var seeds = flag.Uint64("seeds", 40, "how many command sequences to compare with Redis")

func startRedis(t *testing.T) string {
	port := strconv.Itoa(testport.Next())
	server := exec.Command("redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", t.TempDir())
	require.NoError(t, server.Start())
	t.Cleanup(func() { _, _ = server.Process.Kill(), server.Wait() })
	require.Eventually(t, func() bool {
		socket, err := net.Dial("tcp", "127.0.0.1:"+port)
		return err == nil && socket.Close() == nil
	}, patience, 10*time.Millisecond)
	return "127.0.0.1:" + port
}

// forms are commands whose lower-case words stand for a choice among words, and
// are left out at random if they end in a question mark.
var forms = []string{
	"GET key", "GET key", "SET key value", "SET key number", "SET key value option? option? option?", "SET key value option option",
	"SETNX key value", "SETEX key seconds value", "PSETEX key millis value", "GETSET key value", "GETDEL key", "GETEX key option? option?",
	"MGET key key? key?", "MSET key value key? value?", "APPEND key value", "STRLEN key",
	"INCR key", "DECR key", "INCRBY key number", "DECRBY key number", "INCRBYFLOAT key float", "SET key float",
	"DEL key key?", "UNLINK key key? key?", "EXISTS key key? key?", "TYPE key", "TTL key", "PTTL key", "PERSIST key",
	"EXPIRE key seconds rule? rule?", "PEXPIRE key millis rule?", "EXPIREAT key date rule?", "PEXPIREAT key millidate rule?",
	"HSET key field value field? value?", "HSET key field number", "HMSET key field value field value", "HSETNX key field value",
	"HGET key field", "HMGET key field field?", "HGETALL key", "HDEL key field field?", "HEXISTS key field",
	"HLEN key", "HKEYS key", "HVALS key", "HINCRBY key field number",
	"PING value? value?", "ECHO value", "NOSUCH value? field?", "CLIENT SETNAME value", "CLIENT GETNAME", "UNWATCH",
}

// outside are the forms that a transaction cannot hold, or only Redis's.
var outside = []string{
	"KEYS pattern", "KEYS pattern", "SELECT database", "EXEC", "DISCARD", "AUTH value value?", "HELLO float",
	"SCAN 0 MATCH pattern COUNT 1000", "SCAN 0 COUNT 1000 TYPE kind", "SCAN field", "SCAN 0 COUNT", "FLUSHDB field", "CONFIG GET databases",
}

// generator makes times that lie hours apart, so that the clock decides no reply.
type generator struct {
	*rand.Rand
	now int64
	// only, unless empty, is the one key to use.
	only []string
}

func (g *generator) pick(words ...string) string { return words[g.IntN(len(words))] }

func (g *generator) time(scale, from int64) string {
	if g.IntN(5) == 0 {
		// The last is a date that Redis takes in milliseconds, and the gateway cuts to 290 years.
		odd := []string{"0", "-1", "x", "1.5", "", "-9223372036854775808", "9223372036854775807"}
		if scale > 1 && from > 0 {
			odd = odd[:len(odd)-1]
		}
		return g.pick(odd...)
	}
	return fmt.Sprint(scale * (from + 10_000*(101+g.Int64N(50_000))))
}

func (g *generator) words(name string) []string {
	choices := map[string][]string{
		"key":   {"a", "b", "ab", "A", "a ", "", "\xff\x00", "[a]", "e\u0301", "\u00e9"},
		"value": {"", "x", "hello world", "7", " 1", "\r\n", "\xffRESPh\x01f\x01v", "\xffRESPs", "a", strings.Repeat("é", 20)},
		"field": {"f", "g", "F", "x y"},
		"number": {"0", "1", "-1", "42", "007", "+1", "-0", "1.0", "", "9223372036854775807", "-9223372036854775808",
			"9223372036854775806", "9223372036854775808"},
		"float": {"0.1", "-0.1", "10.5", "5.0e3", "1e-20", "1E17", "123456789.123456789", ".5", "5.", "+4", "-0", "inf", "-Infinity", "nan",
			"0x1p2", "0x10", "1p2", "1_0", "1e", " 1", "1 ", "", "1e5000", "1e-5000", "1e99999999999"},
		"rule":     {"NX", "XX", "GT", "lt", "BAD"},
		"kind":     {"string", "HASH", "list"},
		"database": {"0", "0", "1", "16", "-1", "x"},
		"pattern":  {"*", "a*", "?", "*b", "[ab]", "[^a]*", "[a-b]?", "[b-a]", "\\[a\\]", "[[]*", "a[", "*?*", "[\\]]*", "a\\", "[^]"},
	}[name]
	switch name {
	case "key":
		if g.only != nil {
			return g.only
		}
	case "seconds":
		return []string{g.time(1, 0)}
	case "millis":
		return []string{g.time(1000, 0)}
	case "date":
		return []string{g.time(1, g.now)}
	case "millidate":
		return []string{g.time(1000, g.now)}
	case "option":
		return g.expand(g.pick("NX", "XX", "Get", "KEEPTTL", "PERSIST", "EX seconds", "PX millis", "EXAT date", "PXAT millidate", "EXAT 1", "EX"))
	}
	if choices == nil {
		return []string{name}
	}
	return []string{g.pick(choices...)}
}

func (g *generator) expand(form string) (args []string) {
	for word := range strings.FieldsSeq(form) {
		if name, optional := strings.CutSuffix(word, "?"); !optional || g.IntN(2) == 0 {
			args = append(args, g.words(name)...)
		}
	}
	return args
}

func (g *generator) command() []string {
	args := g.expand(g.pick(forms...))
	if g.IntN(40) == 0 && len(args) > 1 {
		return args[:len(args)-1]
	}
	return args
}

// next returns a command, or a transaction.
func (g *generator) next() (commands [][]string) {
	switch n := g.IntN(20); {
	case n == 0 && g.IntN(10) == 0: // Redis counts an expired key until something looks at it
		return [][]string{{"SCAN", "0", "COUNT", "1000"}, {"DBSIZE"}}
	case n == 0:
		return [][]string{g.expand(g.pick(outside...))}
	case n > 1:
		return [][]string{g.command()}
	}
	g.only = g.words("key")
	defer func() { g.only = nil }()
	// Redis alone notices a watched key that is made and gone again, as by a date in the past.
	if between := g.command(); g.IntN(2) == 0 && !slices.Contains(between, "EXAT") {
		commands = append(commands, g.expand("WATCH key"), between)
	}
	commands = append(commands, []string{"MULTI"})
	for range g.IntN(6) {
		commands = append(commands, g.command())
	}
	return append(commands, []string{g.pick("EXEC", "EXEC", "EXEC", "DISCARD")})
}

var (
	integer = regexp.MustCompile(`:\d{4,}`)
	quoted  = regexp.MustCompile(`"(\\.|[^"\\])*"`)
)

// canonical takes out of a reply what may differ: the last moments of a time to
// live, and the order of keys.
func canonical(name, reply string) string {
	switch name {
	case "KEYS", "SCAN":
		return quoted.ReplaceAllString(reply, "") + strings.Join(slices.Sorted(slices.Values(quoted.FindAllString(reply, -1))), "")
	case "TTL", "PTTL", "EXEC":
		return integer.ReplaceAllStringFunc(reply, func(number string) string {
			n, _ := strconv.ParseInt(number[1:], 10, 64)
			unit := int64(10_000)
			if n > 1e9 {
				unit *= 1000
			}
			if n > 1e13 {
				return number
			}
			return fmt.Sprint(":~", (n+unit/2)/unit)
		})
	}
	return reply
}

func TestRepliesAreThoseOfRedis(t *testing.T) {
	ourAddr, theirAddr := startGateway(t, Config{Client: startDHT(t)}).Addr(), startRedis(t)
	compared := 0
	for seed := range *seeds {
		g := &generator{Rand: rand.New(rand.NewPCG(seed, 0)), now: time.Now().Unix()}
		ours, theirs := dial(t, ourAddr), dial(t, theirAddr)
		for _, c := range []*caller{ours, theirs} {
			require.Contains(t, c.do("HELLO", fmt.Sprint(2+seed%2)), `"proto"`)
			require.Equal(t, "+OK", c.do("FLUSHALL"))
		}
		var history []string
		for range 50 {
			var pipeline [][]string
			for range 1 + g.IntN(20) {
				pipeline = append(pipeline, g.next()...)
			}
			var data string
			for _, args := range pipeline {
				data += encode(args...)
			}
			ours.send(data)
			theirs.send(data)
			for _, args := range pipeline {
				want, got := theirs.reply(), ours.reply()
				history, compared = append(history, fmt.Sprintf("%q → %s", args, want)), compared+1
				require.Equal(t, canonical(args[0], want), canonical(args[0], got), "seed %d, after:\n%s", seed, strings.Join(history[max(0, len(history)-12):], "\n"))
			}
		}
	}
	t.Logf("%d replies compared", compared)
}
