//go:build system && linux

package system

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// wallOff puts a firewall between the server's host and the members.
func (r *rig) wallOff(members []*daemon) (mend func()) {
	var ips []string
	for _, m := range members {
		ips = append(ips, m.host.ip)
	}
	set := "{ " + strings.Join(ips, ", ") + " }"
	return r.home.cut("ip saddr "+set, "ip daddr "+set)
}

func withAndWithoutFolders(t *testing.T, test func(*testing.T, plan)) {
	t.Parallel()
	for name, durable := range map[string]bool{"in folders": true, "in memory": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
				test(t, plan{overlay: overlay, members: 3, durable: durable, lan: newLAN(t)})
			})
		})
	}
}

func TestPeersThatOnlyTheServerCannotReachAreNotGivenUp(t *testing.T) {
	withAndWithoutFolders(t, func(t *testing.T, p plan) {
		r := newRig(t, p)
		members, operator := r.ring(), p.lan.newHost()
		mend := r.wallOff(members)
		advice := r.awaitProblem(operator, "Mend the network")
		assert.Contains(t, advice, "do not restart them")
		assert.NotContains(t, advice, "accept-loss")
		refusal := r.try(operator, "accept-loss", "--yes")
		assert.Equal(t, protocol.Unavailable, refusal.Reason)
		assert.Contains(t, refusal.Message, "nothing was given up")
		mend()
		r.work().verify(members)
	})
}

func TestADHTThatWasGivenUpBehindAFirewallCanBeRecovered(t *testing.T) {
	withAndWithoutFolders(t, func(t *testing.T, p plan) {
		r := newRig(t, p)
		members := r.ring()
		mend := r.wallOff(members)
		// From the server's host, nobody can tell these peers from dead ones.
		advice := r.awaitProblem(r.home, "check the network first")
		assert.Contains(t, advice, "restarting a peer that has no --data-dir erases its records")
		require.NoError(t, r.try(r.home, "accept-loss", "--yes").err())
		mend()
		for _, m := range members {
			assert.Contains(t, r.awaitProblem(r.home, m.name+" keeps aside"), "dhtctl recover")
			assert.Error(t, m.ask("quit").err(), "a peer that keeps records aside must not quit")
			if p.durable {
				require.Contains(t, m.restart(), "SUCCESS")
				r.awaitProblem(r.home, m.name+" keeps aside")
			}
		}

		require.NoError(t, r.try(r.home, "setup-dht", "3", "--empty", "--overlay", string(p.overlay)).err())
		recovered := r.try(r.home, "recover")
		require.NoError(t, recovered.err())
		assert.Equal(t, r.rows, recovered.Records)
		assert.Contains(t, recovered.Message, "no peer keeps any aside")
		r.work().verify(members)
	})
}

func TestAnOldFolderOnARingOfTwo(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 2, durable: true})
		w, members := r.work(), r.ring()
		stale, canaries, old := members[1], w.plantCanaries(1), t.TempDir()
		stale.signal(syscall.SIGSTOP)
		require.NoError(t, os.CopyFS(old, os.DirFS(stale.folder())))
		stale.signal(syscall.SIGCONT)
		for _, table := range []string{"one", "two"} { // an epoch each
			run(t, r.dhtctl("create-table", table, "--columns", "key")...)
		}
		canaries.change()

		stale.kill()
		require.NoError(t, os.RemoveAll(stale.folder()))
		require.NoError(t, os.Rename(old, stale.folder()))
		require.Contains(t, stale.restart(), "SUCCESS")
		w.verify(members)
	})
}

func TestALongLivedClientFindsTheNextDHT(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 2, serverFlags: brisk})
		idle := r.dial(r.home)
		_, err := idle.Table("main").Get(t.Context(), rowKey(1))
		require.NoError(t, err)
		killAll(r.ring()...)
		r.awaitProblem(r.home, "accept-loss")
		_, err = idle.Table("main").Get(t.Context(), rowKey(1))
		require.ErrorIs(t, err, protocol.Unavailable)

		run(t, r.dhtctl("accept-loss")...)
		r.setUp()
		r.admin = idle
		r.checkRows()
	})
}

// deletedBehindItsBack returns a member that was down while its DHT was torn down, and the others.
func deletedBehindItsBack(t *testing.T, overlay ring.Overlay) (r *rig, stale *daemon, others []*daemon) {
	r = newRig(t, plan{overlay: overlay, members: 3, durable: true, forgetful: true})
	members := r.ring()
	run(t, r.dhtctl("put", "deleted", "value=with the DHT")...)
	members[2].kill()
	r.awaitMembers(members[:2])
	r.ring()[0].do("teardown-dht")
	return r, members[2], members[:2]
}

func TestADeletedDHTStaysDeleted(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r, stale, others := deletedBehindItsBack(t, overlay)
		r.servers[0].restart()
		require.Contains(t, stale.restart(), "SUCCESS")
		eventually(t, "three Free peers and no DHT", func() error {
			require.Error(t, r.try(r.home, "--timeout", "1s", "get", "deleted").err())
			s, err := r.admin.Status(t.Context())
			return unless(err == nil && s.Phase == protocol.PhaseNone && len(s.Peers) == 3 && len(s.Problems) == 0, "%+v %v", s, err)
		})
		stale.do(r.setupCommand(3))
		assert.Equal(t, protocol.NotFound, r.try(r.home, "get", "deleted").Reason)
		r.work().verify(append(others, stale))
	})
}

func TestADeletedDHTThatBootsFirstYieldsToTheNewerOne(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r, stale, others := deletedBehindItsBack(t, overlay)
		others[0].do(r.setupCommand(2))
		killAll(append([]*daemon{r.servers[0]}, others...)...)
		r.servers[0].restart()
		require.Contains(t, stale.restart(), "SUCCESS")
		r.awaitProblem(r.home, others[0].name)
		require.Error(t, r.try(r.home, "--timeout", "3s", "get", "deleted").err())

		for _, m := range others {
			require.Contains(t, m.restart(), "SUCCESS")
		}
		r.work().verify(others)
		assert.Equal(t, protocol.NotFound, r.try(r.home, "get", "deleted").Reason)
	})
}

func TestSIGTERMThatLeavesRecordsBehindFails(t *testing.T) {
	t.Parallel()
	r := newRig(t, plan{overlay: ring.Chord, members: 3, backups: noBackups, lan: newLAN(t), flags: []string{"--trace", "off"}})
	leaver := r.ring()[1]
	leaver.host.cut("iifname eth0", "oifname eth0")
	leaver.signal(syscall.SIGTERM)
	assert.Equal(t, 3, leaver.exitCode())
}
