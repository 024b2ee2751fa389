package web

import (
	"context"
	"io"
	"net/http"
	"strings"

	"github.com/ringdht/ringdht/internal/ui/metrics"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const apiPrefix = "/api/v1"

// router holds a site's routes. Whatever goes through api or stream needs the token.
type router struct {
	mux     *http.ServeMux
	guard   guard
	metrics *metrics.Set
	// largeBodies is shared by the routes that have no queue of their own.
	largeBodies turns
	// patterns are those of the API's routes.
	patterns []string
}

// newRouter has the routes that servers and peers share. unready says why the
// program cannot answer for records, or returns "".
func newRouter(g guard, set *metrics.Set, unready func() string) *router {
	rt := &router{mux: http.NewServeMux(), guard: g, metrics: set, largeBodies: newTurns(smallBodyBytes, largeBodiesAtOnce)}
	rt.mux.Handle("GET /metrics", g.protect(set.Handler()))
	rt.mux.Handle("GET /healthz", probe(func() string { return "" }))
	rt.mux.Handle("GET /readyz", probe(unready))
	return rt
}

func probe(trouble func() string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if why := trouble(); why != "" {
			http.Error(w, why, http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ok\n")
	}
}

// api adds a route whose work is bounded as a whole.
func (rt *router) api(method, path string, h handler) {
	rt.stream(method, path, func(w http.ResponseWriter, r *http.Request) error {
		ctx, cancel := context.WithTimeout(r.Context(), workTimeout)
		defer cancel()
		return h(w, r.WithContext(ctx))
	})
}

// stream adds a route that may take as long as it makes progress.
func (rt *router) stream(method, path string, h handler) {
	pattern := method + " " + apiPrefix + path
	rt.patterns = append(rt.patterns, pattern)
	rt.mux.Handle(pattern, rt.metrics.Measure(pattern, rt.guard.protect(refuseUnheeded(path, rt.turnsFor(path).limit(h)))))
}

// ServeHTTP refuses an unknown route in JSON, like any other failure.
func (rt *router) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if _, pattern := rt.mux.Handler(r); pattern != "" {
		rt.mux.ServeHTTP(w, r)
		return
	}
	var allowed []string
	other := r.Clone(r.Context())
	for _, other.Method = range []string{http.MethodGet, http.MethodPut, http.MethodPost, http.MethodPatch, http.MethodDelete} {
		if _, pattern := rt.mux.Handler(other); pattern != "" {
			allowed = append(allowed, other.Method)
		}
	}
	if len(allowed) == 0 {
		fail(w, protocol.Failf(noRoute, "there is no route %.200q; %s/openapi.yaml, at a server, lists them", r.URL.Path, apiPrefix))
		return
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	fail(w, protocol.Failf(badMethod, "this route takes %s", strings.Join(allowed, " or ")))
}
