package client

import (
	"context"
	"encoding/json"
	"math/rand/v2"
	"slices"

	"github.com/ringdht/ringdht/internal/storedfile"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

type (
	manifest = storedfile.Manifest
	version  = storedfile.Version
)

// readManifest leaves k ready to write it. A file that was never stored has an empty one.
func (c *Client) readManifest(ctx context.Context, k *call, name string) (manifest, Location, *protocol.Failure) {
	k.setKey(name)
	k.op.Entries, k.op.Expect = nil, protocol.ExpectAbsent
	overlay, failure := c.fetchManifest(ctx, k)
	switch {
	case failure != nil && failure.Reason == protocol.NotFound:
		return manifest{}, Location{}, noFile(name)
	case failure != nil:
		return manifest{}, Location{}, failure
	case k.op.Answer.Outcome == protocol.Missing:
		return manifest{}, k.location(overlay), nil
	}
	k.op.Expect = protocol.ExpectValue(k.value)
	m, failure := storedfile.Parse(name, k.value)
	return m, k.location(overlay), failure
}

// fetchManifest runs a query of the manifests, whose values are not rows of cells.
func (c *Client) fetchManifest(ctx context.Context, k *call) (ring.Overlay, *protocol.Failure) {
	for try := 0; ; try++ {
		view, table, failure := c.lookUp(ctx, storedfile.Manifests.Name, try > 0)
		if failure != nil {
			return "", failure
		}
		k.op.DHT, k.op.Table = view.DHT, table.ID
		failure = c.run(ctx, k)
		if !outdated(failure) || try == anewTries {
			return view.Overlay, failure
		}
	}
}

// updateManifest applies change, again and again until nobody has come between.
func (c *Client) updateManifest(ctx context.Context, name string, change func(*manifest) *protocol.Failure) (manifest, Location, *protocol.Failure) {
	k := c.newCall()
	defer c.recycle(k)
	for {
		m, at, failure := c.readManifest(ctx, k, name)
		if failure == nil {
			failure = change(&m)
		}
		if failure != nil {
			return m, at, failure
		}
		e := protocol.Entry{Kind: protocol.EntryDelete, Table: k.op.Table, Key: k.key}
		if m.Current != nil || len(m.Uploads)+len(m.Garbage) > 0 {
			m.Revision = rand.Uint64()
			e.Kind = protocol.EntryPut
			e.Value, _ = json.Marshal(m) // numbers and strings cannot fail
		}
		k.op.Entries = k.entries[:0].Append(e)
		if failure = c.run(ctx, k); failure != nil || k.op.Answer.Outcome != protocol.Conflict {
			return m, at, failure
		}
	}
}

// free deletes the chunks of garbage, and then its mention.
func (c *Client) free(ctx context.Context, name string, garbage []version) *protocol.Failure {
	if len(garbage) == 0 {
		return nil
	}
	view, table, failure := c.lookUp(ctx, storedfile.Chunks.Name, false)
	if failure != nil {
		return failure
	}
	p := c.newPipeline(ctx, view, table.ID)
	p.direct = true // behind the chunks of an upload that was cut short
	for _, v := range garbage {
		for i := 0; i < v.Chunks() && p.failure == nil; i++ {
			p.add(protocol.EntryDelete, v.ChunkKey(i), nil)
		}
	}
	if failure = p.close(); failure != nil {
		return failure
	}
	_, _, failure = c.updateManifest(ctx, name, func(m *manifest) *protocol.Failure {
		m.Garbage = slices.DeleteFunc(m.Garbage, func(v version) bool { return slices.ContainsFunc(garbage, v.Is) })
		return nil
	})
	return failure
}

func noFile(name string) *protocol.Failure {
	return protocol.Failf(protocol.NotFound, "the file %q is not found in the DHT; see: dhtctl files", name)
}
