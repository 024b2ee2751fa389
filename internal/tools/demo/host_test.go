package demo

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

func TestParseHost(t *testing.T) {
	for typed, prefix := range map[string][]string{
		"::1":                              nil,
		" ::1 = ":                          nil,
		"::1=ssh -o Port=22  me@a":         {"ssh", "-o", "Port=22", "me@a"},
		`::1=ssh -i "C:\it's mine" '' $me`: {"ssh", "-i", `C:\it's mine`, "", "$me"},
	} {
		host, err := ParseHost(typed)
		require.NoError(t, err, typed)
		assert.Equal(t, Host{Addr: netip.IPv6Loopback(), Prefix: prefix}, host, typed)
	}
	for _, typed := range []string{"", "ssh me@a", "0.0.0.0=ssh me@a", "::1=ssh 'me"} {
		_, err := ParseHost(typed)
		assert.ErrorIs(t, err, protocol.BadRequest, typed)
	}
}
