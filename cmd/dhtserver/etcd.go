package main

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/internal/host/etcd"
	"github.com/ringdht/ringdht/internal/host/serverhost"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// passwordVariable is no flag, because every user of a host can read a command line.
const passwordVariable = "RINGDHT_ETCD_PASSWORD"

type etcdFlags struct {
	Etcd             []string `placeholder:"URLS" help:"Share the registry with other servers through the etcd at these URLs."`
	EtcdPrefix       string   `placeholder:"PREFIX" help:"Servers with the same prefix share one registry (default: /ringdht)."`
	EtcdCAFile       string   `name:"etcd-ca-file" placeholder:"F" help:"The certificate that etcd's is checked against."`
	EtcdCertFile     string   `placeholder:"F" help:"This server's certificate for etcd."`
	EtcdKeyFile      string   `placeholder:"F" help:"The key of that certificate."`
	EtcdUser         string   `placeholder:"NAME" help:"The user to log in to etcd as."`
	EtcdPasswordFile string   `placeholder:"F" help:"A file with that user's password; or set RINGDHT_ETCD_PASSWORD."`
}

// election returns nil without --etcd.
func (f etcdFlags) election(advertise string) (serverhost.Election, error) {
	if len(f.Etcd) == 0 {
		if f.EtcdPrefix+f.EtcdCAFile+f.EtcdCertFile+f.EtcdKeyFile+f.EtcdUser+f.EtcdPasswordFile != "" {
			return nil, protocol.Failf(protocol.BadRequest, "the --etcd-… flags do nothing without --etcd URLS; add it, or leave them out")
		}
		return nil, nil
	}
	cfg := etcd.Config{
		Endpoints: f.Etcd, Prefix: f.EtcdPrefix, Advertise: advertise,
		CAFile: f.EtcdCAFile, CertFile: f.EtcdCertFile, KeyFile: f.EtcdKeyFile, User: f.EtcdUser,
	}
	if f.EtcdUser != "" {
		cfg.Password = os.Getenv(passwordVariable)
	}
	if f.EtcdPasswordFile != "" {
		password, err := os.ReadFile(f.EtcdPasswordFile)
		if err != nil {
			return nil, protocol.Failf(protocol.BadRequest, "cannot read --etcd-password-file: %v", err)
		}
		cfg.Password = strings.TrimPrefix(strings.TrimRight(string(password), "\r\n"), "\uFEFF")
	}
	return func(ctx context.Context, candidate serverhost.Candidate) error {
		cfg.Advertise = cmp.Or(cfg.Advertise, reachableAt(candidate.Addr()))
		cfg.OnError = func(err error) { candidate.Announce("etcd: " + err.Error()) }
		return etcd.Run(ctx, cfg, candidate)
	}, nil
}

// reachableAt names a server on all addresses by its host.
func reachableAt(addr netip.AddrPort) string {
	if host, err := os.Hostname(); err == nil && addr.Addr().IsUnspecified() {
		return net.JoinHostPort(host, strconv.Itoa(int(addr.Port())))
	}
	return addr.String()
}
