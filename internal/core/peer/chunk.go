package peer

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// The chunks of a log. Their encoding belongs to the folder's format version.

// chunkKind is a chunk's first byte.
type chunkKind byte

const (
	// formatOneChunk is a batch as folder format 1 has it: eight bytes each of epoch
	// and seq, then entries. Each of its logs is one span's.
	formatOneChunk chunkKind = iota
	// chunkOfBatch has the four fields of batchHead as varints, then entries.
	chunkOfBatch
	chunkOfRecords
	// chunkOfClear has a span, in CBOR.
	chunkOfClear

	formatOneHeadBytes = 16
)

// batchHead says which batch a chunk is, and which was known to be safe by then.
type batchHead struct {
	epoch     ring.Epoch
	span      ring.ID
	seq, safe uint64
}

func (b batchHead) chunk(entries protocol.Entries) []byte {
	chunk := append(make([]byte, 0, len(entries)+24), byte(chunkOfBatch))
	for _, n := range [...]uint64{uint64(b.epoch), uint64(b.span), b.seq, b.safe} {
		chunk = binary.AppendUvarint(chunk, n)
	}
	return append(chunk, entries...)
}

func recordsChunk(entries protocol.Entries) []byte {
	return append(append(make([]byte, 0, 1+len(entries)), byte(chunkOfRecords)), entries...)
}

func clearChunk(span ring.Span) []byte {
	return append([]byte{byte(chunkOfClear)}, protocol.Encode(span)...)
}

var errChunk = errors.New("it is malformed")

// replay applies a chunk to holdings, and to the copies of a share, which may be
// nil. A chunk of format 1 belongs to the copy named by legacy.
func replay(h *holdings, share *share, legacy *replica, chunk []byte) error {
	if len(chunk) == 0 {
		return errChunk
	}
	var head batchHead
	entries := protocol.Entries(chunk[1:])
	switch chunkKind(chunk[0]) {
	case formatOneChunk:
		if len(chunk) < formatOneHeadBytes {
			return errChunk
		}
		entries = chunk[formatOneHeadBytes:]
		if legacy != nil && ring.Epoch(binary.BigEndian.Uint64(chunk)) == share.view.Epoch {
			legacy.seq = binary.BigEndian.Uint64(chunk[8:])
		}
	case chunkOfBatch:
		var fields [4]uint64
		for i := range fields {
			n, size := binary.Uvarint(entries)
			if size <= 0 {
				return errChunk
			}
			fields[i], entries = n, entries[size:]
		}
		head = batchHead{epoch: ring.Epoch(fields[0]), span: ring.ID(fields[1]), seq: fields[2], safe: fields[3]}
	case chunkOfRecords:
	case chunkOfClear:
		span, err := protocol.Decode[ring.Span](entries)
		if err == nil {
			h.Bound(span)
			h.Clear(span.Contains)
		}
		return err
	default:
		return errChunk
	}
	if !entries.Valid() {
		return errChunk
	}
	h.Apply(entries)
	if r := share.copyOf(head.span); r != nil && head.epoch == share.view.Epoch {
		r.restore(head, entries)
	}
	return nil
}

// restore notes a batch from the log. A compaction repeats the tail, or else
// only says how far the copy is, with a batch that is safe.
func (r *replica) restore(head batchHead, entries protocol.Entries) {
	if head.seq == head.safe {
		r.seq, r.tail = head.seq, nil
		return
	}
	if head.seq != r.seq+1 {
		r.seq, r.tail = head.seq-1, nil
	}
	r.add(&transport.Buffer{Bytes: slices.Clone(entries)})
	r.trim(head.safe)
}
