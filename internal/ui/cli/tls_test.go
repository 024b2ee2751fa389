package cli

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestARenewedCertificateIsUsedOnceItsKeyIsThere(t *testing.T) {
	flags := TLSFlags{filepath.Join(t.TempDir(), "cert"), filepath.Join(t.TempDir(), "key")}
	_, err := flags.TLS()
	assert.ErrorContains(t, err, "no such file")
	_, err = TLSFlags{TLSCertFile: flags.TLSCertFile}.TLS()
	assert.ErrorContains(t, err, "go together")

	// issue writes a certificate, and returns what writes its key.
	issue := func(serial int64) func() {
		write := func(path, kind string, data []byte, err error) {
			require.NoError(t, err)
			require.NoError(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: data}), 0o600))
			require.NoError(t, os.Chtimes(path, time.Time{}, time.Unix(serial, 0)))
		}
		public, private, err := ed25519.GenerateKey(nil)
		require.NoError(t, err)
		template := &x509.Certificate{SerialNumber: big.NewInt(serial)}
		data, err := x509.CreateCertificate(nil, template, template, public, private)
		write(flags.TLSCertFile, "CERTIFICATE", data, err)
		return func() {
			data, err := x509.MarshalPKCS8PrivateKey(private)
			write(flags.TLSKeyFile, "PRIVATE KEY", data, err)
		}
	}
	issue(1)()
	config, err := flags.TLS()
	require.NoError(t, err)
	serial := func() int64 {
		c, err := config.GetCertificate(nil)
		require.NoError(t, err)
		return c.Leaf.SerialNumber.Int64()
	}
	writeKey := issue(2)
	assert.EqualValues(t, 1, serial())
	writeKey()
	assert.EqualValues(t, 2, serial())
}
