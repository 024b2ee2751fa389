//go:build unix

package disk

import (
	"bytes"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// After a failed sync, Linux shows the data to readers but has marked its pages clean. So
// the frame reaches the disk only if the restart writes it again.
func TestAFrameWhoseSyncFailedIsWrittenAgain(t *testing.T) {
	dir, failing := t.TempDir(), false
	s, err := open(folder{path: dir, obstruct: func(s step, _ string) error {
		if s == synced && failing {
			return syscall.EIO
		}
		return nil
	}}, Peer)
	require.NoError(t, err)
	require.NoError(t, s.Apply([]journal.Op{appendOp(1, 1, 3000)}))
	path, start := filepath.Join(dir, s.logs[1].name()), s.logs[1].End
	failing = true
	require.ErrorIs(t, s.Apply([]journal.Op{appendOp(1, 2, 3000)}), syscall.EIO)
	require.NoError(t, s.Close())
	cached, err := os.ReadFile(path)
	require.NoError(t, err)

	// The frame is blanked before the restart's first write, which is after its reading.
	// What is there at the end is thus what the disk would hold after a reboot.
	blanked := false
	s, err = open(folder{path: dir, obstruct: func(step, string) error {
		if blanked {
			return nil
		}
		blanked = true
		return os.WriteFile(path, append(bytes.Clone(cached[:start]), make([]byte, len(cached)-int(start))...), 0o600)
	}}, Peer)
	require.NoError(t, err)
	require.NoError(t, s.Apply([]journal.Op{appendOp(1, 3, 3000)}))
	require.NoError(t, s.Close())
	require.Len(t, contents(t, mustOpen(t, dir)), 2+3)
}

func TestAFileThatIsBlockedForAMomentEndsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		blocked := map[step]int{}
		s, err := open(folder{path: t.TempDir(), obstruct: func(s step, _ string) error {
			if blocked[s] == 0 {
				return nil
			}
			blocked[s]--
			return syscall.EBUSY
		}}, Peer)
		require.NoError(t, err)
		defer func() { require.NoError(t, s.Close()) }()
		files := func() []string {
			names, err := s.folder.dataFiles()
			require.NoError(t, err)
			return names
		}
		replaceLog := func(old journal.LogID) error {
			return s.Apply([]journal.Op{{Kind: journal.Drop, Log: old}, appendOp(old+1, 1, 1)})
		}
		require.NoError(t, replaceLog(0))

		blocked = map[step]int{created: 10, published: 10, removed: 10}
		require.NoError(t, replaceLog(1))
		require.Len(t, files(), 2)

		blocked[removed] = 1000
		require.NoError(t, replaceLog(2))
		require.Len(t, files(), 3, "a delete can wait")
		blocked[removed] = 0
		require.NoError(t, replaceLog(3))
		require.Len(t, files(), 2)

		blocked[published] = 1000
		require.ErrorIs(t, replaceLog(4), syscall.EBUSY)
	})
}
