package web

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/internal/ui/ringstatus"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func TestWithNoDHTTheServerIsHealthyButNotReady(t *testing.T) {
	t.Parallel()
	c := startCluster(t, up.Config{})
	f := open(t, c, Config{Server: c.Server})
	_, err := c.AddFree(t.Context())
	require.NoError(t, err)
	assert.Equal(t, http.StatusOK, f.get("/healthz").code)
	assert.Equal(t, http.StatusServiceUnavailable, f.get("/readyz").code)
	assert.Equal(t, "NO_DHT", decode[answer](t, f.get("/api/v1/record?key=Aruba"), http.StatusServiceUnavailable).Reason)
	s := f.status()
	assert.Equal(t, "none", s.Phase)
	require.Len(t, s.Peers, 1)
	assert.Equal(t, "Free", s.Peers[0].State)
	assert.Nil(t, s.Peers[0].ID)

	assert.False(t, s.Controls)
	assert.Equal(t, http.StatusNotFound, f.do(http.MethodPost, "/api/v1/peers/alice/kill", "").code, "only up has controls")
}

func TestControlsChangeTheRing(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 3, Backups: 1})
	post := func(path string) int { return f.do(http.MethodPost, "/api/v1/peers"+path, "").code }
	assert.JSONEq(t, `{"name": "dave"}`, f.do(http.MethodPost, "/api/v1/peers", "").body)
	assert.Equal(t, http.StatusOK, post("/bob/leave"))
	assert.Equal(t, http.StatusConflict, post("/bob/leave"))
	assert.Equal(t, "Free", f.status().Peers[3].State)
	assert.Equal(t, http.StatusOK, post("/bob/join"))
	assert.Equal(t, http.StatusOK, post("/carol/kill"))
	assert.Equal(t, http.StatusNotFound, post("/carol/kill"))
	require.Eventually(t, func() bool {
		s := f.status()
		return s.Phase == "ready" && len(s.Peers) == 3 && s.Records == 241
	}, patience, tick)
	scraped := f.get("/metrics").body
	assert.Contains(t, scraped, "\nringdht_server_repairs_total 1\n")
	assert.Contains(t, scraped, `ringdht_http_requests_total{code="409",route="POST /api/v1/peers/{name}/leave"} 1`)
}

func TestAPeerIsReadyWhileItIsAMember(t *testing.T) {
	t.Parallel()
	c := startCluster(t, up.Config{Peers: 2})
	site, err := ListenPeer("127.0.0.1:0", PeerConfig{Node: c.Node("bob")})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, site.Close()) })
	f := &fixture{t: t, site: site}
	require.Eventually(t, func() bool { return f.get("/readyz").code == http.StatusOK }, patience, tick)
	assert.Contains(t, f.get("/api/v1/status").body, `"id":1,"n":2,"left":"alice","right":"alice"`)
	assert.Contains(t, f.get("/metrics").body, "\nringdht_peer_member 1\n")
	assert.Equal(t, http.StatusForbidden, f.get("/metrics", "Host", "other.test").code)

	require.NoError(t, c.Leave(t.Context(), "bob"))
	assert.Equal(t, http.StatusServiceUnavailable, f.get("/readyz").code)
	assert.JSONEq(t, `{"name": "bob", "state": "Free", "serving": false}`, f.get("/api/v1/status").body)
}

func TestStatusSaysWhatIsMoving(t *testing.T) {
	t.Parallel()
	feed := protocol.Feed{From: ring.Member{Name: "alice"}, To: ring.Member{Name: "bob"}}
	list := protocol.PeerList{Phase: protocol.PhaseReady, Moving: &protocol.Moving{Records: 9, Copied: 4, Feeds: []protocol.Feed{feed}}}
	w := httptest.NewRecorder()
	reply(w, http.StatusOK, ringstatus.Of(list, true))
	assert.Contains(t, w.Body.String(), `"moving":{"purpose":"","records":9,"copied":4,"spans":[{"from":"alice","to":"bob"`)

	f := start(t, up.Config{Peers: 2, Overlay: ring.Chord})
	f.conforms(httptest.NewRequest(http.MethodGet, apiPrefix+"/status", nil), response{code: w.Code, header: w.Header(), body: w.Body.String()})
	assert.Eventually(t, func() bool { return strings.Contains(f.get(apiPrefix+"/status").body, `"settled":true`) }, patience, tick)
}
