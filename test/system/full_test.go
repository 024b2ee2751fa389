//go:build system && linux

package system

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func TestPeersGetInAfterWritesHaveMetFull(t *testing.T) {
	t.Parallel()
	r := newRig(t, plan{overlay: ring.Chord, members: 3, durable: true})
	members := r.ring()
	for _, d := range members {
		d.argv = append(d.argv, "--max-memory", "4M")
		d.restart()
		require.NoError(t, r.try(r.home, "wait").err())
	}
	var writers sync.WaitGroup
	for writer := range 16 {
		writers.Go(func() {
			var err error
			for i := 0; err == nil && i < 1000; i++ {
				_, err = r.admin.Table("filler").Put(t.Context(), fmt.Sprint(writer, " ", i), map[string]string{"value": strings.Repeat("x", 100_000)})
			}
			assert.True(t, errors.Is(err, protocol.Full), "%v", err)
		})
	}
	writers.Wait()
	r.awaitProblem(r.home, "memory is full")

	members[2].kill()
	r.awaitMembers(members[:2])
	assert.Contains(t, fmt.Sprint(r.try(r.home, "status").Notes), "fewer copies than were asked for")
	members[2].restart()
	r.awaitMembers(members)
	r.awaitMembers(append(members, r.launchPeer("--max-memory", "4M", "--join")))
	require.NoError(t, r.try(r.home, "wait").err())
	r.checkRows()
}
