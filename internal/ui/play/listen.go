//go:build !js

package play

import (
	"context"
	"embed"
	"net/http"

	"github.com/ringdht/ringdht/internal/ui/web"
)

//go:embed page
var page embed.FS

// Listen serves the page on "HOST:PORT", with a lesson or another script open.
func Listen(addr, tokenFile string, opening Script) (*web.Site, error) {
	m := menuWith(opening)
	// A film takes a core and some memory, so a class that shares a site takes turns.
	turns := make(chan struct{}, 2)
	return web.ListenApp(addr, web.App{Name: "play", Files: page, TokenFile: tokenFile, Calls: map[string]web.Call{
		"/status": web.NewCall(http.MethodGet, func(context.Context, struct{}) (menu, error) { return m, nil }),
		"/film": web.NewCall(http.MethodPost, func(ctx context.Context, o order) (*film, error) {
			select {
			case turns <- struct{}{}:
				defer func() { <-turns }()
				return o.carryOut(ctx)
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}),
	}})
}
