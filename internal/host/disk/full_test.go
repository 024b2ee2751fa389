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

	resize("6m")
	s, model, index := mustOpen(t, dir), new(journal.Memory), uint64(0)
	next := func() []journal.Op {
		index++
		return []journal.Op{appendOp(1, index, 20000), {Kind: journal.SetMeta, Data: []byte{byte(index)}}}
	}
	require.InDelta(t, 6<<20, s.Space().Free, 64<<10)

	// Another program fills the disk, and takes whatever comes free.
	other, err := os.Create(filepath.Join(disk, "other"))
	require.NoError(t, err)
	for {
		for err = nil; err == nil; {
			_, err = other.Write(zeros[:4096])
		}
		free, ops := s.Space().Free, next()
		if err = s.Apply(ops); err != nil {
			require.Less(t, free, int64(256<<10), "Free gave no warning")
			break
		}
		require.NoError(t, model.Apply(ops))
	}
	require.Greater(t, index, uint64(20), "the reserve was not used")
	require.ErrorIs(t, err, ErrDiskFull)
	require.ErrorContains(t, err, "free some space")
	require.NoError(t, s.Close())

	s = mustOpen(t, dir)
	require.Equal(t, contents(t, model), contents(t, s))

	// A Writer waits for space instead, and the reserve comes back.
	synced, tried := make(chan uint64, 1), make(chan struct{}, 1)
	s.logs[1].folder.obstruct = func(step, string) error {
		select {
		case tried <- struct{}{}:
		default:
		}
		return nil
	}
	w := NewWriter(s, func(upTo uint64) { synced <- upTo }, func(err error) { t.Error(err) })
	w.Submit([]journal.Op{appendOp(1, index+1, 1<<20)}, 1)
	for range 4 {
		<-tried
	}
	resize("16m")
	require.EqualValues(t, 1, <-synced)
	require.NoError(t, w.Close())
	info, err := os.Stat(filepath.Join(dir, reserveName))
	require.NoError(t, err)
	require.EqualValues(t, journal.Reserve, info.Size())
}
