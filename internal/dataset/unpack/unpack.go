// Package unpack opens the files that hold a table inside them: gzip, bzip2, a zip of
// one file, and .xlsx workbooks. It is apart from package dataset so that the lessons
// in the browser need not carry its libraries.
package unpack

import (
	"archive/zip"
	"bufio"
	"cmp"
	"compress/bzip2"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// A file may unpack to anyFileBytes, or to maxRatio times its size if that is more,
	// and never beyond protocol.MaxFileBytes. So a small file cannot cause much work.
	anyFileBytes = 512 << 20
	maxRatio     = 100
	// maxLayers allows a workbook in a zip that was compressed once more.
	maxLayers = 3
)

var bzip2Start = regexp.MustCompile(`^BZh[1-9](?:1AY&SY|\x17rE8P)`)

// Open returns the table inside a file, or else the file itself. sheet names that of a
// workbook, or is empty. The result can be read until cleanup is called.
func Open(ctx context.Context, src dataset.Source, sheet string) (_ dataset.Source, cleanup func(), _ error) {
	u := &unpacker{ctx: ctx, src: src, sheet: sheet}
	for layers := 0; u.src.SheetWidth == 0; layers++ {
		opened, err := u.openLayer()
		if err == nil && opened && layers == maxLayers {
			err = fmt.Errorf("it is packed more than %d times over; unpack it first", maxLayers)
		}
		if err != nil {
			u.cleanup()
			return dataset.Source{}, nil, u.src.Failure(cmp.Or(ctx.Err(), err))
		}
		if !opened {
			break
		}
	}
	return u.src, u.cleanup, nil
}

type unpacker struct {
	ctx context.Context
	// src is the innermost file so far.
	src   dataset.Source
	sheet string
	// limit is the most bytes that any layer may unpack to. The outermost file sets it.
	limit    int64
	cleanups []func()
}

func (u *unpacker) cleanup() {
	for _, cleanup := range slices.Backward(u.cleanups) {
		cleanup()
	}
}

// openLayer replaces src by what it holds, if it is packed.
func (u *unpacker) openLayer() (opened bool, _ error) {
	file, err := u.src.Open()
	if err != nil {
		return false, err
	}
	defer func() { _ = file.Close() }() // it is only read
	start, err := io.ReadAll(io.LimitReader(file, 16))
	if err != nil {
		return false, err
	}
	if u.limit == 0 {
		u.limit = min(max(anyFileBytes, maxRatio*sizeOf(file)), protocol.MaxFileBytes)
	}
	switch {
	case strings.HasPrefix(string(start), "\x1f\x8b"):
		return true, u.decompress("gzip", func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) })
	case bzip2Start.Match(start):
		return true, u.decompress("bzip2", func(r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil })
	case strings.HasPrefix(string(start), "PK\x03\x04"), strings.HasPrefix(string(start), "PK\x05\x06"):
		return true, u.unzip()
	}
	return false, nil
}

// sizeOf returns 0 for a file that cannot tell.
func sizeOf(file io.Reader) (size int64) {
	if seeker, ok := file.(io.Seeker); ok {
		size, _ = seeker.Seek(0, io.SeekEnd)
	}
	return size
}

func (u *unpacker) tooLarge() error {
	return protocol.Failf(protocol.TooLarge, "it unpacks to more than %s, the limit for a file of its size; unpack it yourself, and load that", text.Size(u.limit))
}

// decompress makes each pass decompress the file again, so that nothing is stored.
func (u *unpacker) decompress(format string, newReader func(io.Reader) (io.Reader, error)) error {
	open := u.src.Open
	u.src.Open = func() (io.ReadCloser, error) {
		file, err := open()
		if err != nil {
			return nil, err
		}
		unpacked, err := newReader(bufio.NewReaderSize(file, 64<<10))
		if err != nil {
			_ = file.Close()
			return nil, err
		}
		return u.bounded(unpacked, file), nil
	}
	return u.readThrough(format)
}

