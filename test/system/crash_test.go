//go:build system && linux

package system

import (
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/ring"
)

func TestKill(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		members int
		victims []int
	}{
		"a member":          {4, []int{2}},
		"the leader":        {3, []int{0}},
		"two neighbours":    {5, []int{4, 0}},
		"two of three":      {3, []int{1, 2}},
		"the leader of two": {2, []int{0}},
		"the other of two":  {2, []int{1}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
				r := newRig(t, plan{overlay: overlay, members: c.members, serverFlags: brisk})
				w, members := r.work(), r.ring()
				var victims []*daemon
				for _, id := range c.victims {
					victims = append(victims, members[id])
				}
				killAll(victims...)
				w.verify(without(members, victims...))
			})
		})
	}
}

func TestKillAMemberMidJoin(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 4, rows: ballast})
		w, members := r.work(), r.ring()
		joiner := r.freezeMidJoin()
		members[0].kill()
		joiner.signal(syscall.SIGCONT)
		require.NoError(t, joiner.answer().err(), "a join that a death undoes is tried again")
		w.verify(append(members[1:], joiner))
	})
}

func TestTheJoinOfAKilledInitiatorIsUndone(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 3, rows: ballast})
		w, members := r.work(), r.ring()
		joiner := r.freezeMidJoin()
		joiner.kill()
		within(t, 10*time.Second, "undoing the join", func() error { return r.consistsOf(members) })

		assert.Contains(t, joiner.restart(), "SUCCESS", "its name and port can be registered again")
		joiner.do("join-dht")
		w.verify(append(members, joiner))
	})
}

func TestTheLeaveOfAKilledInitiatorIsUndone(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 4, rows: ballast})
		w, members := r.work(), r.ring()
		r.freeze(members[1], "leave-dht", "recv SUCCESS leave-dht", "join-dht")
		members[1].kill()
		survivors := without(members, members[1])
		within(t, 10*time.Second, "undoing the leave", func() error { return r.consistsOf(survivors) })
		w.verify(survivors)
	})
}

func TestTheSetUpOfAKilledInitiatorIsUndone(t *testing.T) {
	t.Parallel()
	r := newRig(t, plan{members: 4, rows: ballast})
	peers := r.ring()
	peers[0].do("teardown-dht")
	r.freeze(peers[0], r.setupCommand(4), "send store", "teardown-dht")
	peers[0].kill()
	within(t, 10*time.Second, "another peer's set-up", func() error { return peers[1].ask(r.setupCommand(3)).err() })
	r.work().verify(peers[1:])
}

func TestARestartFasterThanADeathIsNoticed(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 4})
		w, members := r.work(), r.ring()
		require.Contains(t, members[1].restart(), "SUCCESS")
		r.checkRows() // the empty process at the owner's address must not say NOT_FOUND
		r.awaitMembers(without(members, members[1]))
		members[1].do("join-dht")
		w.verify(members)
	})
}

func TestMoreDeathsThanBackups(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 5, backups: 1})
		view, members := r.view(), r.ring()
		doomed := func(key string) bool { return ownerOf(view, key) == 1 }
		w := r.workAvoiding(doomed)
		expectOfDoomed := func(want error) {
			met := 0
			for i := range r.rows {
				record, err := r.admin.Table("main").Get(t.Context(), rowKey(i))
				if doomed(rowKey(i)) {
					require.ErrorIs(t, err, want)
					met++
					continue
				}
				require.NoError(t, err)
				require.Equal(t, rowValue(i), record.Value("value"))
			}
			require.NotZero(t, met)
		}

		killAll(members[1], members[2])
		survivors := without(members, members[1], members[2])
		r.awaitMembers(survivors)
		expectOfDoomed(client.ErrUnavailable)
		status := run(t, r.dhtctl("status")...)
		for _, part := range []string{"the records of " + members[1].name, "dhtctl accept-loss", "dhtctl load"} {
			assert.Contains(t, status, part)
		}
		w.progress()

		run(t, r.dhtctl("accept-loss")...)
		expectOfDoomed(client.ErrNotFound)
		run(t, r.dhtctl("load", r.table)...)
		w.verify(survivors)
	})
}
