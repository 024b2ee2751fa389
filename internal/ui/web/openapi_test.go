package web

import (
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
)

// description is openapi.yaml, made stricter: an answer may have no key that it does not name.
var description = sync.OnceValues(func() (*openapi3.T, error) {
	loader := openapi3.NewLoader()
	doc, err := loader.LoadFromData(openAPI)
	if err != nil {
		return nil, err
	}
	var closeUp func(*openapi3.SchemaRef)
	closeUp = func(ref *openapi3.SchemaRef) {
		if ref == nil {
			return
		}
		s := ref.Value
		if len(s.Properties) > 0 {
			s.AdditionalProperties.Has = new(false)
		}
		for _, part := range slices.Concat(slices.Collect(maps.Values(s.Properties)), s.AnyOf, openapi3.SchemaRefs{s.Items}) {
			closeUp(part)
		}
	}
	for _, route := range routesOf(doc) {
		for _, response := range route.Operation.Responses.Map() {
			for _, content := range response.Value.Content {
				closeUp(content.Schema)
			}
		}
	}
	return doc, doc.Validate(loader.Context)
})

// routesOf lists the operations by the pattern of their route.
func routesOf(doc *openapi3.T) map[string]*routers.Route {
	routes := map[string]*routers.Route{}
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			routes[method+" "+apiPrefix+path] = &routers.Route{Spec: doc, Path: path, PathItem: item, Method: method, Operation: operation}
		}
	}
	return routes
}

// conforms holds an answer of a server's site to the description. The fixture
// calls it for every request of every test.
func (f *fixture) conforms(req *http.Request, r response) {
	f.t.Helper()
	doc, err := description()
	require.NoError(f.t, err)
	_, pattern := f.site.routes.mux.Handler(req)
	route := routesOf(doc)[pattern]
	if route == nil || len(f.site.routes.patterns) == 1 || req.Method == http.MethodHead { // a peer has one route, its own
		return
	}
	input := &openapi3filter.ResponseValidationInput{
		RequestValidationInput: &openapi3filter.RequestValidationInput{Request: req, Route: route},
		Status:                 r.code, Header: r.header, Body: io.NopCloser(strings.NewReader(r.body)),
	}
	assert.NoError(f.t, openapi3filter.ValidateResponse(f.t.Context(), input), pattern)
	if r.code < http.StatusBadRequest {
		assert.NotNil(f.t, route.Operation.Responses.Status(r.code), "%s answers %d", pattern, r.code)
	}
}

func TestTheDescriptionHasEveryRouteAndParameter(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 2})
	served := f.get(apiPrefix + "/openapi.yaml")
	require.Equal(t, string(openAPI), served.body)
	doc, err := description()
	require.NoError(t, err)
	routes := routesOf(doc)
	require.ElementsMatch(t, f.site.routes.patterns, slices.Collect(maps.Keys(routes)))

	// A route that is given an unknown parameter lists those that it takes.
	for pattern, route := range routes {
		var described []string
		for _, p := range slices.Concat(route.PathItem.Parameters, route.Operation.Parameters) {
			if p.Value.In == openapi3.ParameterInQuery {
				described = append(described, p.Value.Name)
			}
		}
		if described == nil {
			continue
		}
		refusal := decode[answer](t, f.do(route.Method, apiPrefix+strings.Replace(route.Path, "{name}", "t", 1)+"?unknown=1", ""), http.StatusBadRequest)
		_, taken, _ := strings.Cut(refusal.Message, "this route takes ")
		assert.ElementsMatch(t, described, strings.Split(taken, ", "), pattern)
	}
	for reason := range statusCodes {
		assert.Contains(t, doc.Components.Schemas["Reason"].Value.Description, string(reason))
	}
}
