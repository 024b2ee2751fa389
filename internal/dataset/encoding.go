package dataset

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/ringdht/ringdht/pkg/protocol"
)

const byteOrderMark = "\uFEFF"

// charset is a text encoding. The zero value is UTF-8 that nothing has confirmed.
type charset struct {
	name    string
	decoder encoding.Encoding // nil for UTF-8, which is read as it is
}

var (
	utf16LE     = charset{"UTF-16LE", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)}
	utf16BE     = charset{"UTF-16BE", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)}
	windows1252 = charset{"Windows-1252", charmap.Windows1252}
)

// marks lists UTF-32LE before UTF-16LE, whose mark it starts with.
var marks = []struct {
	prefix  string
	charset charset
}{
	{byteOrderMark, charset{name: "UTF-8"}},
	{"\xff\xfe\x00\x00", charset{"UTF-32LE", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)}},
	{"\x00\x00\xfe\xff", charset{"UTF-32BE", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)}},
	{"\xff\xfe", utf16LE},
	{"\xfe\xff", utf16BE},
}

var foreignFormats = []struct{ prefix, problem string }{
	{"PK\x03\x04", "it is a workbook or a zip archive, not CSV; save the sheet as CSV, or unpack it"},
	{"\xd0\xcf\x11\xe0", "it is an Excel workbook, not CSV; save the sheet as CSV"},
	{"\x1f\x8b", "it is compressed with gzip; unpack it first"},
	{"%PDF-", "it is a PDF document, not CSV; save the table as CSV"},
	{"```", "line 1 is a Markdown fence; remove it and the closing one"},
	{"<?xml", "it is an XML document or workbook, not CSV; save the table as CSV"},
	{"<!DOCTYPE", "it is a web page, not CSV; download the raw file"},
	{"<!doctype", "it is a web page, not CSV; download the raw file"},
	{"<html", "it is a web page, not CSV; download the raw file"},
}

var errBinary = errors.New("it holds NUL bytes, so it does not look like text; save it as UTF-8 CSV, or name its encoding with --encoding")

// aliases are the names that Windows, Python and Java have for encodings, without their
// dashes and underscores, where neither WHATWG nor IANA lists them.
var aliases = map[string]string{
	"cp932": "shift_jis", "windows932": "shift_jis", "shiftjis": "shift_jis", "eucjp": "euc-jp",
	"cp949": "euc-kr", "ms949": "euc-kr", "uhc": "euc-kr", "euckr": "euc-kr",
	"cp936": "gbk", "cp950": "big5", "ms950": "big5", "windows950": "big5", "cp874": "windows-874",
	"cp65001": "utf-8", "utf8sig": "utf-8", "utf8bom": "utf-8", "utf16": "utf-16le", "utf16le": "utf-16le", "utf16be": "utf-16be",
	"macroman": "macintosh", "cp10000": "macintosh",
}

func findEncoding(name string) encoding.Encoding {
	bare := strings.NewReplacer("-", "", "_", "").Replace(strings.ToLower(name))
	for _, spelling := range []string{name, aliases[bare], strings.ReplaceAll(name, "_", "-"), bare} {
		if e, err := htmlindex.Get(spelling); err == nil {
			return e
		}
		if e, err := ianaindex.IANA.Encoding(spelling); err == nil && e != nil {
			return e
		}
	}
	return nil
}

func parseCharset(name string) (charset, error) {
	if name == "" {
		return charset{}, nil
	}
	decoder := findEncoding(name)
	switch decoder {
	case nil:
		return charset{}, protocol.Failf(protocol.BadRequest, "unknown --encoding %s; use a name such as utf-8, utf-16le, windows-1252, cp932 or cp949", excerpt(name))
	case unicode.UTF8:
		return charset{name: "UTF-8"}, nil
	}
	return charset{name, decoder}, nil
}

