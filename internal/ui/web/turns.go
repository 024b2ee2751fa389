package web

import (
	"net/http"
	"time"
)

// A request with a large body takes several times its size in memory, and a load or a file
// takes its buffers. Only a few of each kind are served at once. The others wait with
// their bodies unread, so a burst is slowed and the server's memory stays bounded.
const (
	smallBodyBytes = 64 << 10

	largeBodiesAtOnce = 16
	uploadsAtOnce     = 16
	loadsAtOnce       = 4
)

// turns is the queue of one kind of request.
type turns struct {
	// free is the largest body that need not wait.
	free int64
	// taken has a token for each request that is being served.
	taken chan struct{}
}

func newTurns(free int64, atOnce int) turns {
	return turns{free: free, taken: make(chan struct{}, atOnce)}
}

func (rt *router) turnsFor(path string) turns {
	switch path {
	case "/tables/{name}/records":
		return newTurns(0, loadsAtOnce) // a small file may unpack to a large one
	case "/files/{name}":
		return newTurns(smallBodyBytes, uploadsAtOnce)
	}
	return rt.largeBodies
}

// limit makes a request wait for its turn if its body is large, or of unknown length.
func (t turns) limit(h handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		if 0 <= r.ContentLength && r.ContentLength <= t.free {
			return h(w, r)
		}
		select {
		case t.taken <- struct{}{}:
		case <-r.Context().Done():
			return r.Context().Err()
		}
		defer func() { <-t.taken }()
		// The wait does not count against the visitor. If these fail, so does the request.
		control := http.NewResponseController(w)
		_ = control.SetReadDeadline(time.Now().Add(stallTimeout))
		_ = control.SetWriteDeadline(time.Now().Add(workTimeout + stallTimeout))
		return h(w, r)
	}
}
