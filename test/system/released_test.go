//go:build system && linux

package system

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// release names a commit of scripts/released.sh.
type release string

var firstRelease = release("first").builder()

// builder builds the release's programs, and testdata/application on its client, once.
func (r release) builder() func() (bin string, err error) {
	const script = `set -e; application=$PWD/testdata/application/main.go
		tree=$(sh ../../scripts/released.sh "$0"); cd "$tree"
		go build -buildvcs=false -o bin/ ./cmd/...
		go build -buildvcs=false -o bin/application "$application"
		printf %s "$tree/bin"`
	return sync.OnceValues(func() (string, error) {
		build := exec.Command("sh", "-c", script, string(r))
		build.Stderr = os.Stderr
		out, err := build.Output()
		return string(out), err
	})
}

// released is a program of the first release.
func released(t *testing.T, name string) string {
	bin, err := firstRelease()
	require.NoError(t, err)
	return filepath.Join(bin, name)
}

func TestTheAPICheckNoticesABreak(t *testing.T) {
	for name, c := range map[string]struct{ file, old, planted, complaint string }{
		"a removed method": {"pkg/client/entrance.go", ") Query(", ") Ask(", "(*Client).Query: removed"},
		"a changed type":   {"pkg/client/entrance.go", "key string) (", "key string, _ ...int) (", "(*Client).Query: changed from"},
	} {
		t.Run(name, func(t *testing.T) {
			tree := t.TempDir()
			run(t, "env", "-C", repoRoot, "cp", "-r", "go.mod", "go.sum", "pkg", "internal", "data", tree)
			source, err := os.ReadFile(filepath.Join(tree, c.file))
			require.NoError(t, err)
			require.Contains(t, string(source), c.old)
			require.NoError(t, os.WriteFile(filepath.Join(tree, c.file), []byte(strings.Replace(string(source), c.old, c.planted, 1)), 0o600))
			out, err := exec.Command("sh", repoRoot+"/scripts/check-api.sh", tree).CombinedOutput()
			assert.Error(t, err)
			assert.Contains(t, string(out), c.complaint)
		})
	}
}

// Each command runs with the released dhtctl, and then with today's.
func TestTheReleasedDhtctl(t *testing.T) {
	old := released(t, "dhtctl")
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r, dir := newRig(t, plan{overlay: overlay, members: 4}), t.TempDir()
		members := r.ring()
		ask := func(dhtctl string, status int, args ...string) (result map[string]json.RawMessage) {
			cmd := exec.Command(dhtctl, append([]string{"--server", r.serverList(), "--json"}, args...)...)
			out, err := cmd.Output()
			if _, exited := errors.AsType[*exec.ExitError](err); !exited {
				require.NoError(t, err)
			}
			require.Equal(t, status, cmd.ProcessState.ExitCode(), "%s %q: %s", dhtctl, args, out)
			require.NoError(t, json.Unmarshal(out, &result), "%s", out)
			return result
		}
		// both demands that today's result has every key of the old one, and the same values for some.
		both := func(status int, same string, args ...string) {
			then, now := ask(old, status, args...), ask(program("dhtctl"), status, args...)
			for key := range then {
				assert.Contains(t, now, key, "%q", args)
			}
			for _, key := range strings.Fields(same) {
				assert.JSONEq(t, string(then[key]), string(now[key]), "%s of %q", key, args)
			}
		}
		for _, route := range []string{"overlay", "direct"} {
			both(0, "record owner id pos", "--route", route, "get", rowKey(7))
			both(1, "reason owner id pos", "--route", route, "get", "Atlantis")
			both(0, "owner id pos", "--route", route, "--table", "notes", "put", "today", "value="+route)
			both(0, "record", "--table", "notes", "get", "today")
		}
		ask(old, 0, "--table", "notes", "delete", "today")
		both(1, "reason", "--table", "notes", "get", "today")
		both(0, "records table", "--table", "again", "load", r.table)
		both(0, "records", "--table", "again", "export", "--force", "-o", filepath.Join(dir, "again.csv"))
		both(0, "keys", "find", rowValue(r.rows-1))
		both(0, "records", "ls", members[1].name)
		both(0, "", "tables")
		both(0, "phase epoch overlay", "status")
		ask(old, 0, "store-file", r.table)
		both(0, "", "files")
		both(0, "sha256 size", "request", "rows.csv", "--force", "-o", dir)
		run(t, "cmp", r.table, filepath.Join(dir, "rows.csv"))
		ask(old, 0, "delete-file", "rows.csv")
		both(1, "reason", "request", "rows.csv", "--force", "-o", dir)
		ask(old, 0, "drop-table", "again")
		both(1, "reason", "--table", "again", "get", rowKey(7))
		ask(old, 0, "evict", members[1].name)
		r.awaitMembers(without(members, members[1]))
		both(0, "record owner id pos", "get", rowKey(7))
		r.checkRows()
	})
}

