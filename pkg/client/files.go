package client

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/storedfile"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// File describes a stored file. Its Location is that of its manifest; the chunks
// are spread over all members.
type File struct {
	Name string
	Size int64
	// SHA256 is in hexadecimal.
	SHA256 string
	Location
}

func fileOf(v version, name string, at Location) File {
	return File{Name: name, Size: v.Size, SHA256: v.SHA256, Location: at}
}

// cleanName makes sure that a name is one file's, in whatever folder it is written.
func cleanName(name string) (string, *protocol.Failure) {
	name, failure := cleanKey(name)
	if failure == nil && (name == "." || name == ".." || strings.ContainsAny(name, "/\\\x00")) {
		failure = protocol.Failf(protocol.BadRequest, "files go by their base name, with no slash or backslash, so not %q", name)
	}
	return name, failure
}

// beatEvery is how often an upload shows that it is not abandoned.
const beatEvery = 3 * time.Second

// StoreFile keeps the size bytes of r under a name. Readers see the file that had
// the name before until this one is whole. Memory does not grow with size.
func (c *Client) StoreFile(ctx context.Context, name string, r io.Reader, size int64) (File, error) {
	return c.StoreFileIf(ctx, name, r, size, nil)
}

// FileCondition says whether a file may be replaced or deleted. It is given the file's
// SHA256, or "" if there is none, and may be asked several times. Nil allows anything.
type FileCondition func(sha256 string) bool

func (allows FileCondition) check(name string, m *manifest) *protocol.Failure {
	switch {
	case allows == nil, m.Current == nil && allows(""), m.Current != nil && allows(m.Current.SHA256):
		return nil
	case m.Current == nil:
		return protocol.Failf(protocol.Unmet, "there is no file %q; nothing changed", name)
	}
	return protocol.Failf(protocol.Unmet, "the file %q exists, with the SHA-256 %s; nothing changed", name, m.Current.SHA256)
}

// StoreFileIf is StoreFile with a condition, which must hold before the first byte is read
// and at the moment that the file appears. Otherwise the error is ErrConflict.
func (c *Client) StoreFileIf(ctx context.Context, name string, r io.Reader, size int64, allows FileCondition) (File, error) {
	name, failure := cleanName(name)
	switch {
	case failure != nil:
		return File{}, failure
	case size < 0:
		return File{}, protocol.Failf(protocol.BadRequest, "the size of %q must be known", name)
	case size > protocol.MaxFileBytes:
		return File{}, protocol.Failf(protocol.TooLarge, "%q has %d bytes, and the limit is %s", name, size, text.Size(protocol.MaxFileBytes))
	}
	v := version{ID: rand.Uint64(), Size: size, ChunkSize: storedfile.ChunkBytes}
	if _, _, failure = c.ensure(ctx, storedfile.Chunks, true); failure == nil {
		_, _, failure = c.ensure(ctx, storedfile.Manifests, false)
	}
	if failure == nil {
		_, _, failure = c.updateManifest(ctx, name, func(m *manifest) *protocol.Failure {
			m.Uploads = append(m.Uploads, v)
			return allows.check(name, m)
		})
	}
	if failure != nil {
		return File{}, public(ctx, failure)
	}
	file, failure := c.upload(ctx, name, v, r, allows)
	if failure != nil {
		cleanup, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
		defer cancel()
		_ = c.discard(cleanup, name, v) // SweepFiles frees what this does not
	}
	return file, public(ctx, failure)
}

func swept(name string) *protocol.Failure {
	return protocol.Failf(protocol.Unavailable, "storing %q stalled for so long that it was given up; store it again", name)
}

func (c *Client) upload(ctx context.Context, name string, v version, r io.Reader, allows FileCondition) (File, *protocol.Failure) {
	beating, stop := context.WithCancel(ctx)
	var beater sync.WaitGroup
	beater.Go(func() { c.beat(beating, name, v) })
	sum, failure := c.writeChunks(ctx, name, v, r)
	stop()
	beater.Wait()
	if v.SHA256 = sum; failure != nil {
		return File{}, failure
	}
	m, at, failure := c.updateManifest(ctx, name, func(m *manifest) *protocol.Failure {
		if !m.TakeUpload(v) {
			return swept(name)
		}
		if failure := allows.check(name, m); failure != nil {
			return failure
		}
		m.RetireCurrent()
		m.Current = &v
		return nil
	})
	if failure != nil {
		return File{}, failure
	}
	_ = c.free(ctx, name, m.Garbage) // the file is stored; SweepFiles frees what this does not
	return fileOf(v, name, at), nil
}

