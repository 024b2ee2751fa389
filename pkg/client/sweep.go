package client

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// sweepState is since when each upload has shown the same beat, by our own clock.
type sweepState struct {
	mu    sync.Mutex
	since map[version]time.Time
}

// SweepFiles frees the chunks that clients left when they died: garbage, and
// uploads in which calls at least patience apart have seen no sign of life. The
// server does this regularly, so other programs need not.
func (c *Client) SweepFiles(ctx context.Context, patience time.Duration) error {
	c.sweep.mu.Lock()
	defer c.sweep.mu.Unlock()
	since, abandoned := map[version]time.Time{}, map[string][]version{}
	failure := c.eachManifest(ctx, func(name string, m manifest, _ Location) {
		if len(m.Garbage) > 0 {
			abandoned[name] = nil
		}
		for _, v := range m.Uploads {
			first, seen := c.sweep.since[v]
			if since[v] = cmp.Or(first, time.Now()); seen && time.Since(first) >= patience {
				abandoned[name] = append(abandoned[name], v)
			}
		}
	})
	c.sweep.since = since
	for name, uploads := range abandoned {
		m, _, trouble := c.updateManifest(ctx, name, func(m *manifest) *protocol.Failure {
			for _, v := range uploads {
				if slices.Contains(m.Uploads, v) && m.TakeUpload(v) {
					m.Garbage = append(m.Garbage, v)
				}
			}
			return nil
		})
		if trouble == nil {
			trouble = c.free(ctx, name, m.Garbage)
		}
		failure = cmp.Or(failure, trouble)
	}
	return public(ctx, failure)
}
