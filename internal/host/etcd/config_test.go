package etcd

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestBadConfigsAreExplained(t *testing.T) {
	junk := filepath.Join(t.TempDir(), "junk")
	require.NoError(t, os.WriteFile(junk, []byte("junk"), 0o600))
	one := []string{"a:1"}
	for want, cfg := range map[string]Config{
		"no etcd endpoint":     {},
		"user and password go": {Endpoints: one, User: "u"},
		"its key go":           {Endpoints: one, CertFile: junk},
		"matching pair":        {Endpoints: one, CertFile: junk, KeyFile: junk},
		"holds no certificate": {Endpoints: one, CAFile: junk},
		"is not valid":         {Endpoints: []string{"http://a"}},
		"is plain http":        {Endpoints: []string{"http://a:1"}, CAFile: junk},
		"for every endpoint":   {Endpoints: []string{"http://a:1", "https://b:1"}},
		"separately":           {Endpoints: []string{"http://u:hidden@a:1"}},
	} {
		cfg.Advertise = "s:1"
		_, err := cfg.resolve()
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "hidden")
	}
}

func TestConfigIsCompleted(t *testing.T) {
	s, err := Config{Endpoints: []string{"a:1", " https://[::1]:2/"}, Advertise: "s:1", TTL: 2100 * time.Millisecond}.resolve()
	require.NoError(t, err)
	require.Equal(t, []string{"https://a:1", "https://[::1]:2"}, s.Endpoints)
	require.NotNil(t, s.tls)
	require.Equal(t, 3*time.Second, s.TTL)
	require.Equal(t, "/ringdht/state", s.stateKey())
}
