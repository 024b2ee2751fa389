package web

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func TestATableIsMadeLoadedAndDropped(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 2, Empty: true})
	const towns, schema = apiPrefix + "/tables/nl%2Ftowns", `{"columns": ["people", "town"], "key": ["town"]}`
	const utrecht = apiPrefix + "/record?table=nl/towns&key=Utrecht"
	assert.Equal(t, http.StatusCreated, f.do(http.MethodPut, towns, schema).code)
	assert.Equal(t, http.StatusOK, f.do(http.MethodPut, towns, schema).code)
	for _, bad := range []string{`{"columns": ["other"]}`, `{"colums": ["people", "town"]}`, schema + "}", "null", ""} {
		assert.Equal(t, http.StatusBadRequest, f.do(http.MethodPut, towns, bad).code, bad)
	}

	// A fault in the last row keeps the first out too.
	const file = "town;people\nUtrecht;361924\nGroningen;234950\n"
	assert.Contains(t, decode[answer](t, f.do(http.MethodPost, towns+"/records", file+"Utrecht;1\n"), http.StatusBadRequest).Message, "the body")
	assert.Contains(t, decode[answer](t, f.do(http.MethodPost, towns+"/records?on-duplicate=first", file), http.StatusBadRequest).Message, "on-duplicate")
	assert.Equal(t, http.StatusNotFound, f.get(utrecht).code)
	loaded := decode[struct{ Records int }](t, f.do(http.MethodPost, towns+"/records?on-duplicate=last&ttl=1h&raw=true", file+"Utrecht;1\n"), http.StatusOK)
	assert.Equal(t, 2, loaded.Records)
	got := decode[answer](t, f.get(utrecht), http.StatusOK)
	assert.Equal(t, "1", got.Record["people"])
	assert.Positive(t, got.TTL)

	// A body of unknown length makes a table too.
	chunked := f.send(http.MethodPost, apiPrefix+"/tables/more/records?key=people&key=town", io.MultiReader(strings.NewReader(file)))
	assert.Equal(t, http.StatusOK, chunked.StatusCode)
	assert.Equal(t, http.StatusOK, f.get(apiPrefix+"/record?table=more&key=234950/Groningen").code)

	assert.Equal(t, http.StatusNoContent, f.do(http.MethodDelete, towns, "").code)
	assert.Equal(t, http.StatusNotFound, f.do(http.MethodDelete, towns, "").code)
	assert.Equal(t, http.StatusBadRequest, f.do(http.MethodDelete, apiPrefix+"/tables/.files", "").code)
}

// pages returns the keys of a listing, and its first page.
func (f *fixture) pages(query string) (keys []string, first listing) {
	for page := (listing{}); keys == nil || page.Next != ""; {
		page = decode[listing](f.t, f.get(apiPrefix+"/records?"+query+"&after="+url.QueryEscape(page.Next)), http.StatusOK)
		if keys == nil {
			keys, first = []string{}, page
		}
		for _, r := range page.Records {
			keys = append(keys, r.Key+r.KeyBase64)
		}
	}
	return keys, first
}

func TestAPageOfALargeTableCostsWhatItReturns(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 3, Overlay: ring.Chord, Empty: true})
	file, want := "key,value\n", []string(nil)
	for i := range 1200 {
		want = append(want, fmt.Sprintf("k%04d", i))
		file += want[i] + ",v\n"
	}
	require.Equal(t, http.StatusOK, f.do(http.MethodPost, apiPrefix+"/tables/main/records", file).code)
	queries := func() (count uint64) {
		for _, name := range f.cluster.Names() {
			count += f.cluster.Node(name).Status().Transport.Requests[protocol.KindQuery]
		}
		return count
	}
	require.Len(t, decode[listing](t, f.get(apiPrefix+"/records?limit=10"), http.StatusOK).Records, 10)
	assert.Less(t, queries(), uint64(len(want)/10), "only the page's values are read")

	keys, first := f.pages("limit=500&values=false&sorted=false")
	assert.Equal(t, want, slices.Sorted(slices.Values(keys)))
	assert.Equal(t, len(want), first.Total)
	keys, first = f.pages("limit=500")
	assert.Equal(t, want, keys)
	assert.Equal(t, len(want), first.Total)
	keys, first = f.pages("limit=50&contains=k01")
	assert.Equal(t, want[100:200], keys)
	assert.Equal(t, 100, first.Total)
	assert.Equal(t, "k0701", decode[listing](t, f.get(apiPrefix+"/records?limit=1&after=k0700"), http.StatusOK).Records[0].Key)
}

func TestAByteTableKeepsItsBytes(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 2})
	keys := []string{"", " ", "\x00\xff", "a", "a ", cursorMark + "7", hexMark + "61"}
	path := func(key string) string { return apiPrefix + "/value?table=b&key=" + url.QueryEscape(key) }
	for _, key := range keys {
		require.Equal(t, http.StatusOK, f.do(http.MethodPut, path(key), "<b>\xfe"+key).code, "%q", key)
	}
	for _, key := range keys {
		got := f.get(path(key))
		assert.Equal(t, "<b>\xfe"+key, got.body)
		assert.Contains(t, got.header.Get("Content-Disposition"), "attachment")
	}
	listed, _ := f.pages("table=b&limit=1")
	assert.Len(t, slices.Compact(listed), len(keys))
	assert.Contains(t, f.get(apiPrefix+"/record?table=b&key=%00%FF").body, `"value":"PGI+/gD/"`)
	assert.Equal(t, http.StatusBadRequest, f.get(apiPrefix+"/value?key=Aruba").code, "main holds text")
	assert.Equal(t, http.StatusCreated, f.do(http.MethodPut, apiPrefix+"/tables/c", `{"bytes": true}`).code)
	assert.True(t, decode[tablesJSON](t, f.get(apiPrefix+"/tables"), http.StatusOK).Tables[2].Bytes)
}
