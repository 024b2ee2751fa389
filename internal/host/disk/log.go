package disk

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/ringdht/ringdht/internal/core/journal"
)

const (
	// A log file is always sizeRest longer than a multiple of sizeUnit, with zeros
	// after its frames. No crash leaves another size, and a cut is unlikely to.
	sizeUnit = 64 << 10
	sizeRest = 4 << 10
	// maxAhead bounds how far a file is longer than its frames.
	maxAhead = 1 << 20
	// smallFrame is the size up to which a sync costs more than its bytes.
	smallFrame = 64 << 10

	logName = "%d-%d.log"
)

// listing is what the manifest says of a log.
type listing struct {
	ID    journal.LogID
	Begun commitID
	// End is where the frames end. The manifest has it as of its own commit.
	End int64
}

func (l listing) name() string { return fmt.Sprintf(logName, l.ID, l.Begun) }

func parseLogName(name string) (l listing, ok bool) {
	_, err := fmt.Sscanf(name, logName, &l.ID, &l.Begun)
	return l, err == nil && l.name() == name
}

func (l listing) position(offset int64) position { return position{l.ID, l.Begun, offset} }

func (l listing) damagedAt(offset int64) error {
	return damaged("%s fails its checksum at byte %d", l.name(), offset)
}

// logFile is an open log.
type logFile struct {
	listing
	folder    folder
	file      *os.File
	lastIndex uint64
	// size is the file's, and filled how much of that is known to be no hole.
	size, filled int64
}

// create makes the file, and sees to it that it exists before a manifest names it.
func (l *logFile) create() (err error) {
	if l.file, err = l.folder.create(l.name()); err != nil {
		return err
	}
	if err := l.folder.sync(); err != nil {
		return errors.Join(err, l.close())
	}
	return nil
}

func (l *logFile) open() (err error) {
	l.file, err = os.OpenFile(l.folder.join(l.name()), os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return damaged("%s is missing", l.name())
	}
	if err != nil {
		return err
	}
	if l.size, err = l.file.Seek(0, io.SeekEnd); err == nil && l.size%sizeUnit != sizeRest {
		err = damaged("%s is cut short or added to, at %d bytes", l.name(), l.size)
	}
	if err != nil {
		return errors.Join(err, l.close())
	}
	return nil
}

func (l *logFile) close() error { return l.file.Close() }

func (l *logFile) append(frame []byte) error {
	end := l.End + int64(len(frame))
	if end+headLen > l.size {
		size := (end+min(end/4, maxAhead-2*sizeUnit))/sizeUnit*sizeUnit + sizeUnit + sizeRest
		if err := l.folder.resize(l.file, size); err != nil {
			return err
		}
		l.size = size
	}
	if err := l.folder.write(l.file, frame, l.End); err != nil {
		return err
	}
	l.End = end
	if end > l.filled && len(frame) <= smallFrame {
		l.fillAhead()
	}
	return l.folder.syncData(l.file)
}

// fillAhead writes real zeros after the frames. Filling a hole makes a sync write
// the file's metadata too, which is thus done once for many commits. A failure
// costs only that, so the reserve is not spent on it.
func (l *logFile) fillAhead() {
	if l.folder.once(written, l.name(), func() error { return writeZeros(l.file, l.End, l.size-l.End) }) == nil {
		l.filled = l.size
	}
}

// errNoFrame means that no whole frame is there: the log ends, is torn, or is damaged.
var errNoFrame = errors.New("no frame")

// frameReader reads a log from its start. At is where the next frame would begin.
type frameReader struct {
	log  *logFile
	in   *bufio.Reader
	at   int64
	body []byte
}

func (l *logFile) frames() *frameReader {
	return &frameReader{log: l, in: bufio.NewReaderSize(io.NewSectionReader(l.file, 0, l.size), sizeUnit)}
}

// next returns a frame that is valid until the next call.
func (r *frameReader) next() (frame, error) {
	if err := r.read(headLen); err != nil {
		return frame{}, err
	}
	head, valid := decodeHead(r.log.position(r.at), r.body)
	if !valid || head.Size > uint64(r.log.size-r.at) {
		return frame{}, errNoFrame
	}
	if err := r.read(int(head.Size)); err != nil {
		return frame{}, err
	}
	if checksum(nil, r.body) != head.Sum {
		return frame{}, errNoFrame
	}
	r.at += headLen + int64(head.Size)
	return frame{head, r.body}, nil
}

func (r *frameReader) read(size int) error {
	r.body = slices.Grow(r.body[:0], size)[:size]
	_, err := io.ReadFull(r.in, r.body)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errNoFrame
	}
	return err
}
