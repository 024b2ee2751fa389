//go:build unix

package dataset

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestNamedPipe(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe")
	require.NoError(t, syscall.Mkfifo(path, 0o600))
	_, err := Check(File(path), Options{})
	assert.ErrorContains(t, err, "pipe")

	written := make(chan error, 1)
	go func() { written <- os.WriteFile(path, []byte("k\na\n"), 0o600) }()
	src, cleanup, err := Resolve(path, nil)
	require.NoError(t, err)
	defer cleanup()
	require.NoError(t, <-written)
	assert.Equal(t, []string{"a"}, load(t, src, Options{}).keys)
}
