package web

import (
	"context"
	"net/http"

	"github.com/ringdht/ringdht/pkg/ring"
)

// Controls start and stop the peers of a cluster that runs in this process.
type Controls interface {
	// Add starts a peer and has it join.
	Add(ctx context.Context) (ring.Name, error)
	// Join has a Free peer join.
	Join(ctx context.Context, name ring.Name) error
	// Leave has a member leave in order.
	Leave(ctx context.Context, name ring.Name) error
	// Kill stops a peer with no word to anyone.
	Kill(name ring.Name) error
}

type controlledJSON struct {
	Name ring.Name `json:"name"`
}

func (a *api) addControls(rt *router) {
	rt.api(http.MethodPost, "/peers", a.control(http.StatusCreated, func(ctx context.Context, _ ring.Name) (ring.Name, error) {
		return a.Controls.Add(ctx)
	}))
	for verb, act := range map[string]func(context.Context, ring.Name) error{
		"join":  a.Controls.Join,
		"leave": a.Controls.Leave,
		"kill":  func(_ context.Context, name ring.Name) error { return a.Controls.Kill(name) },
	} {
		rt.api(http.MethodPost, "/peers/{name}/"+verb, a.control(http.StatusOK, func(ctx context.Context, name ring.Name) (ring.Name, error) {
			return name, act(ctx, name)
		}))
	}
}

// control carries a change through even if the browser goes away.
func (a *api) control(code int, act func(context.Context, ring.Name) (ring.Name, error)) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		ctx, cancel := context.WithTimeout(a.lifetime, workTimeout)
		defer cancel()
		name, err := act(ctx, ring.Name(r.PathValue("name")))
		if err == nil {
			reply(w, code, controlledJSON{Name: name})
		}
		return err
	}
}
