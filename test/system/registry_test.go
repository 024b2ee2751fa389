//go:build system && linux

package system

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/ringdht/ringdht/internal/host/etcd"
	"github.com/ringdht/ringdht/internal/host/etcd/etcdtest"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func TestClientsGoOnWithoutTheRegistryAndItIsRebuiltFromThePeers(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		r := newRig(t, plan{overlay: overlay, members: 3})
		w, members, outsider := r.work(), r.ring(), r.addPeer()
		r.servers[0].kill()
		w.outlast(2 * protocol.DefaultTiming().FailAfter)

		r.servers[0].restart()
		within(t, 5*time.Second, "a query and a join", func() error {
			got := outsider.ask("query " + rowKey(7))
			if got.Record["value"] != rowValue(7) {
				require.NotEqual(t, protocol.NotFound, got.Reason)
				return fmt.Errorf("%+v", got)
			}
			return outsider.ask("join-dht").err()
		})
		w.verify(append(members, outsider))

		r.servers[0].restart()
		within(t, 5*time.Second, "a teardown", func() error { return members[0].ask("teardown-dht").err() })
		assert.Equal(t, protocol.NoDHT, outsider.ask("query "+rowKey(7)).Reason)
	})
}

func TestTwoRingsAreNeverMerged(t *testing.T) {
	t.Parallel()
	r := newRig(t, plan{members: 2})
	first := r.ring()
	_, err := r.admin.Table("main").Put(t.Context(), "only in the first", map[string]string{"value": "1"})
	require.NoError(t, err)
	for _, m := range first {
		m.signal(syscall.SIGSTOP)
	}
	r.servers[0].restart()
	r.setUp()
	second := r.ring()
	for _, m := range first {
		m.signal(syscall.SIGCONT)
	}
	bothKnown := func() error {
		s, err := r.atRest()
		return cmp.Or(err, unless(len(s.Peers) == 4 && len(s.Problems) > 0, "the status is %+v", s))
	}
	eventually(t, "status to tell of the other ring", bothKnown)
	require.NoError(t, r.consistsOf(second))
	_, err = r.dial(r.home).Table("main").Get(t.Context(), "only in the first")
	assert.ErrorIs(t, err, client.ErrNotFound)

	// A server that hears from both at once takes one, whole, and harms neither.
	r.servers[0].restart()
	eventually(t, "status to tell of the other ring", bothKnown)
	assert.True(t, r.consistsOf(first) == nil || r.consistsOf(second) == nil)
	held := func(members []*daemon) int { return members[0].do("status").Records + members[1].do("status").Records }
	assert.Equal(t, r.rows+1, held(first))
	assert.Equal(t, r.rows, held(second))
}

// active returns the server that holds etcd's election.
func (r *rig) active(store *clientv3.Client) (server *daemon) {
	eventually(r.t, "an active server", func() error {
		ctx, cancel := context.WithTimeout(r.t.Context(), time.Second)
		defer cancel()
		got, err := store.Get(ctx, etcd.DefaultPrefix+"/election", clientv3.WithFirstCreate()...)
		if err != nil || len(got.Kvs) == 0 {
			return cmp.Or(err, errors.New("there is no candidate"))
		}
		i := slices.IndexFunc(r.servers, func(d *daemon) bool { return d.addr == string(got.Kvs[0].Value) })
		require.NotEqual(r.t, -1, i)
		server = r.servers[i]
		return nil
	})
	return server
}

