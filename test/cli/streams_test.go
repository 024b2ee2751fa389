//go:build unix

package cli_test

import (
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestPeerOutlivesABlockedOrClosedStderr(t *testing.T) {
	s := newSite(t)
	unread, blocked, err := os.Pipe()
	require.NoError(t, err)
	gone, closed, err := os.Pipe()
	require.NoError(t, err)
	require.NoError(t, gone.Close())
	t.Cleanup(func() { _, _, _ = unread.Close(), blocked.Close(), closed.Close() })

	alice, bob := s.peer("alice", blocked, "--trace", "all"), s.peer("bob", closed)
	for range 5 { // enough trace to fill a pipe
		s.succeeds(alice, "setup-dht 2")
		require.NoError(t, s.dhtctl("get", "Aruba").Run())
		s.succeeds(alice, "teardown-dht")
	}
	for _, p := range []*process{alice, bob} {
		s.succeeds(p, "quit")
		status, err := p.status()
		require.NoError(t, err)
		assert.Zero(t, status)
	}
}

func TestEveryOddLineGetsOneResult(t *testing.T) {
	s := newSite(t)
	cmd := command("dhtpeer", "127.0.0.1", s.port)
	cmd.Stdin = strings.NewReader("\uFEFFstatus\r\n\r\n  # note\r\n\x1b[2J\xff\r\nquery " + strings.Repeat("x", 5<<20) +
		"\nput \"open\nleave-dht a b\nquery\nSTATUS")
	out, err := cmd.Output()
	require.NoError(t, err)
	var results []string
	for line := range strings.Lines(string(out)) {
		if !strings.HasPrefix(line, "  ") {
			results = append(results, strings.Join(strings.Fields(line)[:3], " "))
		}
	}
	assert.Equal(t, []string{
		"SUCCESS status: this", `FAILURE \x1b[2J\xff: BAD_REQUEST:`, "FAILURE query: TOO_LARGE:", "FAILURE put: BAD_REQUEST:",
		"FAILURE leave-dht: BAD_REQUEST:", "FAILURE query: BAD_REQUEST:", "SUCCESS status: this",
	}, results)
}

func TestCtrlCEndsAWaitForStdin(t *testing.T) {
	s := newSite(t)
	p := s.start(s.dhtctl("load", "--check", "-"))
	// More than a pipe holds: once it is taken, the program is reading.
	_, err := p.stdin.Write([]byte(strings.Repeat("a\n", 1<<19)))
	require.NoError(t, err)
	require.NoError(t, p.cmd.Process.Signal(syscall.SIGINT))
	status, err := p.status()
	require.NoError(t, err)
	assert.Equal(t, 130, status)
	assert.Contains(t, p.stderr.String(), "interrupted")
}

func TestSecondCtrlCCutsQuitShort(t *testing.T) {
	t.Parallel()
	require.NoError(t, build())
	s := site{t: t}
	server := s.start(command("dhtserver", "0", "--bind", "127.0.0.1"))
	listening, err := server.result()
	require.NoError(t, err)
	s.port = portIn(listening)
	alice := s.peer("alice", nil)
	require.NoError(t, server.cmd.Process.Signal(syscall.SIGSTOP))
	_, err = syscall.Wait4(server.cmd.Process.Pid, nil, syscall.WUNTRACED, nil) // until then it may still answer
	require.NoError(t, err)

	require.NoError(t, alice.cmd.Process.Signal(syscall.SIGINT))
	require.Eventually(t, func() bool { return strings.Contains(alice.stderr.String(), "send deregister") }, patience, time.Millisecond)
	require.NoError(t, alice.cmd.Process.Signal(syscall.SIGINT))
	status, err := alice.status()
	require.NoError(t, err)
	assert.Equal(t, 130, status)
}
