package node_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/node"
	"github.com/ringdht/ringdht/pkg/node/nodetest"
)

const (
	quick    = 600 * time.Millisecond
	patience = time.Minute
)

// log keeps what nodes say.
type log struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *log) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func (l *log) await(t *testing.T, text string) {
	t.Helper()
	assert.EventuallyWithT(t, func(t *assert.CollectT) {
		l.mu.Lock()
		defer l.mu.Unlock()
		assert.Contains(t, l.text.String(), text)
	}, patience, 10*time.Millisecond)
}

// freeHosts returns addresses on loopback whose port was free just now, as was the next.
func freeHosts(t *testing.T, n int) (hosts []string) {
	for len(hosts) < n {
		server, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		require.NoError(t, err)
		defer func() { _ = server.Close() }()
		next := *server.LocalAddr().(*net.UDPAddr)
		next.Port++
		if peer, err := net.ListenUDP("udp", &next); err == nil {
			defer func() { _ = peer.Close() }()
			hosts = append(hosts, server.LocalAddr().String())
		}
	}
	return hosts
}

func start(t *testing.T, cfg node.Config) *node.Node {
	t.Helper()
	cfg.FailAfter = quick
	n, err := node.Start(t.Context(), cfg)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, n.Close()) })
	return n
}

func ready(t *testing.T, nodes ...*node.Node) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	for _, n := range nodes {
		require.NoError(t, n.Ready(ctx))
	}
}

func put(t *testing.T, c *client.Client, key string) {
	t.Helper()
	_, err := c.Table("notes").Put(t.Context(), key, map[string]string{"value": "of " + key})
	require.NoError(t, err)
}

func has(t *testing.T, c *client.Client, keys ...string) {
	t.Helper()
	for _, key := range keys {
		record, err := c.Table("notes").Get(t.Context(), key)
		require.NoError(t, err)
		assert.Equal(t, "of "+key, record.Value("value"))
	}
}

func TestThreeNodesGoOnWhileEachRestarts(t *testing.T) {
	t.Parallel()
	secret := []byte("a secret, as its file has it\n")
	hosts, dir := freeHosts(t, 3), t.TempDir()
	config := func(i int) node.Config {
		return node.Config{Hosts: hosts, Dir: filepath.Join(dir, fmt.Sprint(i)), Secret: secret}
	}
	nodes := []*node.Node{start(t, config(0)), start(t, config(1)), start(t, config(2))}
	ready(t, nodes...)
	// One server's address is enough, also if that is a standby's.
	guest, err := client.Dial(t.Context(), hosts[2], client.WithSecret(bytes.TrimSpace(secret)))
	require.NoError(t, err)
	defer func() { _ = guest.Close() }()
	for i := range nodes {
		require.NoError(t, nodes[i].Close())
		require.ErrorIs(t, nodes[i].Err(), context.Canceled)
		put(t, nodes[(i+1)%3].Client(), fmt.Sprint(i))
		nodes[i] = start(t, config(i))
		ready(t, nodes[i])
	}
	has(t, guest, "0", "1", "2")

	stranger, err := client.Dial(t.Context(), nodes[0].Servers(), client.WithSecret([]byte("quite another secret")))
	require.NoError(t, err)
	defer func() { _ = stranger.Close() }()
	_, err = stranger.Status(t.Context())
	assert.ErrorIs(t, err, client.ErrBadSecret)
}

func TestOneNodeIsADHTAndKeepsItsRecords(t *testing.T) {
	t.Parallel()
	cfg, percent := node.Config{Dir: t.TempDir()}, debug.SetGCPercent(123)
	defer debug.SetGCPercent(percent)
	n := start(t, cfg)
	ready(t, n)
	put(t, n.Client(), "kept")
	status, err := n.Client().Status(t.Context())
	require.NoError(t, err)
	assert.Len(t, status.Peers, 1)
	require.NoError(t, n.Close())

	// The lone server's folder becomes that of one in a list.
	cfg.Hosts = freeHosts(t, 1)
	n = start(t, cfg)
	ready(t, n)
	has(t, n.Client(), "kept")
	require.NoError(t, n.Close())
	assert.Equal(t, 123, debug.SetGCPercent(123))

	cfg.Hosts = nil
	_, err = node.Start(t.Context(), cfg)
	assert.ErrorContains(t, err, "one of several servers")
}

func TestListsThatDisagreeAreNamed(t *testing.T) {
	t.Parallel()
	var said log
	hosts := freeHosts(t, 3)
	for i, list := range [][]string{hosts, hosts[:2], hosts[1:]} {
		start(t, node.Config{Hosts: append([]string{hosts[i]}, without(list, hosts[i])...), Logger: said.logger()})
	}
	said.await(t, fmt.Sprintf("the lists of servers disagree: %s has", hosts[0]))
	said.await(t, hosts[2]+" does not count this host among its servers")
}

func without(list []string, entry string) (rest []string) {
	for _, other := range list {
		if other != entry {
			rest = append(rest, other)
		}
	}
	return rest
}

func TestBadSettingsAreRefused(t *testing.T) {
	for want, cfg := range map[string]node.Config{
		"shorter than 16":   {Secret: []byte{}},
		"twice":             {Hosts: []string{"127.0.0.1", "127.0.0.1:1500"}},
		"HOST or HOST:PORT": {Hosts: []string{"127.0.0.1:0"}},
		"the limit is 9":    {Hosts: strings.Fields("a b c d e f g h i j")},
		"a name has":        {Name: "two words"},
		"backups must be":   {Backups: new(9)},
		"at least 1ms":      {FailAfter: -time.Second},
	} {
		_, err := node.Start(t.Context(), cfg)
		assert.ErrorContains(t, err, want)
	}
}

func TestNodetestGivesAnEmptyDHT(t *testing.T) {
	for _, n := range []int{1, 3} {
		c := nodetest.Start(t, n)
		status, err := c.Status(t.Context())
		require.NoError(t, err)
		assert.Equal(t, n, status.View.Size())
		assert.Empty(t, status.View.Tables)
		put(t, c, "key")
		has(t, c, "key")
	}
}
