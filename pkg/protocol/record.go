package protocol

import (
	"slices"
	"unsafe"
)

// A record's value is a CBOR array with one text string for each column. Null
// stands for a cell that equals the key, so that a key is not stored twice. In
// a byte table the strings need not be UTF-8.

// AppendRecord appends the value of the record with this key and these cells.
func AppendRecord[Text string | []byte](dst []byte, key Text, cells []Text) []byte {
	dst = appendHead(dst, majorArray, uint64(len(cells)))
	for _, cell := range cells {
		if string(cell) == string(key) {
			dst = append(dst, cborNull)
			continue
		}
		dst = append(appendHead(dst, majorText, uint64(len(cell))), cell...)
	}
	return dst
}

// AppendCells appends the cells of the record with this key and value to dst.
// They are substrings of those two.
func AppendCells(dst []string, key, value string) ([]string, error) {
	r := reader{data: unsafe.Slice(unsafe.StringData(value), len(value))} // only read
	count := r.head(majorArray)
	if count > MaxColumns {
		return dst, ErrMalformed
	}
	dst = slices.Grow(dst, int(count))
	for range count {
		if len(r.data) > 0 && r.data[0] == cborNull {
			dst, r.data = append(dst, key), r.data[1:]
			continue
		}
		size := len(r.string(majorText))
		end := len(value) - len(r.data)
		dst = append(dst, value[end-size:end])
	}
	return dst, r.err()
}

// EachCell shows visit the cells of the record with this key and value, in order.
func EachCell(key, value []byte, visit func(cell []byte)) error {
	r := reader{data: value}
	for count := r.head(majorArray); count > 0 && !r.bad; count-- {
		if len(r.data) > 0 && r.data[0] == cborNull {
			r.data = r.data[1:]
			visit(key)
			continue
		}
		visit(r.string(majorText))
	}
	if len(r.data) > 0 {
		r.fail()
	}
	return r.err()
}
