//go:build system

package resp

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/testing/testport"
)

var (
	seeds = flag.Uint64("seeds", 20, "how many command sequences to compare with Redis")
	shown = flag.Int("shown", 12, "how many replies to show before one that differs")
)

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

	"GETRANGE key index index", "SUBSTR key index index", "SETRANGE key offset value", "MSETNX key value key? value?", "LCS key key comparison? comparison?",
	"RENAME any any", "RENAMENX any any", "COPY any any copying? copying?", "MOVE any database", "TOUCH any any?", "DEL any", "TYPE any",
	"EXPIRE any seconds", "TTL any", "EXPIRETIME any", "PEXPIRETIME any",
	"HSET hash field number", "HINCRBYFLOAT hash field float", "HSTRLEN hash field", "HSCAN hash 0 scanning?", "HGETALL hash", "HDEL hash field",

	"LPUSH list member member? member?", "RPUSH list member member? member?", "RPUSH list member member member", "LPUSHX list member", "RPUSHX list member member?",
	"LPOP list index?", "RPOP list index?", "LMPOP some list list? side counting?", "LMOVE list list side side", "RPOPLPUSH list list",
	"LSET list index member", "LINSERT list place member member", "LREM list index member", "LTRIM list index index",
	"LLEN list", "LINDEX list index", "LRANGE list index index", "LRANGE list 0 -1", "LPOS list member searching? searching?",
	// Redis fails to sort numbers after any score was out of range, so scripts.lua compares that.
	"SORT list ALPHA sorting? sorting? sorting?", "SORT_RO zset ALPHA sorting?", "SORT set ALPHA DESC?", "SORT words BY nosort sorting? sorting?",

	"SADD set member member? member?", "SADD set member member member", "SREM set member member?", "SMOVE set set member", "SCARD set",
	"SISMEMBER set member", "SMISMEMBER set member member?", "SINTERCARD some set set? limit?",
	"SUNIONSTORE set set set?", "SINTERSTORE set set set?", "SDIFFSTORE set set set?",

	"ZADD zset score member score member", "ZADD zset score member", "ZADD zset adding adding? score member score? member?", "ZINCRBY zset score member",
	"ZREM zset member member?", "ZPOPMIN zset index?", "ZPOPMAX zset index?", "ZMPOP some zset zset? extreme counting?",
	"ZCARD zset", "ZSCORE zset member", "ZMSCORE zset member member?", "ZRANK zset member", "ZREVRANK zset member",
	"ZRANGE zset 0 -1 WITHSCORES", "ZRANGE zset index index REV? ranging?", "ZRANGE zset bound bound BYSCORE REV? ranging? ranging?", "ZREVRANGE zset index index ranging?",
	"ZRANGEBYSCORE zset bound bound ranging? ranging?", "ZREVRANGEBYSCORE zset bound bound ranging? ranging?", "ZCOUNT zset bound bound",
	"ZREMRANGEBYRANK zset index index", "ZREMRANGEBYSCORE zset bound bound", "ZRANGESTORE zset zset index index REV?", "ZRANGESTORE zset zset bound bound BYSCORE ranging?",
	"ZADD words 0 member 0 member 0 member", "ZRANGEBYLEX words lexbound lexbound ranging?", "ZREVRANGEBYLEX words lexbound lexbound ranging?",
	"ZRANGE words lexbound lexbound BYLEX REV? ranging?", "ZLEXCOUNT words lexbound lexbound", "ZREMRANGEBYLEX words lexbound lexbound",
	"ZUNION some zset operand combining? combining?", "ZINTER some zset operand combining? combining?", "ZDIFF some zset operand combining?", "ZINTERCARD some zset operand limit?",
	"ZUNIONSTORE zset some zset operand combining?", "ZINTERSTORE zset some zset operand combining?", "ZDIFFSTORE zset some zset operand",
}

// unordered are the forms whose replies have no order.
var unordered = []string{
	"SMEMBERS set", "SUNION set set?", "SINTER set set?", "SDIFF set set?", "SSCAN set 0 scanning?", "SPOP set all", "SRANDMEMBER set all",
	"ZSCAN zset 0 scanning?", "HRANDFIELD hash all WITHVALUES?", "ZRANDMEMBER zset all WITHSCORES?",
}

