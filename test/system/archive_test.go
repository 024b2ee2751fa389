//go:build system && linux

package system

import (
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheREADMEWorksFromAnArchive(t *testing.T) {
	dist, name := t.TempDir(), "ringdht-v9.9.9-linux-"+runtime.GOARCH
	run(t, "make", "-C", repoRoot, "dist", "DIST="+dist, "PLATFORMS=linux/"+runtime.GOARCH, "VERSION=v9.9.9")
	run(t, "tar", "-C", dist, "-xzf", filepath.Join(dist, name+".tar.gz"))
	unpacked, here := filepath.Join(dist, name), newLAN(t).newHost()
	assert.FileExists(t, filepath.Join(unpacked, "deploy/dhtpeer.service"))

	up := start(t, "up", here.command(filepath.Join(unpacked, "dhtctl"), "up", "5", "--json")...)
	require.NoError(t, up.answer().err())
	block := regexp.MustCompile("(?s)In another terminal:\n\n```sh\n(.*?)```").FindStringSubmatch(readFile(t, unpacked, "README.md"))
	require.NotNil(t, block, "the README has no commands for dhtctl up")
	commands := strings.ReplaceAll(block[1], "/tmp/", t.TempDir()+"/")
	assert.Contains(t, run(t, here.command("env", "-C", unpacked, "PATH="+unpacked, "/bin/sh", "-ec", commands)...), "Netherlands")
}
