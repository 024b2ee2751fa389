package etcd

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"
)

// Defaults for a Config's zero values.
const (
	DefaultPrefix = "/ringdht"
	DefaultTTL    = 4 * time.Second
)

// Config says how to reach etcd and who this server is.
type Config struct {
	// Endpoints are etcd's client URLs. A bare HOST:PORT means https when a
	// certificate file is given, and http otherwise.
	Endpoints []string
	// Prefix starts every key. Servers with the same prefix share one registry.
	Prefix string
	// Advertise is the HOST:PORT that standbys point to while this server is active.
	Advertise string
	// CAFile verifies etcd; CertFile and KeyFile identify this server to it. All are PEM.
	CAFile, CertFile, KeyFile string
	// User and Password log in to etcd.
	User, Password string
	// TTL is how long a silent server stays active, rounded up to seconds. Less
	// fails over sooner, but lets an election within etcd depose a healthy server.
	TTL time.Duration
	// OnError, if set, is told why a term or a campaign ended, once while the cause
	// stays the same. Run carries on.
	OnError func(error)
}

// settings is a Config that has been checked, with its defaults filled in.
type settings struct {
	Config
	tls *tls.Config // nil for plain connections
}

func (s settings) stateKey() string    { return s.Prefix + "/state" }
func (s settings) electionKey() string { return s.Prefix + "/election" }

func (c Config) resolve() (settings, error) {
	switch {
	case len(c.Endpoints) == 0:
		return settings{}, errors.New("no etcd endpoint is given; name one as http://HOST:PORT")
	case c.Advertise == "":
		return settings{}, errors.New("failover needs the HOST:PORT at which peers reach this server")
	case (c.User == "") != (c.Password == ""):
		return settings{}, errors.New("an etcd user and password go together; give both or neither")
	case (c.CertFile == "") != (c.KeyFile == ""):
		return settings{}, errors.New("an etcd client certificate and its key go together; give both or neither")
	case c.TTL < 0:
		return settings{}, errors.New("the failover TTL is negative; give a few seconds")
	}
	c.Prefix = strings.TrimRight(cmp.Or(c.Prefix, DefaultPrefix), "/")
	c.TTL = (cmp.Or(c.TTL, DefaultTTL) + time.Second - 1).Truncate(time.Second)
	secure, err := c.resolveEndpoints()
	s := settings{Config: c}
	if err == nil && secure {
		s.tls, err = c.loadTLS()
	}
	return s, err
}

// resolveEndpoints demands one scheme for all: etcd's client applies the first
// endpoint's to the rest, and would drop TLS without a word.
func (c *Config) resolveEndpoints() (secure bool, err error) {
	secure = c.CAFile != "" || c.CertFile != "" || slices.ContainsFunc(c.Endpoints, func(e string) bool {
		return strings.HasPrefix(strings.ToLower(strings.TrimSpace(e)), "https://")
	})
	scheme := "http"
	if secure {
		scheme = "https"
	}
	c.Endpoints = slices.Clone(c.Endpoints)
	for i, given := range c.Endpoints {
		if strings.Contains(given, "@") {
			return false, errors.New("an etcd endpoint holds a user name; give the user and password separately")
		}
		text := strings.TrimSpace(given)
		if !strings.Contains(text, "://") {
			text = scheme + "://" + text
		}
		u, err := url.Parse(text)
		if err != nil || u.Hostname() == "" || u.Port() == "" || strings.Trim(u.Path, "/") != "" ||
			u.Scheme != "http" && u.Scheme != "https" {
			return false, fmt.Errorf("etcd endpoint %q is not valid; write it as %s://HOST:PORT", given, scheme)
		}
		if u.Scheme != scheme {
			return false, fmt.Errorf("etcd endpoint %q is plain http although TLS is asked for; use https:// for every endpoint", given)
		}
		c.Endpoints[i] = scheme + "://" + u.Host
	}
	return secure, nil
}

func (c Config) loadTLS() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.CAFile != "" {
		text, err := os.ReadFile(c.CAFile)
		if err != nil {
			return nil, fmt.Errorf("cannot read the etcd CA file: %w; check its path and permissions", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("the etcd CA file %q holds no certificate; give one in PEM form", c.CAFile)
		}
	}
	if c.CertFile != "" {
		pair, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("cannot load the etcd client certificate %q and key %q: %w; give a matching pair in PEM form",
				c.CertFile, c.KeyFile, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
