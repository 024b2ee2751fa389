//go:build system && linux

package etcd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/ringdht/ringdht/internal/host/etcd/etcdtest"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const patience = 30 * time.Second

// role is what a server was last told; save is nil for a standby.
type role struct {
	state    []byte
	save     func([]byte) error
	pointsTo string
}

type server struct {
	t      *testing.T
	stop   func()
	reject error
	mu     sync.Mutex
	role   role
	log    string
}

func (s *server) Activate(_ protocol.Term, state []byte, save func([]byte) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.role = role{state: state, save: save}
	return s.reject
}

func (s *server) Standby(active string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.role = role{pointsTo: active}
}

func serve(t *testing.T, cfg Config, name string) *server {
	ctx, cancel := context.WithCancel(context.Background())
	s, done := &server{t: t}, make(chan error, 1)
	cfg.Advertise, cfg.OnError = name, func(err error) {
		t.Log(name, err)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.log += err.Error() + "\n"
	}
	go func() { done <- Run(ctx, cfg, s) }()
	s.stop = sync.OnceFunc(func() { cancel(); require.NoError(t, <-done) })
	t.Cleanup(s.stop)
	return s
}

func (s *server) await(ok func(role) bool) (r role) {
	s.t.Helper()
	require.Eventually(s.t, func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		r = s.role
		return ok(r)
	}, patience, 5*time.Millisecond)
	return r
}

func active(r role) bool { return r.save != nil }

func pointsTo(name string) func(role) bool {
	return func(r role) bool { return !active(r) && r.pointsTo == name }
}

func failure(t *testing.T, cfg Config) error {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	cfg.Advertise = "x:1"
	err := Run(ctx, cfg, &server{reject: errors.New("unreadable")})
	t.Log(err)
	return err
}

func TestHandOver(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t)
	cfg := Config{Endpoints: cluster.URLs()}
	a := serve(t, cfg, "a:1")
	first := a.await(active)
	require.Nil(t, first.state)
	b := serve(t, cfg, "b:1")
	b.await(pointsTo("a:1"))
	large := bytes.Repeat([]byte{0, 255}, 1300<<10/2)
	require.NoError(t, first.save([]byte("small")))
	require.NoError(t, first.save(large))

	a.stop()
	a.await(pointsTo(""))
	second := b.await(active)
	require.True(t, bytes.Equal(large, second.state))
	require.ErrorIs(t, first.save([]byte("late")), ErrDeposed)

	require.NoError(t, second.save([]byte("kept")))
	require.ErrorContains(t, second.save(make([]byte, 3<<20)), "--max-request-bytes")
	b.await(func(r role) bool { return string(r.state) == "kept" })
	b.stop()
	require.ErrorContains(t, failure(t, cfg), "unreadable")
}

func TestADeposedServerSavesNothingAndCampaignsAgain(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t)
	cfg, client := Config{Endpoints: cluster.URLs()}, cluster.Client()
	a := serve(t, cfg, "a:1")
	old := a.await(active)
	require.NoError(t, old.save([]byte("kept")))
	b := serve(t, cfg, "b:1")
	b.await(pointsTo("a:1"))

	leader, err := client.Get(t.Context(), "/ringdht/election/", etcd.WithFirstCreate()...)
	require.NoError(t, err)
	_, err = client.Delete(t.Context(), string(leader.Kvs[0].Key))
	require.NoError(t, err)
	require.ErrorIs(t, old.save([]byte("late")), ErrDeposed)
	require.Equal(t, "kept", string(b.await(active).state))
	a.await(pointsTo("b:1"))
	b.stop()
	require.Equal(t, "kept", string(a.await(active).state))
	require.ErrorIs(t, old.save([]byte("late")), ErrDeposed)
}

// A silent server is played by a key whose lease nobody renews. Its term never
// learns that it is over, so only etcd's comparisons stand in its way.
func TestASilentServerIsFencedAndReplaced(t *testing.T) {
	t.Parallel()
	cfg := Config{Endpoints: etcdtest.Start(t).URLs(), Advertise: "silent:1"}
	s, err := cfg.resolve()
	require.NoError(t, err)
	c, err := dial(t.Context(), s)
	require.NoError(t, err)
	defer c.close()
	lease, err := c.Grant(t.Context(), int64(DefaultTTL/time.Second))
	require.NoError(t, err)
	key := s.electionKey() + "/silent"
	put, err := c.Put(t.Context(), key, cfg.Advertise, etcd.WithLease(lease.ID))
	require.NoError(t, err)
	at := func(revision int64) *term {
		return &term{client: c, ctx: t.Context(), key: key, won: put.Header.Revision, revision: revision}
	}
	silent, repeat := at(0), at(0)
	require.NoError(t, silent.put("one"))
	require.NoError(t, repeat.put("one"), "a repeat after a lost reply")
	require.Equal(t, silent.revision, repeat.revision)
	require.NoError(t, silent.put("two"))
	require.Error(t, at(0).put("one"), "a delayed attempt")

	require.Equal(t, "two", string(serve(t, cfg, "b:1").await(active).state))
	require.ErrorIs(t, silent.put("three"), errKeyLost)
}

