package resp

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/ring"
)

// patience bounds every wait of a test.
const patience = time.Minute

func startDHT(t *testing.T) *client.Client {
	dht, err := up.Start(t.Context(), up.Config{Peers: 3, Backups: 2, Overlay: ring.Chord})
	require.NoError(t, err)
	c, err := client.Dial(t.Context(), dht.Addr(), client.WithTimeout(patience))
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, c.Close())
		assert.NoError(t, dht.Close())
	})
	return c
}

// startGateway lets adjust change the gateway before it serves.
func startGateway(t *testing.T, cfg Config, adjust ...func(*Gateway)) *Gateway {
	cfg.Addr, cfg.Timeout = "127.0.0.1:0", cmp.Or(cfg.Timeout, patience)
	g, err := Listen(cfg)
	require.NoError(t, err)
	for _, change := range adjust {
		change(g)
	}
	ctx, stop := context.WithCancel(context.Background())
	served := make(chan struct{})
	go func() {
		g.Serve(ctx)
		close(served)
	}()
	t.Cleanup(func() {
		stop()
		<-served
		for _, b := range []*budget{&g.commands, &g.reads, &g.records, &g.smallScripts, &g.largeScripts, &g.unread} {
			assert.Eventually(t, func() bool { return b.inUse() == 0 }, patience, time.Millisecond, "all memory is given back")
		}
		assert.Empty(t, g.queues.byKey)
	})
	return g
}

func (b *budget) inUse() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.used
}

// caller is a client that shows replies as text: +OK, -ERR …, :1, "bulk", nil, [a b], and
// %[key value] for RESP3's maps.
type caller struct {
	t *testing.T
	net.Conn
	in *bufio.Reader
}

func dial(t *testing.T, addr string) *caller {
	socket, err := net.Dial("tcp", addr)
	require.NoError(t, err)
	require.NoError(t, socket.SetDeadline(time.Now().Add(2*patience)))
	t.Cleanup(func() { _ = socket.Close() })
	return &caller{t: t, Conn: socket, in: bufio.NewReader(socket)}
}

func encode(args ...string) string {
	var w writer
	w.bulks(args)
	return string(w.buf)
}

func (c *caller) send(data string) {
	_, err := io.WriteString(c, data)
	assert.NoError(c.t, err)
}

func (c *caller) do(args ...string) string {
	c.send(encode(args...))
	return c.reply()
}

// reply is "closed" at the end of the connection.
func (c *caller) reply() string {
	line, err := c.in.ReadString('\n')
	if err != nil {
		return "closed"
	}
	line = strings.TrimSuffix(line, "\r\n")
	n, _ := strconv.Atoi(line[1:])
	switch kind := line[:1]; {
	case line == "$-1":
		return "nil"
	case kind == "$" || kind == "=":
		data := make([]byte, n+2)
		if _, err := io.ReadFull(c.in, data); err != nil {
			return "closed"
		}
		return fmt.Sprintf("%q", data[:n])
	case strings.Contains("*%~", kind) && n >= 0:
		if kind == "%" {
			n *= 2
		}
		items := make([]string, n)
		for i := range items {
			items[i] = c.reply()
		}
		return strings.TrimPrefix(kind, "*") + "[" + strings.Join(items, " ") + "]"
	}
	return line
}

// script sends the inline commands of lines like "GET k → nil" as one pipeline, and
// checks the replies. One that ends in … is a prefix.
func (c *caller) script(lines string) {
	c.t.Helper()
	var commands, replies []string
	for line := range strings.Lines(strings.TrimSpace(lines)) {
		command, reply, _ := strings.Cut(strings.TrimSpace(line), " → ")
		commands, replies = append(commands, command), append(replies, reply)
	}
	c.send(strings.Join(commands, "\r\n") + "\r\n")
	for i, want := range replies {
		got := c.reply()
		if prefix, open := strings.CutSuffix(want, "…"); !open || !strings.HasPrefix(got, prefix) {
			assert.Equal(c.t, want, got, commands[i])
		}
	}
}
