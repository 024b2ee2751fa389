package scenario

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/storedfile"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Files are stored in the client's format and order. Nobody sweeps in the simulator, so
// the chunks of a file that was replaced stay.

// fileTables has an operation for each of the two tables of files.
type fileTables struct {
	*typed
	manifests, chunks requester.Op
}

func fileAccess(table ring.Table) Access {
	return Access{InTable: InTable{table.Name}, Timeout: time.Minute}
}

// start carries an operation out, and ends the command if it fails.
func (t *typed) start(op requester.Op, then func(*protocol.Answer)) {
	op.Done = func(a *protocol.Answer, failure *protocol.Failure) {
		if failure != nil {
			t.finish(failure)
		} else if !t.ended {
			then(a)
		}
	}
	t.requester.Start(&op)
}

// readManifest gives a file's manifest, and the condition under which it is still that.
func (f fileTables) readManifest(name string, then func(storedfile.Manifest, protocol.Expectation)) {
	op := f.manifests
	op.Key = []byte(name)
	f.start(op, func(a *protocol.Answer) {
		if a.Outcome != protocol.Found {
			then(storedfile.Manifest{}, protocol.ExpectAbsent)
		} else if m, failure := storedfile.Parse(name, a.Value); failure != nil {
			f.finish(failure)
		} else {
			then(m, protocol.ExpectValue(a.Value))
		}
	})
}

// updateManifest applies change, again and again until nobody has come between.
func (f fileTables) updateManifest(name string, change func(*storedfile.Manifest), then func()) {
	f.readManifest(name, func(m storedfile.Manifest, unchanged protocol.Expectation) {
		change(&m)
		m.Revision = f.world.Random.Uint64()
		value, _ := json.Marshal(m) // numbers and strings cannot fail
		op := putOf(f.manifests, []byte(name), value)
		op.Expect = unchanged
		f.start(op, func(a *protocol.Answer) {
			if a.Outcome == protocol.Conflict {
				f.updateManifest(name, change, then)
			} else {
				then()
			}
		})
	})
}

func putOf(op requester.Op, key, value []byte) requester.Op {
	op.Entries = op.Entries.Append(protocol.Entry{Kind: protocol.EntryPut, Table: op.Table, Key: key, Value: value})
	return op
}

func eachChunk(v storedfile.Version, done func(), each func(i int, next func())) {
	indexes := make([]int, v.Chunks())
	for i := range indexes {
		indexes[i] = i
	}
	inTurn(indexes, done, each)
}

func digest(content []byte) string {
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:])
}

type storeFile struct {
	Names []string `arg:""`
}

func (c *storeFile) begin(t *typed) {
	for _, name := range c.Names {
		if _, failure := t.contentOf(name); failure != nil {
			t.finish(failure)
			return
		}
	}
	fileAccess(storedfile.Chunks).ensure(t, storedfile.Chunks, func(_ *ring.Table, chunks requester.Op) {
		fileAccess(storedfile.Manifests).ensure(t, storedfile.Manifests, func(_ *ring.Table, manifests requester.Op) {
			size, f := 0, fileTables{t, manifests, chunks}
			done := func() { t.succeed("%s stored, of %s", text.Count(len(c.Names), "file"), text.Count(size, "byte")) }
			inTurn(c.Names, done, func(name string, next func()) {
				size += len(t.files[name])
				f.upload(name, []byte(t.files[name]), next)
			})
		})
	})
}

func (f fileTables) upload(name string, content []byte, then func()) {
	v := storedfile.Version{ID: f.world.Random.Uint64(), Size: int64(len(content)), ChunkSize: storedfile.ChunkBytes}
	announce := func(m *storedfile.Manifest) { m.Uploads = append(m.Uploads, v) }
	publish := func(m *storedfile.Manifest) {
		m.TakeUpload(v)
		m.RetireCurrent()
		v.SHA256, m.Current = digest(content), &v
	}
	f.updateManifest(name, announce, func() {
		eachChunk(v, func() { f.updateManifest(name, publish, then) }, func(i int, next func()) {
			chunk := content[i*storedfile.ChunkBytes : min((i+1)*storedfile.ChunkBytes, len(content))]
			f.start(putOf(f.chunks, v.ChunkKey(i), chunk), func(*protocol.Answer) { next() })
		})
	})
}

// request fetches a file, checks it, and makes it one of the scenario's.
type request struct {
	Name   string `arg:""`
	Output string `short:"o" placeholder:"PATH" help:"The name that the scenario's copy gets (default: the file's)."`
	Force  bool   `help:"Replace that copy if it exists."`
}

func (c *request) begin(t *typed) {
	missing := protocol.Failf(protocol.NotFound, "the file %q is not found in the DHT", c.Name)
	if _, exists := t.files[c.Output]; exists && !c.Force {
		t.fail(protocol.BadRequest, "%s exists; add --force to replace it, or choose another name", c.Output)
		return
	}
	t.refresh(func(view *ring.View) {
		if view.Table(storedfile.Manifests.Name) == nil {
			t.finish(missing)
			return
		}
		fileAccess(storedfile.Chunks).open(t, func(_ *ring.Table, chunks requester.Op) {
			fileAccess(storedfile.Manifests).open(t, func(_ *ring.Table, manifests requester.Op) {
				f := fileTables{t, manifests, chunks}
				f.readManifest(c.Name, func(m storedfile.Manifest, _ protocol.Expectation) {
					if m.Current == nil {
						t.finish(missing)
						return
					}
					f.download(*m.Current, cmp.Or(c.Output, c.Name))
				})
			})
		})
	})
}

func (f fileTables) download(v storedfile.Version, to string) {
	content := make([]byte, v.Size)
	check := func() {
		if digest(content) != v.SHA256 {
			f.fail(protocol.Unavailable, "the file does not match its SHA-256; store it again")
			return
		}
		f.files[to] = string(content)
		f.succeed("%s, which match the SHA-256", text.Count(len(content), "byte"))
	}
	eachChunk(v, check, func(i int, next func()) {
		op := f.chunks
		op.Key, op.Reliable = v.ChunkKey(i), true
		f.start(op, func(a *protocol.Answer) {
			copy(content[int64(i)*v.ChunkSize:], a.Value)
			next()
		})
	})
}