// detectCharset looks at the start of a file. A byte-order mark outranks the option.
func detectCharset(head []byte, given charset) (charset, error) {
	for _, format := range foreignFormats {
		if bytes.HasPrefix(trimBOM(head), []byte(format.prefix)) {
			return charset{}, errors.New(format.problem)
		}
	}
	for _, mark := range marks {
		if bytes.HasPrefix(head, []byte(mark.prefix)) {
			return mark.charset, nil
		}
	}
	// In UTF-16 the first line end, at the latest, has a NUL beside it.
	firstLine := head
	if end := bytes.IndexAny(head, "\r\n"); end >= 0 {
		firstLine = head[:min(end+2, len(head))]
	}
	if given.name != "" || bytes.IndexByte(firstLine, 0) < 0 {
		return given, nil
	}
	var nuls [2]int
	for i, c := range head {
		if c == 0 {
			nuls[i%2]++
		}
	}
	has := func(text string) bool { return bytes.Contains(head, []byte(text)) }
	switch {
	case nuls[1] > 4*nuls[0] && (has("\n\x00") || has("\r\x00")):
		return utf16LE, nil
	case nuls[0] > 4*nuls[1] && (has("\x00\n") || has("\x00\r")):
		return utf16BE, nil
	}
	return charset{}, errBinary
}

func (c charset) reader(r io.Reader) io.Reader {
	if c.decoder == nil {
		return r
	}
	return c.decoder.NewDecoder().Reader(r)
}

// valid reports whether decoded text is intact. Decoders write U+FFFD for what they cannot read.
func (c charset) valid(text []byte) bool {
	if c.decoder == nil {
		return utf8.Valid(text)
	}
	return !bytes.Contains(text, []byte("\uFFFD"))
}

// encodingError is a row that is not text in the encoding that was tried.
type encodingError struct {
	line    int
	charset string
}

func (e *encodingError) Error() string {
	return fmt.Sprintf("line %d is not valid %s; save the file as UTF-8, or name its encoding with --encoding", e.line, e.charset)
}

// checkWestern reads a file whose given line is not UTF-8, and refuses it if
// Windows-1252 would be a poor guess.
func checkWestern(src Source, line int) error {
	file, err := src.Open()
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	var c census
	for in := bufio.NewReaderSize(file, blockBytes); ; {
		if next, _ := in.Peek(1); len(next) == 1 && 0x81 <= next[0] && next[0] <= 0x83 {
			c.kana++
		}
		r, size, err := in.ReadRune()
		switch {
		case err == io.EOF:
			return c.judge(line)
		case err != nil:
			return err
		case r == 0:
			return errBinary
		}
		c.add(r, size)
	}
}

// census weighs a file's bytes beyond ASCII. In Windows-1252 text they seldom
// happen to form UTF-8 sequences, and seldom stand more than three in a row.
type census struct {
	western   int // UTF-8 sequences for Western letters, accents and punctuation: no accident
	sequences int // other UTF-8 sequences
	strays    int // bytes that are not UTF-8
	kana      int // strays that start Japanese kana and punctuation in cp932, and are rare in Windows-1252
	run       int
	inRuns    int
}

func (c *census) add(r rune, size int) {
	switch {
	case r < utf8.RuneSelf:
		c.run = 0
		return
	case size == 1:
		c.strays++
	case r < 0x250, 0x300 <= r && r <= 0x30c, 0x2000 <= r && r < 0x20d0:
		c.western++
	case 0x30c < r && r < 0x370:
		// Rare combining marks are what garbled accents look like, as in the World Bank's country file.
		c.strays += size
	default:
		c.sequences++
	}
	if c.run++; c.run > 3 {
		c.inRuns++
	}
}

func (c *census) judge(line int) error {
	switch {
	case c.western == 0 && (5*c.inRuns >= c.strays || c.kana > 1 && 4*c.kana >= c.strays) && c.strays > c.sequences:
		return fmt.Errorf("line %d is not UTF-8, and does not look like Windows-1252; name the encoding, as in --encoding windows-1251, cp932, cp949 or gbk, or save the file as UTF-8", line)
	case c.western > 0 || 4*c.sequences >= c.strays:
		return fmt.Errorf("line %d is not UTF-8, but other text in the file is; repair that line, or name the encoding with --encoding", line)
	}
	return nil
}
