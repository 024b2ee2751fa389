package transport

import (
	"iter"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// Peek yields the messages that begin in a datagram, for whoever watches the
// network. A body may be cut short. A sealed datagram shows nothing.
func Peek(datagram []byte) iter.Seq[protocol.Message] {
	return func(yield func(protocol.Message) bool) {
		var h header
		if _, ok := h.parse(datagram); !ok || h.sealed || h.kind != typeData {
			return
		}
		for kind, body, rest, ok := nextFrame(datagram[headerBytes:]); ok; kind, body, rest, ok = nextFrame(rest) {
			if kind == frameFragment || kind == frameLastFragment {
				body = body[min(len(body), fragmentHeadBytes-frameHeadBytes):]
			} else if kind != frameMessage {
				continue
			}
			if m, err := protocol.ParseMessage(body); err == nil && m.Kind.Known() && !yield(m) {
				return
			}
		}
	}
}
