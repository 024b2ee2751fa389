//go:build system && linux

package system

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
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

func (d *daemon) folder() string { return d.argv[slices.Index(d.argv, "--data-dir")+1] }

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
	folder, old := owner.folder(), t.TempDir()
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

// weigh returns the size of a folder, and whether a text is in it.
func weigh(folder, text string) (size int, found bool, _ error) {
	entries, err := os.ReadDir(folder)
	for _, entry := range entries {
		data, readErr := os.ReadFile(filepath.Join(folder, entry.Name()))
		if errors.Is(readErr, fs.ErrNotExist) { // dropped just now, so look again
			return weigh(folder, text)
		}
		size, found, err = size+len(data), found || bytes.Contains(data, []byte(text)), cmp.Or(err, readErr)
	}
	return size, found, err
}

func TestAFolderFollowsItsData(t *testing.T) {
	t.Parallel()
	const records, kept, recordBytes, secret = 800, 40, 100_000, "a text that is to be forgotten"
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 2, backups: 1, durable: true, serverFlags: []string{"--fail-after", "10s"}})
		ctx, members, bulk, private := t.Context(), r.ring(), r.admin.Table("bulk"), r.admin.Table("private")
		every := func(check func(size int, found bool) error) func() error {
			return func() (err error) {
				for _, member := range members {
					size, found, readErr := weigh(member.folder(), secret)
					err = cmp.Or(err, readErr, check(size, found))
				}
				return err
			}
		}
		value, i := bytes.Repeat([]byte("v"), recordBytes), 0
		_, err := bulk.Load(ctx, client.Schema{Bytes: true}, func() ([][]byte, error) {
			if i++; i > records {
				return nil, io.EOF
			}
			return [][]byte{fmt.Append(nil, i), value}, nil
		})
		require.NoError(t, err)
		_, err = private.Put(ctx, "key", map[string]string{"value": secret})
		require.NoError(t, err)
		require.NoError(t, every(func(size int, found bool) error {
			return unless(found && size > records*recordBytes, "a folder of %d bytes does not hold it all", size)
		})())

		for i := kept + 1; i <= records; i++ {
			_, err := bulk.Delete(ctx, fmt.Sprint(i))
			require.NoError(t, err)
		}
		within(t, time.Minute, "small folders", every(func(size int, _ bool) error {
			return unless(size <= kept*recordBytes*5/2+32<<20, "a folder has %d bytes", size)
		}))

		// This is too little waste to be worth a compaction, but for the text.
		require.NoError(t, private.Drop(ctx))
		within(t, time.Minute, "no dropped text", every(func(_ int, found bool) error { return unless(!found, "the text is still there") }))

		r.powerCut(rand.New(rand.NewPCG(1, 0)))
		r.awaitMembers(members)
		r.checkRows()
		last, err := bulk.Get(ctx, fmt.Sprint(kept))
		require.NoError(t, err)
		require.Len(t, last.Value("value"), recordBytes)
		_, err = bulk.Get(ctx, fmt.Sprint(kept+1))
		require.ErrorIs(t, err, client.ErrNotFound)
	})
}
