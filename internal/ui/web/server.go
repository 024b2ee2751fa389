package web

import (
	"context"
	"crypto/tls"
	"embed"
	"net/http"

	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/host/serverhost"
	"github.com/ringdht/ringdht/internal/ui/metrics"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Config sets up a server's site.
type Config struct {
	Server *serverhost.Server
	// Peer, unless nil, is the one peer of the same host. /readyz and the metrics then cover it too.
	Peer *peerhost.Node
	// Secret is the DHT's. If there is one, the site asks for a token.
	Secret []byte
	// TokenFile holds the token. Without it, one is made up when one is needed.
	TokenFile string
	// TLS, unless nil, makes the site HTTPS.
	TLS *tls.Config
	// Controls is nil unless the peers run in this process.
	Controls Controls
}

func (cfg Config) metrics() *metrics.Set {
	if cfg.Peer != nil {
		return metrics.ForHost(cfg.Server, cfg.Peer)
	}
	return metrics.ForServer(cfg.Server)
}

// api is the routes of a server's site.
type api struct {
	Config
	// lifetime ends when the site closes.
	lifetime context.Context
	hub      *hub
}

// Listen serves a server's page, API, health checks and metrics on "HOST:PORT".
// Close the site before the server.
func Listen(addr string, cfg Config) (*Site, error) {
	site, err := bind(addr, cfg.Secret, cfg.TokenFile)
	if err != nil {
		return nil, err
	}
	a := &api{Config: cfg, lifetime: site.ctx}
	a.hub = newHub(cfg.Server.Watch, a.status)
	rt := newRouter(site.guard, cfg.metrics(), a.unready)
	rt.api(http.MethodGet, "/status", a.getStatus)
	rt.api(http.MethodGet, "/fingers", a.getFingers)
	rt.api(http.MethodGet, "/tables", a.withClient(listTables))
	rt.api(http.MethodPut, "/tables/{name}", a.withClient(createTable))
	rt.api(http.MethodPatch, "/tables/{name}", a.withClient(alterTable))
	rt.api(http.MethodDelete, "/tables/{name}", a.withClient(dropTable))
	rt.stream(http.MethodPost, "/tables/{name}/records", a.withClient(loadTable))
	rt.api(http.MethodGet, "/records", a.withClient(listRecords))
	anyTable, byteTable := (*client.Client).Table, (*client.Client).ByteTable
	rt.api(http.MethodGet, "/record", a.withClient(forKey(anyTable, getRecord, "clip")))
	rt.api(http.MethodPut, "/record", a.withClient(forKey(anyTable, putRecord, "ttl")))
	rt.api(http.MethodDelete, "/record", a.withClient(forKey(anyTable, deleteRecord)))
	rt.api(http.MethodPost, "/record/expire", a.withClient(forKey(anyTable, expireRecord, "ttl")))
	rt.api(http.MethodPost, "/record/incr", a.withClient(forKey(anyTable, incrRecord, "by", "column", "ttl")))
	rt.stream(http.MethodGet, "/record/watch", a.withClient(forKey(anyTable, watchRecord, "version", "wait")))
	rt.api(http.MethodPost, "/transaction", a.withClient(commitTransaction))
	rt.api(http.MethodGet, "/value", a.withClient(forKey(byteTable, getValue)))
	rt.api(http.MethodPut, "/value", a.withClient(forKey(byteTable, putValue, "ttl")))
	rt.api(http.MethodGet, "/files", a.withClient(listFiles))
	rt.stream(http.MethodGet, "/files/{name}", a.withClient(getFile))
	rt.stream(http.MethodPut, "/files/{name}", a.withClient(putFile))
	rt.api(http.MethodDelete, "/files/{name}", a.withClient(deleteFile))
	rt.stream(http.MethodGet, "/events", a.hub.serve)
	if cfg.Controls != nil {
		a.addControls(rt)
	}
	rt.mux.HandleFunc("GET "+apiPrefix+"/openapi.yaml", serveOpenAPI)
	addFiles(rt.mux, "/", page, true)
	site.secure = cfg.TLS
	site.serve(rt)
	return site, nil
}

const standby = "this server is a standby; ask the active one"

// clientHandler is a handler that needs the DHT.
type clientHandler func(*client.Client, http.ResponseWriter, *http.Request) error

// withClient spares the visitors of a standby on etcd, which knows no other server, the wait for a timeout.
func (a *api) withClient(h clientHandler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		if !a.Server.Elected() && !a.Server.Active() {
			return protocol.Failf(protocol.Unavailable, standby)
		}
		c, err := a.Server.Client()
		if err != nil {
			return err
		}
		return h(c, w, r)
	}
}

//go:embed openapi.yaml
var openAPI []byte

// serveOpenAPI needs no token, for the description holds no data.
func serveOpenAPI(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/yaml")
	_, _ = w.Write(openAPI) // it fails only if the visitor has gone
}

//go:embed page
var page embed.FS

// pageTypes does not depend on the host's table of types, which on Windows can
// call a script plain text.
var pageTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}