func TestFailover(t *testing.T) {
	etcd := etcdtest.Start(t)
	watcher := etcd.Client()
	r := newRig(t, plan{members: 3, rows: ballast, servers: 2, serverFlags: []string{"--etcd", strings.Join(etcd.URLs(), ",")}})
	w, members := r.work(), r.ring()
	failMidJoin := func(signal syscall.Signal) *daemon {
		active := r.active(watcher)
		joiner := r.freezeMidJoin()
		active.signal(signal)
		joiner.signal(syscall.SIGCONT)
		within(t, 10*time.Second, "a standby's answer", func() error {
			s, err := r.admin.Status(t.Context())
			return cmp.Or(err, unless(s.View != nil, "it has no view"))
		})
		require.NotSame(t, active, r.active(watcher))
		require.NoError(t, joiner.answer().err(), "a join that a failover undoes is tried again")
		members = append(members, joiner)
		r.awaitMembers(members)
		w.progress()
		return active
	}

	failMidJoin(syscall.SIGKILL).restart()

	// The deposed server wakes in the middle of a change that it must not commit.
	failMidJoin(syscall.SIGSTOP).signal(syscall.SIGCONT)
	w.progress()
	r.awaitMembers(members)

	etcd.Kill(etcd.Leader())
	within(t, 10*time.Second, "a leave without one etcd member", func() error { return members[0].ask("leave-dht").err() })
	members = members[1:]
	failMidJoin(syscall.SIGKILL)
	w.verify(members)
}

func TestEtcdWithTLSAndAUser(t *testing.T) {
	etcd := etcdtest.StartTLS(t)
	etcd.RequireUser("dht", "open sesame", "/mine")
	password := filepath.Join(t.TempDir(), "password")
	require.NoError(t, os.WriteFile(password, []byte("open sesame\n"), 0o600))
	r := newRig(t, plan{members: 2, serverFlags: []string{
		"--etcd", strings.Join(etcd.URLs(), ","), "--etcd-prefix", "/mine", "--etcd-user", "dht", "--etcd-password-file", password,
		"--etcd-ca-file", etcd.Certs.CAFile, "--etcd-cert-file", etcd.Certs.CertFile, "--etcd-key-file", etcd.Certs.KeyFile,
	}})
	r.work().verify(r.ring())
}

func TestFailoverAfterEtcdsTokensHaveExpired(t *testing.T) {
	t.Parallel()
	const tokenLife = 2 * time.Second
	etcd := etcdtest.StartJWT(t, tokenLife)
	etcd.RequireUser("dht", "open sesame", "/ringdht/")
	password := filepath.Join(t.TempDir(), "password")
	require.NoError(t, os.WriteFile(password, []byte("open sesame"), 0o600))
	r := newRig(t, plan{members: 2, servers: 2, serverFlags: []string{
		"--etcd", strings.Join(etcd.URLs(), ","), "--etcd-user", "dht", "--etcd-password-file", password,
	}})
	w, members := r.work(), r.ring()
	w.outlast(2 * tokenLife)
	r.active(etcd.ClientAs("root", "open sesame")).kill()
	within(t, 10*time.Second, "a standby's answer", func() error { return r.consistsOf(members) })
	joiner := r.addPeer()
	joiner.do("join-dht")
	w.verify(append(members, joiner))
}

func TestAStepDownFollowsAFailover(t *testing.T) {
	t.Parallel()
	etcd := etcdtest.Start(t)
	r := newRig(t, plan{overlay: ring.Chord, members: 3, durable: true, forgetful: true, servers: 2, serverFlags: []string{"--etcd", strings.Join(etcd.URLs(), ",")}})
	members := r.ring()
	r.active(etcd.Client()).kill()
	within(t, 10*time.Second, "a standby's answer", func() error {
		return r.try(r.home, "get", rowKey(1)).err()
	})
	members[0].signal(syscall.SIGTERM)
	require.Zero(t, members[0].exitCode())
	require.Contains(t, fmt.Sprint(r.try(r.home, "status").Notes), members[0].name+" has stepped down")
}

func TestWaitOutlastsAQuickRestart(t *testing.T) {
	t.Parallel()
	r := newRig(t, plan{overlay: ring.Ring, members: 3, durable: true, serverFlags: []string{"--fail-after", "5s"}})
	members := r.ring()
	before, err := r.admin.Wait(t.Context())
	require.NoError(t, err)
	members[1].kill()
	down, err := r.admin.Status(t.Context())
	require.NoError(t, err)
	require.True(t, !down.Settled && down.Short >= r.rows, "settled is %t, and %d records are short", down.Settled, down.Short)
	members[1].restart()
	after, err := r.admin.Wait(t.Context())
	require.NoError(t, err)
	require.Greater(t, after.View.Epoch, before.View.Epoch)
}
