package protocol

// A record's value is a CBOR array with one text string for each column. Null
// stands for a cell that equals the key, so that a key is not stored twice.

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

// ParseRecord returns the cells of a record. They do not point into value.
func ParseRecord(key string, value []byte) ([]string, error) {
	r := reader{data: value}
	count := r.head(majorArray)
	if count > MaxColumns {
		return nil, ErrMalformed
	}
	text := string(value) // one copy, which all the cells share
	cells := make([]string, count)
	for i := range cells {
		if len(r.data) > 0 && r.data[0] == cborNull {
			cells[i], r.data = key, r.data[1:]
			continue
		}
		size := len(r.string(majorText))
		end := len(value) - len(r.data)
		cells[i] = text[end-size : end]
	}
	return cells, r.err()
}
