package up

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/ringdht/ringdht/internal/host/nodehost"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// The folders in Config.DataDir. The second has one for each peer, by its name.
const (
	serverFolder = nodehost.ServerFolder
	peersFolder  = "peers"
)

// folder is a path in the data folder, or "" if there is none.
func (cfg Config) folder(names ...string) string {
	if cfg.DataDir == "" {
		return ""
	}
	return filepath.Join(cfg.DataDir, filepath.Join(names...))
}

// savedPeers lists the peers that have a folder.
func (cfg Config) savedPeers() (names []ring.Name, _ error) {
	if cfg.DataDir == "" {
		return nil, nil
	}
	entries, err := os.ReadDir(cfg.folder(peersFolder))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, protocol.Failf(protocol.BadRequest, "cannot use --data-dir: %v", err)
	}
	for _, entry := range entries {
		if name := ring.Name(entry.Name()); entry.IsDir() && protocol.CheckName(name) == nil {
			names = append(names, name)
		}
	}
	return names, nil
}

// resume starts the peers that have a folder, and reports whether there is a DHT.
func (c *Cluster) resume(ctx context.Context) (found bool, _ error) {
	for _, name := range c.saved {
		if err := c.startPeer(ctx, name); err != nil {
			return false, err
		}
	}
	for _, name := range c.saved {
		if s := c.Node(name).Status(); s.View != nil || s.Evicted {
			if _, err := c.Node(name).Enlist(ctx, func() {}); err != nil {
				return false, err
			}
		}
	}
	view := c.View()
	if view != nil && len(c.saved) == 0 {
		return false, protocol.Failf(protocol.BadData, "%s has the state of a DHT, but %s has no peer; put the peers' folders back, or give another --data-dir",
			c.cfg.folder(serverFolder), c.cfg.folder(peersFolder))
	}
	return view != nil, nil
}
