//go:build system && linux

package system

import (
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/ring"
)

// powerCut kills every process at once, and starts them again in a random order.
func (r *rig) powerCut(random *rand.Rand) {
	all := slices.Clone(r.servers)
	for _, name := range slices.Sorted(maps.Keys(r.peers)) {
		all = append(all, r.peers[name])
	}
	killAll(all...)
	random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	for _, d := range all {
		r.t.Log("starting", d.name)
		require.Regexp(r.t, "SUCCESS|listening on", d.restart())
	}
}

func TestEveryProcessIsKilledAndComesBackFromDisk(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		random := rand.New(rand.NewPCG(uint64(len(overlay)), 0))
		r := newRig(t, plan{overlay: overlay, members: 4, rows: ballast, durable: true})
		w, members := r.work(), r.ring()
		for range 2 {
			r.powerCut(random)
			r.awaitMembers(members)
			w.progress()
		}

		joiner := r.freezeMidJoin()
		r.powerCut(random)
		r.awaitMembers(members)
		r.checkRows()
		joiner.do("join-dht")
		w.verify(append(members, joiner))
	})
}

func TestWithADataFolderSIGTERMStopsAndQuitLeaves(t *testing.T) {
	t.Parallel()
	r := newRig(t, plan{members: 3, durable: true, serverFlags: []string{"--fail-after", "5s"}})
	w, members, before := r.work(), r.ring(), r.view()
	members[1].signal(syscall.SIGTERM)
	require.Zero(t, members[1].exitCode())
	require.Equal(t, before.Members, r.view().Members)
	require.Contains(t, members[1].restart(), "SUCCESS")
	w.progress()

	members[2].do("quit")
	require.Zero(t, members[2].exitCode())
	require.NoError(t, r.consistsOf(members[:2]))
	w.verify(members[:2])
}

func TestAnOldCopyOfOneFolderRollsNothingBack(t *testing.T) {
	t.Parallel()
	r := newRig(t, plan{members: 3, durable: true, serverFlags: []string{"--fail-after", "5s"}})
	w, members := r.work(), r.ring()
	owner, canaries := members[1], w.plantCanaries(1)
	folder, old := owner.argv[slices.Index(owner.argv, "--data-dir")+1], t.TempDir()
	owner.signal(syscall.SIGSTOP)
	require.NoError(t, os.CopyFS(old, os.DirFS(folder)))
	owner.signal(syscall.SIGCONT)
	canaries.change()

	owner.kill()
	require.NoError(t, os.RemoveAll(folder))
	require.NoError(t, os.Rename(old, folder))
	require.Contains(t, owner.restart(), "SUCCESS")
	w.verify(members)
}
