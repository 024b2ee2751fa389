//go:build system && linux

// Package etcdtest runs a real three-member etcd on loopback for a test. It needs
// the etcd program on the PATH, and signals only the processes that it started.
package etcdtest

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/ringdht/ringdht/internal/testing/testport"
)

// Members is the size of a Cluster.
const Members = 3

// Cluster is a running etcd. It is stopped when its test ends.
type Cluster struct {
	// Certs is set for a cluster from StartTLS.
	Certs *Certs

	t                 testing.TB
	dir               string
	clients, peerURLs []string
	flags             []string
	running           [Members]*exec.Cmd
}

// Start runs a cluster that speaks plain http, and waits until it has a leader.
func Start(t testing.TB) *Cluster { return start(t, "http", nil) }

// StartTLS runs a cluster that demands TLS and a client certificate.
func StartTLS(t testing.TB) *Cluster { return start(t, "https", NewCerts(t)) }

// StartJWT runs a plain cluster whose logins yield JSON web tokens that expire after ttl.
func StartJWT(t testing.TB, ttl time.Duration) *Cluster {
	return start(t, "http", nil, "--bcrypt-cost", "4",
		"--auth-token", fmt.Sprintf("jwt,priv-key=%s,sign-method=HS256,ttl=%s", NewCerts(t).KeyFile, ttl))
}

func start(t testing.TB, scheme string, certs *Certs, flags ...string) *Cluster {
	c := &Cluster{Certs: certs, t: t, dir: t.TempDir(), flags: flags}
	for range Members {
		c.clients = append(c.clients, fmt.Sprint(scheme, "://127.0.0.1:", testport.Next()))
		c.peerURLs = append(c.peerURLs, fmt.Sprint("http://127.0.0.1:", testport.Next()))
	}
	t.Cleanup(func() {
		for i := range Members {
			c.Kill(i)
			if log, err := os.ReadFile(c.path(i) + ".log"); err == nil && t.Failed() {
				t.Logf("the log of etcd member %d ends:\n%s", i, log[max(0, len(log)-1000):])
			}
		}
	})
	for i := range Members {
		c.Restart(i)
	}
	c.Leader()
	return c
}

func (c *Cluster) path(i int) string { return filepath.Join(c.dir, fmt.Sprint("m", i)) }

// URLs returns the client URL of each member, dead or alive.
func (c *Cluster) URLs() []string { return append([]string(nil), c.clients...) }

// Restart starts member i on the data it has, killing it first if it is running.
func (c *Cluster) Restart(i int) {
	c.Kill(i)
	var members []string
	for m, url := range c.peerURLs {
		members = append(members, fmt.Sprintf("m%d=%s", m, url))
	}
	cmd := exec.Command("etcd", "--name", fmt.Sprint("m", i), "--data-dir", c.path(i),
		"--listen-client-urls", c.clients[i], "--advertise-client-urls", c.clients[i],
		"--listen-peer-urls", c.peerURLs[i], "--initial-advertise-peer-urls", c.peerURLs[i],
		"--initial-cluster", strings.Join(members, ","))
	cmd.Args = append(cmd.Args, c.flags...)
	if c.Certs != nil {
		cmd.Args = append(cmd.Args, "--client-cert-auth", "--trusted-ca-file", c.Certs.CAFile,
			"--cert-file", c.Certs.CertFile, "--key-file", c.Certs.KeyFile)
	}
	log, err := os.Create(c.path(i) + ".log")
	require.NoError(c.t, err)
	defer func() { require.NoError(c.t, log.Close()) }()
	cmd.Stdout, cmd.Stderr = log, log
	// No setting or proxy is inherited. Older etcd releases need telling on arm64.
	cmd.Env = []string{"ETCD_UNSUPPORTED_ARCH=" + runtime.GOARCH}
	// A test that times out runs no clean-up.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	require.NoError(c.t, cmd.Start(), "these tests need etcd; on Debian, install etcd-server")
	c.running[i] = cmd
}

// Kill ends member i with SIGKILL and waits for it. A dead member is left alone.
func (c *Cluster) Kill(i int) {
	if cmd := c.running[i]; cmd != nil {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
		c.running[i] = nil
	}
}

// Pause freezes member i with its connections open, as a host that loses power does.
func (c *Cluster) Pause(i int) { require.NoError(c.t, c.running[i].Process.Signal(syscall.SIGSTOP)) }

// Client connects to the cluster without a user, until the test ends.
func (c *Cluster) Client() *etcd.Client { return c.ClientAs("", "") }

// ClientAs is a Client that logs in.
func (c *Cluster) ClientAs(user, password string) *etcd.Client {
	config := etcd.Config{Endpoints: c.URLs(), Username: user, Password: password, Logger: zap.NewNop(), DialOptions: []grpc.DialOption{grpc.WithNoProxy()}}
	if c.Certs != nil {
		config.TLS = c.Certs.client
	}
	client, err := etcd.New(config)
	require.NoError(c.t, err)
	c.t.Cleanup(func() { _ = client.Close() })
	return client
}

// Leader waits until a member leads etcd itself, and returns its number.
func (c *Cluster) Leader() (leader int) {
	client := c.Client()
	require.Eventually(c.t, func() bool {
		for i, url := range c.clients {
			if c.running[i] == nil {
				continue
			}
			ctx, cancel := context.WithTimeout(context.Background(), 500*time.Millisecond)
			status, err := client.Status(ctx, url)
			cancel()
			if err == nil && status.Leader == status.Header.MemberId {
				leader = i
				return true
			}
		}
		return false
	}, 30*time.Second, 50*time.Millisecond, "etcd elected no leader")
	return leader
}

// RequireUser turns authentication on, with a user who may use only prefix. The user
// root gets the same password.
func (c *Cluster) RequireUser(user, password, prefix string) {
	client := c.Client()
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	for _, name := range []string{"root", user} {
		_, err := client.RoleAdd(ctx, name)
		require.NoError(c.t, err)
		_, err = client.UserAdd(ctx, name, password)
		require.NoError(c.t, err)
		_, err = client.UserGrantRole(ctx, name, name)
		require.NoError(c.t, err)
	}
	_, err := client.RoleGrantPermission(ctx, user, prefix, etcd.GetPrefixRangeEnd(prefix), etcd.PermissionType(etcd.PermReadWrite))
	require.NoError(c.t, err)
	_, err = client.AuthEnable(ctx)
	require.NoError(c.t, err)
}
