package protocol

import "github.com/ringdht/ringdht/pkg/ring"

// CreateTable asks the server for a table, which may exist. Its reply is ViewReply.
type CreateTable struct {
	ring.Table
	// After is an epoch that the view must be later than, and with it every version
	// that is given out from then on. It is at most MaxAfter.
	After ring.Epoch `cbor:"after,omitempty"`
}

// MaxVersionEpoch is the last epoch that a version has room for.
const MaxVersionEpoch ring.Epoch = 1<<(64-countBits) - 1

// MaxAfter leaves a DHT half of the epochs that a version has room for.
const MaxAfter = 1 << (63 - countBits)
