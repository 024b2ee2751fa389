package client_test

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const chunk = protocol.BatchBytes

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

func store(t *testing.T, c *client.Client, name string, data []byte) {
	require.NoError(t, errOf(c.StoreFile(t.Context(), name, bytes.NewReader(data), int64(len(data)))))
}

func fetch(t *testing.T, c *client.Client, name string) []byte {
	d, err := c.OpenFile(t.Context(), name)
	require.NoError(t, err)
	var got bytes.Buffer
	require.NoError(t, d.CopyTo(t.Context(), &got))
	return got.Bytes()
}

func TestFilesComeBackByteForByteUnderLoss(t *testing.T) {
	cfg := three
	cfg.Server.Drop, cfg.Server.Secret = 0.1, []byte("a secret of some length")
	_, c := start(t, cfg)
	for _, size := range []int{0, chunk, 30*chunk + 1} {
		store(t, c, "f", noise(size))
		require.True(t, bytes.Equal(noise(size), fetch(t, c, "f")), "size %d", size)
	}
}

func TestReplacedAndDeletedChunksAreFreed(t *testing.T) {
	dht, c := start(t, three)
	ctx := t.Context()
	assert.ErrorIs(t, errOf(c.OpenFile(ctx, "f")), client.ErrNotFound)
	store(t, c, "f", noise(5*chunk))
	stale, err := c.OpenFile(ctx, "f")
	require.NoError(t, err)
	store(t, c, "f", noise(2*chunk))
	assert.Equal(t, 241+1+2, held(t, c)[0])
	assert.ErrorIs(t, stale.CopyTo(ctx, io.Discard), client.ErrBusy)

	require.NoError(t, dht.Leave(ctx, "alice"))
	assert.True(t, bytes.Equal(noise(2*chunk), fetch(t, c, "f")))
	require.NoError(t, c.DeleteFile(ctx, "f"))
	assert.Equal(t, 241, held(t, c)[0])
	assert.ErrorIs(t, c.DeleteFile(ctx, "f"), client.ErrNotFound)
}

// cancelling is a writer that ends a context at its first write.
type cancelling struct {
	cancel func()
	writes int
}

func (w *cancelling) Write(p []byte) (int, error) {
	w.writes++
	w.cancel()
	return len(p), nil
}

func TestADownloadEndsWithItsContext(t *testing.T) {
	_, c := start(t, three)
	store(t, c, "f", noise(10*chunk))
	d, err := c.OpenFile(t.Context(), "f")
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	w := cancelling{cancel: func() {
		fetch(t, c, "f") // meanwhile the chunks that were asked for before arrive
		cancel()
	}}
	assert.ErrorIs(t, d.CopyTo(ctx, &w), context.Canceled)
	assert.Equal(t, 1, w.writes)
}

// interrupted reads some noise, and then does something.
type interrupted struct {
	io.Reader
	then func()
}

func (r interrupted) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil {
		r.then()
	}
	return n, err
}

func TestAFileAppearsWholeOrNotAtAll(t *testing.T) {
	dht, c := start(t, three)
	ctx := t.Context()
	store(t, c, "f", []byte("the old one"))
	upload := func(ctx context.Context, by *client.Client, then func()) error {
		return errOf(by.StoreFile(ctx, "f", interrupted{bytes.NewReader(noise(40 * chunk)), then}, 50*chunk))
	}
	assert.ErrorIs(t, upload(ctx, c, func() { assert.Equal(t, "the old one", string(fetch(t, c, "f"))) }), client.ErrBadData)

	dying, err := client.Dial(ctx, dht.Addr())
	require.NoError(t, err)
	assert.Error(t, upload(ctx, dying, func() { assert.NoError(t, dying.Close()) }))
	require.Greater(t, held(t, c)[0], 241+2+10, "the dead client has left chunks")
	require.NoError(t, c.SweepFiles(ctx, 0))
	require.Greater(t, held(t, c)[0], 241+2+10, "one look cannot tell that it is dead")
	require.NoError(t, c.SweepFiles(ctx, 0))
	assert.Equal(t, 241+2, held(t, c)[0])
	assert.Equal(t, "the old one", string(fetch(t, c, "f")))
}

func TestAFileNameIsOneFilesName(t *testing.T) {
	_, c := start(t, three)
	for _, name := range []string{"", "..", "../x", "/etc/passwd", `a\b`, "a\x00"} {
		assert.ErrorIs(t, errOf(c.StoreFile(t.Context(), name, bytes.NewReader(nil), 0)), client.ErrBadRequest, "%q", name)
	}
}
