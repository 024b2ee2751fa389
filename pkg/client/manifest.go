package client

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// A file is one manifest and some chunks, all of them ordinary records, so they
// are handed over and backed up like any other. Every chunk that exists is named
// by a manifest, and a manifest changes only by compare-and-swap. That is what
// makes a file appear whole, and lets anyone free what a dead client left.

var (
	filesTable  = ring.Table{Name: ".files", Columns: []string{"name", "manifest"}, Key: []int{0}}
	chunksTable = ring.Table{Name: ".chunks", Columns: []string{"key", "data"}, Key: []int{0}}
)

// chunkBytes makes a chunk a batch of its own.
const chunkBytes = protocol.BatchBytes

// version is one upload of a file.
type version struct {
	ID        uint64 `json:"id,string"`
	Size      int64  `json:"size"`
	ChunkSize int64  `json:"chunk_size"`
	SHA256    string `json:"sha256,omitempty"`
	// Beat grows while its uploader lives.
	Beat int `json:"beat,omitempty"`
}

func (v version) chunks() int { return int((v.Size + v.ChunkSize - 1) / v.ChunkSize) }

// chunkKey ends in a hash, which spreads a file over Ring's positions too.
func (v version) chunkKey(i int) []byte {
	key := fmt.Appendf(nil, "%016x/%d/", v.ID, i)
	return fmt.Appendf(key, "%016x", xxhash.Sum64(key))
}

func (v version) is(other version) bool { return v.ID == other.ID }

type manifest struct {
	// Revision is random, so that no value of a manifest ever comes back.
	Revision uint64    `json:"revision,string"`
	Current  *version  `json:"current,omitempty"`
	Uploads  []version `json:"uploads,omitempty"`
	// Garbage are versions whose chunks are to be deleted.
	Garbage []version `json:"garbage,omitempty"`
}

func parseManifest(name string, value []byte) (m manifest, _ *protocol.Failure) {
	bad := func(v version) bool {
		return v.Size < 0 || v.Size > protocol.MaxFileBytes || v.ChunkSize < 1024 || v.ChunkSize > protocol.MaxRecordBytes
	}
	if json.Unmarshal(value, &m) != nil || m.Current != nil && bad(*m.Current) || slices.ContainsFunc(slices.Concat(m.Uploads, m.Garbage), bad) {
		return m, protocol.Failf(protocol.BadData, "the manifest of %q is damaged", name)
	}
	return m, nil
}

// retireCurrent makes the current version garbage.
func (m *manifest) retireCurrent() {
	if m.Current != nil {
		m.Garbage, m.Current = append(m.Garbage, *m.Current), nil
	}
}

// takeUpload removes an upload, and reports whether it was still there.
func (m *manifest) takeUpload(v version) bool {
	before := len(m.Uploads)
	m.Uploads = slices.DeleteFunc(m.Uploads, v.is)
	return len(m.Uploads) < before
}

// readManifest leaves k ready to write it. A file that was never stored has an empty one.
func (c *Client) readManifest(ctx context.Context, k *call, name string) (manifest, Location, *protocol.Failure) {
	k.setKey(name)
	k.op.Entries, k.op.Expect = nil, protocol.ExpectAbsent
	overlay, _, failure := c.query(ctx, filesTable.Name, k)
	switch {
	case failure != nil && failure.Reason == protocol.NotFound:
		return manifest{}, Location{}, noFile(name)
	case failure != nil:
		return manifest{}, Location{}, failure
	case k.op.Answer.Outcome == protocol.Missing:
		return manifest{}, k.location(overlay), nil
	}
	k.op.Expect = protocol.ExpectValue(k.value)
	m, failure := parseManifest(name, k.value)
	return m, k.location(overlay), failure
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
	view, table, failure := c.lookUp(ctx, chunksTable.Name, false)
	if failure != nil {
		return failure
	}
	p := c.newPipeline(ctx, view, table.ID)
	p.direct = true // behind the chunks of an upload that was cut short
	for _, v := range garbage {
		for i := 0; i < v.chunks() && p.failure == nil; i++ {
			p.add(protocol.EntryDelete, v.chunkKey(i), nil)
		}
	}
	if failure = p.close(); failure != nil {
		return failure
	}
	_, _, failure = c.updateManifest(ctx, name, func(m *manifest) *protocol.Failure {
		m.Garbage = slices.DeleteFunc(m.Garbage, func(v version) bool { return slices.ContainsFunc(garbage, v.is) })
		return nil
	})
	return failure
}

func noFile(name string) *protocol.Failure {
	return protocol.Failf(protocol.NotFound, "the file %q is not found in the DHT; see: dhtctl files", name)
}
