package protocol

import (
	"encoding/binary"
	"math"
)

// The messages that carry records are written and read by hand, because a
// lookup may not allocate and its key and record should not be copied. This
// file is the small part of CBOR that they need.

const (
	majorUint  = 0 << 5
	majorMinus = 1 << 5
	majorBytes = 2 << 5
	majorText  = 3 << 5
	majorArray = 4 << 5
	cborNull   = 0xf6
)

func appendHead(dst []byte, major byte, n uint64) []byte {
	switch {
	case n < 24:
		return append(dst, major|byte(n))
	case n < 1<<8:
		return append(dst, major|24, byte(n))
	case n < 1<<16:
		return binary.BigEndian.AppendUint16(append(dst, major|25), uint16(n))
	case n < 1<<32:
		return binary.BigEndian.AppendUint32(append(dst, major|26), uint32(n))
	}
	return binary.BigEndian.AppendUint64(append(dst, major|27), n)
}

func appendUint(dst []byte, n uint64) []byte { return appendHead(dst, majorUint, n) }

func appendInt(dst []byte, n int64) []byte {
	if n < 0 {
		return appendHead(dst, majorMinus, uint64(^n))
	}
	return appendUint(dst, uint64(n))
}

func appendBytes(dst, b []byte) []byte {
	return append(appendHead(dst, majorBytes, uint64(len(b))), b...)
}

// reader consumes CBOR items. After the first fault it is bad and returns zeros,
// so callers check once at the end.
type reader struct {
	data []byte
	bad  bool
}

func (r *reader) fail() uint64 {
	r.data, r.bad = nil, true
	return 0
}

func (r *reader) head(major byte) uint64 {
	data := r.data
	if len(data) == 0 {
		return r.fail()
	}
	var n uint64
	size := 1
	switch info := data[0] ^ major; { // above 31 if the major type is another
	case info < 24:
		n = uint64(info)
	case info == 24 && len(data) >= 2:
		n, size = uint64(data[1]), 2
	case info == 25 && len(data) >= 3:
		n, size = uint64(binary.BigEndian.Uint16(data[1:])), 3
	case info == 26 && len(data) >= 5:
		n, size = uint64(binary.BigEndian.Uint32(data[1:])), 5
	case info == 27 && len(data) >= 9:
		n, size = binary.BigEndian.Uint64(data[1:]), 9
	default:
		return r.fail()
	}
	r.data = r.data[size:]
	return n
}

func (r *reader) uint() uint64 { return r.head(majorUint) }

func (r *reader) int() int64 {
	major, flip := byte(majorUint), int64(0)
	if len(r.data) > 0 && r.data[0]&^31 == majorMinus {
		major, flip = majorMinus, -1
	}
	n := r.head(major)
	if n > math.MaxInt64 {
		r.fail()
	}
	return int64(n) ^ flip
}

func (r *reader) millis() Millis { return Millis(min(r.uint(), uint64(lastMillis))) }

// array accepts more items than it expects, which lets later releases add some.
// It returns how many more.
func (r *reader) array(items uint64) (extra uint64) {
	n := r.head(majorArray)
	if n < items {
		return r.fail()
	}
	return n - items
}

func (r *reader) string(major byte) []byte {
	n := r.head(major)
	if n > uint64(len(r.data)) {
		r.fail()
		return nil
	}
	b := r.data[:n:n]
	r.data = r.data[n:]
	return b
}

func (r *reader) bytes() []byte { return r.string(majorBytes) }

func (r *reader) err() error {
	if r.bad {
		return ErrMalformed
	}
	return nil
}