func TestEtcdLosesItsLeaderAndThenItsQuorum(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t)
	a := serve(t, Config{Endpoints: cluster.URLs()}, "a:1")
	save, first := a.await(active).save, cluster.Leader()
	saved := make(chan error, 50)
	go func() {
		defer close(saved)
		for i := range cap(saved) {
			saved <- save(fmt.Append(nil, i))
		}
	}()
	require.NoError(t, <-saved)
	cluster.Kill(first)
	for err := range saved {
		require.NoError(t, err)
	}

	cluster.Kill(cluster.Leader())
	a.await(pointsTo(""))
	require.ErrorIs(t, save([]byte("late")), ErrDeposed)
	cluster.Restart(first)
	require.Equal(t, "49", string(a.await(active).state))
}

func TestHandOverPastASilentEtcdMember(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t)
	cfg := Config{Endpoints: cluster.URLs()}
	a := serve(t, cfg, "a:1")
	require.NoError(t, a.await(active).save([]byte("kept")))
	b := serve(t, cfg, "b:1")
	b.await(pointsTo("a:1"))
	cluster.Pause((cluster.Leader() + 1) % etcdtest.Members)
	a.stop()
	require.Equal(t, "kept", string(b.await(active).state))
}

func TestTLS(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.StartTLS(t)
	good, other := cluster.Certs, etcdtest.NewCerts(t)
	config := func(ca, own *etcdtest.Certs) Config {
		return Config{Endpoints: cluster.URLs(), CAFile: ca.CAFile, CertFile: own.CertFile, KeyFile: own.KeyFile}
	}
	require.NoError(t, serve(t, config(good, good), "a:1").await(active).save([]byte("x")))
	wrongCA := make(chan error)
	go func() { wrongCA <- failure(t, config(other, good)) }()
	wrongCert := failure(t, config(good, other))
	require.ErrorContains(t, <-wrongCA, "unknown authority")
	require.ErrorContains(t, wrongCert, "client certificate")
}

func TestUserAndPassword(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t)
	cluster.RequireUser("dht", "right", "/ringdht/")
	urls := cluster.URLs()
	cfg := Config{Endpoints: urls, User: "dht", Password: "right"}
	require.NoError(t, serve(t, cfg, "a:1").await(active).save([]byte("x")))
	require.ErrorContains(t, failure(t, Config{Endpoints: urls, User: "dht", Password: "wrong"}), "user and password")
	require.ErrorContains(t, failure(t, Config{Endpoints: urls}), "etcd user")
	cfg.Prefix = "/other"
	require.ErrorContains(t, failure(t, cfg), `prefix "/other/"`)

	for i := range etcdtest.Members {
		cluster.Kill(i)
	}
	require.ErrorContains(t, failure(t, cfg), "connection refused")
}

const tokenLife = 2 * time.Second

// outliveTokens waits until every token given out so far has expired.
func outliveTokens(t *testing.T, cluster *etcdtest.Cluster) {
	login, err := cluster.Client().Authenticate(t.Context(), "dht", "right")
	require.NoError(t, err)
	holder, err := etcd.New(etcd.Config{Endpoints: cluster.URLs(), Token: login.Token, Logger: zap.NewNop(), DialOptions: []grpc.DialOption{grpc.WithNoProxy()}})
	require.NoError(t, err)
	defer func() { _ = holder.Close() }()
	require.Eventually(t, func() bool {
		_, err := holder.Get(t.Context(), "/ringdht/state")
		return errors.Is(err, rpctypes.ErrInvalidAuthToken)
	}, patience, 100*time.Millisecond)
}

func TestStandbysTakeOverAfterTheirTokensHaveExpired(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.StartJWT(t, tokenLife)
	cluster.RequireUser("dht", "right", "/ringdht/")
	cfg := Config{Endpoints: cluster.URLs(), User: "dht", Password: "right"}
	a := serve(t, cfg, "a:1")
	save := a.await(active).save
	b := serve(t, cfg, "b:1")
	b.await(pointsTo("a:1"))
	c := serve(t, cfg, "c:1")
	c.await(pointsTo("a:1"))

	outliveTokens(t, cluster)
	a.stop()
	require.ErrorIs(t, save([]byte("late")), ErrDeposed)
	save = b.await(active).save
	c.await(pointsTo("b:1"))

	outliveTokens(t, cluster)
	require.NoError(t, save([]byte("kept")), "the active server stays so")
	b.stop()
	require.Equal(t, "kept", string(c.await(active).state))
}

func TestAStandbyThatCannotLogInAgainSaysSoAndRecovers(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.StartJWT(t, tokenLife)
	cluster.RequireUser("dht", "right", "/ringdht/")
	a := serve(t, Config{Endpoints: cluster.URLs(), User: "root", Password: "right"}, "a:1")
	a.await(active)
	b := serve(t, Config{Endpoints: cluster.URLs(), User: "dht", Password: "right"}, "b:1")
	b.await(pointsTo("a:1"))
	setPassword := func(password string) {
		_, err := cluster.ClientAs("root", "right").UserChangePassword(t.Context(), "dht", password)
		require.NoError(t, err)
	}

	setPassword("changed")
	b.await(func(role) bool { return strings.Contains(b.log, "check the etcd user and password") })
	setPassword("right")
	a.stop()
	b.await(active)
}
