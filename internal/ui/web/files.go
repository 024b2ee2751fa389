package web

import (
	"context"
	"errors"
	"io"
	"mime"
	"net/http"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

type filesJSON struct {
	Files []fileJSON `json:"files"`
}

type fileJSON struct {
	Name   string    `json:"name"`
	Size   int64     `json:"size"`
	SHA256 string    `json:"sha256"`
	Owner  ring.Name `json:"owner"`
}

func fileOf(f client.File) fileJSON {
	return fileJSON{Name: f.Name, Size: f.Size, SHA256: f.SHA256, Owner: f.Owner}
}

func listFiles(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	files, err := c.Files(r.Context())
	if err != nil {
		return err
	}
	body := filesJSON{Files: make([]fileJSON, len(files))}
	for i, f := range files {
		body.Files[i] = fileOf(f)
	}
	reply(w, http.StatusOK, body)
	return nil
}

func deleteFile(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	p, err := preconditionOf(r)
	if err == nil {
		err = c.DeleteFileIf(r.Context(), r.PathValue("name"), p.allowsFile)
	}
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func putFile(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	if r.ContentLength < 0 {
		return protocol.Failf(noLength, "a file's size must be known in advance; send Content-Length, as curl -T FILE does")
	}
	p, err := preconditionOf(r)
	if err != nil {
		return err
	}
	control := http.NewResponseController(w)
	file, err := c.StoreFileIf(r.Context(), r.PathValue("name"), &upload{body: r.Body, left: r.ContentLength, control: control}, r.ContentLength, p.allowsFile)
	_ = control.SetWriteDeadline(time.Now().Add(stallTimeout)) // if this fails, so does the reply
	if err == nil {
		w.Header().Set("ETag", fileTag(file.SHA256))
		reply(w, http.StatusOK, fileOf(file))
	}
	return err
}

// upload gives each read of a body its own deadline. left is negative if the length is not known.
type upload struct {
	body    io.Reader
	left    int64
	control *http.ResponseController
}

func (u *upload) Read(p []byte) (int, error) {
	if u.left == 0 { // a deadline set after the body's end would cancel the request
		return 0, io.EOF
	}
	deadline := time.Now().Add(stallTimeout)
	_ = u.control.SetWriteDeadline(deadline) // the first read may write 100 Continue
	if err := u.control.SetReadDeadline(deadline); err != nil {
		return 0, err
	}
	n, err := u.body.Read(p)
	if u.left -= int64(n); errors.Is(err, io.EOF) {
		u.left = 0
	}
	return n, err
}

func getFile(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	p, err := preconditionOf(r)
	if err != nil {
		return err
	}
	found, err := c.OpenFile(r.Context(), r.PathValue("name"))
	if err != nil {
		return err
	}
	switch tag := fileTag(found.SHA256); {
	case !p.matches(tag):
		return protocol.Failf(protocol.Unmet, "the condition does not hold for the file's SHA-256, %s", found.SHA256)
	case p.noneMatch.has(tag):
		w.Header().Set("ETag", tag)
		w.WriteHeader(http.StatusNotModified)
		return nil
	case r.Method == http.MethodHead:
		describeFile(w.Header(), found.File)
		return nil
	}
	return sendFile(r.Context(), w, found.File, found.CopyTo)
}

// sendFile aborts the connection if the copy fails after the status has gone out.
func sendFile(ctx context.Context, w http.ResponseWriter, file client.File, copyTo func(context.Context, io.Writer) error) error {
	d := &download{w: w, file: file}
	err := copyTo(ctx, d)
	if err == nil {
		err = d.release()
	}
	if err != nil && d.started {
		panic(http.ErrAbortHandler)
	}
	return err
}

// download runs one write behind. The SHA-256 is checked after the last one, and
// a file that fails the check must not have arrived at its full length.
type download struct {
	w       http.ResponseWriter
	file    client.File
	held    []byte
	started bool
}

func (d *download) Write(p []byte) (int, error) {
	if len(d.held) > 0 && len(p) > 0 {
		if err := d.release(); err != nil {
			return 0, err
		}
	}
	d.held = append(d.held, p...)
	return len(p), nil
}

func (d *download) release() error {
	if !d.started {
		d.started = true
		describeFile(d.w.Header(), d.file)
	}
	err := http.NewResponseController(d.w).SetWriteDeadline(time.Now().Add(stallTimeout))
	if err == nil {
		_, err = d.w.Write(d.held)
	}
	d.held = d.held[:0]
	return err
}

func describeFile(h http.Header, file client.File) {
	describeBytes(h, file.Name, file.Size)
	h.Set("ETag", fileTag(file.SHA256))
}

// describeBytes makes a browser save the body, and never show or run it.
func describeBytes(h http.Header, name string, size int64) {
	h.Set("Content-Type", "application/octet-stream")
	h.Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": safeName(name)}))
	h.Set("Content-Security-Policy", "default-src 'none'; sandbox")
	h.Set("Accept-Ranges", "none")
	h.Set("Content-Length", strconv.FormatInt(size, 10))
}

// safeName replaces what would hide a file, disguise its type, or be refused by
// a file system.
func safeName(name string) string {
	if rest, hidden := strings.CutPrefix(name, "."); hidden {
		name = "_" + rest
	}
	return strings.Map(func(c rune) rune {
		if !unicode.IsPrint(c) || strings.ContainsRune(`"*/:<>?\|%`, c) {
			return '_'
		}
		return c
	}, name)
}
