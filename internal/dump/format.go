// Package dump copies a whole DHT into one stream, and back into any DHT. It
// reaches the DHT only through pkg/client. docs/dump.md describes the format.
package dump

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Format is the version that this build writes, and the highest that it reads.
const Format = 1

const (
	// magic starts the first line of every format, and the version ends it.
	magic = "ringdht dump "
	// batchBytes is the size at which a frame of records is closed.
	batchBytes = 256 << 10
	// maxFrameBytes holds a full batch followed by the largest record, or any schema.
	maxFrameBytes = 8 << 20
	frameHeadLen  = 5
)

// kind is the first byte of a frame.
type kind byte

const (
	kindStart   kind = 'S'
	kindTable   kind = 'T'
	kindRecords kind = 'R'
	kindFile    kind = 'F'
	kindData    kind = 'D'
	kindEnd     kind = 'E'
)

// start opens a dump.
type start struct {
	Time time.Time `json:"time"`
}

// table is followed by its records.
type table struct {
	Name    string   `json:"name"`
	Columns []string `json:"columns"`
	Key     []string `json:"key"`
	Bytes   bool     `json:"bytes,omitempty"`
	Cache   bool     `json:"cache,omitempty"`
}

func (t table) schema() client.Schema {
	return client.Schema{Columns: t.Columns, Key: t.Key, Bytes: t.Bytes, Cache: t.Cache}
}

// file is followed by its data.
type file struct {
	Name   string `json:"name"`
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`
}

// Counts says how much a dump holds.
type Counts struct {
	Tables  int `json:"tables"`
	Records int `json:"records"`
	Files   int `json:"files"`
}

// end closes a dump.
type end struct {
	Counts
	// Epoch is that of the DHT's versions after the last read. No version so far is of a later one.
	Epoch ring.Epoch `json:"epoch"`
}

// metadata are the payloads in JSON.
type metadata interface{ start | table | file | end }

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// frameWriter keeps its first error, and writes nothing after it.
type frameWriter struct {
	out *bufio.Writer
	// sum covers all frames so far, so that none can be lost, repeated or moved.
	sum uint32
	err error
}

func newFrameWriter(w io.Writer) *frameWriter {
	f := &frameWriter{out: bufio.NewWriterSize(w, 64<<10)}
	_, f.err = fmt.Fprintf(f.out, "%s%d\n", magic, Format)
	return f
}

func (w *frameWriter) write(k kind, payload []byte) error {
	head := binary.BigEndian.AppendUint32([]byte{byte(k)}, uint32(len(payload)))
	w.sum = crc32.Update(crc32.Update(w.sum, castagnoli, head), castagnoli, payload)
	for _, part := range [][]byte{head, payload, binary.BigEndian.AppendUint32(nil, w.sum)} {
		if w.err == nil {
			_, w.err = w.out.Write(part)
		}
	}
	return w.err
}

func writeJSON[T metadata](w *frameWriter, k kind, value T) error {
	payload, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return w.write(k, payload)
}

// frameReader stands at one frame that has passed its checksum.
type frameReader struct {
	in      *bufio.Reader
	sum     uint32
	kind    kind
	payload []byte
	// at is where the frame starts, and next where it ends.
	at, next int64
}

func newFrameReader(r io.Reader) (*frameReader, error) {
	f := &frameReader{in: bufio.NewReaderSize(r, 64<<10)}
	line, err := f.in.ReadSlice('\n')
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, bufio.ErrBufferFull) {
		return nil, err
	}
	number, isDump := strings.CutPrefix(string(line), magic)
	version, err := strconv.Atoi(strings.TrimSuffix(number, "\n"))
	switch {
	case len(line) == 0:
		return nil, protocol.Failf(protocol.BadData, "it is empty; make the dump again")
	case strings.HasPrefix(string(line), "\x1f\x8b"):
		return nil, protocol.Failf(protocol.BadData, "it is compressed with gzip; use: zcat FILE | dhtctl restore -")
	case !isDump:
		return nil, protocol.Failf(protocol.BadData, "it is not a dump; for a table in CSV, JSON or .xlsx, use: dhtctl load")
	case err != nil || version < 1:
		return nil, protocol.Failf(protocol.BadData, "its first line is damaged, as by a copy in text mode; use another copy")
	case version > Format:
		return nil, protocol.Failf(protocol.BadData, "it is a dump of format %d, and this program reads up to %d; upgrade ringdht", version, Format)
	}
	f.next = int64(len(line))
	return f, f.advance()
}

func (r *frameReader) damaged(format string, args ...any) error {
	return protocol.Failf(protocol.BadData, "it is damaged at byte %d: %s; use another copy", r.at, fmt.Sprintf(format, args...))
}

func (r *frameReader) advance() error {
	r.at = r.next
	if err := r.read(frameHeadLen); err != nil {
		return err
	}
	size := binary.BigEndian.Uint32(r.payload[1:])
	if size > maxFrameBytes {
		return r.damaged("a frame has an impossible length")
	}
	r.kind, r.sum = kind(r.payload[0]), crc32.Update(r.sum, castagnoli, r.payload)
	if err := r.read(int(size) + crc32.Size); err != nil {
		return err
	}
	stored := binary.BigEndian.Uint32(r.payload[size:])
	r.payload = r.payload[:size]
	if r.sum = crc32.Update(r.sum, castagnoli, r.payload); r.sum != stored {
		return r.damaged("a frame fails its checksum")
	}
	return nil
}

func (r *frameReader) read(size int) error {
	r.payload = slices.Grow(r.payload[:0], size)[:size]
	n, err := io.ReadFull(r.in, r.payload)
	if r.next += int64(n); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return protocol.Failf(protocol.BadData, "it is cut short or damaged: it ends at byte %d, before its last frame; use another copy", r.next)
	}
	return err
}

func readJSON[T metadata](r *frameReader, k kind) (value T, _ error) {
	if r.kind != k || json.Unmarshal(r.payload, &value) != nil {
		return value, r.damaged("a frame is out of place, or malformed")
	}
	return value, nil
}

// record is one of a table. Its deadline is in milliseconds since 1970, or zero.
type record struct {
	deadline int64
	key      string
	cells    []string
}

func (r record) appendTo(batch []byte) []byte {
	batch = appendText(binary.AppendUvarint(batch, uint64(r.deadline)), r.key)
	for _, cell := range r.cells {
		batch = appendText(batch, cell)
	}
	return batch
}

func appendText(batch []byte, text string) []byte {
	return append(binary.AppendUvarint(batch, uint64(len(text))), text...)
}

// batch is what is left of a frame of records.
type batch struct {
	rest      string
	malformed bool
}

func (b *batch) number() uint64 {
	n, size := binary.Uvarint([]byte(b.rest[:min(len(b.rest), binary.MaxVarintLen64)]))
	b.rest, b.malformed = b.rest[max(size, 0):], b.malformed || size <= 0
	return n
}

func (b *batch) text() (text string) {
	if size := b.number(); size > uint64(len(b.rest)) {
		b.malformed = true
	} else {
		text, b.rest = b.rest[:size], b.rest[size:]
	}
	return text
}

// take reads a record into r, which must have a cell for each column.
func (b *batch) take(r *record) (ok bool) {
	r.deadline, r.key = int64(b.number()), b.text()
	for i := range r.cells {
		r.cells[i] = b.text()
	}
	return !b.malformed && r.deadline >= 0
}
