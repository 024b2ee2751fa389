//go:build system && linux

package system

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/ring"
)

// tour is a `dhtctl demo` in a session of its own, by which its descendants are known.
type tour struct {
	t      *testing.T
	cmd    *exec.Cmd
	stdout io.ReadCloser
	stderr bytes.Buffer
}

func startTour(t *testing.T, dhtctl string, args ...string) *tour {
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	t.Cleanup(cancel)
	d := &tour{t: t, cmd: exec.CommandContext(ctx, dhtctl, append([]string{"demo"}, args...)...)}
	d.cmd.Dir, d.cmd.Stderr = t.TempDir(), &d.stderr
	d.cmd.Env = append(d.cmd.Environ(), "TMPDIR="+d.cmd.Dir)
	d.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
	var err error
	d.stdout, err = d.cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, d.cmd.Start())
	return d
}

// living lists the processes of the tour's session.
func (d *tour) living() (names []string) {
	paths, _ := filepath.Glob("/proc/[0-9]*/stat") // the pattern is good
	for _, path := range paths {
		stat, _ := os.ReadFile(path) // it may have ended since
		end := bytes.LastIndexByte(stat, ')') + 1
		const state, session = 0, 3
		if fields := strings.Fields(string(stat[end:])); len(fields) > session && fields[state] != "Z" && fields[session] == strconv.Itoa(d.cmd.Process.Pid) {
			names = append(names, string(stat[:end]))
		}
	}
	return names
}

// finish waits for the tour, and demands that it leaves no process and no file behind.
func (d *tour) finish() (stdout string, exitCode int) {
	d.t.Helper()
	out, _ := io.ReadAll(d.stdout) // a test may have closed it
	_ = d.cmd.Wait()
	eventually(d.t, "every process to end", func() error {
		left := d.living()
		return unless(len(left) == 0, "%s are left", left)
	})
	files, err := os.ReadDir(d.cmd.Dir)
	require.NoError(d.t, err)
	assert.Empty(d.t, files)
	return string(out), d.cmd.ProcessState.ExitCode()
}

func (d *tour) succeed() string {
	d.t.Helper()
	out, code := d.finish()
	require.Zero(d.t, code, "%s%s", out, &d.stderr)
	require.Contains(d.t, out, "SUCCESS demo")
	return out
}

func TestDemo(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		d := startTour(t, program("dhtctl"), "--overlay", string(overlay))
		out := d.succeed()
		assert.Empty(t, d.stderr.String())
		assert.Less(t, strings.Count(out, "\n"), 70, "it should fit on two screens")
		assert.Contains(t, out, "Aruban florin")
	})
}

func TestDemoHonoursTheSharedFlags(t *testing.T) {
	t.Parallel()
	secret, events := filepath.Join(t.TempDir(), "the secret"), filepath.Join(t.TempDir(), "trace.jsonl")
	run(t, program("dhtctl"), "new-secret", secret)
	d := startTour(t, program("dhtctl"), "--group", "7", "--drop", "0.2", "--secret-file", secret, "--trace", "text", "--trace-file", events)
	eventually(t, "a peer with the flags", func() error {
		names := d.living()
		i := slices.IndexFunc(names, func(name string) bool { return strings.HasSuffix(name, "(dhtpeer)") })
		if i < 0 {
			return errors.New("none has started")
		}
		args, err := os.ReadFile("/proc/" + strings.Fields(names[i])[0] + "/cmdline")
		return cmp.Or(err, unless(bytes.Contains(args, []byte("--drop\x000.2\x00--secret-file\x00"+secret)), "it has %q", args))
	})
	ports := regexp.MustCompile(`127\.0\.0\.1[ :](\d+)`).FindAllStringSubmatch(d.succeed(), -1)
	require.GreaterOrEqual(t, len(ports), 6)
	for _, port := range ports {
		assert.Regexp(t, `^4[5-9]\d\d$`, port[1])
	}
	diagram := run(t, program("dhtctl"), "diagram", events)
	for _, word := range []string{"server", "alice", "bob", "carol", "dave", "erin", "set-id", "rebuild-dht", "teardown-complete"} {
		assert.Contains(t, d.stderr.String(), word)
		assert.Contains(t, diagram, word)
	}
}

// installIn copies programs into a new folder, whose name a shell would choke on.
func installIn(t *testing.T, programs ...string) string {
	dir := filepath.Join(t.TempDir(), `it's a $folder; "really"`)
	require.NoError(t, os.Mkdir(dir, 0o755))
	for _, name := range programs {
		run(t, "cp", program(name), dir)
	}
	return dir
}

// writeScript leaves the writing to install: a file that this process has open for
// writing while it forks cannot be executed for a moment.
func writeScript(t *testing.T, path, script string) {
	draft := filepath.Join(t.TempDir(), "draft")
	require.NoError(t, os.WriteFile(draft, []byte("#!/bin/bash\n"+script+"\n"), 0o600))
	run(t, "install", draft, path)
}

func TestDemoFailsOnAWrongAnswer(t *testing.T) {
	t.Parallel()
	dir := installIn(t, "dhtctl", "dhtserver")
	writeScript(t, filepath.Join(dir, "dhtpeer"), fmt.Sprintf(`exec %q "$@" > >(sed -u s/florin/guilder/)`, program("dhtpeer")))
	out, code := startTour(t, filepath.Join(dir, "dhtctl")).finish()
	assert.Equal(t, 3, code)
	assert.Regexp(t, `FAILURE demo: .*wrong answer: "Aruba" should be .*florin.*guilder`, out)
}

func TestDemoThroughARemoteShell(t *testing.T) {
	t.Parallel()
	dir := installIn(t, "dhtctl", "dhtserver", "dhtpeer")
	// Like ssh, it greets, and hands its arguments to a shell as one line.
	ssh := filepath.Join(t.TempDir(), "like ssh")
	writeScript(t, ssh, `echo "welcome, $1"; shift; exec sh -c "$*"`)
	var hosts []string
	for i := 1; i <= 3; i++ {
		hosts = append(hosts, "--host", fmt.Sprintf("127.0.0.%d='%s' me", i, ssh))
	}
	out := startTour(t, filepath.Join(dir, "dhtctl"), hosts...).succeed()
	assert.Contains(t, out, "register bob 127.0.0.3 ")

	out, code := startTour(t, program("dhtctl"), append(hosts, "--remote-dir", filepath.Join(dir, "none"))...).finish()
	assert.NotZero(t, code)
	assert.Contains(t, out, "ringdht is installed there")
}

func TestAnInterruptedDemoLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	for name, interrupt := range map[string]func(*tour) error{
		"Ctrl-C":        func(d *tour) error { return syscall.Kill(-d.cmd.Process.Pid, syscall.SIGINT) },
		"SIGTERM":       func(d *tour) error { return d.cmd.Process.Signal(syscall.SIGTERM) },
		"SIGKILL":       func(d *tour) error { return d.cmd.Process.Kill() },
		"a closed pipe": func(d *tour) error { return d.stdout.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := startTour(t, program("dhtctl"), "--trace-file", filepath.Join(t.TempDir(), "trace.jsonl"))
			for lines := bufio.NewScanner(d.stdout); lines.Scan() && !strings.Contains(lines.Text(), "setup-dht"); {
			}
			require.GreaterOrEqual(t, len(d.living()), 7)
			require.NoError(t, interrupt(d))
			_, code := d.finish()
			assert.NotZero(t, code)
		})
	}
}
