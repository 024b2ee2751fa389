//go:build system && linux

package system

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// slowLeaver returns a member with no backup, whose records take about ten seconds to get off its host.
func slowLeaver(t *testing.T, overlay string) (leaver *process, ctl []string) {
	lan := newLAN(t)
	here, there := lan.newHost(), lan.newHost()
	start(t, "server", here.command(program("dhtserver"), "1500", "--expect", "2", "--backups", "0", "--overlay", overlay, "--trace", "off")...)
	peer := []string{program("dhtpeer"), here.ip + ":1500", "--join", "--trace", "off", "--name"}
	start(t, "stays", here.command(append(peer, "stays")...)...)
	leaver, ctl = start(t, "leaves", there.command(append(peer, "leaves")...)...), here.command(program("dhtctl"))
	awaitMembers(t, 2, ctl...)
	var table strings.Builder
	table.WriteString("key,value\n")
	for i := range 20_000 {
		fmt.Fprintf(&table, "k%d,%s\n", i, strings.Repeat("v", 1000))
	}
	run(t, append(ctl, "load", writeFile(t, filepath.Join(t.TempDir(), "table.csv"), table.String()))...)
	run(t, there.command("tc", "qdisc", "add", "dev", "eth0", "root", "tbf", "rate", "8mbit", "burst", "32k", "latency", "100ms")...)
	return leaver, ctl
}

func TestAHandOverGoesOnWhileItMakesProgress(t *testing.T) {
	t.Parallel()
	for _, overlay := range []string{"ring", "chord"} {
		t.Run(overlay, func(t *testing.T) {
			t.Parallel()
			leaver, ctl := slowLeaver(t, overlay)
			leaver.signal(syscall.SIGTERM)
			require.Zero(t, leaver.exitCode())
			assert.Contains(t, strings.Join(leaver.tail, "\n"), "after 5s")
			assert.Regexp(t, `main +20,?000 `, run(t, append(ctl, "tables")...))
		})
	}
}

func TestASecondSignalEndsAHandOver(t *testing.T) {
	t.Parallel()
	leaver, _ := slowLeaver(t, "chord")
	begun := leaver.pauseAt("handing over")
	leaver.signal(syscall.SIGTERM)
	select {
	case <-begun:
	case <-time.After(patience):
		require.FailNow(t, "the hand-over was not shown")
	}
	leaver.signal(syscall.SIGTERM)
	leaver.signal(syscall.SIGCONT)
	assert.Equal(t, 130, leaver.exitCode())
}
