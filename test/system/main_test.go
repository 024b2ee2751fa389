//go:build system && linux

// Package system tests the built programs as real processes, under real faults:
// signals, nftables and restarts. Its traffic stays on loopback or inside network
// namespaces that it makes, and it signals only processes that it started.
//
// Tests that mostly wait run in parallel. Those that keep the processors busy do not.
package system

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	repoRoot = "../.."
	// patience bounds every wait for which ringdht promises no limit of its own.
	patience = time.Minute
)

// binDir holds the three programs. RINGDHT_BIN names a build to test instead of a fresh one.
var binDir = os.Getenv("RINGDHT_BIN")

func TestMain(m *testing.M) {
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func buildAndRun(m *testing.M) (err error) {
	for _, setting := range []string{"RINGDHT_SERVER", "RINGDHT_SECRET_FILE", "MAKEFLAGS", "HOSTS"} {
		if err := os.Unsetenv(setting); err != nil {
			return err
		}
	}
	if binDir == "" {
		if binDir, err = os.MkdirTemp("", "ringdht-bin-"); err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(binDir) }()
		if out, err := exec.Command("make", "-C", repoRoot, "build", "BIN="+binDir).CombinedOutput(); err != nil {
			return fmt.Errorf("make build: %w\n%s", err, out)
		}
	}
	m.Run()
	return nil
}

func program(name string) string { return filepath.Join(binDir, name) }

func onBothOverlays(t *testing.T, test func(*testing.T, ring.Overlay)) {
	for _, overlay := range []ring.Overlay{ring.Ring, ring.Chord} {
		t.Run(string(overlay), func(t *testing.T) {
			t.Parallel()
			test(t, overlay)
		})
	}
}

// within waits until check returns nil, and fails if that takes longer than limit.
func within(t *testing.T, limit time.Duration, what string, check func() error) {
	t.Helper()
	began := time.Now()
	for {
		err := check()
		if took := time.Since(began); took > limit {
			require.FailNow(t, "too slow", "%s: waited %s, and the limit is %s; last error: %v", what, took, limit, err)
		}
		if err == nil {
			return
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func eventually(t *testing.T, what string, check func() error) {
	t.Helper()
	within(t, patience, what, check)
}

// unless returns an error unless ok.
func unless(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}
