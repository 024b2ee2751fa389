//go:build system && linux

package system

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	burst      = 500
	largeValue = 1_000_000
)

// capMemory makes the process fail if it maps more private memory than this.
func (p *process) capMemory(bytes uint64) {
	require.NoError(p.t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: bytes, Max: bytes}, nil))
}

// atOnce runs so many jobs side by side.
func atOnce(count int, job func(i int) error) (failures []error) {
	var mu sync.Mutex
	var jobs sync.WaitGroup
	for i := range count {
		jobs.Go(func() {
			if err := job(i); err != nil {
				mu.Lock()
				defer mu.Unlock()
				failures = append(failures, err)
			}
		})
	}
	jobs.Wait()
	return failures
}

// askRedis sends a request on a connection of its own, and demands a reply of a first
// line and so many more bytes.
func askRedis(addr string, request []byte, line string, more int64) error {
	socket, err := net.Dial("tcp", addr)
	if err != nil {
		return err
	}
	defer func() { _ = socket.Close() }()
	_ = socket.SetDeadline(time.Now().Add(2 * patience))
	if _, err := socket.Write(request); err != nil {
		return err
	}
	replies := bufio.NewReader(socket)
	if got, err := replies.ReadString('\n'); got != line {
		return fmt.Errorf("the reply is %q (%v)", got, err) //nolint:errorlint // it may be nil
	}
	_, err = io.CopyN(io.Discard, replies, more)
	return err
}

// The cap is what docs/capacity.md says that a peer needs for this --max-memory.
func TestBurstsOfLargeRequestsAreAnsweredUnderAMemoryCap(t *testing.T) {
	const maxMemory, needed = 64 << 20, 2*64<<20 + 384<<20
	t.Setenv("GOGC", "")
	r := newRig(t, plan{overlay: ring.Chord, members: 3, durable: true, flags: []string{"--trace", "off"}, serverFlags: []string{"--fail-after", "5s"}})
	members := r.ring()
	for _, m := range members {
		m.argv = append(m.argv, "--max-memory", fmt.Sprint(maxMemory))
		require.Contains(t, m.restart(), "SUCCESS")
		m.capMemory(needed)
		r.awaitMembers(members)
	}
	gateway, addr := r.startGateway()
	value := bytes.Repeat([]byte("v"), largeValue)
	// Sixty keys nearly fill the peers.
	sets := make([][]byte, 60)
	for i := range sets {
		sets[i] = fmt.Appendf(nil, "*3\r\n$3\r\nSET\r\n$2\r\n%02d\r\n$%d\r\n%s\r\n", i, len(value), value)
	}
	require.NoError(t, askRedis(addr, sets[0], "+OK\r\n", 0))
	clients := make([]client.Table, burst/5)
	for i := range clients {
		clients[i] = r.dial(r.home, client.WithTimeout(patience)).Table("redis")
	}

	for _, step := range []struct {
		name  string
		count int
		job   func(i int) error
	}{
		{"writes by one gateway", burst, func(i int) error { return askRedis(addr, sets[i%len(sets)], "+OK\r\n", 0) }},
		{"reads of one key by one gateway", burst, func(int) error {
			return askRedis(addr, []byte("GET 07\r\n"), fmt.Sprintf("$%d\r\n", len(value)), largeValue+2)
		}},
		{"reads of one key by many clients", len(clients), func(i int) error {
			record, err := clients[i].Get(t.Context(), "07")
			return unless(err == nil && len(record.Value("value")) == largeValue, "%v", err)
		}},
		{"writes by many clients", len(clients), func(i int) error {
			_, err := clients[i].Put(t.Context(), fmt.Sprintf("%02d", i%len(sets)), map[string]string{"value": string(value)})
			return err
		}},
	} {
		epoch, began := r.view().Epoch, time.Now()
		failures := atOnce(step.count, step.job)
		t.Logf("%s: %s; peak MiB of the peers %d, %d, %d, and of the gateway %d", step.name, time.Since(began).Round(time.Millisecond),
			members[0].peakBytes()>>20, members[1].peakBytes()>>20, members[2].peakBytes()>>20, gateway.peakBytes()>>20)
		require.Empty(t, failures[:min(len(failures), 3)], "%d %s failed", len(failures), step.name)
		require.NoError(t, r.consistsOf(members))
		require.Equal(t, epoch, r.view().Epoch, "somebody was evicted")
	}
	assert.Less(t, gateway.peakBytes(), 1<<30)
	r.checkRows()
}
