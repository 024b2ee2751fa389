package report

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/redisvalue"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func printed(t *testing.T, asJSON bool, r Result) string {
	var out strings.Builder
	require.NoError(t, (&Printer{Out: &out, JSON: asJSON}).Print("get", r))
	return out.String()
}

func TestUsersTextStaysText(t *testing.T) {
	const value = "x\nSUCCESS get: \x1b[2J\u009b\u202e"
	r := Lookup(client.Record{
		Key: "a\tb", Columns: []string{"国名", "b"}, Values: []string{"", value},
		Location: client.Location{Owner: "bob", ID: 1, Pos: 255, Overlay: ring.Chord, Via: []ring.Name{"alice"}},
	}, nil, "")
	assert.Equal(t, `  国名
  b      x\nSUCCESS get: \x1b[2J\u009b\u202e
SUCCESS get: "a\tb" is at bob (id 1, identifier 00000000000000ff), by way of alice → bob
`, printed(t, false, r))

	line := printed(t, true, r)
	assert.Contains(t, line, `"record":{"国名":"","b":"x\nSUCCESS get: \u001b[2J\u009b\u202e"}`)
	var got struct{ Record map[string]string }
	require.NoError(t, json.Unmarshal([]byte(line), &got))
	assert.Equal(t, value, got.Record["b"])
}

func TestARedisHashIsShownAsItsFields(t *testing.T) {
	hash := redisvalue.Value{Kind: redisvalue.Hash, Fields: []redisvalue.Field{{Name: "name", Value: "Ada"}}}
	r := Lookup(client.Record{Key: "k", Columns: []string{"key", "value"}, Values: []string{"k", hash.Encode()}}, nil, "")
	assert.Contains(t, printed(t, false, r), "  key     k\n  value   a Redis hash of 1 field\n          name   Ada\n")
	assert.Contains(t, printed(t, true, r), `"redis":{"type":"hash","length":1,"fields":[["name","Ada"]]}`)
}

func TestEmptyListsAreNotNull(t *testing.T) {
	for _, r := range []Result{Peers(client.Status{}), Found("x", nil, 0, slices.Values([]string{})), Tables(nil), Stored(nil, nil, nil), Owned("a", "t", ring.Ring, 0, slices.Values([]Placed{}))} {
		assert.NotContains(t, printed(t, true, r), "null")
	}
}

func TestAMoveHasNoCountUntilItsSizeIsKnown(t *testing.T) {
	assert.Equal(t, "copying begins for a rebalance", DescribeMove(&protocol.Moving{Purpose: "a rebalance"}))
	assert.Equal(t, "0 of 9 records copied for a rebalance", DescribeMove(&protocol.Moving{Purpose: "a rebalance", Records: 9}))
}
