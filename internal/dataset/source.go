// Package dataset reads and writes tables as CSV and JSON. Check reads a whole file
// and refuses what is broken or ambiguous; a Reader then streams the records that
// were checked. It touches no socket and knows nothing of where records go.
// Package unpack opens archives and workbooks for it. docs/csv.md gives the rules.
package dataset

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/data"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Source is a file that can be read more than once.
type Source struct {
	// Name stands for the file in messages.
	Name string
	// Open is called once for each pass, and starts at the first byte.
	Open func() (io.ReadCloser, error)
	// SheetWidth, unless zero, says that the file is a worksheet of so many columns, as
	// AppendSheetRow writes it.
	SheetWidth int
	// Notes say what was chosen in making the source, and start those of its Table.
	Notes []string
}

// File is the regular file at path. Opening anything else fails at once,
// because a pipe cannot be read twice: see Resolve.
func File(path string) Source {
	return Source{Name: path, Open: func() (io.ReadCloser, error) {
		info, err := os.Stat(path)
		switch {
		case err != nil:
			return nil, err
		case info.IsDir():
			return nil, errors.New("it is a folder; name a file in it")
		case !info.Mode().IsRegular():
			return nil, errors.New("it is a pipe or a device; save the data to a file first")
		}
		return os.Open(path)
	}}
}

// Builtin is the embedded country table.
func Builtin() Source { return Text("the built-in country table", data.StatsCountry) }

// Text is a file held in memory.
func Text(name, text string) Source {
	return Source{Name: name, Open: func() (io.ReadCloser, error) {
		return io.NopCloser(strings.NewReader(text)), nil
	}}
}

// Spool copies r to a temporary file, which lasts until cleanup is called.
func Spool(name string, r io.Reader) (src Source, cleanup func(), err error) {
	file, err := os.CreateTemp("", "ringdht-*")
	if err != nil {
		return Source{}, nil, protocol.Failf(protocol.BadRequest, "cannot keep a copy of %s: %v; set TMPDIR to a writable folder", printable(name), err)
	}
	// Where an open file can be unlinked, even a killed process leaves nothing behind.
	unlinked := os.Remove(file.Name()) == nil
	cleanup = func() {
		_ = file.Close()
		if !unlinked {
			_ = os.Remove(file.Name())
		}
	}
	size, err := io.Copy(file, r)
	if err != nil {
		cleanup()
		return Source{}, nil, protocol.Failf(protocol.BadData, "cannot copy %s to a temporary file: %v", printable(name), err)
	}
	return Source{Name: name, Open: func() (io.ReadCloser, error) {
		return section{io.NewSectionReader(file, 0, size)}, nil
	}}, cleanup, nil
}

// section is one pass over a spooled file. Like a file, it can be read at any offset.
type section struct{ *io.SectionReader }

func (section) Close() error { return nil }

// Resolve turns a command-line argument into a Source: "-" and named pipes are
// spooled, anything else is a File. Like cat, it waits for a pipe's writer.
func Resolve(path string, stdin io.Reader) (src Source, cleanup func(), err error) {
	if path == "-" {
		return Spool("standard input", stdin)
	}
	if info, err := os.Stat(path); err != nil || info.Mode()&fs.ModeNamedPipe == 0 {
		return File(path), func() {}, nil
	}
	pipe, err := os.Open(path)
	if err != nil {
		return Source{}, nil, File(path).Failure(err)
	}
	defer func() { _ = pipe.Close() }()
	return Spool(path, pipe)
}

// Failure puts the file's name in front of err, and makes it BadData unless it has a reason.
func (s Source) Failure(err error) error {
	var path *fs.PathError
	if errors.As(err, &path) {
		err = fmt.Errorf("%w; check the path and its permissions", path.Err)
	}
	f := protocol.AsFailure(err, protocol.BadData)
	return protocol.Failf(f.Reason, "%s: %s", printable(s.Name), f.Message)
}

// isRefusal reports whether an error has been given its reason.
func isRefusal(err error) bool { return errors.As(err, new(*protocol.Failure)) }

// printable keeps control characters in a file's name away from the terminal.
func printable(name string) string {
	if strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(name)
	}
	return name
}

// excerpt quotes the start of a user's text for a message.
func excerpt[T string | []byte](text T) string {
	const limit = 60
	if runes := []rune(string(text)); len(runes) > limit {
		return strconv.Quote(string(runes[:limit]) + "…")
	}
	return strconv.Quote(string(text))
}
