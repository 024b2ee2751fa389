//go:build system && linux

package system

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/ring"
)

// moveToVolume restarts a peer with its folder on a new volume of a size, and returns that.
func (d *daemon) moveToVolume(size string) string {
	volume := d.t.TempDir()
	require.NoError(d.t, syscall.Mount("tmpfs", volume, "tmpfs", 0, "size="+size))
	d.t.Cleanup(func() { require.NoError(d.t, syscall.Unmount(volume, syscall.MNT_DETACH)) })
	d.kill()
	require.NoError(d.t, os.CopyFS(filepath.Join(volume, "data"), os.DirFS(d.folder())))
	d.argv[slices.Index(d.argv, "--data-dir")+1] = filepath.Join(volume, "data")
	require.Contains(d.t, d.restart(), "SUCCESS")
	return volume
}

func TestEveryDiskFillsAtOnce(t *testing.T) {
	r := newRig(t, plan{overlay: ring.Chord, members: 3, durable: true, serverFlags: []string{"--fail-after", "5s"}})
	members, ctx, table := r.ring(), t.Context(), r.admin.Table("bulk")
	var volumes []string
	for _, m := range members {
		volumes = append(volumes, m.moveToVolume("48m"))
		r.awaitMembers(members)
	}
	value := func(round int) string { return strings.Repeat(fmt.Sprint(round), 100_000) }
	put := func(key, round int) error {
		_, err := table.Put(ctx, fmt.Sprint(key), map[string]string{"value": value(round)})
		return err
	}
	check := func(key, round int) {
		t.Helper()
		record, err := table.Get(ctx, fmt.Sprint(key))
		require.NoError(t, err)
		require.True(t, record.Value("value") == value(round), "%d is not of round %d", key, round)
	}
	restartAll := func() {
		killAll(members...)
		for _, m := range members {
			require.Contains(t, m.restart(), "SUCCESS")
		}
		r.awaitMembers(members)
	}

	// 20 MB are written and rewritten, and then new keys meet FULL.
	const records = 200
	require.NoError(t, put(0, 0))
	for round := range 2 {
		require.Empty(t, atOnce(records, func(key int) error { return put(key, round) }))
	}
	r.awaitProblem(r.home, "% full")
	var err error
	for key := records; err == nil && key < 2*records; key++ {
		err = put(key, 0)
	}
	require.ErrorIs(t, err, client.ErrFull)
	require.ErrorContains(t, err, "the disk of")
	restartAll()
	for key := range records {
		check(key, 1)
	}

	// Something else takes all that is left.
	for _, volume := range volumes {
		require.ErrorIs(t, os.WriteFile(filepath.Join(volume, "other"), make([]byte, 48<<20), 0o600), syscall.ENOSPC)
	}
	r.awaitProblem(r.home, "disk is full")
	restartAll()
	require.ErrorIs(t, put(1, 2), client.ErrFull)
	check(1, 1)
	for key := 2; key < 12; key++ {
		_, err := table.Delete(ctx, fmt.Sprint(key))
		require.NoError(t, err)
	}

	for _, volume := range volumes {
		require.NoError(t, os.Remove(filepath.Join(volume, "other")))
	}
	eventually(t, "writes to resume", func() error {
		err := put(2, 2)
		require.True(t, err == nil || errors.Is(err, client.ErrFull), "%v", err)
		return err
	})
	check(2, 2)
	r.checkRows()
}
