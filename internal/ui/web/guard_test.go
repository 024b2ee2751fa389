package web

import (
	"io/fs"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const testSecret = "a secret that is long enough"

func TestOtherSitesAreRefused(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 2})
	for _, headers := range [][]string{
		{"Host", "other.test"},
		{"Host", "localhost.other.test:80"},
		{"Origin", "http://other.test"},
		{"Origin", "http://127.0.0.1:1"},
		{"Origin", "null"},
		{"Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document"},
		{"Sec-Fetch-Site", "same-site"},
	} {
		assert.Equal(t, http.StatusForbidden, f.get("/api/v1/status", headers...).code, headers)
		assert.Equal(t, http.StatusForbidden, f.do(http.MethodPost, "/api/v1/peers/bob/kill", "", headers...).code, headers)
	}
	assert.Len(t, f.cluster.Names(), 2)
	for _, headers := range [][]string{
		{"Host", "LocalHost:9"},
		{"Host", "[::1]:9"},
		{"Origin", "http://" + f.site.addr.String(), "Sec-Fetch-Site", "same-origin"},
	} {
		assert.Equal(t, http.StatusOK, f.get("/api/v1/status", headers...).code, headers)
	}
	assert.Equal(t, http.StatusOK, f.get("/", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document").code, "a link to the page")
	assert.Equal(t, http.StatusForbidden, f.get("/", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "iframe").code)
}

func TestThePageLoadsNothingFromElsewhere(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{})
	files, err := fs.Glob(page, "page/*")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		r := f.get("/" + strings.TrimPrefix(file, "page/index.html"))
		require.Equal(t, http.StatusOK, r.code, file)
		assert.NotEmpty(t, r.header.Get("Content-Type"), file)
		assert.Contains(t, r.header.Get("Content-Security-Policy"), "default-src 'none'")
		assert.NotContains(t, r.header.Get("Content-Security-Policy"), "unsafe")
		assert.Equal(t, "no-referrer", r.header.Get("Referrer-Policy"))
		assert.NotRegexp(t, `https?://|innerHTML`, strings.ReplaceAll(r.body, "http://www.w3.org/2000/svg", ""), file)
	}
}

func TestASecretCallsForAToken(t *testing.T) {
	t.Parallel()
	cfg := up.Config{Peers: 2}
	cfg.Server.Secret = []byte(testSecret)
	f := start(t, cfg)
	_, token, _ := strings.Cut(f.site.URL(), "/#token=")
	require.GreaterOrEqual(t, len(token), 26)
	for _, path := range []string{"/metrics", "/api/v1/status", "/api/v1/events", "/api/v1/files/x", "/api/v1/record?key=Aruba&token=" + token} {
		for _, given := range []string{"", "Bearer", token, "Basic " + token, "Bearer " + token[1:], "Bearer " + token + "A", "Bearer " + testSecret} {
			r := f.get(path, "Authorization", given)
			assert.Equal(t, "BAD_TOKEN", decode[answer](t, r, http.StatusUnauthorized).Reason)
			assert.NotContains(t, r.body, token)
		}
	}
	assert.Equal(t, http.StatusUnauthorized, f.do(http.MethodPost, "/api/v1/peers", "").code)
	assert.Equal(t, http.StatusOK, f.get("/api/v1/record?key=Aruba", "Authorization", "bearer "+token, "Host", "lab.test").code)
	for _, path := range []string{"/", "/healthz", "/readyz"} {
		assert.Equal(t, http.StatusOK, f.get(path).code, path)
	}
}

func TestOffLoopbackCallsForAToken(t *testing.T) {
	t.Parallel()
	for ip, needed := range map[string]bool{"127.0.0.1": false, "::1": false, "::ffff:127.0.0.1": false, "0.0.0.0": true, "::": true, "192.0.2.1": true} {
		g, err := newGuard(netip.MustParseAddr(ip), nil, "")
		require.NoError(t, err)
		assert.Equal(t, needed, g.token != "", ip)
	}
}

func TestATokenFileIsUsedAndNeverShown(t *testing.T) {
	t.Parallel()
	c := startCluster(t, up.Config{})
	write := func(token string) string {
		path := filepath.Join(t.TempDir(), "token")
		require.NoError(t, os.WriteFile(path, []byte(token+"\n"), 0o600))
		return path
	}
	f := open(t, c, Config{Server: c.Server, TokenFile: write("0123456789abcdef")})
	assert.Equal(t, "http://"+f.site.addr.String()+"/", f.site.URL())
	assert.Equal(t, http.StatusUnauthorized, f.get("/metrics").code)
	assert.Equal(t, http.StatusOK, f.get("/metrics", "Authorization", "Bearer 0123456789abcdef").code)

	for token, says := range map[string]string{"": "empty", "short": "shorter", "two words that are long": "one word", testSecret: "may not be the DHT's secret"} {
		_, err := Listen("127.0.0.1:0", Config{Server: c.Server, Secret: []byte(testSecret), TokenFile: write(token)})
		assert.ErrorContains(t, err, says)
	}
	_, err := Listen(f.site.addr.String(), Config{Server: c.Server})
	assert.ErrorIs(t, err, protocol.AddressTaken)
	_, err = Listen("8080", Config{Server: c.Server})
	assert.ErrorContains(t, err, "HOST:PORT")
}
