package dataset

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// numbered has 20-byte keys and 100-byte values.
func numbered(rows int) string {
	var file strings.Builder
	file.Grow(122 * (rows + 1))
	file.WriteString("key,value\n")
	for i := range rows {
		fmt.Fprintf(&file, "%020d,%0100d\n", i, i)
	}
	return file.String()
}

func TestUnreadableFiles(t *testing.T) {
	dir := t.TempDir()
	for path, says := range map[string]string{dir: "folder", filepath.Join(dir, "none"): "check the path", os.DevNull: "device"} {
		_, err := Check(File(path), Options{})
		assert.ErrorIs(t, err, protocol.BadData)
		assert.ErrorContains(t, err, says)
	}
}

func TestStandardInputLeavesNothingBehind(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	src, cleanup, err := Resolve("-", strings.NewReader("k\na\n"))
	require.NoError(t, err)
	assert.Equal(t, []string{"a"}, load(t, src, Options{}).keys)
	cleanup()
	_, _, err = Spool("input", iotest.ErrReader(io.ErrUnexpectedEOF))
	assert.ErrorIs(t, err, protocol.BadData)
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, left)
}

func TestChangedFileYieldsNoChangedRecord(t *testing.T) {
	file := numbered(2000)
	for _, changed := range []string{"", file[:2*blockBytes], file + "x,y\n", file[:len(file)-2] + "x\n"} {
		path := filepath.Join(t.TempDir(), "t.csv")
		require.NoError(t, os.WriteFile(path, []byte(file), 0o600))
		table, err := Check(File(path), Options{})
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(path, []byte(changed), 0o600))
		r, err := table.Open()
		if err == nil {
			for err == nil {
				var cells [][]byte
				if _, cells, err = r.Next(); err == nil {
					require.Regexp(t, `^\d{100}$`, string(cells[1]))
				}
			}
			require.NoError(t, r.Close())
		}
		assert.ErrorContains(t, err, "the file changed")
	}
}

func TestNextDoesNotAllocate(t *testing.T) {
	file := strings.ReplaceAll(numbered(3000), ",0", `é,"a""`)
	table, err := Check(textSource(strings.Replace(strings.ReplaceAll(file, "\n", "\"\n"), `"`, "", 1)), Options{})
	require.NoError(t, err)
	r, err := table.Open()
	require.NoError(t, err)
	assert.Zero(t, testing.AllocsPerRun(2000, func() { _, _, err = r.Next() }))
	require.NoError(t, err)
	require.NoError(t, r.Close())
}

func BenchmarkBothPasses(b *testing.B) {
	for _, rows := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(rows), func(b *testing.B) {
			path := filepath.Join(b.TempDir(), "t.csv")
			require.NoError(b, os.WriteFile(path, []byte(numbered(rows)), 0o600))
			b.ReportAllocs()
			for b.Loop() {
				table, err := Check(File(path), Options{})
				require.NoError(b, err)
				r, err := table.Open()
				for err == nil {
					_, _, err = r.Next()
				}
				require.Equal(b, io.EOF, err)
				require.NoError(b, r.Close())
			}
		})
	}
}
