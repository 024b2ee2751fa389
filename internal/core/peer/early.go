package peer

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// The registry's commit reaches the members one by one. A member that has it starts at
// once to ping its backups and to send them batches. A backup that is still sealed keeps
// those, and takes them right after its own commit.

// maxEarlyBytes bounds the batches that are kept. A primary finds out about any beyond
// it when it asks its backup how far it is.
const maxEarlyBytes = 1 << 20

// earlyMessages are those of the next epoch that have outrun its commit.
type earlyMessages struct {
	pings   []transport.Caller
	batches []earlyBatch
	bytes   int
}

type earlyBatch struct {
	from  transport.Caller
	batch protocol.Batch
}

// awaitedCommit returns the sealed change that leads to a view, if a participant speaks of that view.
func (pt *participant) awaitedCommit(from transport.Caller, ref protocol.Ref) *change {
	if c := pt.membership.pending(); c != nil && c.isSealed() && ref == c.Ref && c.participant(from.Addr) != nil {
		return c
	}
	return nil
}

// keepEarlyPing keeps a ping if it is early. It is answered now as well, but with no lease.
func (pt *participant) keepEarlyPing(from transport.Caller, ref protocol.Ref) {
	if c := pt.awaitedCommit(from, ref); c != nil {
		c.early.pings = append(c.early.pings[max(0, len(c.early.pings)-protocol.MaxBackups):], from)
	}
}

// keepEarlyBatch keeps a batch if it is early, and reports whether it did. A question is
// not kept, because its sender waits for the answer.
func (pt *participant) keepEarlyBatch(from transport.Caller, b *protocol.Batch) bool {
	c := pt.awaitedCommit(from, protocol.Ref{DHT: b.DHT, Epoch: b.Epoch})
	if c == nil || from.ID != 0 || c.early.bytes >= maxEarlyBytes {
		return false
	}
	kept := earlyBatch{from: from, batch: *b}
	kept.batch.Entries = slices.Clone(b.Entries)
	c.early.batches = append(c.early.batches, kept)
	c.early.bytes += len(b.Entries) + messageBytes
	return true
}
