package cli

import (
	"bufio"
	"errors"
	"io"
	"strings"

	"golang.org/x/text/encoding/unicode"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// MaxLineBytes leaves room for the largest record with all its column names.
const MaxLineBytes = 4 * protocol.MaxRecordBytes

// Lines reads text as editors and shells save it: with LF or CRLF, in UTF-8 or,
// after a byte order mark, UTF-16. It never waits for more than one line.
type Lines struct {
	in      *bufio.Reader
	started bool
}

// NewLines reads from r.
func NewLines(r io.Reader) *Lines { return &Lines{in: bufio.NewReader(r)} }

// Next returns the next line without its ending, or io.EOF. For a line that is
// too long it returns the start and TOO_LARGE, and the next call goes on after it.
func (l *Lines) Next() (string, error) {
	if !l.started {
		l.started = true
		if first, err := l.in.Peek(1); err == nil && first[0] >= 0xFE { // never part of UTF-8
			l.in = bufio.NewReader(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder().Reader(l.in))
		}
	}
	var line []byte
	err := bufio.ErrBufferFull
	for errors.Is(err, bufio.ErrBufferFull) {
		var part []byte
		if part, err = l.in.ReadSlice('\n'); len(line) <= MaxLineBytes {
			line = append(line, part...)
		}
	}
	// A line cut off by an error is not what its author wrote.
	if err != nil && (len(line) == 0 || !errors.Is(err, io.EOF)) {
		return "", err
	}
	trimmed := strings.TrimPrefix(strings.TrimRight(string(line), "\r\n"), "\uFEFF")
	if len(line) > MaxLineBytes {
		return trimmed, protocol.Failf(protocol.TooLarge, "the line is longer than %s; keep such data as a file", text.Size(MaxLineBytes))
	}
	return trimmed, nil
}
