package client

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/storedfile"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Download is a file that has been found, and can be read.
type Download struct {
	File
	c       *Client
	version version
}

// OpenFile finds a file. It holds nothing that needs closing.
func (c *Client) OpenFile(ctx context.Context, name string) (*Download, error) {
	d, failure := c.openFile(ctx, name)
	return d, public(ctx, failure)
}

func (c *Client) openFile(ctx context.Context, name string) (*Download, *protocol.Failure) {
	name, failure := cleanName(name)
	if failure != nil {
		return nil, failure
	}
	k := c.newCall()
	defer c.recycle(k)
	m, at, failure := c.readManifest(ctx, k, name)
	if failure != nil {
		return nil, failure
	}
	if m.Current == nil {
		return nil, noFile(name)
	}
	return &Download{File: fileOf(*m.Current, name, at), c: c, version: *m.Current}, nil
}

// CopyTo writes the file to w and checks its SHA-256. After an error, what was
// written must be thrown away. ErrBusy means that the file was replaced or
// deleted meanwhile; open it again. Memory does not grow with the file.
func (d *Download) CopyTo(ctx context.Context, w io.Writer) error {
	c, v := d.c, d.version
	view, table, failure := c.lookUp(ctx, storedfile.Chunks.Name, false)
	if failure != nil {
		return public(ctx, failure)
	}
	hash := sha256.New()
	var flying []*call
	depth := requester.Depth{Most: pipelineDepth, Slack: requester.ReadSlack}
	defer func() { c.cancel(conn.Closed(), flying) }()
	for next := 0; next < v.Chunks() || len(flying) > 0; {
		// Behind a slow writer every chunk is there before wait could see the context end.
		if err := ctx.Err(); err != nil {
			return public(ctx, protocol.AsFailure(err, protocol.Timeout))
		}
		for ; next < v.Chunks() && len(flying) < depth.Now(); next++ {
			k := c.newCall()
			k.op.DHT, k.op.Table, k.op.Key, k.op.Direct, k.op.Reliable = view.DHT, table.ID, v.ChunkKey(next), true, true
			flying = append(flying, k)
			c.start(k)
		}
		k := c.wait(ctx, flying[0].own, flying[0])
		if failure = k.failure; failure == nil && k.op.Answer.Outcome != protocol.Found {
			failure = d.explainGap(ctx)
		}
		if failure != nil {
			return public(ctx, failure)
		}
		depth.Finished(&k.op)
		hash.Write(k.value)
		if _, err := w.Write(k.value); err != nil {
			return err
		}
		flying = flying[1:]
		c.recycle(k)
	}
	if hex.EncodeToString(hash.Sum(nil)) != v.SHA256 {
		return protocol.Failf(protocol.Unavailable, "%q does not match its SHA-256; store it again", d.Name)
	}
	return nil
}

func (d *Download) explainGap(ctx context.Context) *protocol.Failure {
	now, failure := d.c.openFile(ctx, d.Name)
	switch {
	case failure != nil && failure.Reason != protocol.NotFound:
		return failure
	case failure != nil || !now.version.Is(d.version):
		return protocol.Failf(protocol.Busy, "%q was replaced or deleted while it was read; ask for it again", d.Name)
	}
	return protocol.Failf(protocol.Unavailable, "a part of %q was lost with its holders; store or restore it again; or remove it with dhtctl delete-file", d.Name)
}
