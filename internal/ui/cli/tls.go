package cli

import (
	"crypto/tls"
	"os"
	"sync"
	"time"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// TLSFlags put TLS on every TCP port of a process: HTTP and the Redis protocol.
type TLSFlags struct {
	TLSCertFile string `name:"tls-cert-file" placeholder:"F" help:"Speak TLS to HTTP and Redis clients, with this PEM certificate chain."`
	TLSKeyFile  string `name:"tls-key-file" placeholder:"F" help:"The PEM private key of --tls-cert-file."`
}

// TLS returns the settings for a listener, or nil if neither flag is given. A renewed
// certificate is used from the next connection on, without a restart.
func (f TLSFlags) TLS() (*tls.Config, error) {
	switch {
	case f == TLSFlags{}:
		return nil, nil //nolint:nilnil // no TLS is no error
	case f.TLSCertFile == "" || f.TLSKeyFile == "":
		return nil, protocol.Failf(protocol.BadRequest, "--tls-cert-file and --tls-key-file go together; give both, or neither")
	}
	c := &certificate{files: f}
	if _, err := c.get(nil); err != nil {
		return nil, protocol.Failf(protocol.BadRequest, "cannot use the certificate %q with the key %q: %v", f.TLSCertFile, f.TLSKeyFile, err)
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: c.get}, nil
}

// certificate is the latest pair of files that could be loaded.
type certificate struct {
	files TLSFlags

	mu       sync.Mutex
	loaded   *tls.Certificate
	modified [2]time.Time
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	var modified [2]time.Time
	for i, path := range []string{c.files.TLSCertFile, c.files.TLSKeyFile} {
		if info, err := os.Stat(path); err == nil {
			modified[i] = info.ModTime()
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.loaded != nil && modified == c.modified {
		return c.loaded, nil
	}
	// In the middle of a renewal the two files do not match, and the old pair still serves.
	pair, err := tls.LoadX509KeyPair(c.files.TLSCertFile, c.files.TLSKeyFile)
	if err == nil {
		c.loaded, c.modified = &pair, modified
	} else if c.loaded == nil {
		return nil, err
	}
	return c.loaded, nil
}