// readThrough finds damage and excess before a single row is parsed, which is far quicker,
// and keeps damage from being reported as a broken row.
func (u *unpacker) readThrough(format string) error {
	file, err := u.src.Open()
	if err == nil {
		_, err = io.Copy(io.Discard, file)
		_ = file.Close() // it is only read
	}
	return damaged(format, err)
}

func damaged(format string, err error) error {
	if err == nil || errors.As(err, new(*protocol.Failure)) {
		return err
	}
	return fmt.Errorf("its %s data is damaged or cut short (%s); fetch or save the file again", format, text.Escape(err.Error()))
}

// boundedReader fails beyond the limit, and once the context ends.
type boundedReader struct {
	io.Closer
	in   io.Reader
	u    *unpacker
	read int64
}

func (u *unpacker) bounded(in io.Reader, closer io.Closer) io.ReadCloser {
	return &boundedReader{Closer: closer, in: in, u: u}
}

func (b *boundedReader) Read(p []byte) (int, error) {
	if err := b.u.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := b.in.Read(p)
	if b.read += int64(n); b.read > b.u.limit {
		return 0, b.u.tooLarge()
	}
	return n, err
}

// openArchive needs to read at any offset, so it copies a zip that comes out of another layer.
func (u *unpacker) openArchive() (*zip.Reader, error) {
	file, err := u.src.Open()
	if err != nil {
		return nil, err
	}
	u.cleanups = append(u.cleanups, func() { _ = file.Close() })
	at, ok := file.(io.ReaderAt)
	if !ok {
		copied, cleanup, err := dataset.Spool(u.src.Name, file)
		if err != nil {
			return nil, err
		}
		u.src, u.cleanups = copied, append(u.cleanups, cleanup)
		return u.openArchive()
	}
	archive, err := zip.NewReader(at, sizeOf(file))
	if errors.Is(err, zip.ErrInsecurePath) { // no name is ever used as a path
		err = nil
	}
	return archive, damaged("zip", err)
}

// otherDocuments are zip archives too, and each is told by a file in it.
var otherDocuments = map[string]string{
	"xl/workbook.bin":   "it is a binary Excel workbook (.xlsb); save it as .xlsx or CSV",
	"content.xml":       "it is an OpenDocument file; save the sheet as .xlsx or CSV",
	"word/document.xml": "it is a Word document; save the table as .xlsx or CSV",
}

func (u *unpacker) unzip() error {
	archive, err := u.openArchive()
	if err != nil {
		return err
	}
	files := slices.DeleteFunc(slices.Clone(archive.File), isClutter)
	var names []string
	for _, f := range files {
		if partName(f) == "xl/workbook.xml" {
			return u.openWorkbook(files)
		}
		if problem := otherDocuments[f.Name]; problem != "" {
			return errors.New(problem)
		}
		names = append(names, f.Name)
	}
	const encrypted = 1 // a bit of a file's flags
	switch {
	case len(files) == 0:
		return errors.New("it is a zip archive with no file in it")
	case len(files) > 1:
		return fmt.Errorf("it is a zip archive of %d files, %s; unpack it, and load one", len(files), listed(names))
	case files[0].Flags&encrypted != 0:
		return errors.New("it is a zip archive with a password; unpack it first")
	case files[0].Method != zip.Store && files[0].Method != zip.Deflate:
		return errors.New("it is a zip archive with a compression other than Deflate; unpack it first")
	case files[0].UncompressedSize64 > uint64(u.limit): // package zip reads no more than is declared
		return u.tooLarge()
	}
	u.src = dataset.Source{Name: u.src.Name + "/" + files[0].Name, Open: files[0].Open}
	return u.readThrough("zip")
}

// isClutter reports whether an entry is a folder, or what macOS adds to an archive.
func isClutter(f *zip.File) bool {
	return f.FileInfo().IsDir() || strings.HasPrefix(f.Name, "__MACOSX/") || path.Base(f.Name) == ".DS_Store"
}

// listed quotes the first few names.
func listed(names []string) string {
	const shown = 10
	var list []string
	for _, name := range names[:min(len(names), shown)] {
		list = append(list, fmt.Sprintf("%.60q", name))
	}
	if len(names) > shown {
		list = append(list, "…")
	}
	return strings.Join(list, ", ")
}
