package wiretest

import (
	"encoding/hex"
	"fmt"
	"go/parser"
	"go/token"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	pagePath      = "../../../docs/wire.md"
	dissectorPath = "../../../wireshark/ringdht.lua"
)

func read(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(data)
}

// captured returns what a pattern's groups match in a text, joined by spaces.
func captured(pattern, text string) (all []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		all = append(all, strings.Join(match[1:], " "))
	}
	return all
}

func protocolSource(t *testing.T) (source string) {
	for _, path := range must(filepath.Glob("../../../pkg/protocol/*.go")) {
		if !strings.HasSuffix(path, "_test.go") {
			source += read(t, path)
		}
	}
	return source
}

func TestEveryKindIsListed(t *testing.T) {
	var kinds []string
	for number := range 256 {
		if kind := protocol.Kind(number); kind.Known() {
			kinds = append(kinds, fmt.Sprint(number, " ", kind))
		}
	}
	assert.ElementsMatch(t, kinds, captured("(?m)^\\| (\\d+) \\| `([a-z-]+)` \\|", read(t, pagePath)), pagePath)
	assert.ElementsMatch(t, kinds, captured(`\[(\d+)\] = "([a-z-]+)"`, captured(`(?s)local kinds = (.*?)}`, read(t, dissectorPath))[0]), dissectorPath)
}

func TestEveryReasonIsListed(t *testing.T) {
	reasons := captured(` Reason = "(\w+)"`, protocolSource(t))
	require.Contains(t, reasons, string(protocol.Standby))
	assert.ElementsMatch(t, reasons, captured("(?m)^\\| `([A-Z_]+)` \\|", read(t, pagePath)), pagePath)
	assert.ElementsMatch(t, reasons, captured(`(\w+) = (?:NOTABLE|ROUTINE)`, read(t, dissectorPath)), dissectorPath)
}

func TestEveryMapKeyIsListed(t *testing.T) {
	keys := captured(`cbor:"(\w+)`, protocolSource(t)+read(t, "../../../pkg/ring/view.go")+read(t, "../../../pkg/ring/overlay.go"))
	require.Contains(t, keys, "last_table")
	listed := captured("`(\\w+)`", read(t, pagePath))
	assert.Empty(t, slices.DeleteFunc(keys, func(key string) bool { return slices.Contains(listed, key) }), "keys that %s lacks", pagePath)
}

func TestTheClientUsesNoneOfOurCode(t *testing.T) {
	for _, path := range []string{"client_test.go", "records_test.go"} {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
		require.NoError(t, err)
		for _, imported := range file.Imports {
			assert.Regexp(t, `^"([^.]+|github.com/fxamacker/cbor/v2)"$`, imported.Path.Value)
		}
	}
}

// TestWorkedGetAndWrite looks for each of the page's datagrams in a real exchange. The
// bytes on a line with a star may be any.
func TestWorkedGetAndWrite(t *testing.T) {
	c := dial(t, nil)
	v := viewOf(t, c, start(t, ring.Ring, conn.Network{}))
	_, err := c.query(v, v.owner("Aruba"), flagDirect, "main", "Aruba")
	require.NoError(t, err)
	_, err = c.put(v, 0, expectAnything, "Aruba", []string{"ABW", "", "", "Aruba", "", "", "", "", ""})
	require.NoError(t, err)
	var exchange string
	for _, datagram := range c.log {
		exchange += hex.EncodeToString(datagram) + "\n"
	}
	blocks := captured("(?s)```hex\n(.*?)```", read(t, pagePath))
	require.Len(t, blocks, 7)
	for _, block := range blocks {
		pattern := ""
		for line := range strings.Lines(block) {
			digits, comment, _ := strings.Cut(line, "  ")
			if digits = strings.Join(strings.Fields(digits), ""); strings.HasPrefix(strings.TrimSpace(comment), "*") {
				digits = strings.Repeat(".", len(digits))
			}
			pattern += digits
		}
		assert.Regexp(t, "(?m)^"+pattern+"$", exchange)
	}
	assert.Contains(t, read(t, pagePath), fmt.Sprintf("%016x", xxhash.Sum64String("Aruba")))
}

func TestWorkedOwnerOnChord(t *testing.T) {
	rows := captured("(?m)^\\| \\w+ \\| `(\\w{16})` \\| `(\\w{16})` \\|(.*)", read(t, pagePath))
	require.Len(t, rows, 3)
	view := ring.View{Overlay: ring.Chord}
	for _, row := range rows {
		var point, difference uint64
		must(fmt.Sscanf(row, "%x %x", &point, &difference))
		assert.Equal(t, point-xxhash.Sum64String("Aruba"), difference)
		view.Members = append(view.Members, ring.Member{Point: ring.Place(point)})
	}
	assert.Contains(t, rows[view.Owner(ring.Chord.Place([]byte("Aruba")))], "The owner")
}

func TestWorkedSeal(t *testing.T) {
	dht, c := start(t, ring.Ring, conn.Network{Secret: exampleSecret}), dial(t, exampleSecret)
	ours := newChannel(typeData)
	ours.Channel = channel{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}
	c.out[netip.MustParseAddrPort(dht.Addr())] = ours
	viewOf(t, c, dht)
	assert.Subset(t, strings.Fields(read(t, pagePath)), []string{
		hex.EncodeToString(channelKey(exampleSecret, ours.Channel)), hex.EncodeToString(c.log[0][:headerSize]), hex.EncodeToString(c.log[0][headerSize:]),
	})
}
