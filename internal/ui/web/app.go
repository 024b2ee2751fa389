package web

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"path"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// maxCallBytes bounds the body of a call to an App.
const maxCallBytes = 1 << 20

// App is another page, which draws with this package's scripts and stands behind
// the same guards. Files are served as they lie in the source: the app's own under
// /NAME/page/, and the live page's under /web/page/.
type App struct {
	Name string
	// Files has the folder page, with an index.html.
	Files fs.FS
	// Calls are the API, by path.
	Calls     map[string]Call
	TokenFile string
}

// Call is a route that takes JSON and gives JSON.
type Call struct {
	method string
	serve  handler
}

// NewCall makes a route of a function. Without a body, In is its zero value.
func NewCall[In, Out any](method string, do func(context.Context, In) (Out, error)) Call {
	return Call{method: method, serve: func(w http.ResponseWriter, r *http.Request) error {
		var in In
		err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxCallBytes)).Decode(&in)
		if _, long := errors.AsType[*http.MaxBytesError](err); long {
			return protocol.Failf(protocol.TooLarge, "the request may have at most %d bytes", maxCallBytes)
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return protocol.Failf(protocol.BadRequest, "the body is not the JSON that this route takes: %v", err)
		}
		ctx, cancel := context.WithTimeout(r.Context(), workTimeout)
		defer cancel()
		out, err := do(ctx, in)
		if err == nil {
			reply(w, http.StatusOK, out)
		}
		return err
	}}
}

// ListenApp serves an app on "HOST:PORT".
func ListenApp(addr string, app App) (*Site, error) {
	site, err := bind(addr, nil, app.TokenFile)
	if err != nil {
		return nil, err
	}
	rt := &router{mux: http.NewServeMux(), guard: site.guard}
	for route, call := range app.Calls {
		rt.mux.Handle(call.method+" "+apiPrefix+route, site.guard.protect(call.serve))
	}
	addFiles(rt.mux, "/web/", page, false)
	addFiles(rt.mux, "/"+app.Name+"/", app.Files, true)
	site.serve(rt)
	return site, nil
}

// addFiles serves the folder page under a prefix, and its HTML at the root if it is the front.
// The files hold no data, and so need no token.
func addFiles(mux *http.ServeMux, prefix string, folder fs.FS, front bool) {
	files, _ := fs.Glob(folder, "page/*") // the pattern is well formed
	for _, file := range files {
		pattern := "GET " + prefix + file
		if path.Ext(file) == ".html" {
			if pattern = "GET /{$}"; !front {
				continue
			}
		}
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", pageTypes[path.Ext(file)])
			http.ServeFileFS(w, r, folder, file)
		})
	}
}
