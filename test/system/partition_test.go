//go:build system && linux

package system

import (
	"cmp"
	"errors"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// canaries are two records of one member, which change while it is out of touch.
type canaries struct {
	w                *workload
	changed, deleted string
}

func (w *workload) plantCanaries(owner ring.ID) canaries {
	var keys []string
	for view, i := w.rig.view(), 0; len(keys) < 2; i++ {
		if key := "canary-" + rowKey(i); ownerOf(view, key) == owner {
			keys = append(keys, key)
			require.NoError(w.rig.t, w.send(w.rig.admin, request{key: key, value: "old", write: protocol.EntryPut}).err)
		}
	}
	return canaries{w: w, changed: keys[0], deleted: keys[1]}
}

func (c canaries) change() {
	r := c.w.rig
	require.NoError(r.t, c.w.send(r.admin, request{key: c.changed, value: "new", write: protocol.EntryPut}).err)
	require.NoError(r.t, c.w.send(r.admin, request{key: c.deleted, write: protocol.EntryDelete}).err)
}

// read enters a client's answers in the history, where a stale one fails the test.
func (c canaries) read(reader *client.Client) error {
	return errors.Join(c.w.send(reader, request{key: c.changed}).err, c.w.send(reader, request{key: c.deleted}).err)
}

func TestAPausedMemberRejoinsAndServesNothingStale(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 4})
		w, members := r.work(), r.ring()
		sleeper, canaries, behind := members[2], w.plantCanaries(2), r.dial(r.home)
		require.NoError(t, canaries.read(behind))

		sleeper.signal(syscall.SIGSTOP)
		r.awaitMembers(without(members, sleeper))
		canaries.change()
		// This client still takes the sleeper for the owner, and asks as it wakes.
		answered := make(chan error)
		go func() { answered <- canaries.read(behind) }()
		sleeper.signal(syscall.SIGCONT)
		require.NoError(t, <-answered)
		w.verify(members)
	})
}

func TestACutOffMemberRejoinsAndServesNothingStale(t *testing.T) {
	t.Parallel()
	const fromOthers, toOthers = "iifname eth0", "oifname eth0"
	for name, cut := range map[string]struct{ in, out string }{
		"both ways": {fromOthers, toOthers},
		"deaf":      {in: fromOthers},
		"mute":      {out: toOthers},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
				r := newRig(t, plan{overlay: overlay, members: 4, lan: newLAN(t)})
				w, members := r.work(), r.ring()
				victim, canaries := members[1], w.plantCanaries(1)
				// A client on the victim's host can reach it, and nobody else.
				beside := r.dial(victim.host, client.WithTimeout(2*time.Second))
				eventually(t, "a first read", func() error { return canaries.read(beside) })
				w.add(beside)

				mend := victim.host.cut(cut.in, cut.out)
				r.awaitMembers(without(members, victim)) // and so no healthy neighbour was evicted
				canaries.change()
				assert.Error(t, w.send(beside, request{key: canaries.changed}).err)
				w.progress()
				mend()
				w.verify(members)
			})
		})
	}
}

func TestAOneWayCutBetweenNeighbours(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 4, lan: newLAN(t)})
		w, members, before := r.work(), r.ring(), r.view()
		mend := members[2].host.cut("ip saddr "+members[1].host.ip, "")
		eventually(t, "one of the two to be taken out", func() error {
			s, err := r.admin.Status(t.Context())
			return cmp.Or(err, unless(s.View != nil && s.View.Epoch > before.Epoch, "the view has not changed"))
		})
		w.progress()
		for _, bystander := range []*daemon{members[0], members[3]} {
			assert.NotEqual(t, protocol.Free, bystander.do("status").State)
		}
		mend()
		w.verify(members)
	})
}
