package serverhost

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	sweepEvery = 10 * time.Second
	// abandonedAfter is several of an uploader's beats, and longer than a repair.
	abandonedAfter = 19 * time.Second
)

// sweep frees the chunks of dead clients, in a DHT that has ever held a file.
func (s *Server) sweep(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(sweepEvery):
		}
		var list protocol.PeerList
		s.Inspect(func(r *registry.Registry) { list = r.List() })
		ofFiles := func(t ring.Table) bool { return strings.HasPrefix(t.Name, ".") }
		if list.Phase != protocol.PhaseReady || !slices.ContainsFunc(list.View.Tables, ofFiles) {
			continue
		}
		if c, err := s.Client(); err == nil {
			_ = c.SweepFiles(ctx, abandonedAfter) // what is left waits for the next round
		}
	}
}
