package web

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
)

func TestPreconditions(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 2, Backups: 1})
	const record = apiPrefix + "/record?table=t&key=k"
	put := func(value string, headers ...string) response {
		return f.do(http.MethodPut, record, `{"value": "`+value+`"}`, headers...)
	}
	old := put("made", "If-None-Match", "*").header.Get("ETag")
	require.NotEmpty(t, old)
	for _, c := range []struct {
		header, value string
		read, write   int
	}{
		{"If-Match", "NOW", 200, 200},
		{"If-Match", "OLD", 412, 412},
		{"If-Match", "OLD, NOW", 200, 200},
		{"If-Match", "*", 200, 200},
		{"If-Match", "W/NOW", 412, 412},
		{"If-Match", `"0"`, 412, 412},
		{"If-Match", "17", 400, 400},
		{"If-Match", "", 400, 400},
		{"If-None-Match", "*", 304, 412},
		{"If-None-Match", "W/NOW", 304, 412},
		{"If-None-Match", "OLD", 200, 200},
	} {
		now := put("before").header.Get("ETag")
		value := strings.NewReplacer("NOW", now, "OLD", old).Replace(c.value)
		assert.Equal(t, c.read, f.get(record, c.header, value).code, "%+v", c)
		assert.Equal(t, c.write, put("after", c.header, value).code, "%+v", c)
		assert.Equal(t, c.write == 200, f.get(record).header.Get("ETag") != now, "%+v", c)
	}
	assert.Equal(t, "CONFLICT", decode[answer](t, f.do(http.MethodDelete, record, "", "If-Match", old), http.StatusPreconditionFailed).Reason)
	assert.Equal(t, http.StatusOK, f.do(http.MethodDelete, record, "", "If-Match", f.get(record).header.Get("ETag")).code)
	for _, tag := range []string{"*", old, `"0"`} {
		assert.Equal(t, http.StatusPreconditionFailed, put("again", "If-Match", tag).code, tag)
	}
}

func TestCountersAndTimesToLive(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 2, Backups: 1})
	const key = "?table=t&key=hits"
	post := func(path string, code int) answer {
		return decode[answer](t, f.do(http.MethodPost, apiPrefix+"/record/"+path, ""), code)
	}
	ttl := func() int { return decode[answer](t, f.get(apiPrefix+"/record"+key), http.StatusOK).TTL }
	assert.Equal(t, "1", post("incr"+key+"&ttl=1h", http.StatusOK).Value)
	assert.Equal(t, "-9007199254740992", post("incr"+key+"&by=-9007199254740993", http.StatusOK).Value)
	assert.InDelta(t, 3_600_000, ttl(), 60_000)
	post("expire"+key+"&ttl=never", http.StatusOK)
	assert.Zero(t, ttl())
	for _, bad := range []string{"expire" + key, "expire" + key + "&ttl=0s", "expire" + key + "&ttl=90", "incr" + key + "&by=1.5", "incr?key=Aruba&column=Region"} {
		post(bad, http.StatusBadRequest)
	}
	post("expire?key=Atlantis&ttl=1s", http.StatusNotFound)

	require.Equal(t, http.StatusOK, f.do(http.MethodPut, apiPrefix+"/record"+key+"&ttl=1h", "{}").code)
	assert.Positive(t, ttl())
	post("expire"+key+"&ttl=1ms", http.StatusOK)
	assert.Eventually(t, func() bool { return f.get(apiPrefix+"/record"+key).code == http.StatusNotFound }, patience, tick)
}
