package web

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/redisvalue"
	"github.com/ringdht/ringdht/internal/tools/up"
)

func TestATableIsReplacedAlteredAndFiltered(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 2})
	const table = apiPrefix + "/tables/main"
	require.Equal(t, http.StatusOK, f.do(http.MethodPatch, table, `{"cache": true}`).code)
	loaded := f.do(http.MethodPost, table+"/records?replace=true&name=t.json&ttl=1h", `[{"id": "a1", "x=y": "1=2"}, {"id": "a2", "x=y": 3}, {"id": "b1", "x=y": 3}]`)
	assert.Contains(t, loaded.body, `t.json: it lacks the table's key \"Long Name\", so the key becomes \"id\"`)
	assert.JSONEq(t, `{"columns": ["id", "x=y", "n"], "key": ["id"], "cache": true}`, f.do(http.MethodPatch, table, `{"add_columns": ["n"]}`).body)

	for query, want := range map[string]string{
		"": "a1 a2 b1", "prefix=a": "a1 a2", "where=x=y=3": "a2 b1", "where=x=y=1=2&where=n=": "a1", "prefix=a&where=x=y=3&sorted=false": "a2",
	} {
		page := decode[listing](t, f.get(apiPrefix+"/records?"+query), http.StatusOK)
		var keys []string
		for _, r := range page.Records {
			keys = append(keys, r.Key)
			assert.Positive(t, r.TTL)
		}
		assert.Equal(t, want, strings.Join(keys, " "), query)
		assert.Equal(t, len(keys), page.Total, query)
	}
	for _, query := range []string{"where=id", "where=town=x", "clip=0"} {
		assert.Equal(t, http.StatusBadRequest, f.get(apiPrefix+"/records?"+query).code, query)
	}
}

func TestTheGatewaysValuesAreShownAsWhatTheyAre(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 2, Empty: true})
	hash := redisvalue.Value{Kind: redisvalue.Hash, Fields: []redisvalue.Field{{Name: "a", Value: strings.Repeat("é", 20)}, {Name: "b", Value: "2"}}}
	require.Equal(t, http.StatusOK, f.do(http.MethodPut, apiPrefix+"/value?table=db&key=%FB%FF", hash.Encode()).code)

	whole := f.get(apiPrefix + "/record?table=db&key_base64=+/8=").body
	assert.Contains(t, whole, `"redis":{"type":"hash","length":2,"fields":[["a","`+strings.Repeat("é", 20)+`"],["b","2"]]}`)
	assert.NotContains(t, whole, "clipped")
	for _, path := range []string{"/records?table=db&clip=5", "/record?table=db&key=%FB%FF&clip=5"} {
		clipped := f.get(apiPrefix + path).body
		assert.Contains(t, clipped, `"key_base64":"+/8="`)
		assert.Contains(t, clipped, `"redis":{"type":"hash","length":2,"fields":[["a","éé"]]},"clipped":true`)
	}
}
