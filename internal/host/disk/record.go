package disk

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// Format 1 keeps everything in one bucket, so that a commit dirties few pages:
//
//	'A' 0     0     piece  ->  checksum, part of the meta blob
//	'L' log   index piece  ->  checksum, part of a chunk
//	'Z'                    ->  the tally
//
// Numbers are big-endian, 64 bits wide except for piece and checksum (32). The
// checksum is the CRC-32C of key and data. The tally sorts last, where it shares
// a page with the end of the newest log.
const (
	metaSpace = 'A'
	logSpace  = 'L'

	logPrefixLen   = 1 + 8
	chunkPrefixLen = logPrefixLen + 8
	keyLen         = chunkPrefixLen + 4
	checksumLen    = 4

	// pieceSize bounds what an append rewrites: bbolt copies the whole leaf, which
	// holds up to four values however large. Two pieces just fill four pages. A
	// piece shorter than this, even an empty one, ends its chunk.
	pieceSize = 8128
)

var (
	bucketName = []byte("journal")
	tallyKey   = []byte{'Z'}
	metaPrefix = []byte{metaSpace}
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// address locates a piece.
type address struct {
	space byte
	log   journal.LogID
	index uint64
	piece uint32
}

func (a address) key() []byte {
	key := append(make([]byte, 0, keyLen), a.space)
	key = binary.BigEndian.AppendUint64(key, uint64(a.log))
	key = binary.BigEndian.AppendUint64(key, a.index)
	return binary.BigEndian.AppendUint32(key, a.piece)
}

func parseKey(key []byte) address {
	return address{
		space: key[0],
		log:   journal.LogID(binary.BigEndian.Uint64(key[1:])),
		index: binary.BigEndian.Uint64(key[logPrefixLen:]),
		piece: binary.BigEndian.Uint32(key[chunkPrefixLen:]),
	}
}

func logPrefix(log journal.LogID) []byte {
	return address{space: logSpace, log: log}.key()[:logPrefixLen]
}

// pastLog sorts after every key of log and before those of the next.
func pastLog(log journal.LogID) []byte {
	return append(address{logSpace, log, ^uint64(0), ^uint32(0)}.key(), 0)
}

func checksum(key, data []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, data)
}

func seal(key, data []byte) []byte {
	value := make([]byte, 0, checksumLen+len(data))
	return append(binary.BigEndian.AppendUint32(value, checksum(key, data)), data...)
}

func unseal(key, value []byte) ([]byte, error) {
	if len(key) != keyLen || len(value) < checksumLen {
		return nil, damaged("%s holds a malformed entry", dbName)
	}
	data := value[checksumLen:]
	if binary.BigEndian.Uint32(value) == checksum(key, data) {
		return data, nil
	}
	if key[0] == metaSpace {
		return nil, damaged("the saved state fails its checksum")
	}
	at := parseKey(key)
	return nil, damaged("chunk %d of log %d fails its checksum", at.index, at.log)
}

// tally counts the pieces and adds up their checksums. It exposes what a piece's
// own checksum cannot: one that is missing, or has come back from an old page.
type tally struct{ pieces, sum uint64 }

func (t *tally) add(value []byte) {
	t.pieces++
	t.sum += uint64(binary.BigEndian.Uint32(value))
}

func (t *tally) remove(value []byte) {
	t.pieces--
	t.sum -= uint64(binary.BigEndian.Uint32(value))
}

func (t tally) encode() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, t.pieces), t.sum)
}

func decodeTally(value []byte) (tally, error) {
	if len(value) != 16 {
		return tally{}, damaged("the count of chunks is missing")
	}
	return tally{binary.BigEndian.Uint64(value), binary.BigEndian.Uint64(value[8:])}, nil
}
