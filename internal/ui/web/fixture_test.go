package web

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	patience = 20 * time.Second
	tick     = 10 * time.Millisecond
)

// fixture is a real cluster with its site.
type fixture struct {
	t       *testing.T
	cluster *up.Cluster
	site    *Site
}

func startCluster(t *testing.T, cfg up.Config) *up.Cluster {
	t.Helper()
	cfg.Server.Timing = protocol.Timing{PingInterval: 50 * time.Millisecond, FailAfter: time.Second}
	c, err := up.Start(t.Context(), cfg)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

func start(t *testing.T, cfg up.Config) *fixture {
	t.Helper()
	c := startCluster(t, cfg)
	return open(t, c, Config{Server: c.Server, Secret: cfg.Server.Secret, Controls: c})
}

func open(t *testing.T, c *up.Cluster, cfg Config) *fixture {
	t.Helper()
	site, err := Listen("127.0.0.1:0", cfg)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, site.Close()) })
	return &fixture{t: t, cluster: c, site: site}
}

type response struct {
	code   int
	header http.Header
	body   string
}

// send makes a request, with headers as pairs of name and value.
func (f *fixture) send(method, path string, body io.Reader, headers ...string) *http.Response {
	f.t.Helper()
	req, err := http.NewRequestWithContext(f.t.Context(), method, "http://"+f.site.addr.String()+path, body)
	require.NoError(f.t, err)
	req.Close = true
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	req.Host = req.Header.Get("Host")
	resp, err := http.DefaultClient.Do(req)
	require.NoError(f.t, err)
	f.t.Cleanup(func() { _ = resp.Body.Close() })
	return resp
}

func (f *fixture) do(method, path, body string, headers ...string) response {
	f.t.Helper()
	resp := f.send(method, path, strings.NewReader(body), headers...)
	data, err := io.ReadAll(resp.Body)
	require.NoError(f.t, err)
	r := response{code: resp.StatusCode, header: resp.Header, body: string(data)}
	f.conforms(resp.Request, r)
	return r
}

func (f *fixture) get(path string, headers ...string) response {
	f.t.Helper()
	return f.do(http.MethodGet, path, "", headers...)
}

func decode[Body any](t *testing.T, r response, code int) (body Body) {
	t.Helper()
	require.Equal(t, code, r.code, r.body)
	require.Equal(t, "application/json", r.header.Get("Content-Type"))
	require.NoError(t, json.Unmarshal([]byte(r.body), &body))
	return body
}

// The tests read answers into types of their own, so that a renamed key fails them.
type (
	answer struct {
		Reason, Message, Key, Pos, Owner string
		Value                            string
		KeyBase64                        string `json:"key_base64"`
		TTL                              int    `json:"ttl_ms"`
		Sum, ID                          int
		Path, Columns                    []string
		Record                           map[string]string
	}
	listing struct {
		Records []answer
		Total   int
		Next    string
	}
	overview struct {
		Phase, Overlay string
		Records        int
		Controls       bool
		Tables         []string
		Peers          []struct {
			Name, State, Point string
			ID                 *int
			Share              float64
		}
	}
)

func (f *fixture) status() overview {
	f.t.Helper()
	return decode[overview](f.t, f.get("/api/v1/status"), http.StatusOK)
}