func TestAProgramOnTheReleasedClientOutlivesAJoinAKillAndALeave(t *testing.T) {
	application := released(t, "application")
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 4, rows: ballast})
		members, app := r.ring(), start(t, "application", application, r.serverList())
		goesOn := func() {
			r.awaitMembers(members)
			for len(app.lines) > 0 {
				app.line()
			}
			for range 3 {
				require.Contains(t, app.line(), "round")
			}
		}
		goesOn()
		members = append(members, r.addPeer())
		members[4].do("join-dht")
		goesOn()
		members[0].kill()
		members = members[1:]
		goesOn()
		members[0].do("leave-dht")
		members = members[1:]
		goesOn()
		require.NoError(t, app.stdin.Close())
		assert.Zero(t, app.exitCode())
		r.checkRows()
	})
}

const upgradeAdvice = "stop every peer and server, then start them with the same folders"

func TestAReleasedPeerIsToldToUpgrade(t *testing.T) {
	t.Parallel()
	old := released(t, "dhtpeer")
	r := newRig(t, plan{members: 2})
	w, members := r.work(), r.ring()
	ip, port, _ := strings.Cut(r.serverList(), ":")
	peer := start(t, "old", old, ip, port, "--json", "--register", fmt.Sprint("old,", ip, ",", freePort()), "--join")
	assert.Contains(t, peer.answer().Message, upgradeAdvice)
	assert.Equal(t, 2, peer.exitCode())
	w.verify(members)
}

// A ring of the release is upgraded in the wrong order, and then as the errors say.
func TestAnUpgradeFromTheReleaseDamagesNothing(t *testing.T) {
	t.Parallel()
	bin := filepath.Dir(released(t, "dhtpeer"))
	upgrade := func(d *daemon) string {
		d.argv[0] = program(filepath.Base(d.argv[0]))
		return d.restart()
	}
	for name, wrongOrder := range map[string]func(r *rig, members []*daemon){
		"the server first": func(r *rig, members []*daemon) {
			upgrade(r.servers[0])
			assert.Contains(r.t, r.awaitProblem(r.home, "dhtpeer "+members[0].name), upgradeAdvice)
			members[0].awaitStderr(upgradeAdvice)
			upgrade(members[1])
			assert.Error(r.t, r.try(r.home, "--timeout", "5s", "wait").err())
		},
		"a peer first": func(r *rig, members []*daemon) {
			upgrade(members[1])
			members[1].awaitStderr(upgradeAdvice)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
				r := newRig(t, plan{overlay: overlay, members: 3, durable: true, bin: bin})
				members := r.ring()
				wrongOrder(r, members)
				all := append([]*daemon{r.servers[0]}, members...)
				killAll(all...)
				for _, d := range all {
					require.Regexp(t, "SUCCESS|listening on", upgrade(d))
				}
				r.work().verify(members)
			})
		})
	}
}

func TestAReleasedServerIsRefusedByANewPeer(t *testing.T) {
	t.Parallel()
	r := newRig(t, plan{members: 2, bin: filepath.Dir(released(t, "dhtserver"))})
	members := r.ring()
	r.bin = binDir
	newcomer := r.launchPeer("--join")
	assert.Contains(t, newcomer.answer().Message, upgradeAdvice)
	assert.Equal(t, 2, newcomer.exitCode())
	r.awaitMembers(members)
	r.checkRows()
}

func TestLaterReleasesAreUpgradedOneProcessAtATime(t *testing.T) {
	t.Parallel()
	for _, from := range []release{"second", "third", "latest"} {
		t.Run(string(from), from.upgrade)
	}
}

func (from release) upgrade(t *testing.T) {
	bin, err := from.builder()()
	require.NoError(t, err)
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 3, durable: true, bin: bin})
		w, members := r.work(), r.ring()
		for _, d := range []*daemon{members[0], r.servers[0], members[1], members[2]} {
			d.signal(syscall.SIGTERM)
			require.Zero(t, d.exitCode())
			d.argv[0] = program(filepath.Base(d.argv[0]))
			require.Regexp(t, "SUCCESS|listening on", d.restart())
			require.NoError(t, r.try(r.home, "wait").err())
			w.progress()

			// Older members send all their keys for a sorted page.
			page, err := r.admin.Table(protocol.MainTable).SortedPage(t.Context(), client.Filter{}, "", 5)
			require.NoError(t, err)
			assert.Len(t, page.Records, 5)
			assert.GreaterOrEqual(t, page.Total, r.rows)
		}
		w.verify(members)
	})
}
