package peerhost

import (
	"time"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/disk"
)

// measureEvery is how often an idle peer looks at its disk's free space.
const measureEvery = 500 * time.Millisecond

// journaled passes the peer's journal to the disk after every step. Each commit reports
// the free space, so an idle peer makes an empty one now and then.
type journaled struct {
	*peer.Peer
	writer    *disk.Writer
	measureAt transport.Time
}

func (j *journaled) Advance(now transport.Time) transport.Time {
	next := j.Peer.Advance(now)
	ops, mark := j.Unsynced()
	if len(ops) > 0 || now >= j.measureAt {
		j.writer.Submit(ops, mark)
		j.measureAt = now + measureEvery
	}
	return min(next, j.measureAt)
}
