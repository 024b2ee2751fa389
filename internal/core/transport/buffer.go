package transport

import (
	"math/bits"
	"slices"
)

// Buffer is reference-counted memory, which is reused once every user has released it.
// Bulk data goes in buffers because fresh memory costs page faults, which are half of a transfer.
type Buffer struct {
	Bytes []byte
	refs  int
	// pool is nil for a buffer that is not reused.
	pool *BufferPool
}

// BufferPool makes buffers, and keeps the spare ones until the endpoint's next sweep.
type BufferPool struct {
	// spare has a list for each power of two, up to the size of a few batches.
	spare [20][]*Buffer
	bytes int
}

// maxSpareBytes is about what a transfer has on its way.
const maxSpareBytes = 8 << 20

// New returns an empty buffer of at least this capacity, which the caller must release.
func (pool *BufferPool) New(size int) *Buffer {
	if class := bits.Len(uint(size)); class < len(pool.spare) {
		if last := len(pool.spare[class]) - 1; last >= 0 {
			b := pool.spare[class][last]
			pool.spare[class], pool.bytes = slices.Delete(pool.spare[class], last, last+1), pool.bytes-b.weight()
			if cap(b.Bytes) >= size {
				b.Bytes, b.refs = b.Bytes[:0], 1
				return b
			}
		}
		size = min(size+size/8, 1<<class-1) // so that the next of about this size fits too
	}
	return &Buffer{Bytes: make([]byte, 0, size), refs: 1, pool: pool}
}

// Copy returns a new buffer with these bytes.
func (pool *BufferPool) Copy(data []byte) *Buffer {
	b := pool.New(len(data))
	b.Bytes = append(b.Bytes, data...)
	return b
}

func (b *Buffer) weight() int { return cap(b.Bytes) + pieceOverhead }

func (b *Buffer) hold() {
	if b != nil {
		b.refs++
	}
}

// Release drops one reference. A buffer that is never released is left to the collector.
func (b *Buffer) Release() {
	if b == nil || b.pool == nil {
		return
	}
	pool, class := b.pool, bits.Len(uint(cap(b.Bytes)))
	b.refs--
	if b.refs == 0 && class < len(pool.spare) && pool.bytes+b.weight() <= maxSpareBytes {
		pool.spare[class], pool.bytes = append(pool.spare[class], b), pool.bytes+b.weight()
	}
}
