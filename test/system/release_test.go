//go:build system && linux

package system

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMakeInstall(t *testing.T) {
	prefix := filepath.Join(t.TempDir(), "my programs")
	out := run(t, "make", "-C", repoRoot, "install", "BIN="+t.TempDir(), "PREFIX="+prefix, "VERSION=v9.9.9")
	assert.Contains(t, out, "is not on your PATH")
	for _, name := range []string{"dhtserver", "dhtpeer", "dhtctl"} {
		assert.Contains(t, run(t, filepath.Join(prefix, "bin", name), "--version"), "v9.9.9")
	}
	// A link elsewhere still leads to the folder with the other two.
	link := filepath.Join(t.TempDir(), "dhtctl")
	require.NoError(t, os.Symlink(filepath.Join(prefix, "bin", "dhtctl"), link))
	startTour(t, link).succeed()
}

func TestMakeDist(t *testing.T) {
	dist, name := t.TempDir(), "ringdht-v9.9.9-linux-"+runtime.GOARCH
	run(t, "make", "-C", repoRoot, "dist", "DIST="+dist, "PLATFORMS=linux/"+runtime.GOARCH, "VERSION=v9.9.9")
	run(t, "env", "-C", dist, "sha256sum", "--check", "SHA256SUMS")
	run(t, "tar", "-C", dist, "-xzf", filepath.Join(dist, name+".tar.gz"))
	for _, file := range []string{"LICENSE", "README.md", "docs/operations.md", "data/StatsCountry.csv", "data/README.md", "data/licenses/LGPL-2.1.txt"} {
		assert.FileExists(t, filepath.Join(dist, name, file))
	}
	startTour(t, filepath.Join(dist, name, "dhtctl")).succeed()
}
