package web

import (
	"io"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
)

func TestNoHeaderThatGuardsAWriteIsIgnored(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 2})
	const file, table, value = apiPrefix + "/files/f", apiPrefix + "/tables/main", apiPrefix + "/value?table=b&key=k"
	tag := f.do(http.MethodPut, file, "whole", "If-None-Match", "*").header.Get("ETag")
	require.Equal(t, http.StatusOK, f.do(http.MethodPut, value, "whole").code)
	for _, c := range []struct {
		method, path, header, value string
		code                        int
	}{
		{http.MethodPut, file, "Content-Range", "bytes 12-15/16", http.StatusBadRequest},
		{http.MethodPut, value, "Content-Range", "bytes 12-15/16", http.StatusBadRequest},
		{http.MethodPost, table + "/records?replace=true", "Content-Range", "bytes 12-15/16", http.StatusBadRequest},
		{http.MethodPut, file, "Content-Encoding", "gzip", http.StatusBadRequest},
		{http.MethodDelete, file, "If-Unmodified-Since", "Sat, 01 Jan 2000 00:00:00 GMT", http.StatusBadRequest},
		{http.MethodPut, file, "If-None-Match", "*", http.StatusPreconditionFailed},
		{http.MethodPut, file, "If-None-Match", "W/" + tag, http.StatusPreconditionFailed},
		{http.MethodPut, file, "If-Match", `"other"`, http.StatusPreconditionFailed},
		{http.MethodPut, file + "2", "If-Match", "*", http.StatusPreconditionFailed},
		{http.MethodDelete, file, "If-Match", `"other"`, http.StatusPreconditionFailed},
		{http.MethodGet, file, "If-Match", `"other"`, http.StatusPreconditionFailed},
		{http.MethodGet, file, "If-None-Match", tag, http.StatusNotModified},
		{http.MethodDelete, table, "If-Match", `"other"`, http.StatusBadRequest},
		{http.MethodPost, table + "/records?replace=true", "If-None-Match", "*", http.StatusBadRequest},
	} {
		assert.Equal(t, c.code, f.do(c.method, c.path, "tail", c.header, c.value).code, c)
	}
	assert.Equal(t, "whole", f.get(file).body)
	assert.Equal(t, "whole", f.get(value).body)
	assert.Equal(t, http.StatusOK, f.get(apiPrefix+"/record?key=Aruba").code)
	assert.Equal(t, http.StatusNoContent, f.do(http.MethodDelete, file, "", "If-Match", tag).code)
}

// overtaken is the body of an upload, during which something else happens.
type overtaken func()

func (o overtaken) Read(p []byte) (int, error) {
	o()
	return copy(p, "x"), io.EOF
}

func TestAFileStoredDuringAConditionalUploadIsKept(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 2})
	c, err := f.cluster.Server.Client()
	require.NoError(t, err)
	const file = apiPrefix + "/files/f"
	body := io.LimitReader(overtaken(func() { f.do(http.MethodPut, file, "theirs") }), 1)
	_, err = c.StoreFileIf(t.Context(), "f", body, 1, precondition{noneMatch: tags{"*"}}.allowsFile)
	assert.ErrorContains(t, err, "CONFLICT")
	assert.Equal(t, "theirs", f.get(file).body)
}
