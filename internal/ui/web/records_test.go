package web

import (
	"fmt"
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

func TestGetWorksTheHashOut(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 3})
	got := decode[answer](t, f.get("/api/v1/record?key=+Aruba"), http.StatusOK)
	assert.Equal(t, "Aruba", got.Key)
	assert.Equal(t, 491, got.Sum)
	assert.Equal(t, "138", got.Pos)
	assert.Equal(t, "alice", got.Owner)
	assert.Equal(t, "alice", got.Path[len(got.Path)-1])
	assert.Equal(t, "ABW", got.Record[got.Columns[0]])

	miss := decode[answer](t, f.get("/api/v1/record?key=Atlantis"), http.StatusNotFound)
	assert.Equal(t, "NOT_FOUND", miss.Reason)
	assert.Equal(t, 832, miss.Sum)
	assert.NotEmpty(t, miss.Path)
	assert.Nil(t, miss.Record)
}

func TestChordIdentifiersAreText(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 4, Overlay: ring.Chord})
	got := decode[answer](t, f.get("/api/v1/record?key=Aruba"), http.StatusOK)
	assert.Equal(t, fmt.Sprintf("%016x", uint64(ring.Chord.Place([]byte("Aruba")))), got.Pos)
	peers := f.status().Peers
	assert.Equal(t, "c000000000000000", peers[3].Point)
	assert.InDelta(t, 0.25, peers[3].Share, 1e-9)

	fingers := decode[fingersJSON](t, f.get("/api/v1/fingers?peer=alice"), http.StatusOK).Fingers
	require.Len(t, fingers, 64)
	assert.Equal(t, fingerJSON{Start: "8000000000000000", Successor: ring.Name(peers[2].Name)}, fingers[63])
}

func TestAwkwardKeysStayText(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 3, Backups: 1})
	keys := []string{"a/b", "a//b", "/", "..", ".", "a b", "a+b", "%2F", "<script>", "a&key=b", "#?;", "ü\n\"x", strings.Repeat("é", 512)}
	path := func(key string) string { return "/api/v1/record?table=t%2F1&key=" + url.QueryEscape(key) }
	for i, key := range keys {
		decode[answer](t, f.do(http.MethodPut, path(key), fmt.Sprintf(`{"value": "00%d"}`, i)), http.StatusOK)
	}
	tables := decode[tablesJSON](t, f.get("/api/v1/tables"), http.StatusOK).Tables
	assert.Equal(t, tableJSON{Name: "t/1", Columns: []string{"key", "value"}, Key: []string{"key"}, Records: len(keys)}, tables[1])
	for i, key := range keys {
		r := f.get(path(key))
		assert.NotContains(t, r.body, "<")
		assert.Equal(t, map[string]string{"key": key, "value": fmt.Sprint("00", i)}, decode[answer](t, r, http.StatusOK).Record)
		assert.Equal(t, http.StatusOK, f.do(http.MethodDelete, path(key), "").code)
		assert.Equal(t, http.StatusNotFound, f.do(http.MethodDelete, path(key), "").code)
		assert.Equal(t, http.StatusNotFound, f.get(path(key)).code)
	}
}

func TestBadRequestsNameTheirCause(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 2})
	const aruba = "/record?key=Aruba"
	for _, c := range []struct {
		method, path, body string
		code               int
		says               string
	}{
		{"GET", "/record", "", 400, "?key=KEY"},
		{"GET", "/record?key=", "", 400, "empty"},
		{"GET", "/record?key=%zz", "", 400, "percent-encode"},
		{"GET", "/record?key=%ff", "", 400, "UTF-8"},
		{"GET", "/record?key=a&key=b", "", 400, "once"},
		{"GET", "/record?key=a&table=none", "", 404, "no table"},
		{"GET", "/record?key=" + strings.Repeat("k", protocol.MaxKeyBytes+1), "", 413, "limit"},
		{"DELETE", aruba + "&tabel=notes", "", 400, "tabel"},
		{"DELETE", aruba + "&table=", "", 400, "empty"},
		{"PUT", aruba, "", 400, "JSON object"},
		{"PUT", aruba, "null", 400, "JSON object"},
		{"PUT", aruba, `{"Region": 7}`, 400, "quotes"},
		{"PUT", aruba, `{"Region": null}`, 400, "null"},
		{"PUT", aruba, "{\"Region\": \"\xff\"}", 400, "UTF-8"},
		{"PUT", aruba, `{"Colour": "red"}`, 400, "no column"},
		{"PUT", aruba, `{"Region": "` + strings.Repeat("x", protocol.MaxRecordBytes) + `"}`, 413, "file"},
		{"PUT", aruba, strings.Repeat(" ", maxRecordBody+1), 413, "file"},
		{"POST", aruba, "", 405, "GET or PUT or DELETE"},
		{"GET", "/records?limit=0", "", 400, "1 to 1000"},
		{"GET", "/records?values=some", "", 400, "true or false"},
		{"GET", "/records?owner=nobody", "", 409, "not a member"},
		{"GET", "/fingers?peer=nobody", "", 409, "not a member"},
		{"PUT", "/files/..%2Fup", "x", 400, "base name"},
		{"GET", "/nothing", "", 404, "no route"},
	} {
		r := f.do(c.method, apiPrefix+c.path, c.body)
		assert.Contains(t, decode[answer](t, r, c.code).Message, c.says, "%s %.60s", c.method, c.path)
	}
	assert.Equal(t, "ABW", decode[answer](t, f.get(apiPrefix+aruba), http.StatusOK).Record["Country Code"], "nothing changed")
}

func TestListingsCoverEveryRecordOnce(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 3})
	seen := map[string]bool{}
	for _, peer := range f.status().Peers {
		var keys []string
		var page listing
		for first := true; first || page.Next != ""; first = false {
			page = decode[listing](t, f.get("/api/v1/records?limit=20&owner="+peer.Name+"&after="+url.QueryEscape(page.Next)), http.StatusOK)
			require.LessOrEqual(t, len(page.Records), 20)
			for _, r := range page.Records {
				assert.Equal(t, peer.Name, r.Owner)
				assert.Equal(t, r.Key, r.Record["Long Name"])
				keys, seen[r.Key] = append(keys, r.Key), true
			}
		}
		assert.True(t, slices.IsSorted(keys))
		assert.Len(t, keys, page.Total)
	}
	assert.Len(t, seen, 241)

	found := decode[listing](t, f.get("/api/v1/records?contains=ARUBAN&values=false"), http.StatusOK)
	require.Len(t, found.Records, 1)
	assert.Equal(t, "Aruba", found.Records[0].Key)
	assert.Nil(t, found.Records[0].Record)
}
