package web

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"mime"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/client"
)

func TestFilesComeBackAsDownloads(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 3, Backups: 1})
	large := make([]byte, 1<<20+1)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(large)
	for _, c := range []struct{ name, saved, content string }{
		{"large.bin", "large.bin", string(large)},
		{"empty", "empty", ""},
		{"<script> a.html", "_script_ a.html", "<script>alert(1)</script>"},
		{"a\r\nSet-Cookie: \"b", "a__Set-Cookie_ _b", "x"},
		{".é\u202egnp.exe", "_é_gnp.exe", "x"},
	} {
		path := "/api/v1/files/" + url.PathEscape(c.name)
		stored := decode[fileJSON](t, f.do(http.MethodPut, path, c.content), http.StatusOK)
		assert.Equal(t, fmt.Sprintf("%x", sha256.Sum256([]byte(c.content))), stored.SHA256)
		assert.Equal(t, []fileJSON{stored}, decode[filesJSON](t, f.get("/api/v1/files"), http.StatusOK).Files)
		assert.Equal(t, fmt.Sprint(len(c.content)), f.do(http.MethodHead, path, "").header.Get("Content-Length"))

		r := f.get(path)
		assert.True(t, r.body == c.content, c.name)
		assert.Equal(t, "application/octet-stream", r.header.Get("Content-Type"))
		assert.Equal(t, "nosniff", r.header.Get("X-Content-Type-Options"))
		disposition, params, err := mime.ParseMediaType(r.header.Get("Content-Disposition"))
		require.NoError(t, err)
		assert.Equal(t, "attachment", disposition)
		assert.Equal(t, c.saved, params["filename"])

		assert.Equal(t, http.StatusNoContent, f.do(http.MethodDelete, path, "").code)
		assert.Equal(t, http.StatusNotFound, f.get(path).code)
	}
	assert.Equal(t, []string{"main"}, f.status().Tables)
	unsized := f.send(http.MethodPut, "/api/v1/files/x", io.MultiReader(strings.NewReader("x")))
	assert.Equal(t, http.StatusLengthRequired, unsized.StatusCode)
}

func TestAFailedDownloadNeverLooksComplete(t *testing.T) {
	t.Parallel()
	const chunks, chunkSize = 3, 64 << 10
	// Failing after all chunks is what a wrong SHA-256 does.
	for written := range chunks + 1 {
		server := httptest.NewServer(handler(func(w http.ResponseWriter, r *http.Request) error {
			return sendFile(r.Context(), w, client.File{Name: "f", Size: chunks * chunkSize}, func(_ context.Context, w io.Writer) error {
				for range written {
					_, err := w.Write(make([]byte, chunkSize))
					assert.NoError(t, err)
				}
				return client.ErrUnavailable
			})
		}))
		resp, err := server.Client().Get(server.URL)
		require.NoError(t, err)
		_, err = io.ReadAll(resp.Body)
		if written <= 1 {
			assert.Equal(t, http.StatusServiceUnavailable, resp.StatusCode)
			assert.Empty(t, resp.Header.Get("Content-Disposition"))
		} else {
			assert.ErrorIs(t, err, io.ErrUnexpectedEOF)
		}
		require.NoError(t, resp.Body.Close())
		server.Close()
	}
}
