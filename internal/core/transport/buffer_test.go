package transport

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestABufferServesAgainOnlyAfterItsLastHolder(t *testing.T) {
	var pool BufferPool
	b := pool.Copy([]byte("first"))
	b.hold()
	b.Release()
	assert.NotSame(t, b, pool.Copy([]byte("other")))
	assert.Equal(t, "first", string(b.Bytes))
	b.Release()
	assert.Same(t, b, pool.Copy([]byte("next")))
	assert.Equal(t, "next", string(b.Bytes))
}

func TestSpareBuffersAreBounded(t *testing.T) {
	var pool BufferPool
	var all []*Buffer
	for range 100 {
		all = append(all, pool.New(200<<10))
	}
	for _, b := range all {
		b.Release()
	}
	assert.InDelta(t, maxSpareBytes-150<<10, pool.bytes, 150<<10)
}