func (c *Client) beat(ctx context.Context, name string, v version) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(beatEvery):
		}
		// An upload that misses its beats fails at its last step.
		_, _, _ = c.updateManifest(ctx, name, func(m *manifest) *protocol.Failure {
			i := slices.IndexFunc(m.Uploads, v.Is)
			if i < 0 {
				return swept(name)
			}
			m.Uploads[i].Beat++
			return nil
		})
	}
}

func (c *Client) writeChunks(ctx context.Context, name string, v version, r io.Reader) (string, *protocol.Failure) {
	view, table, failure := c.lookUp(ctx, storedfile.Chunks.Name, false)
	if failure != nil {
		return "", failure
	}
	p, hash, buf := c.newPipeline(ctx, view, table.ID), sha256.New(), make([]byte, v.ChunkSize)
	p.direct = true
	for i := 0; i < v.Chunks() && p.failure == nil; i++ {
		chunk := buf[:min(v.ChunkSize, v.Size-int64(i)*v.ChunkSize)]
		if _, err := io.ReadFull(r, chunk); err != nil {
			p.failure = protocol.Failf(protocol.BadData, "could not read all %d bytes of %q: %v", v.Size, name, err)
			break
		}
		hash.Write(chunk)
		p.add(protocol.EntryPut, v.ChunkKey(i), chunk)
	}
	if p.failure == nil {
		if n, _ := r.Read(buf[:1]); n > 0 {
			p.failure = protocol.Failf(protocol.BadData, "%q grew beyond %d bytes while it was read; store it again", name, v.Size)
		}
	}
	return hex.EncodeToString(hash.Sum(nil)), p.close()
}

// discard turns an upload into garbage and frees it, unless it did become current.
func (c *Client) discard(ctx context.Context, name string, v version) *protocol.Failure {
	m, _, failure := c.updateManifest(ctx, name, func(m *manifest) *protocol.Failure {
		if m.TakeUpload(v); (m.Current == nil || !m.Current.Is(v)) && !slices.ContainsFunc(m.Garbage, v.Is) {
			m.Garbage = append(m.Garbage, v)
		}
		return nil
	})
	if failure != nil {
		return failure
	}
	return c.free(ctx, name, m.Garbage)
}

// DeleteFile removes a file and frees its chunks.
func (c *Client) DeleteFile(ctx context.Context, name string) error {
	return c.DeleteFileIf(ctx, name, nil)
}

// DeleteFileIf is DeleteFile with a condition. A missing file is ErrNotFound whatever that says.
func (c *Client) DeleteFileIf(ctx context.Context, name string, allows FileCondition) error {
	name, failure := cleanName(name)
	if failure != nil {
		return failure
	}
	m, _, failure := c.updateManifest(ctx, name, func(m *manifest) *protocol.Failure {
		if m.Current == nil {
			return noFile(name)
		}
		if failure := allows.check(name, m); failure != nil {
			return failure
		}
		m.RetireCurrent()
		return nil
	})
	if failure == nil {
		_ = c.free(ctx, name, m.Garbage) // the file is gone; SweepFiles frees what this does not
	}
	return public(ctx, failure)
}

func (c *Client) eachManifest(ctx context.Context, visit func(name string, m manifest, at Location)) *protocol.Failure {
	failure := c.scan(ctx, storedfile.Manifests.Name, Filter{}, func(_ *ring.Table, at Location, e protocol.Entry) *protocol.Failure {
		m, failure := storedfile.Parse(string(e.Key), e.Value)
		if failure == nil {
			visit(string(e.Key), m, at)
		}
		return failure
	})
	if failure != nil && failure.Reason == protocol.NotFound { // no file was ever stored
		return nil
	}
	return failure
}

// Files lists the stored files by name. With ErrUnavailable the list is partial.
func (c *Client) Files(ctx context.Context) ([]File, error) {
	var files []File
	failure := c.eachManifest(ctx, func(name string, m manifest, at Location) {
		if m.Current != nil {
			files = append(files, fileOf(*m.Current, name, at))
		}
	})
	slices.SortFunc(files, func(a, b File) int { return cmp.Compare(a.Name, b.Name) })
	return files, public(ctx, failure)
}
