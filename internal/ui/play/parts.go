package play

import (
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/ring"
)

// fragmentID names a fragment of the stream from one host to another.
type fragmentID struct {
	from, to ring.Name
	number   uint64
}

// part says which piece of which message a fragment is.
type part struct {
	message, number int
	last            bool
}

// parts finds the messages of the datagrams in which none begins: the later pieces of a long one.
type parts map[fragmentID]part

// see notes the fragments of a flight, and fills it in if it is such a piece.
func (known parts) see(f *flight, datagram []byte) {
	begun := len(f.Messages) > 0
	for number, last := range transport.PeekFragments(datagram) {
		id := fragmentID{f.From, f.To, number}
		p, again := known[id]
		before, follows := known[fragmentID{f.From, f.To, number - 1}]
		switch {
		case again:
		case follows && !before.last:
			p = part{before.message, before.number + 1, last}
		case begun:
			p = part{f.Messages[len(f.Messages)-1], 1, last}
		default:
			continue
		}
		// The tail of a short message that was cut by the end of a datagram is not worth a picture.
		if known[id] = p; len(f.Messages) == 0 && (p.number > 2 || p.number == 2 && !last) {
			f.Messages, f.Part, f.Again = []int{p.message}, p.number, again
		}
	}
}
