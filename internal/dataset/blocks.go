package dataset

import (
	"errors"
	"io"

	"github.com/cespare/xxhash/v2"
)

// blockBytes is the unit in which a file is read and fingerprinted.
const blockBytes = 64 << 10

var errChanged = errors.New("the file changed while it was being read; wait until it is complete and try again")

// blockReader records a checksum of each block, or compares each with the one
// recorded before handing it on. So a later pass never sees an unchecked byte.
type blockReader struct {
	file   io.Reader
	sums   []uint64
	verify bool
	buf    []byte
	unread []byte
	err    error
}

func (b *blockReader) Read(p []byte) (int, error) {
	if len(b.unread) == 0 && b.err == nil {
		b.unread, b.err = b.nextBlock()
	}
	if len(b.unread) == 0 {
		return 0, b.err
	}
	n := copy(p, b.unread)
	b.unread = b.unread[n:]
	return n, nil
}

// nextBlock returns io.EOF with the last block, which is short and may be empty.
func (b *blockReader) nextBlock() ([]byte, error) {
	n, err := readFull(b.file, b.buf)
	if err != nil && err != io.EOF {
		return nil, err
	}
	sum := xxhash.Sum64(b.buf[:n])
	switch {
	case !b.verify:
		b.sums = append(b.sums, sum)
	case len(b.sums) == 0 || b.sums[0] != sum:
		return nil, errChanged
	default:
		b.sums = b.sums[1:]
	}
	return b.buf[:n], err
}

// readFull fills buf, or says why not. Unlike io.ReadFull it keeps the end of
// the file apart from a reader that fails with io.ErrUnexpectedEOF.
func readFull(r io.Reader, buf []byte) (n int, err error) {
	for n < len(buf) && err == nil {
		var more int
		more, err = r.Read(buf[n:])
		n += more
	}
	if n == len(buf) && err == io.EOF {
		err = nil
	}
	return n, err
}