// outside are the forms that the comparison keeps out of transactions and scripts.
var outside = []string{
	"WAIT value -1", "SCRIPT EXISTS value", "SCRIPT FLUSH field?", "SCRIPT KILL", "EVALSHA sha index", "MEMORY USAGE missing",
	"KEYS pattern", "KEYS pattern", "SELECT database", "EXEC", "DISCARD", "AUTH value value?", "HELLO float",
	"SCAN 0 MATCH pattern COUNT 1000", "SCAN 0 COUNT 1000 TYPE kind", "SCAN field", "SCAN 0 COUNT", "FLUSHDB field", "CONFIG GET databases",
}

// generator makes times that lie hours apart, so that the clock decides no reply.
type generator struct {
	*rand.Rand
	now int64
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

// options are words that stand for a choice among forms.
var options = map[string][]string{
	"comparison": {"LEN", "IDX", "IDX", "WITHMATCHLEN", "MINMATCHLEN index", "BAD"},
	"copying":    {"REPLACE", "REPLACE", "DB database", "BAD"},
	"scanning":   {"MATCH pattern", "COUNT 1000", "COUNT 0", "TYPE string"},
	"counting":   {"COUNT index", "COUNT"},
	"limit":      {"LIMIT index"},
	"searching":  {"RANK index", "COUNT index", "MAXLEN index", "RANK"},
	"sorting":    {"DESC", "LIMIT index index", "GET #", "GET *", "GET hash*->f", "STORE list", "BAD"},
	"ranging":    {"WITHSCORES", "WITHSCORES", "LIMIT index index", "LIMIT 1 2", "LIMIT 0"},
	"combining":  {"WITHSCORES", "WITHSCORES", "WEIGHTS index index", "AGGREGATE extreme", "AGGREGATE SUM"},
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
		"member":   {"a", "b", "c", "ab", "", "1", "2", "10", "-3", "2.5"},
		"index":    {"0", "0", "1", "1", "2", "3", "-1", "-1", "-2", "-3", "100", "-100", "x"},
		"sha":      {"x", strings.Repeat("0", 40)},
		"offset":   {"0", "1", "5", "20", "-1", "x"},
		"some":     {"2", "2", "2", "2", "2", "1", "0", "3", "x"},
		"all":      {"100", "100", "0", "x"},
		"score":    {"0", "1", "1", "2", "-1", "2.5", "0.1", "1e25", "1700000000123", "inf", "-inf", "0x10", "nan", "1e999", "1e-999", " 1", ""},
		"bound":    {"-inf", "-inf", "+inf", "+inf", "0", "1", "(1", "2.5", "(2.5", "(0", "(-inf", "1e17", "x", "("},
		"lexbound": {"-", "-", "+", "+", "[a", "(a", "[b", "(c", "[", "(", "[1", "a", "+a"},
		"side":     {"LEFT", "right", "LEFT", "RIGHT", "UP"},
		"extreme":  {"MIN", "max", "MIN", "MAX", "UP"},
		"place":    {"BEFORE", "after", "BEFORE", "AFTER", "UP"},
		"adding":   {"NX", "XX", "GT", "LT", "CH", "CH", "incr"},
		"rule":     {"NX", "XX", "GT", "lt", "BAD"},
		"kind":     {"string", "HASH", "list"},
		"database": {"0", "0", "1", "16", "-1", "x"},
		"pattern":  {"*", "a*", "?", "*b", "[ab]", "[^a]*", "[a-b]?", "[b-a]", "\\[a\\]", "[[]*", "a[", "*?*", "[\\]]*", "a\\", "[^]"},
	}[name]
	switch name {
	case "hash", "list", "set", "zset":
		if g.IntN(15) == 0 {
			return g.words("any")
		}
		return []string{name + g.pick("1", "2")}
	case "any":
		return g.words(g.pick("key", "key", "hash", "list", "set", "zset"))
	case "operand":
		return g.words(g.pick("zset", "zset", "set"))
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
	if forms := options[name]; forms != nil {
		return g.expand(g.pick(forms...))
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

// script returns one that carries out a command, so that its reply goes through Lua and back.
// It declares no keys, and so runs after the commands before it.
func (g *generator) script() []string {
	source := g.pick("", "redis.setresp(3) ") + g.pick("return redis.call(unpack(ARGV))", "return {redis.pcall(unpack(ARGV)), 1}", "return {pcall(redis.call, unpack(ARGV))}")
	args := g.command()
	for slices.Contains([]string{"HGETALL", "LCS", "CLIENT"}, args[0]) { // a map in Lua has no order
		args = g.command()
	}
	return append([]string{g.pick("EVAL", "EVAL", "EVAL", "EVAL_RO"), source, "0"}, args...)
}

// next returns a command, a script or a transaction.
func (g *generator) next() (commands [][]string) {
	switch n := g.IntN(20); {
	case n == 0 && g.IntN(10) == 0: // Redis counts an expired key until something looks at it
		return [][]string{{"SCAN", "0", "COUNT", "1000"}, {"DBSIZE"}}
	case n == 0:
		return [][]string{g.expand(g.pick(outside...))}
	case n == 2:
		return [][]string{g.expand(g.pick(unordered...))}
	case n == 3:
		return [][]string{g.script()}
	case n > 1:
		return [][]string{g.command()}
	}
	// Redis alone notices a watched key that is made and gone again, as by a date in the past.
	if between := g.command(); g.IntN(2) == 0 && !slices.Contains(between, "EXAT") {
		commands = append(commands, append(g.expand("WATCH any?"), between[min(1, len(between)-1)]), between)
	}
	commands = append(commands, []string{"MULTI"})
	for range g.IntN(6) {
		commands = append(commands, g.command())
		if g.IntN(10) == 0 {
			commands = append(commands, g.script(), g.expand("SELECT database"))
		}
	}
	return append(commands, []string{g.pick("EXEC", "EXEC", "EXEC", "DISCARD")})
}

var (
	integer = regexp.MustCompile(`:\d{4,}`)
	quoted  = regexp.MustCompile(`"(\\.|[^"\\])*"`)
)

// canonical takes out of a reply what may differ: the last moments of a time to
// live, and the order of keys.
func canonical(name, reply string, now int64) string {
	switch name {
	case "HRANDFIELD", "ZRANDMEMBER":
		return string(slices.Sorted(slices.Values([]byte(reply))))
	case "KEYS", "SCAN", "SMEMBERS", "SUNION", "SINTER", "SDIFF", "SSCAN", "ZSCAN", "SPOP", "SRANDMEMBER":
		return quoted.ReplaceAllString(reply, "") + strings.Join(slices.Sorted(slices.Values(quoted.FindAllString(reply, -1))), "")
	case "TTL", "PTTL", "EXPIRETIME", "PEXPIRETIME", "EXEC", "EVAL", "EVAL_RO":
		return integer.ReplaceAllStringFunc(reply, func(number string) string {
			n, _ := strconv.ParseInt(number[1:], 10, 64)
			unit := int64(10_000)
			if n > 1e12 || n < 1e10 && n > now { // a date
				n -= now * map[bool]int64{false: 1, true: 1000}[n > 1e12]
			}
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
seeds:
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
				same := assert.Equal(t, canonical(args[0], want, g.now), canonical(args[0], got, g.now), "seed %d, after:\n%s", seed, strings.Join(history[max(0, len(history)-*shown):], "\n"))
				if !same {
					continue seeds
				}
			}
		}
	}
	t.Logf("%d replies compared", compared)
}

// Each script of testdata/scripts.lua gets the reply that Redis gives.
func TestScriptsAreThoseOfRedis(t *testing.T) {
	ourAddr, theirAddr := startGateway(t, Config{Client: startDHT(t)}).Addr(), startRedis(t)
	file, err := os.ReadFile("testdata/scripts.lua")
	require.NoError(t, err)
	for _, version := range []string{"2", "3"} {
		ours, theirs := dial(t, ourAddr), dial(t, theirAddr)
		ours.do("HELLO", version)
		theirs.do("HELLO", version)
		for line := range strings.Lines(string(file)) {
			source := strings.ReplaceAll(strings.TrimSpace(line), " ⏎ ", "\n")
			args := []string{"EVAL", source, "2", "k1", "k2", "7", "text"}
			want, got := theirs.do(args...), ours.do(args...)
			if strings.HasSuffix(source, "-- fails") { // in the words of another Lua
				want, got = want[:min(len(want), len("-ERR "))], got[:min(len(got), len("-ERR "))]
			}
			assert.Equal(t, want, got, source)
		}
	}
}

func TestTheComparisonHasEveryCommand(t *testing.T) {
	// These tell of the server, are random, or are sent by the test itself.
	compared := strings.Fields("info command time randomkey reset quit multi watch dbsize flushall eval eval_ro evalsha_ro")
	for _, form := range slices.Concat(forms, unordered, outside) {
		compared = append(compared, strings.ToLower(strings.Fields(form)[0]))
	}
	for name := range commands {
		assert.True(t, slices.Contains(compared, name) || name == "delex", name) // which is newer than Debian's Redis
	}
}
