//go:build unix

// Package cli_test runs the three real programs on loopback, as users and their
// scripts do. It reaches them only through arguments, streams, files and signals.
package cli_test

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/testing/testport"
)

const root = "../.."

// bin is the folder of the programs under test.
var bin string

func TestMain(m *testing.M) {
	var err error
	if bin, err = os.MkdirTemp("", "ringdht-cli-"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(bin) }()
	m.Run()
}

var build = sync.OnceValue(func() error {
	// Looking at the sources makes go test's cache depend on them.
	for _, folder := range []string{"cmd", "internal", "pkg", "data"} {
		if err := filepath.WalkDir(filepath.Join(root, folder), func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return err
		}
	}
	args := []string{"build", "-o", bin, "-ldflags", "-s -w -X github.com/ringdht/ringdht/internal/ui/cli.version=v0-test"}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	if out, err := exec.Command("go", append(args, root+"/cmd/...")...).CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	return nil
})

// raceOptions make a race end its program, and spare each run a second of sleep.
const raceOptions = "GORACE=halt_on_error=1 atexit_sleep_ms=0"

func freePort() string { return strconv.Itoa(testport.Next()) }

func sharedFile(t *testing.T, name string) string {
	path, err := filepath.Abs(filepath.Join(root, "../shared/data", name))
	require.NoError(t, err)
	if _, err = os.Stat(path); err != nil && os.Getenv("CI") != "true" {
		t.Skip("../shared/data is missing")
	}
	require.NoError(t, err)
	return path
}
