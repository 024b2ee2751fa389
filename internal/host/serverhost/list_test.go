package serverhost

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEntriesGetAPortAndOneSpelling(t *testing.T) {
	list, err := ParseList([]string{" Node-1 ", "b:01501", "::1", "[::2]", "[::3]:7"}, DefaultPort, 0)
	require.NoError(t, err)
	assert.Equal(t, "node-1:1500,b:1501,[::1]:1500,[::2]:1500,[::3]:7", list.String())
	for _, entry := range []string{"", ":1500", "a:", "a:65536", "0.0.0.0", "udp://a:1500", "a b"} {
		_, err := ParseList([]string{entry}, DefaultPort, 0)
		assert.ErrorContains(t, err, "HOST or HOST:PORT", entry)
	}
}

func TestAHostFindsItselfByNameOrAddress(t *testing.T) {
	list := List{"127.0.0.1:1500", "127.0.0.2:1500", "127.0.0.2:1600"}
	second := netip.MustParseAddr("127.0.0.2")
	for want, self := range map[string]Self{
		"127.0.0.1:1500 127.0.0.2:1500 127.0.0.2:1600": {Name: "127"},
		"127.0.0.2:1500 127.0.0.2:1600":                {Bind: second},
		"127.0.0.2:1600":                               {Port: 1600},
		"127.0.0.1:1500":                               {Name: "127.0.0.1"},
		"":                                             {Bind: netip.MustParseAddr("127.0.0.3")},
	} {
		places, err := list.Find(t.Context(), self, func(message string) { t.Error(message) })
		require.NoError(t, err)
		var found []string
		for _, place := range places {
			assert.Equal(t, place.Name, place.Bind.String())
			found = append(found, place.Name)
		}
		assert.Equal(t, want, strings.Join(found, " "))
	}
	assert.True(t, Self{Name: "A.example.org"}.isNamed("a:1500", "a"))
	assert.True(t, Self{Name: "a"}.isNamed("a.example.org:1500", "a.example.org"))
	assert.False(t, Self{Name: "a.east"}.isNamed("a.west:1500", "a.west"))
}

func FuzzParseList(f *testing.F) {
	f.Add("a,B:1501,[::1]")
	f.Fuzz(func(t *testing.T, typed string) {
		list, err := ParseList(strings.Split(typed, ","), DefaultPort, 0)
		if err != nil {
			return
		}
		again, err := ParseList(strings.Split(list.String(), ","), DefaultPort+1, 0)
		require.NoError(t, err)
		assert.Equal(t, list, again)
	})
}
