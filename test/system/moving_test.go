//go:build system && linux

package system

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/testing/testnet"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// servedDuring waits for a move of records and for its end, and demands that writes
// were acknowledged in between, and that no request has failed.
func (w *workload) servedDuring(what string) {
	r, t := w.rig, w.rig.t
	t.Helper()
	status := func() client.Status {
		s, err := r.admin.Status(t.Context())
		require.NoError(t, err)
		return s
	}
	eventually(t, what+" to begin", func() error { return unless(status().Moving != nil, "nothing moves") })
	began := time.Now()
	before, _ := w.tally()
	w.longestWait()
	during := 0
	eventually(t, what+" to end", func() error {
		acknowledged, _ := w.tally()
		s := status()
		if s.Moving != nil {
			during = acknowledged - before
		}
		return unless(s.Settled, "%s %q", s.Change, s.Problems)
	})
	took := time.Since(began)
	w.outlast(0)
	t.Logf("%s took %s, with %d writes; the longest wait was %s", what, took, during, w.longestWait())
	assert.Greater(t, during, 5, "writes during %s", what)
}

// The lines are slow, so that each move takes seconds.
func TestWritesGoOnWhileRecordsMove(t *testing.T) {
	r := newRig(t, plan{overlay: ring.Chord, members: 4, backups: 1, lan: newSlowableLAN(t), flags: []string{"--trace", "off"}})
	members, checkWeight := r.ring(), r.weighDown(8_000_000)
	w, joiner := r.work(), r.addPeer()
	members = append(members, joiner)
	limitRate(4*testnet.Mbit, members...)
	operate := func(args ...string) answer {
		dhtctl := start(t, args[0], r.dhtctl(append([]string{"--json"}, args...)...)...)
		w.servedDuring(args[0])
		result := dhtctl.answer()
		require.NoError(t, result.err())
		require.True(t, result.Settled)
		return result
	}

	joiner.typeIn("join-dht")
	w.servedDuring("a join")
	require.NoError(t, joiner.answer().err())

	assert.Greater(t, r.try(r.home, "wait").LargestShare, 1.1)
	assert.LessOrEqual(t, operate("rebalance").LargestShare, 1.1)

	members[0].typeIn("leave-dht")
	w.servedDuring("a leave")
	require.NoError(t, members[0].answer().err())

	r.backups = 2
	assert.Equal(t, r.backups, operate("set-backups", "2").Backups)

	members[1].kill()
	w.servedDuring("the repair after a death")

	members = members[2:]
	limitRate(0, members...)
	checkWeight()
	run(t, r.dhtctl("drop-table", "weight")...)
	w.outlast(0)
	w.verify(members)
}

// Nobody can be taken for dead within this test's time, so writes go on only if
// each peer hands its duties over before it stops.
func TestARollingRestartIsNotNoticed(t *testing.T) {
	t.Parallel()
	r := newRig(t, plan{overlay: ring.Chord, members: 4, rows: ballast, durable: true, serverFlags: []string{"--fail-after", "1m"}})
	w, members := r.work(), r.ring()
	for _, m := range members {
		m.signal(syscall.SIGTERM)
		require.Zero(t, m.exitCode())
		w.progress()
		status := r.try(r.home, "status")
		assert.False(t, status.Settled)
		assert.Contains(t, fmt.Sprint(status.Notes), m.name+" has stepped down")

		require.Contains(t, m.restart(), "SUCCESS")
		assert.Equal(t, len(members), r.try(r.home, "wait").N)
		w.outlast(0)
	}
	t.Log("the longest wait was", w.longestWait())
	w.verify(members)
}

func TestAWholeZoneDies(t *testing.T) {
	t.Parallel()
	// In ring order, some neighbours share a zone whichever way six such peers are seated.
	zones := []string{"east", "east", "east", "east", "west", "west"}
	r := newRig(t, plan{overlay: ring.Chord, members: len(zones), backups: 1, zones: zones})
	w, members := r.work(), r.ring()
	require.NoError(t, r.try(r.home, "wait").err())
	assert.Empty(t, r.try(r.home, "status").Notes)

	require.NoError(t, r.try(r.home, "set-backups", "2").err())
	assert.Contains(t, fmt.Sprint(r.try(r.home, "status").Notes), "only 2 zones")
	require.NoError(t, r.try(r.home, "set-backups", "1").err())

	s, err := r.admin.Status(t.Context())
	require.NoError(t, err)
	var east []*daemon
	for _, p := range s.Peers {
		if p.Zone == "east" {
			east = append(east, r.peers[p.Name])
		}
	}
	require.Len(t, east, 4)
	killAll(east...)
	w.verify(without(members, east...))
}

func TestWaitNamesWhatIsInTheWay(t *testing.T) {
	t.Parallel()
	r := newRig(t, plan{overlay: ring.Chord, members: 3, backups: noBackups})
	members := r.ring()
	require.True(t, r.try(r.home, "wait").Settled)
	members[1].signal(syscall.SIGSTOP)
	r.awaitProblem(r.home, "the records of "+members[1].name)
	stuck := r.try(r.home, "--timeout", "2s", "wait")
	assert.Equal(t, protocol.Timeout, stuck.Reason)
	assert.Contains(t, stuck.Message, members[1].name)

	members[1].signal(syscall.SIGCONT)
	require.True(t, r.try(r.home, "wait").Settled)
	r.checkRows()
}
