// Package storedfile is the format of a file in the DHT. It does no I/O.
//
// A file is one manifest and some chunks, all of them ordinary records, so they
// are handed over and backed up like any other. Every chunk that exists is named
// by a manifest, and a manifest changes only by compare-and-swap. That is what
// makes a file appear whole, and lets anyone free what a dead client left.
package storedfile

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// The two hidden tables.
var (
	Manifests = ring.Table{Name: ".files", Columns: []string{"name", "manifest"}, Key: []int{0}}
	Chunks    = ring.Table{Name: ".chunks", Columns: []string{"key", "data"}, Key: []int{0}}
)

// ChunkBytes makes a chunk a batch of its own.
const ChunkBytes = protocol.BatchBytes

// Version is one upload of a file.
type Version struct {
	ID        uint64 `json:"id,string"`
	Size      int64  `json:"size"`
	ChunkSize int64  `json:"chunk_size"`
	SHA256    string `json:"sha256,omitempty"`
	// Beat grows while its uploader lives.
	Beat int `json:"beat,omitempty"`
}

// Chunks is how many it has.
func (v Version) Chunks() int { return int((v.Size + v.ChunkSize - 1) / v.ChunkSize) }

// ChunkKey ends in a hash, which spreads a file over Ring's positions too.
func (v Version) ChunkKey(i int) []byte {
	key := fmt.Appendf(nil, "%016x/%d/", v.ID, i)
	return fmt.Appendf(key, "%016x", xxhash.Sum64(key))
}

// Is reports whether both are the same upload.
func (v Version) Is(other Version) bool { return v.ID == other.ID }

// Manifest names every version of a file that has chunks.
type Manifest struct {
	// Revision is random, so that no value of a manifest ever comes back.
	Revision uint64    `json:"revision,string"`
	Current  *Version  `json:"current,omitempty"`
	Uploads  []Version `json:"uploads,omitempty"`
	// Garbage are versions whose chunks are to be deleted.
	Garbage []Version `json:"garbage,omitempty"`
}

// Parse reads the manifest of the file with a name.
func Parse(name string, value []byte) (m Manifest, _ *protocol.Failure) {
	bad := func(v Version) bool {
		return v.Size < 0 || v.Size > protocol.MaxFileBytes || v.ChunkSize < 1024 || v.ChunkSize > protocol.MaxRecordBytes
	}
	if json.Unmarshal(value, &m) != nil || m.Current != nil && bad(*m.Current) || slices.ContainsFunc(slices.Concat(m.Uploads, m.Garbage), bad) {
		return m, protocol.Failf(protocol.BadData, "the manifest of %q is damaged", name)
	}
	return m, nil
}

// RetireCurrent makes the current version garbage.
func (m *Manifest) RetireCurrent() {
	if m.Current != nil {
		m.Garbage, m.Current = append(m.Garbage, *m.Current), nil
	}
}

// TakeUpload removes an upload, and reports whether it was still there.
func (m *Manifest) TakeUpload(v Version) bool {
	before := len(m.Uploads)
	m.Uploads = slices.DeleteFunc(m.Uploads, v.Is)
	return len(m.Uploads) < before
}
