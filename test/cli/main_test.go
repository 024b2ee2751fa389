//go:build unix

// Package cli_test runs the three real programs on loopback, as users and their
// scripts do. It reaches them only through arguments, streams, files and signals.
package cli_test

import (
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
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

var portsTried atomic.Int64

// freePort returns a port below the range that the system hands out by itself,
// so that nobody is given it before the peer binds it.
func freePort() string {
	const first, count = 10000, 20000
	for range count {
		port := first + (os.Getpid()*100+int(portsTried.Add(1)))%count
		if c, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port}); err == nil && c.Close() == nil {
			return strconv.Itoa(port)
		}
	}
	panic("no UDP port is free")
}

func sharedFile(t *testing.T, name string) string {
	path, err := filepath.Abs(filepath.Join(root, "../shared/data", name))
	require.NoError(t, err)
	if _, err = os.Stat(path); err != nil && os.Getenv("CI") != "true" {
		t.Skip("../shared/data is missing")
	}
	require.NoError(t, err)
	return path
}
