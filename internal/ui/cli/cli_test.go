package cli

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// gated is a writer that is stuck until open is closed.
type gated struct {
	open chan struct{}
	bytes.Buffer
}

func (g *gated) Write(p []byte) (int, error) {
	<-g.open
	return g.Buffer.Write(p)
}

func TestBacklogCountsWhatAStuckReaderMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &gated{open: make(chan struct{})}
		b := newBacklog(out, func(lines int) []byte { return fmt.Appendln(nil, "missed", lines) })
		b.limit = 5
		for i := range 10 {
			_, _ = fmt.Fprintln(b, i)
			synctest.Wait()
		}
		began := time.Now()
		b.flush(began.Add(time.Hour))
		b.flush(began.Add(time.Hour))
		assert.Equal(t, stuckAfter, time.Since(began), "a stuck reader is waited for once")

		close(out.open)
		synctest.Wait()
		_, _ = fmt.Fprintln(b, "after")
		b.flush(began.Add(time.Hour))
		assert.Equal(t, "0\n1\n2\n3\nmissed 6\nafter\n", out.String())
	})
}

func TestLines(t *testing.T) {
	for _, saved := range []string{"a\né", "\uFEFFa\r\né\r\n", "\xff\xfea\x00\r\x00\n\x00\xe9\x00", "\xfe\xff\x00a\x00\n\x00\xe9"} {
		lines := NewLines(strings.NewReader(saved))
		for _, want := range []string{"a", "é"} {
			got, err := lines.Next()
			require.NoError(t, err)
			assert.Equal(t, want, got)
		}
		_, err := lines.Next()
		assert.ErrorIs(t, err, io.EOF)
	}
}

func TestSize(t *testing.T) {
	var size Size
	for typed, want := range map[string]Size{"4096": 4096, "64K": 64 << 10, "512MiB": 512 << 20, "1.5 GB": 1_500_000_000} {
		require.NoError(t, size.UnmarshalText([]byte(typed)))
		assert.Equal(t, want, size)
	}
	for _, typed := range []string{"", "0", "-1M", "M", "1MM", "NaN", "1e30"} {
		assert.Error(t, size.UnmarshalText([]byte(typed)), typed)
	}
}

func TestArgumentsArriveByteForByte(t *testing.T) {
	var got struct {
		Key  string   `arg:""`
		Rest []string `arg:""`
	}
	require.NoError(t, ParseWords(&got, []string{"\xff", "a,\xfe", "--", "-5"}))
	assert.Equal(t, "\xff", got.Key)
	assert.Equal(t, []string{"a,\xfe", "-5"}, got.Rest)
}
