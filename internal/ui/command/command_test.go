package command

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

func TestNoNameLeavesTheFolder(t *testing.T) {
	for _, name := range []string{"", ".", "..", "../x", "a/b", "/x"} {
		_, err := newTarget(Env{}, t.TempDir(), name, true)
		assert.ErrorIs(t, err, protocol.BadRequest, name)
	}
}

func TestAFileThatAppearsMeanwhileIsKept(t *testing.T) {
	folder := t.TempDir()
	to, err := newTarget(Env{}, folder, "x", false)
	require.NoError(t, err)
	err = to.write(func(io.Writer) error { return os.WriteFile(to.path, []byte("theirs"), 0o600) })
	assert.ErrorContains(t, err, "--force")
	assertOnly(t, folder, "theirs")
}

func TestAFailedTransferChangesNothing(t *testing.T) {
	folder := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(folder, "x"), []byte("old"), 0o600))
	to, err := newTarget(Env{}, folder, "x", true)
	require.NoError(t, err)
	assert.ErrorIs(t, to.write(func(w io.Writer) error {
		_, _ = io.WriteString(w, "half")
		return protocol.Busy
	}), protocol.Busy)
	assertOnly(t, folder, "old")
}

func assertOnly(t *testing.T, folder, content string) {
	entries, err := os.ReadDir(folder)
	require.NoError(t, err)
	require.Len(t, entries, 1)
	got, err := os.ReadFile(filepath.Join(folder, "x"))
	require.NoError(t, err)
	assert.Equal(t, content, string(got))
}

func TestOnlyLongWorkGetsABar(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		drawn := func(work time.Duration) string {
			var screen strings.Builder
			meter := Env{Bars: &screen}.Meter("loading", 10, Records)
			meter.Set(5)
			time.Sleep(work)
			meter.Stop()
			return screen.String()
		}
		assert.Empty(t, drawn(barAfter/2))
		assert.Contains(t, drawn(2*barAfter), "50%")
	})
}

func TestTheSuggestedFindCanBePasted(t *testing.T) {
	assert.Equal(t, "dhtctl find Oz", findCommand("main", "Oz"))
	assert.Equal(t, "dhtctl find -- -5", findCommand("main", "-5"))
	assert.Equal(t, `dhtctl --table=-t find 'a $b'`, findCommand("-t", "a $b"))
}
