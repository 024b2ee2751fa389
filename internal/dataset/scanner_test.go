package dataset

import (
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

func TestRowsAcrossTheEndOfTheBuffer(t *testing.T) {
	const tail = "\r\n2,\"a\"\"\r\nb\" ,\"\"\r3,,\r\n"
	for shift := range len(tail) + 2 {
		s := newScanner(strings.NewReader(strings.Repeat("x", blockBytes-shift)+tail), ',')
		require.NoError(t, s.scan())
		require.NoError(t, s.scan())
		assert.Equal(t, [][]byte{[]byte("2"), []byte("a\"\r\nb"), {}}, s.cells, shift)
		require.NoError(t, s.scan())
		assert.Equal(t, [][]byte{[]byte("3"), {}, {}}, s.cells, shift)
		assert.Equal(t, 4, s.line, shift)
		assert.Equal(t, io.EOF, s.scan())
	}
}

func TestOpenQuoteDoesNotHoldTheFile(t *testing.T) {
	for _, end := range []string{"", "3,\"y\"\n"} {
		s := newScanner(strings.NewReader("1,\"x\n"+strings.Repeat("2,y\n", maxRowBytes)+end), ',')
		assert.ErrorContains(t, s.scan(), "line 1 opens a quote")
		assert.LessOrEqual(t, cap(s.buf), maxRowBytes)
	}
}

func FuzzCheck(f *testing.F) {
	for _, seed := range []string{"a,b\n1,\"x\"\"\"\r\n", "sep=;\nT\n\na;b;\n1;\xe9", "\xff\xfea\x00\n\x001\x00", ",a\n,\"'=1\"", `[{"a":1,"b":[null]},{"a":"\u00e9"}]`, "# a\nb,c\n1,2\n\nNote\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, file string) {
		opts := Options{OnDuplicate: KeepLast}
		if _, err := Check(textSource(file), opts); err != nil {
			require.ErrorAs(t, err, new(*protocol.Failure))
			return
		}
		first := load(t, textSource(file), opts)
		require.Equal(t, first.rows, load(t, textSource(export(t, first.rows, false)), Options{}).rows)
	})
}
