package disk

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// BenchmarkCommit sets a commit beside its floor: a plain append and one sync.
func BenchmarkCommit(b *testing.B) {
	for _, size := range []int{200, 8 << 10, 256 << 10} {
		op := appendOp(1, 0, size)
		b.Run(fmt.Sprint("store/", size), func(b *testing.B) {
			s := mustOpen(b, b.TempDir())
			for b.Loop() {
				op.Index++
				require.NoError(b, s.Apply([]journal.Op{op}))
			}
		})
		b.Run(fmt.Sprint("file/", size), func(b *testing.B) {
			file, err := os.Create(filepath.Join(b.TempDir(), "log"))
			require.NoError(b, err)
			for b.Loop() {
				_, err := file.Write(op.Data)
				require.NoError(b, err)
				require.NoError(b, file.Sync())
			}
			require.NoError(b, file.Close())
		})
	}
}

// BenchmarkRestart opens and replays 150 MiB.
func BenchmarkRestart(b *testing.B) {
	dir := b.TempDir()
	s := mustOpen(b, dir)
	for i := range uint64(600) {
		require.NoError(b, s.Apply([]journal.Op{appendOp(1, i, 256<<10)}))
	}
	for b.Loop() {
		require.NoError(b, s.Close())
		s = mustOpen(b, dir)
		total := 0
		require.NoError(b, s.Replay(1, func(_ uint64, chunk []byte) error { total += len(chunk); return nil }))
		require.Equal(b, 150<<20, total)
	}
}
