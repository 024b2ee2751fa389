package disk

import (
	"bytes"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// Format 1 is only read, to be converted. It is one bucket of a bbolt file:
//
//	'A' 0     0     piece  ->  checksum, part of the meta blob
//	'L' log   index piece  ->  checksum, part of a chunk
//	'Z'                    ->  the number of pieces, and the sum of their checksums
//
// Numbers are big-endian, 64 bits wide except for piece and checksum (32). The
// checksum is the CRC-32C of key and data.
const (
	dbName     = "journal.db"
	bucketName = "journal"

	metaSpace = 'A'
	tallyKey  = "Z"
	keyLen    = 1 + 8 + 8 + 4
	// A piece shorter than pieceSize, even an empty one, ends its chunk.
	pieceSize = 8128
)

// readFormat1 gives each the ops that make the journal at path, and changes
// nothing. Only once it has returned nil is it known that none was missing.
func readFormat1(path string, each func(journal.Op) error) error {
	r := format1Reader{each: each}
	if err := walkBolt(path, r.add); err != nil {
		return err
	}
	if r.piece != 0 || !bytes.Equal(r.tally, order.AppendUint64(order.AppendUint64(nil, r.pieces), r.sum)) {
		return damaged("chunks of %s are missing or out of date", dbName)
	}
	return nil
}

type format1Reader struct {
	each func(journal.Op) error
	// data is the chunk so far, and piece the number of its next piece.
	data  []byte
	piece uint32
	// pieces and sum are what was found, and tally what the file says there is.
	pieces, sum uint64
	tally       []byte
}

func (r *format1Reader) add(key, value []byte) error {
	if string(key) == tallyKey {
		r.tally = bytes.Clone(value)
		return nil
	}
	if len(key) != keyLen || len(value) < 4 {
		return damaged("%s holds a malformed entry", dbName)
	}
	op := journal.Op{Kind: journal.Append, Log: journal.LogID(order.Uint64(key[1:])), Index: order.Uint64(key[9:])}
	if key[0] == metaSpace {
		op.Kind = journal.SetMeta
	}
	sum, data := order.Uint32(value), value[4:]
	if sum != checksum(key, data) || order.Uint32(key[17:]) != r.piece {
		return damaged("chunk %d of log %d in %s fails its checksum, or lacks a part", op.Index, op.Log, dbName)
	}
	r.pieces, r.sum = r.pieces+1, r.sum+uint64(sum)
	r.data, r.piece = append(r.data, data...), r.piece+1
	if len(data) == pieceSize {
		return nil
	}
	op.Data, r.data, r.piece = r.data, nil, 0
	return r.each(op)
}
