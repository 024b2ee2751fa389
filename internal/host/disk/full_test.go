//go:build system && linux

package disk

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// The test runs again in a mount namespace of its own, so no mount outlives it.
func TestFullDisk(t *testing.T) {
	disk := os.Getenv(childDir)
	if disk == "" {
		child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), childDir+"="+t.TempDir())
		child.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:   syscall.CLONE_NEWUSER,
			Unshareflags: syscall.CLONE_NEWNS,
			UidMappings:  []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
			GidMappings:  []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
		}
		out, err := child.CombinedOutput()
		require.NoError(t, err, "%s", out)
		return
	}
	require.NoError(t, syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=4k"))
	resize := func(size string) {
		require.NoError(t, syscall.Mount("", disk, "", syscall.MS_REMOUNT, "size="+size))
	}
	dir := filepath.Join(disk, "data")
	_, err := Open(dir, Peer)
	require.ErrorIs(t, err, ErrDiskFull)

	resize("512k")
	s, model := mustOpen(t, dir), new(journal.Memory)
	for i := range uint64(100) {
		ops := []journal.Op{appendOp(1, i, 20000)}
		if err = s.Apply(ops); err != nil {
			break
		}
		require.NoError(t, model.Apply(ops))
	}
	require.ErrorIs(t, err, ErrDiskFull)
	require.ErrorContains(t, err, "free some space")
	require.NoError(t, s.Close())

	s = mustOpen(t, dir)
	require.Equal(t, contents(t, model), contents(t, s))
	resize("2m")
	require.NoError(t, s.Apply([]journal.Op{appendOp(1, 100, 20000)}))
}
