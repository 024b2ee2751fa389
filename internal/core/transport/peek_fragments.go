package transport

import (
	"encoding/binary"
	"iter"
)

// PeekFragments yields the sequence number of each fragment in a datagram, and whether it
// ends its message. A fragment that is sent again keeps its number. A sealed datagram shows nothing.
func PeekFragments(datagram []byte) iter.Seq2[uint64, bool] {
	return func(yield func(uint64, bool) bool) {
		var h header
		if _, ok := h.parse(datagram); !ok || h.sealed || h.kind != typeData {
			return
		}
		for kind, body, rest, ok := nextFrame(datagram[headerBytes:]); ok; kind, body, rest, ok = nextFrame(rest) {
			isFragment := (kind == frameFragment || kind == frameLastFragment) && len(body) >= fragmentHeadBytes-frameHeadBytes
			if isFragment && !yield(binary.BigEndian.Uint64(body), kind == frameLastFragment) {
				return
			}
		}
	}
}
