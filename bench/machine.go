package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/tools/loadgen"
)

// describeMachine says what the figures depend on. It is called before the run,
// so that the load average is that of other work.
func describeMachine(ctx context.Context, o *options) string {
	memory, _ := procMiB("/proc/meminfo", "MemTotal") // 0 if unknown
	lines := []string{
		fmt.Sprintf("Machine: %d × %s, %.1f GiB, Linux %s; files on %s; load average %s at the start.",
			runtime.NumCPU(), procField("/proc/cpuinfo", "model name"), memory/1024, firstWord("/proc/sys/kernel/osrelease"),
			lastLine(ctx, "findmnt", "--noheadings", "--output", "FSTYPE", "--target", os.TempDir()), firstWord("/proc/loadavg")),
		fmt.Sprintf("Versions: %s; %s; %s; %s; go-redis %s; gomemcache %s.",
			lastLine(ctx, o.program("dhtctl"), "--version"), runtime.Version(),
			strings.Split(lastLine(ctx, "redis-server", "--version"), " sha=")[0], lastLine(ctx, "memcached", "--version"),
			moduleVersion("github.com/redis/go-redis/v9"), moduleVersion("github.com/bradfitz/gomemcache")),
		fmt.Sprintf("Method: the median of %s (lowest to highest), the sides taking turns; requests run for %g s over %s keys; "+
			"%d-byte keys and %d-byte values; every answer checked.",
			text.Count(o.runs, "run"), o.seconds, grouped(o.keys()), loadgen.KeyBytes, loadgen.ValueBytes),
		"Unless a row says otherwise: 3 peers on chord with 2 backups, trace off, loopback, and nothing kept on disk by either side.",
	}
	if o.rows != fullRows || o.soak != fullSoak {
		lines = append(lines, "**The sizes were changed. The targets are meant for the default sizes.**")
	}
	return "- " + strings.Join(lines, "\n- ") + "\n"
}

const unknown = "unknown"

func lastLine(ctx context.Context, program string, args ...string) string {
	out, err := exec.CommandContext(ctx, program, args...).Output()
	if err != nil {
		return "(no " + program + ")"
	}
	lines := strings.Split(strings.TrimSpace(string(out)), "\n")
	return lines[len(lines)-1]
}

func moduleVersion(path string) string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range info.Deps {
			if module.Path == path {
				return module.Version
			}
		}
	}
	return unknown
}

func firstWord(path string) string {
	content, _ := os.ReadFile(path) // an unreadable file has no words
	if words := strings.Fields(string(content)); len(words) > 0 {
		return words[0]
	}
	return unknown
}

// procField returns the value in the first "name: value" line of a file.
func procField(path, name string) string {
	content, _ := os.ReadFile(path) // an unreadable file has no lines
	for line := range strings.Lines(string(content)) {
		if label, value, _ := strings.Cut(line, ":"); strings.TrimSpace(label) == name {
			return strings.TrimSpace(value)
		}
	}
	return unknown
}

func procMiB(path, name string) (float64, error) {
	kib, err := strconv.ParseFloat(strings.TrimSuffix(procField(path, name), " kB"), 64)
	if err != nil {
		return 0, fmt.Errorf("%s has no %s", path, name)
	}
	return kib / 1024, nil
}
