package web

import (
	"crypto/tls"
	"io"
	"net/http"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/ui/metrics"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// PeerConfig sets up a peer's site. Secret and TokenFile are as in Config.
type PeerConfig struct {
	Node      *peerhost.Node
	Secret    []byte
	TokenFile string
	// TLS, unless nil, makes the site HTTPS.
	TLS *tls.Config
}

const peerIndex = `This is a ringdht peer. The live page is at its server.

/api/v1/status
/healthz
/readyz
/metrics
`

// ListenPeer serves a peer's status, health checks and metrics on "HOST:PORT".
// Close the site before the node.
func ListenPeer(addr string, cfg PeerConfig) (*Site, error) {
	site, err := bind(addr, cfg.Secret, cfg.TokenFile)
	if err != nil {
		return nil, err
	}
	rt := newRouter(site.guard, metrics.ForPeer(cfg.Node), func() string { return peerUnready(cfg.Node.Status()) })
	rt.api(http.MethodGet, "/status", func(w http.ResponseWriter, _ *http.Request) error {
		reply(w, http.StatusOK, selfOf(cfg.Node.Status()))
		return nil
	})
	rt.mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, peerIndex) })
	site.secure = cfg.TLS
	site.serve(rt)
	return site, nil
}

func peerUnready(s peer.Status) string {
	switch {
	case s.View == nil:
		return "this peer is not a member of a DHT"
	case !s.Serving:
		return "this member cannot answer for its keys at the moment"
	}
	return ""
}

// selfJSON has the keys of dhtpeer's status command.
type selfJSON struct {
	Name    ring.Name      `json:"name"`
	State   protocol.State `json:"state"`
	Serving bool           `json:"serving"`
	*seatJSON
}

type seatJSON struct {
	ID         ring.ID     `json:"id"`
	N          int         `json:"n"`
	Left       ring.Name   `json:"left"`
	Right      ring.Name   `json:"right"`
	Successors []ring.Name `json:"successors"`
	Records    int         `json:"records"`
	Backups    int         `json:"backups"`
}

func selfOf(s peer.Status) selfJSON {
	self := selfJSON{Name: s.Name, State: s.State, Serving: s.Serving}
	if v := s.View; v != nil {
		self.seatJSON = &seatJSON{
			ID: s.ID, N: v.Size(), Left: v.Members[v.Step(s.ID, -1)].Name, Right: v.Members[v.Step(s.ID, 1)].Name,
			Successors: append([]ring.Name{}, s.Successors...), Records: s.Records, Backups: s.Backups,
		}
	}
	return self
}
