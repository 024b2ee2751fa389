package dump

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"time"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// Contents is what Check found in a whole dump.
type Contents struct {
	Counts
	// Time is when the dump began, by the clock of the host that made it.
	Time time.Time
	// Size is in bytes.
	Size int64

	tables []table
	files  []file
	end    end
}

// Check reads a dump to its end, and refuses one that is cut, damaged or of a
// later format, with BAD_DATA. It needs no DHT.
func Check(r io.Reader) (*Contents, error) {
	c := new(Contents)
	frames, err := newFrameReader(r)
	if err != nil {
		return nil, err
	}
	first, err := readJSON[start](frames, kindStart)
	if err != nil {
		return nil, err
	}
	if err := walk(frames, c.checkTable, c.checkFile); err != nil {
		return nil, err
	}
	if c.end, err = readJSON[end](frames, kindEnd); err != nil {
		return nil, err
	}
	if c.Tables, c.Files = len(c.tables), len(c.files); c.Counts != c.end.Counts {
		return nil, frames.damaged("it does not hold what its last frame counts")
	}
	if _, err := frames.in.ReadByte(); !errors.Is(err, io.EOF) {
		frames.at = frames.next
		return nil, frames.damaged("something follows its last frame")
	}
	c.Time, c.Size = first.Time, frames.next
	return c, nil
}

func (c *Contents) checkTable(t table, records *recordReader) error {
	if len(t.Key) == 0 || len(t.Columns) == 0 || len(t.Columns) > protocol.MaxColumns {
		return records.frames.damaged("table %q has no valid schema", t.Name)
	}
	c.tables = append(c.tables, t)
	for ; ; c.Records++ {
		if _, err := records.next(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func (c *Contents) checkFile(f file, data *dataReader) error {
	c.files = append(c.files, f)
	hash := sha256.New()
	size, err := io.Copy(hash, data)
	if err == nil && (size != f.Size || hex.EncodeToString(hash.Sum(nil)) != f.SHA256) {
		return data.frames.damaged("the file %q does not match its size or SHA-256", f.Name)
	}
	return err
}

// walk goes from the first frame to the one after the last table and file. Each
// function must read what it is given to the end, or fail.
func walk(frames *frameReader, onTable func(table, *recordReader) error, onFile func(file, *dataReader) error) error {
	err := frames.advance()
	for err == nil && frames.kind == kindTable {
		var t table
		if t, err = readJSON[table](frames, kindTable); err == nil {
			err = onTable(t, &recordReader{frames: frames, record: record{cells: make([]string, len(t.Columns))}})
		}
	}
	for err == nil && frames.kind == kindFile {
		var f file
		if f, err = readJSON[file](frames, kindFile); err == nil {
			err = onFile(f, &dataReader{frames: frames})
		}
	}
	return err
}

// recordReader reads the frames of one table, and stops at the first of another kind.
type recordReader struct {
	frames *frameReader
	batch  batch
	record record
}

// next returns a record whose list of cells is valid until the next call, or io.EOF once.
func (r *recordReader) next() (record, error) {
	for r.batch.rest == "" {
		if err := r.frames.advance(); err != nil {
			return record{}, err
		}
		if r.frames.kind != kindRecords {
			return record{}, io.EOF
		}
		r.batch = batch{rest: string(r.frames.payload)}
	}
	if !r.batch.take(&r.record) {
		return record{}, r.frames.damaged("a record is malformed")
	}
	return r.record, nil
}

// dataReader reads the frames of one file, and stops at the first of another kind.
type dataReader struct {
	frames *frameReader
	rest   []byte
	err    error
}

func (r *dataReader) Read(p []byte) (int, error) {
	for len(r.rest) == 0 && r.err == nil {
		if r.err = r.frames.advance(); r.err == nil && r.frames.kind != kindData {
			r.err = io.EOF
		} else if r.err == nil {
			r.rest = r.frames.payload
		}
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, r.err
}
