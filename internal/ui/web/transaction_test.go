package web

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
)

type transacted struct {
	Reason, Message, Version string
	Step                     int
	Results                  []struct {
		Found          bool
		Version, Value string
		TTL            int `json:"ttl_ms"`
		Record         map[string]string
		RecordBase64   map[string]string `json:"record_base64"`
	}
}

func (f *fixture) transact(code int, steps string, args ...any) transacted {
	f.t.Helper()
	return decode[transacted](f.t, f.do(http.MethodPost, "/api/v1/transaction", `{"steps": [`+fmt.Sprintf(steps, args...)+`]}`), code)
}

func TestATransactionIsAllOrNothing(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 3, Backups: 1})
	made := f.transact(http.StatusOK, `
		{"op": "put", "table": "t", "key": "a", "record": {"value": "1"}, "if_version": "0", "ttl": "1h"},
		{"op": "incr", "table": "t", "key": "b", "by": "5"},
		{"op": "put", "table": "raw", "key_base64": "/w==", "value_base64": "AP8="}`)
	assert.Equal(t, "5", made.Results[1].Value)

	refused := f.transact(http.StatusPreconditionFailed, `{"op": "delete", "table": "t", "key": "a"}, {"op": "check", "table": "t", "key": "b", "if_version": "7"}`)
	assert.Equal(t, []any{"CONFLICT", 1, made.Results[1].Version}, []any{refused.Reason, refused.Step, refused.Version})

	read := f.transact(http.StatusOK, `
		{"op": "get", "table": "t", "key": "a"}, {"op": "get", "table": "raw", "key_base64": "/w=="}, {"op": "get", "table": "none", "key": "a"},
		{"op": "delete", "table": "t", "key": "b", "if_version": %q}`, refused.Version).Results
	assert.Equal(t, "1", read[0].Record["value"])
	assert.Greater(t, read[0].TTL, 3_000_000)
	assert.Equal(t, "AP8=", read[1].RecordBase64["value"])
	assert.Equal(t, []bool{true, true, false, true}, []bool{read[0].Found, read[1].Found, read[2].Found, read[3].Found})

	assert.Equal(t, "TOO_LARGE", f.transact(http.StatusRequestEntityTooLarge, "%s{}", strings.Repeat("{},", 100_000)).Reason)
	for steps, why := range map[string]string{
		``: "no steps",
		`{"op": "delete", "key": "a", "ifversion": "1"}`:       "unknown field",
		`{"op": "delete", "key": "a", "if_version": 1}`:        "numbers in quotes",
		`{"op": "delete", "key": "a", "if_version": "new"}`:    "if_version is",
		`{"op": "put", "key": "a"}`:                            "a put has record",
		`{"op": "put", "key": "a", "record": {"value": null}}`: "null",
		`{"op": "get"}`:               "give key",
		`{"op": "check", "key": "a"}`: "a check has if_version",
		`{"op": "get", "table": "t", "key": "a"}, {"op": "delete", "table": "t", "key": "a "}`: "twice",
	} {
		assert.Contains(t, f.transact(http.StatusBadRequest, "%s", steps).Message, why)
	}
}

func TestALongPollEndsWithAChange(t *testing.T) {
	t.Parallel()
	f := start(t, up.Config{Peers: 2})
	const watch = "/api/v1/record/watch?table=t&key=a&version="
	version := f.transact(http.StatusOK, `{"op": "put", "table": "t", "key": "a", "record": {"value": "1"}}`).Results[0].Version
	assert.Equal(t, "1", decode[answer](t, f.get(watch+"0"), http.StatusOK).Record["value"])
	assert.Equal(t, http.StatusOK, f.get(watch+"7&wait=1ns").code)
	assert.Equal(t, http.StatusNotModified, f.get(watch+version+"&wait=20ms").code)

	answered := make(chan response)
	go func() { answered <- f.get(watch + version) }()
	require.Equal(t, http.StatusOK, f.do(http.MethodDelete, "/api/v1/record?table=t&key=a", "").code)
	assert.Equal(t, "NOT_FOUND", decode[answer](t, <-answered, http.StatusNotFound).Reason)
}
