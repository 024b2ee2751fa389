package main

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestWindowsGetsAZipAndEveryArchiveAChecksum(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.CopyFS(".", fstest.MapFS{
		"stage/r-linux-arm64/dhtctl":       {Data: []byte("elf")},
		"stage/r-windows-amd64/dhtctl.exe": {Data: []byte("pe")},
		"docs/images/page.png":             {Data: []byte("png")},
	}))
	require.NoError(t, pack("stage", "out", []string{"docs"}))

	tarred, err := os.ReadFile("out/r-linux-arm64.tar.gz")
	require.NoError(t, err)
	zipped, err := os.ReadFile("out/r-windows-amd64.zip")
	require.NoError(t, err)
	sums, err := os.ReadFile("out/SHA256SUMS")
	require.NoError(t, err)
	assert.Equal(t, fmt.Sprintf("%x  r-linux-arm64.tar.gz\n%x  r-windows-amd64.zip\n", sha256.Sum256(tarred), sha256.Sum256(zipped)), string(sums))

	files, err := zip.NewReader(bytes.NewReader(zipped), int64(len(zipped)))
	require.NoError(t, err)
	for name, want := range map[string]string{"dhtctl.exe": "pe", "docs/images/page.png": "png"} {
		got, err := fs.ReadFile(files, "r-windows-amd64/"+name)
		require.NoError(t, err)
		assert.Equal(t, want, string(got))
	}
	assert.ErrorIs(t, pack("stage", "out", []string{"LICENSE"}), fs.ErrNotExist)
}
